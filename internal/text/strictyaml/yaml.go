package strictyaml

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

func parseYAML(name string, text []byte) (*Value, error) {
	// Text pasted from a web page has these where YAML needs plain spaces.
	text = bytes.ReplaceAll(text, []byte("\u00a0"), []byte(" "))
	root := &Value{Key: name, line: 1}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			return nil, yamlError(name, text, err)
		}
		if len(document.Content) == 0 || document.Content[0].ShortTag() == "!!null" {
			continue
		}
		if root.Kind != Null {
			return nil, root.errorOnLine(document.Line, errors.New("a second YAML document starts here, and only one is allowed"))
		}
		root.line = int32(document.Content[0].Line)
		if err := new(yamlReader).read(root, document.Content[0], 0); err != nil {
			return nil, err
		}
	}
}

var yamlMessage = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)

// yamlError puts the library's error in our form.
func yamlError(name string, text []byte, err error) error {
	match := yamlMessage.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(match[1])
	line, message := max(line, 1), match[2]
	if strings.Contains(message, "exceeded max depth") {
		return &Error{File: name, Line: line, Err: errTooDeep}
	}
	line = faultyLine(text, line, message)
	if lines := bytes.SplitN(text, []byte("\n"), line+1); line <= len(lines) &&
		bytes.HasPrefix(bytes.TrimLeft(lines[line-1], " "), []byte("\t")) {
		message += " (indent with spaces, not tabs)"
	}
	return &Error{File: name, Line: line, Err: errors.New("invalid YAML: " + message)}
}

// faultyLine finds where a syntax error lies. The library gives no line for
// some errors, and for others the line before the enclosing block, so this
// looks for the shortest start of the text that fails in the same way.
func faultyLine(text []byte, from int, message string) int {
	const worthSearching = 1 << 20
	if len(text) > worthSearching {
		return from
	}
	var ends []int
	end := 0
	for line := range bytes.Lines(text) {
		end += len(line)
		ends = append(ends, end)
	}
	low, high := min(from, len(ends)), len(ends)
	for low < high {
		middle := (low + high) / 2
		if err := yaml.Unmarshal(text[:ends[middle-1]], new(yaml.Node)); err != nil && strings.HasSuffix(err.Error(), message) {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return max(low, 1)
}

// yamlReader copies the library's tree, expanding aliases and merge keys.
type yamlReader struct {
	builder
	inAlias, aliased int
}

func (r *yamlReader) read(v *Value, node *yaml.Node, depth int) error {
	if r.inAlias > 0 {
		if r.aliased++; r.aliased > MaxAliased {
			return v.errorOnLine(int(v.line), fmt.Errorf("aliases expand to more than the limit of %d values", MaxAliased))
		}
	}
	switch node.Kind {
	case yaml.AliasNode:
		r.inAlias++
		defer func() { r.inAlias-- }()
		return r.read(v, node.Alias, depth)
	case yaml.SequenceNode:
		v.Kind = List
		for _, child := range node.Content {
			if err := r.readItem(v, "", child.Line, child, depth); err != nil {
				return err
			}
		}
	case yaml.MappingNode:
		v.Kind = Mapping
		return r.readMapping(v, node, depth)
	default:
		if tag := node.ShortTag(); tag != "!!null" {
			v.Kind, v.Text, v.quoted = Scalar, node.Value, tag == "!!str"
		}
	}
	return nil
}

func (r *yamlReader) readItem(parent *Value, key string, line int, node *yaml.Node, depth int) error {
	item, err := r.add(parent, key, line, depth)
	if err != nil {
		return err
	}
	return r.read(item, node, depth+1)
}

func (r *yamlReader) readMapping(v *Value, node *yaml.Node, depth int) error {
	for i := 0; i+1 < len(node.Content); i += 2 {
		key := node.Content[i]
		if key.Kind != yaml.ScalarNode {
			return v.errorOnLine(key.Line, errors.New("a key must be plain text"))
		}
		if err := r.readItem(v, key.Value, key.Line, node.Content[i+1], depth); err != nil {
			return err
		}
	}
	if err := v.checkKeys(); err != nil {
		return err
	}
	for i, item := range v.Items {
		if node.Content[2*i].ShortTag() == "!!merge" {
			v.Items = append(v.Items[:i], v.Items[i+1:]...)
			return merge(v, item)
		}
	}
	return nil
}

// merge gives v the keys that it lacks from the value of its "<<" key.
func merge(v, from *Value) error {
	sources := []*Value{from}
	if from.Kind == List {
		sources = from.Items
	}
	has := make(map[string]bool)
	for _, item := range v.Items {
		has[item.Key] = true
	}
	for _, source := range sources {
		if source.Kind != Mapping {
			return source.Expected("a mapping to merge")
		}
		for _, item := range source.Items {
			if !has[item.Key] {
				has[item.Key], item.parent = true, v
				v.Items = append(v.Items, item)
			}
		}
	}
	return nil
}
