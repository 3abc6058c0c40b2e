package topology

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// A layout says where an edge list keeps what.
type layout struct {
	separator rune
	// header is the row of titles. Its number is 0 if there is none.
	header row
	// Columns, by side. A port's is -1 if there is none.
	ends, ports [2]int
	// doubtful is set when other columns could be the ends too.
	doubtful bool
}

const nodeWords = `(?:node|switch|device|router|host|site|city|vertex|endpoint|end|side|name|id)`

// sideWords name the two ends of a link in the title of a column.
var sideWords = [2]string{`(?:source|src|from|start|origin|local|tail|left|a|u|1)`, `(?:target|destination|dest|dst|to|end|remote|peer|head|right|b|z|v|2)`}

func titlePatterns(middle string) (patterns [2]*regexp.Regexp) {
	for side, words := range sideWords {
		patterns[side] = regexp.MustCompile(`^` + strings.ReplaceAll(middle, "SIDE", words) + `$`)
	}
	return patterns
}

var (
	endTitles   = titlePatterns(nodeWords + `*SIDE` + nodeWords + `*`)
	portTitles  = titlePatterns(`(?:` + nodeWords + `*SIDE` + nodeWords + `*(?:port|interface|intf|if)|(?:port|interface|intf|if)SIDE)`)
	nodeTitle   = regexp.MustCompile(`^` + nodeWords + `+$`)
	deviceTitle = regexp.MustCompile(`node|switch|device|router|host`)
	titleUnit   = regexp.MustCompile(`(?i)^(.+?)(?:\s*[(\[](.*)[)\]]|[ _](km|[kmg]bps|[kmg]bit/s))$`)
)

// asHeader returns the layout that a row gives, if it is one of titles.
func asHeader(r row, separator rune) (layout, bool) {
	l := layout{separator: separator, header: r}
	titles, others := make([]string, len(r.cells)), false
	for i, cell := range r.cells {
		titles[i] = strings.Join(strings.FieldsFunc(strings.ToLower(cell), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }), "")
		name, _ := splitUnit(cell)
		_, _, known := findAttribute(name)
		others = others || known
	}
	for side := range 2 {
		l.findEnd(side, titles)
		l.ports[side] = slices.IndexFunc(titles, portTitles[side].MatchString)
	}
	// Both ends may have one title, as in "link, node, node".
	if first := slices.IndexFunc(titles, nodeTitle.MatchString); l.ends == [2]int{-1, -1} && first >= 0 &&
		first+1 < len(titles) && titles[first+1] == titles[first] {
		l.ends = [2]int{first, first + 1}
	}
	if min(l.ends[0], l.ends[1]) < 0 {
		return l, false
	}
	// A link from a to b, or from node1 to node2 with a weight, is no header.
	short := len(titles[l.ends[0]]) == 1 || len(titles[l.ends[1]]) == 1
	return l, l.ends[0] != l.ends[1] && !slices.ContainsFunc(r.cells, numeric.MatchString) && (!short || others || l.ports[0] >= 0)
}

// findEnd finds the column of one end. "Source device" goes before "source site".
func (l *layout) findEnd(side int, titles []string) {
	l.ends[side] = -1
	for i, title := range titles {
		if !endTitles[side].MatchString(title) {
			continue
		}
		found := l.ends[side] >= 0
		if l.doubtful = l.doubtful || found; !found || deviceTitle.MatchString(title) && !deviceTitle.MatchString(titles[l.ends[side]]) {
			l.ends[side] = i
		}
	}
}

// splitUnit parts a title such as "Length (km)".
func splitUnit(title string) (name, unit string) {
	if match := titleUnit.FindStringSubmatch(norm.NFKC.String(title)); match != nil {
		return match[1], match[2] + match[3]
	}
	return title, ""
}

// looksLikeEdge scores a row of a table without titles: 1 for two ends, and 2
// if a weight or NetworkX's attributes follow.
func looksLikeEdge(r row) int {
	switch third := r.cell(2); {
	case r.cell(0) == "" || r.cell(1) == "":
		return 0
	case isGap(third):
		return 1
	case numeric.MatchString(third) || third[0] == '{':
		return 2
	}
	return 0
}

// findLayout tries each separator on the first rows. It takes the first that
// shows a header, or else the one that makes the most rows look like edges.
func findLayout(text string) (best layout, ok bool) {
	const enough = 50
	most := 0
	for _, separator := range "\t;,| " {
		var sample []row
		for r := range rows(text, separator) {
			if sample = append(sample, r); len(sample) == enough {
				break
			}
		}
		score, edges := 0, 0
		for i, r := range sample {
			// Titles such as node1 and node2 are names if they come again.
			if l, ok := asHeader(r, separator); ok && edges < 3 && !namedAgain(r.cell(l.ends[0]), r.cell(l.ends[1]), r, sample[i+1:]) {
				return l, true
			}
			score, edges = score+looksLikeEdge(r), edges+min(looksLikeEdge(r), 1)
		}
		if score > most {
			most, best = score, layout{separator: separator, ends: [2]int{0, 1}, ports: [2]int{-1, -1}}
		}
	}
	return best, most > 0
}

// namedAgain reports whether a later row, other than a copy of r, holds a or b.
func namedAgain(a, b string, r row, later []row) bool {
	return slices.ContainsFunc(later, func(other row) bool {
		return !slices.Equal(other.cells, r.cells) && (slices.Contains(other.cells, a) || slices.Contains(other.cells, b))
	})
}
