package controller

import (
	"errors"
	"fmt"
)

// The kinds of [Error], for use with [errors.Is].
var (
	// ErrInvalid means that the request is wrong in itself, or names something
	// that is not known.
	ErrInvalid = errors.New("invalid")
	// ErrNotFound means that the flow, host or switch asked for does not exist.
	ErrNotFound = errors.New("not found")
	// ErrConflict means that the request clashes with what exists.
	ErrConflict = errors.New("conflict")
	// ErrStale means that the flow is not at the version expected.
	ErrStale = errors.New("changed since it was read")
	// ErrLimit means that the request is past one of the [Limits].
	ErrLimit = errors.New("past a limit")
	// ErrUnavailable means that a switch or the store is out of reach, and that
	// the same request may work later.
	ErrUnavailable = errors.New("unavailable")
)

// Error says why a request was refused. The request has changed nothing, with one
// exception: when the store fails with [ErrUnavailable], it may have kept the whole
// change, which then takes effect at the next start. Repeating the request is safe.
type Error struct {
	// Kind is one of the Err values of this package.
	Kind error
	// Path is the place in the request, such as "flows[2].receivers[0]". It is
	// empty when the request as a whole is at fault.
	Path    string
	Message string
}

func (e *Error) Error() string {
	if e.Path == "" {
		return e.Message
	}
	return e.Path + ": " + e.Message
}

// Unwrap returns the error's kind.
func (e *Error) Unwrap() error { return e.Kind }

func refuse(kind error, path, format string, args ...any) error {
	return &Error{Kind: kind, Path: path, Message: fmt.Sprintf(format, args...)}
}

// within places an error's path inside element i of a list.
func within(list string, i int, err error) error {
	e, ok := errors.AsType[*Error](err)
	if !ok {
		return err
	}
	path := fmt.Sprintf("%s[%d]", list, i)
	if e.Path != "" {
		path += "." + e.Path
	}
	return &Error{Kind: e.Kind, Path: path, Message: e.Message}
}
