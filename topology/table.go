package topology

import (
	"encoding/csv"
	"iter"
	"regexp"
	"slices"
	"strings"
)

// A row is a line of a table, without the empty cells at its end.
type row struct {
	number int
	cells  []string
	// unclosed is set when a stray quote has made one cell of several lines.
	unclosed bool
}

// rows yields the rows of a table that are neither empty nor comments. A space
// as the separator stands for any run of spaces and tabs.
func rows(text string, separator rune) iter.Seq[row] {
	return func(yield func(row) bool) {
		if separator == ' ' {
			text = strings.NewReplacer("\t", " ", "\u00a0", " ").Replace(text)
		}
		r := newCSVReader(text, separator)
		r.LazyQuotes = true
		for {
			start := r.InputOffset()
			cells, err := r.Read()
			if err != nil { // with these settings, only at the end
				return
			}
			if slices.ContainsFunc(cells, func(c string) bool { return strings.Contains(c, "\n") }) {
				_, err = newCSVReader(text[start:r.InputOffset()], separator).Read()
			}
			for i := range cells {
				cells[i] = strings.TrimSpace(cells[i])
			}
			if i := slices.IndexFunc(cells, func(c string) bool { return strings.HasPrefix(c, "#") }); i == 0 || i > 0 && separator == ' ' {
				cells = cells[:i]
			}
			if len(cells) > 2 && slices.Contains(arrows, cells[1]) && separator == ' ' {
				cells = slices.Delete(cells, 1, 2)
			}
			for len(cells) > 0 && cells[len(cells)-1] == "" {
				cells = cells[:len(cells)-1]
			}
			isComment := len(cells) == 0 || strings.HasPrefix(cells[0], "%")
			if number, _ := r.FieldPos(0); (err != nil || !isComment) && !yield(row{number, cells, err != nil}) {
				return
			}
		}
	}
}

// arrows may stand between the two ends of a link in plain text.
var arrows = []string{"-", "--", "---", "->", "-->", "<->", "<-->", "=>", "→", "↔", "–"}

func newCSVReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.Comment, r.FieldsPerRecord, r.TrimLeadingSpace = separator, '#', -1, separator != '\t'
	return r
}

func (r row) cell(i int) string {
	if i < 0 || i >= len(r.cells) {
		return ""
	}
	return r.cells[i]
}

var (
	numeric       = regexp.MustCompile(`^[-+]?[.,]?\d[\d.,' \x{a0}\x{202f}]*([eE][-+]?\d+)?$`)
	decimalComma  = regexp.MustCompile(`^[-+]?(\d*|\d{1,3}(\.\d{3})+),\d+([eE][-+]?\d+)?$`)
	groupedCommas = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?$`)
	oneGroup      = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}[.,]\d{3}$`)
	digitSpaces   = strings.NewReplacer(" ", "", "'", "", "\u00a0", "", "\u202f", "")
)

// A notation tells which decimal marks the numbers of a table plainly use.
type notation struct{ comma, point bool }

func (n *notation) learn(text string) {
	if text = digitSpaces.Replace(text); !numeric.MatchString(text) || oneGroup.MatchString(text) {
		return
	}
	if decimalComma.MatchString(text) {
		n.comma = true
	} else if strings.Count(text, ".") == 1 {
		n.point = true
	}
}

// plain returns a number as Go writes it, and other text as it is. It fails
// for one such as 1,234 where the table does not show what the comma means.
func (n notation) plain(text string) (string, bool) {
	if !numeric.MatchString(text) {
		return text, true
	}
	text = digitSpaces.Replace(text)
	comma := decimalComma.MatchString(text)
	if oneGroup.MatchString(text) {
		if n.comma == n.point && (comma || n.comma) {
			return text, false
		}
		comma = n.comma
	}
	if comma {
		return strings.NewReplacer(".", "", ",", ".").Replace(text), true
	} else if groupedCommas.MatchString(text) {
		return strings.ReplaceAll(text, ",", ""), true
	}
	return text, true
}
