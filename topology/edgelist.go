package topology

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// readEdgeList reads a link from each row of CSV or plain text. Unless sure is
// set, the text may be anything, and must look like such a list throughout.
func (d *draft) readEdgeList(text string, sure bool) error {
	if err := d.eachLine(text, func(line, string) error { return nil }); err != nil { // for its limit
		return err
	}
	l, ok := findLayout(text)
	if !ok {
		return errorAt(line{d.file, 1}, `%s: an edge list has rows such as "east,west,5", or columns titled "from" and "to"`, notATopology)
	}
	headed := l.header.number > 0
	sure = sure || headed
	if slices.ContainsFunc(l.header.cells, func(title string) bool { return len(title) > maxValue }) {
		return errorAt(line{d.file, l.header.number}, "a title is longer than the limit of %d bytes", maxValue)
	}
	if l.doubtful {
		d.warn(line{d.file, l.header.number}, "of the columns that may be a link's ends, %s and %s are taken", quote(l.header.cell(l.ends[0])), quote(l.header.cell(l.ends[1])))
	}
	g := &graph{named: true}
	var title row // the last one skipped
	for r := range rows(text, l.separator) {
		at := line{d.file, r.number}
		switch edge := looksLikeEdge(r) > 0; {
		case r.unclosed:
			return errorAt(at, "a quote opens on this line and does not close at the end of a cell")
		case r.number < l.header.number:
			d.ignore("title rows")
		case headed && slices.Equal(r.cells, l.header.cells):
		case !headed && !edge && len(g.edges) == 0:
			title = r
			d.warn(at, "skipped %s, which is taken as a title", quote(strings.Join(r.cells, string(l.separator))))
			d.ignore("title rows")
		case !edge && !sure:
			return errorAt(at, "%s: as an edge list, this line would need two ends and at most a weight", notATopology)
		case len(title.cells) > 3 && len(title.cells) == len(r.cells):
			return errorAt(line{d.file, title.number}, `these titles do not show which columns are a link's ends: call them "from" and "to"`)
		default:
			if err := d.readEdgeRow(g, l, r); err != nil {
				return err
			}
		}
	}
	if len(g.edges) == 0 {
		return errorAt(line{d.file, max(l.header.number, 1)}, "no links follow the titles")
	}
	if !sure && len(g.edges) < max(2, d.ignored["title rows"]+1) {
		return errorAt(line{d.file, 1}, "%s: if it is an edge list, give it the extension .edges or .csv", notATopology)
	}
	if err := plainNumbers(g.edges); err != nil {
		return err
	}
	if !headed {
		d.warnOfGuessedColumns(g)
	}
	d.guessDirection(g)
	g.markHostsByName()
	return d.addGraph(g)
}

var (
	numberedPort = regexp.MustCompile(`^([^:]+):([1-9]\d*)$`)
	// pythonItem matches an item of the dictionary that NetworkX writes after an edge.
	pythonItem = regexp.MustCompile(`['"]([^'"]+)['"]:\s*(?:np\.\w+\()?['"]?([^,'"})]*)`)
)

func (d *draft) readEdgeRow(g *graph, l layout, r row) error {
	at := line{d.file, r.number}
	e := &element{at: at}
	for side, key := range []string{"source", "target"} {
		name, port := r.cell(l.ends[side]), r.cell(l.ports[side])
		if match := numberedPort.FindStringSubmatch(name); port == "" && match != nil {
			name, port = match[1], match[2]
		} else if port == "" {
			name, port = splitInterface(name)
		}
		if name = withoutFraction(strings.TrimSpace(name)); name == "" {
			return errorAt(at, "a link has two ends, and column %d of this row is empty", l.ends[side]+1)
		}
		if _, _, err := g.node(at, name); err != nil {
			return err
		}
		e.set(key, name, at)
		e.ends[side].port = port
	}
	switch {
	case l.header.number > 0:
		if len(r.cells) > len(l.header.cells) {
			return errorAt(at, "this row has %d cells, and there are %d titles: put quotes around a cell that holds %q",
				len(r.cells), len(l.header.cells), l.separator)
		}
		l.setColumns(e, r)
	case strings.HasPrefix(r.cell(2), "{"):
		for _, item := range pythonItem.FindAllStringSubmatch(strings.Join(r.cells[2:], string(l.separator)), -1) {
			e.set(item[1], item[2], at)
		}
	default:
		if e.set("weight", r.cell(2), at); len(r.cells) > 3 {
			d.warn(at, "without titles, a row is taken as two ends and a weight, and the rest is skipped")
			d.ignore("rows' cells after the third")
		}
	}
	return g.addEdge(e)
}

// setColumns sets an edge's attributes from the columns that are not its ends.
func (l layout) setColumns(e *element, r row) {
	for i, cell := range r.cells {
		if cell == "" || slices.Contains(l.ends[:], i) || slices.Contains(l.ports[:], i) {
			continue
		}
		title, cell := l.header.cells[i], norm.NFKC.String(cell)
		name, unit := splitUnit(title)
		switch a, _, known := findAttribute(name); {
		case !known, a < attrWeight, a > attrCapacity, a == attrDistance && unit != "" && !strings.EqualFold(unit, "km"):
			if len(e.unused) < maxUnused {
				e.unused = append(e.unused, title)
			}
		case a == attrDistance:
			e.set(name, strings.TrimSuffix(cell, "km"), e.at)
		case a == attrCapacity && numeric.MatchString(cell):
			e.set(name, cell+"\n"+unit, e.at) // plainNumbers parts them again
		default:
			e.set(name, cell, e.at)
		}
	}
}

// plainNumbers rewrites the numbers that a spreadsheet has saved in its user's notation.
func plainNumbers(edges []*element) error {
	var n notation
	numbers := []attribute{attrWeight, attrDistance, attrValue, attrCapacity}
	for _, e := range edges {
		for _, a := range numbers {
			number, _, _ := strings.Cut(e.text(a), "\n")
			n.learn(number)
		}
	}
	for _, e := range edges {
		for _, a := range numbers {
			number, unit, _ := strings.Cut(e.text(a), "\n")
			plain, ok := n.plain(number)
			if !ok {
				return errorAt(e.at, "%s may be a fraction or thousands: write it with more or fewer decimals, or with no mark between thousands", quote(number))
			}
			e.values[a].text = plain + unit
		}
	}
	return nil
}

// warnOfGuessedColumns says what was assumed of a list without a header.
func (d *draft) warnOfGuessedColumns(g *graph) {
	first := g.edges[0]
	if strings.Contains(strings.ToLower(filepath.Base(d.file)), "latenc") && first.text(attrWeight) != "" {
		d.warn(first.at, "the latencies are taken as weights")
	}
	ends := []string{fold(first.text(attrSource)), fold(first.text(attrTarget))}
	if len(g.edges) > 1 && !slices.ContainsFunc(g.edges[1:], func(e *element) bool {
		return slices.Contains(ends, fold(e.text(attrSource))) || slices.Contains(ends, fold(e.text(attrTarget)))
	}) {
		d.warn(first.at, `this row is taken as a link, though no other names its ends; if it holds titles, make them "from" and "to"`)
	}
}
