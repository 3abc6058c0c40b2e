// Package strictyaml reads YAML and JSON that people write by hand. Every
// error gives the file, the line and the path to the value, and a misspelt key
// is an error that suggests the right one.
package strictyaml

import (
	"bytes"
	"cmp"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/textfile"
)

// Limits on a document.
const (
	// MaxDepth is how deeply lists and mappings may nest.
	MaxDepth = 64
	// MaxValues is the number of values, at any depth.
	MaxValues = 5_000_000
	// MaxAliased is the number of values that YAML aliases may add.
	MaxAliased = 1_000_000
)

var (
	errTooDeep = fmt.Errorf("nested deeper than the limit of %d levels", MaxDepth)
	errTooMany = fmt.Errorf("more than the limit of %d values", MaxValues)
)

// Kind is the shape of a value.
type Kind uint8

// The kinds of value.
const (
	Null Kind = iota
	Scalar
	List
	Mapping
)

// Value is a part of a document. A struct field of type *Value receives that
// part undecoded.
type Value struct {
	Kind Kind
	// Text is a scalar as it was written, without quotes.
	Text string
	// Key is the value's key if its parent is a mapping.
	Key string
	// Items holds the values of a list or mapping, in order.
	Items []*Value

	quoted      bool
	line, index int32
	// parent is nil at the root, whose Key is the name of the file.
	parent *Value
}

// Parse reads one YAML or JSON document, in any encoding that [textfile.Decode]
// knows. An empty document is Null. The name is for errors.
func Parse(name string, data []byte) (*Value, error) {
	text, err := textfile.Decode(name, data)
	if err != nil {
		return nil, err
	}
	start := bytes.TrimSpace(text)
	if len(start) == 0 {
		return &Value{Key: name, line: 1}, nil
	}
	if surelyTooMany(text) {
		return nil, fmt.Errorf("%s: %w", name, errTooMany)
	}
	// JSON is nearly a subset of YAML, but its own parser is faster, knows
	// surrogate pairs, and explains mistakes better.
	bracketed := start[0] == '{' || start[0] == '['
	jsonErr := checkJSON(name, text)
	switch {
	case jsonErr == nil && bracketed:
		return parseJSON(name, text)
	case jsonErr != nil && strings.EqualFold(filepath.Ext(name), ".json"):
		return nil, cmp.Or(textfile.CheckFence(name, text), jsonErr)
	}
	root, err := parseYAML(name, text)
	if err != nil {
		err = cmp.Or(textfile.CheckFence(name, text), err)
	}
	if err != nil && bracketed && bytes.HasPrefix(bytes.TrimSpace(start[1:]), []byte(`"`)) {
		return nil, jsonErr
	}
	return root, err
}

// surelyTooMany estimates the number of values from the punctuation, of each
// kind of which a value has at most one. Parsing a huge document only to refuse
// it would take the YAML library seconds and gigabytes.
func surelyTooMany(text []byte) bool {
	for _, marks := range [][]string{{",", "- ", "-\n", "? ", "?\n"}, {": ", ":\n"}, {"[", "{"}} {
		count := 0
		for _, mark := range marks {
			count += bytes.Count(text, []byte(mark))
		}
		if count > MaxValues {
			return true
		}
	}
	return false
}

// IsText reports whether the value is a string, which tells "1" from 1.
func (v *Value) IsText() bool { return v.quoted }

// Get returns a mapping's value for the first of the keys that it has, in any
// letter case. It returns nil if there is none or the value is null. The
// receiver may be nil.
func (v *Value) Get(keys ...string) *Value {
	if v == nil || v.Kind != Mapping {
		return nil
	}
	for _, key := range keys {
		for _, item := range v.Items {
			if item.Kind != Null && strings.EqualFold(strings.TrimSpace(item.Key), key) {
				return item
			}
		}
	}
	return nil
}

// At follows a path such as "hosts[2].mac" as far as the document goes, and
// returns the last value on the way.
func (v *Value) At(path string) *Value {
	for step := range strings.FieldsFuncSeq(path, func(r rune) bool { return strings.ContainsRune(".[]", r) }) {
		next := v.Get(step)
		if i, err := strconv.Atoi(step); err == nil && v.Kind == List && 0 <= i && i < len(v.Items) {
			next = v.Items[i]
		}
		if next == nil {
			break
		}
		v = next
	}
	return v
}

// builder grows a document within the limits.
type builder struct {
	values int
}

// add appends a value to a list or mapping that lies depth levels down.
func (b *builder) add(parent *Value, key string, line, depth int) (*Value, error) {
	v := &Value{Key: key, line: int32(line), index: int32(len(parent.Items)), parent: parent}
	parent.Items = append(parent.Items, v)
	b.values++
	switch {
	case depth >= MaxDepth:
		return nil, v.errorOnLine(line, errTooDeep)
	case b.values > MaxValues:
		return nil, v.errorOnLine(line, errTooMany)
	}
	return v, nil
}

// checkKeys refuses a mapping that has a key twice.
func (v *Value) checkKeys() error {
	if v.Kind != Mapping {
		return nil
	}
	seen := make(map[string]*Value, len(v.Items))
	for _, item := range v.Items {
		if first, ok := seen[item.Key]; ok {
			return item.repeats(first)
		}
		seen[item.Key] = item
	}
	return nil
}

func (v *Value) repeats(first *Value) error {
	return v.Errorf("this key is already set on line %d", first.line)
}
