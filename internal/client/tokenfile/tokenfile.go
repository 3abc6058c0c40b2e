// Package tokenfile reads files of API tokens, so that the controller and its
// clients can share one. A file has one token a line. Blank lines, and lines that
// start with #, are skipped.
//
// No error quotes a token or a file's name, since people paste the token itself
// where the name belongs.
package tokenfile

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/textfile"
)

const maxSize = 1 << 20

// Rule says what [Valid] checks, for messages.
const Rule = "a token is printable ASCII with no spaces"

// Valid reports whether every character of token keeps to [Rule].
func Valid(token string) bool {
	return !strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' })
}

// ReadSecret returns the text of a file that holds a token, password or key.
// Its error is the cause alone, without the path.
func ReadSecret(path string) ([]byte, error) {
	text, err := textfile.Read(path, maxSize)
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, e.Err
	} else if err != nil {
		return nil, errors.New("it is a folder, too large, or not text")
	}
	return text, nil
}

// Parse returns the tokens in a file's text. It is an error if there is none.
func Parse(text []byte) (tokens []string, err error) {
	for i, line := range strings.Split(string(text), "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		if !Valid(line) {
			return nil, fmt.Errorf("line %d of that file: %s", i+1, Rule)
		}
		tokens = append(tokens, line)
	}
	if len(tokens) == 0 {
		return nil, errors.New("that file holds no token")
	}
	return tokens, nil
}

// First returns the token that a client sends: the first in the file, since a
// running controller has not read one that was added after it. An empty file
// gives "", for a controller that needs no token.
func First(path string) (string, error) {
	text, err := ReadSecret(path)
	if err != nil {
		return "", fmt.Errorf("cannot read the file that this names: %w", err)
	}
	// A lone word is the token even if it starts with #, as the controller's may
	// when it comes from YESNO_TOKEN.
	if word := strings.TrimSpace(string(text)); Valid(word) {
		return word, nil
	}
	tokens, err := Parse(text)
	if err != nil {
		return "", err
	}
	return tokens[0], nil
}
