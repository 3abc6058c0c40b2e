package strictyaml

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/textfile"
)

// nonFinite matches NaN and Infinity, which Python writes and JSON does not have.
// It also matches whole strings, so that those words inside one are left alone.
var nonFinite = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|\bNaN\b|\bInfinity\b`)

// checkJSON returns an error unless text is JSON, as Python extends it.
func checkJSON(name string, text []byte) error {
	if json.Valid(text) {
		return nil
	}
	err := json.Unmarshal(text, new(json.RawMessage))
	if message := fmt.Sprint(err); strings.Contains(message, "'N'") || strings.Contains(message, "'I'") {
		text = nonFinite.ReplaceAllFunc(text, func(match []byte) []byte {
			if match[0] == '"' {
				return match
			}
			return []byte("0")
		})
		err = json.Unmarshal(text, new(json.RawMessage))
	}
	syntax, ok := errors.AsType[*json.SyntaxError](err)
	if !ok {
		return err
	}
	line := textfile.Line(text, int(syntax.Offset)-1)
	if strings.Contains(err.Error(), "exceeded max depth") {
		return &Error{File: name, Line: line, Err: errTooDeep}
	}
	if at := int(syntax.Offset) - 1; at > 0 && at < len(text) && (text[at] == ']' || text[at] == '}') {
		if before := bytes.TrimRight(text[:at], " \t\n"); bytes.HasSuffix(before, []byte(",")) {
			return &Error{File: name, Line: textfile.Line(text, len(before)-1),
				Err: fmt.Errorf(`invalid JSON: a trailing comma comes before "%c": remove it`, text[at])}
		}
	}
	return &Error{File: name, Line: line, Err: fmt.Errorf("invalid JSON: %w", err)}
}

// parseJSON reads an object or array that checkJSON has passed.
func parseJSON(name string, text []byte) (*Value, error) {
	r := jsonReader{text: text, line: 1}
	r.skip()
	root := &Value{Key: name, line: int32(r.line)}
	if err := r.read(root, 0); err != nil {
		return nil, err
	}
	return root, nil
}

// jsonReader walks text that is known to be valid JSON. It is here because
// encoding/json gives no line numbers.
type jsonReader struct {
	builder
	text []byte // what is left
	line int
}

const jsonSeparators = " \t\n,:"

func (r *jsonReader) skip() {
	for len(r.text) > 0 && strings.IndexByte(jsonSeparators, r.text[0]) >= 0 {
		if r.text[0] == '\n' {
			r.line++
		}
		r.text = r.text[1:]
	}
}

func (r *jsonReader) read(v *Value, depth int) error {
	switch r.text[0] {
	case '{':
		v.Kind = Mapping
		return r.readItems(v, depth)
	case '[':
		v.Kind = List
		return r.readItems(v, depth)
	case '"':
		v.Kind, v.Text, v.quoted = Scalar, r.readString(), true
	default:
		end := bytes.IndexAny(r.text, jsonSeparators+"]}")
		if word := string(r.text[:end]); word != "null" {
			v.Kind, v.Text = Scalar, word
		}
		r.text = r.text[end:]
	}
	return nil
}

func (r *jsonReader) readItems(v *Value, depth int) error {
	r.text = r.text[1:]
	for r.skip(); r.text[0] != '}' && r.text[0] != ']'; r.skip() {
		key, line := "", r.line
		if v.Kind == Mapping {
			key = r.readString()
			r.skip()
		}
		item, err := r.add(v, key, line, depth)
		if err != nil {
			return err
		}
		if err := r.read(item, depth+1); err != nil {
			return err
		}
	}
	r.text = r.text[1:]
	return v.checkKeys()
}

func (r *jsonReader) readString() string {
	end, escaped := 1, false
	for ; r.text[end] != '"'; end++ {
		if r.text[end] == '\\' {
			end, escaped = end+1, true
		}
	}
	literal := r.text[:end+1]
	r.text = r.text[end+1:]
	if !escaped {
		return string(literal[1:end])
	}
	return unescape(literal)
}

func unescape(literal []byte) (s string) {
	_ = json.Unmarshal(literal, &s) // the whole text is valid
	return s
}

// plain returns the value as encoding/json would decode it into an interface,
// but with numbers as json.Number.
func (v *Value) plain() any {
	switch v.Kind {
	case List:
		list := make([]any, len(v.Items))
		for i, item := range v.Items {
			list[i] = item.plain()
		}
		return list
	case Mapping:
		mapping := make(map[string]any, len(v.Items))
		for _, item := range v.Items {
			mapping[item.Key] = item.plain()
		}
		return mapping
	case Scalar:
		switch {
		case v.quoted || v.Text == "":
		case strings.EqualFold(v.Text, "true"), strings.EqualFold(v.Text, "false"):
			return strings.EqualFold(v.Text, "true")
		case strings.IndexByte("-0123456789", v.Text[0]) >= 0 && json.Valid([]byte(v.Text)):
			return json.Number(v.Text)
		}
		return v.Text
	}
	return nil
}
