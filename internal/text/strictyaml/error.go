package strictyaml

import (
	"fmt"
	"strconv"
	"strings"
)

// Error is a mistake at a place in a document.
type Error struct {
	File string
	Line int
	// Path is such as "links[2].a". It is empty for a syntax error.
	Path string
	Err  error
}

func (e *Error) Error() string { return e.where() + ": " + e.Err.Error() }

func (e *Error) Unwrap() error { return e.Err }

func (e *Error) where() string {
	where := e.File + ":" + strconv.Itoa(e.Line)
	if e.Path == "" {
		return where
	}
	return where + ": " + e.Path
}

// Where returns the value's place, such as "net.yaml:7: links[2].a".
func (v *Value) Where() string { return v.locate(nil).where() }

// Errorf returns an [*Error] at the value's place.
func (v *Value) Errorf(format string, args ...any) error {
	return v.locate(fmt.Errorf(format, args...))
}

// errorOnLine returns an error in the value's file, without a path.
func (v *Value) errorOnLine(line int, err error) error {
	return &Error{File: v.locate(nil).File, Line: line, Err: err}
}

func (v *Value) locate(err error) *Error {
	path, root := "", v
	for ; root.parent != nil; root = root.parent {
		switch {
		case root.parent.Kind == List:
			path = "[" + strconv.Itoa(int(root.index)) + "]" + path
		case root.Key == "" || len(root.Key) > maxQuoted || strings.ContainsFunc(root.Key, needsQuotes):
			path = "[" + Quote(root.Key) + "]" + path
		default:
			path = "." + root.Key + path
		}
	}
	return &Error{File: root.Key, Line: int(v.line), Path: strings.TrimPrefix(path, "."), Err: err}
}

func needsQuotes(r rune) bool { return !strconv.IsPrint(r) || strings.ContainsRune(" .[]", r) }

// Expected returns the error for a value that is not what it should be.
func (v *Value) Expected(what string) error {
	found := [...]string{Null: "nothing", Scalar: Quote(v.Text), List: "a list", Mapping: "a mapping"}
	return v.Errorf("expected %s, found %s", what, found[v.Kind])
}

const maxQuoted = 60

// Quote quotes a user's text for a message, cut short if it is long.
func Quote(text string) string {
	if len(text) > maxQuoted {
		return strconv.Quote(strings.ToValidUTF8(text[:maxQuoted], "")) + "..."
	}
	return strconv.Quote(text)
}
