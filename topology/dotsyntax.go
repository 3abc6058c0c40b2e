package topology

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"

	"gonum.org/v1/gonum/graph/formats/dot"
	"gonum.org/v1/gonum/graph/formats/dot/ast"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
	"github.com/yesno-sdn/yesno/internal/text/textfile"
)

var dotMessage = regexp.MustCompile(`(?s)^(\d+):\d+: error: (.*)$`)

// parseDOT returns the one graph that text holds.
func parseDOT(name string, text []byte) (*ast.Graph, error) {
	if err := checkDOTLimits(name, text); err != nil {
		return nil, err
	}
	// The parser needs a line end after a last comment.
	file, err := dot.ParseBytes(append(bytes.Clone(text), '\n'))
	if err != nil {
		message := cleanLabel(err.Error())
		if match := dotMessage.FindStringSubmatch(message); match != nil {
			name, message = name+":"+match[1], match[2]
		}
		return nil, fmt.Errorf("%s: invalid DOT: %.200s", name, message)
	}
	if len(file.Graphs) != 1 {
		return nil, fmt.Errorf("%s: there are %d graphs, and only one is allowed", name, len(file.Graphs))
	}
	return file.Graphs[0], nil
}

// checkDOTLimits refuses what would take the parser too long or too deep.
func checkDOTLimits(name string, text []byte) error {
	depth, edges, words := 0, 0, 0
	for i := 0; i < len(text); {
		rest, start := text[i:], i
		i += dotTokenLength(rest)
		switch {
		case rest[0] == '{':
			depth++
			words++
		case rest[0] == '}':
			depth--
		case bytes.HasPrefix(rest, []byte("--")), bytes.HasPrefix(rest, []byte("->")):
			edges++
		case rest[0] == '"' || rest[0] == '<' || isDOTLetter(rest[0]):
			words++
		}
		err := links.checkCount(edges)
		if depth > maxDepth {
			err = fmt.Errorf("nested deeper than the limit of %d levels", maxDepth)
		} else if words > strictyaml.MaxValues {
			err = fmt.Errorf("more than the limit of %d values", strictyaml.MaxValues)
		}
		if err != nil {
			return errorAt(line{name, textfile.Line(text, start)}, "%w", err)
		}
	}
	return nil
}

func isDOTLetter(b byte) bool {
	return b >= 0x80 || b == '_' || '0' <= b && b <= '9' || 'a' <= b|0x20 && b|0x20 <= 'z'
}

// dotTokenLength returns the length of the word, string, comment or mark that
// starts text.
func dotTokenLength(text []byte) int {
	through := func(from int, end string) int {
		if n := bytes.Index(text[from:], []byte(end)); n >= 0 {
			return from + n + len(end)
		}
		return len(text)
	}
	n := 1
	switch {
	case text[0] == '#', bytes.HasPrefix(text, []byte("//")):
		return through(1, "\n")
	case bytes.HasPrefix(text, []byte("/*")):
		return through(2, "*/")
	case text[0] == '"':
		for ; n < len(text) && text[n] != '"'; n++ {
			if text[n] == '\\' {
				n++
			}
		}
		return n + 1
	case text[0] == '<':
		for open := 1; n < len(text) && open > 0; n++ {
			switch text[n] {
			case '<':
				open++
			case '>':
				open--
			}
		}
	case isDOTLetter(text[0]):
		for n < len(text) && isDOTLetter(text[n]) {
			n++
		}
	}
	return n
}

var (
	dotUnescapes = strings.NewReplacer(`\\`, `\`, `\"`, `"`, "\\\n", "", `\n`, "\n", `\l`, "\n", `\r`, "\n")
	htmlTag      = regexp.MustCompile(`<[^<>]*>`)
)

// dotString returns what an identifier says, without its quotes or markup.
func dotString(id string) string {
	switch {
	case len(id) >= 2 && id[0] == '"':
		id = dotUnescapes.Replace(id[1 : len(id)-1])
	case len(id) >= 2 && id[0] == '<':
		id = htmlTag.ReplaceAllString(id[1:len(id)-1], " ")
	}
	return strings.TrimSpace(decodeEntities(id))
}
