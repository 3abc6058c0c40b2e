package topology

import (
	"slices"
	"strconv"
	"strings"
)

// A repetitaSection is the nodes or the edges of a REPETITA file.
type repetitaSection struct {
	name, columns string
	at            line
	count         int // as the heading gives it
	rows          *[]*element
}

// readREPETITA reads a .graph file of REPETITA, whose edges are directed and
// give positions in the list of nodes.
func (d *draft) readREPETITA(text string) error {
	g := &graph{directed: true}
	sections := []*repetitaSection{
		{name: "NODES", columns: "label x y", rows: &g.nodes},
		{name: "EDGES", columns: "label src dest weight bw delay", rows: &g.edges},
	}
	current := -1 // the format was told by a first line that is a heading
	err := d.eachLine(text, func(at line, text string) (err error) {
		fields := strings.Fields(text)
		if next := current + 1; next < len(sections) && len(fields) == 2 && strings.EqualFold(fields[0], sections[next].name) {
			current, sections[next].at = next, at
			if sections[next].count, err = strconv.Atoi(fields[1]); err != nil {
				return errorAt(at, "expected a count, found %s", quote(fields[1]))
			}
			return nil
		}
		s := sections[max(current, 0)]
		columns := strings.Fields(s.columns)
		switch {
		case current < 0 || len(fields) != len(columns):
			return errorAt(at, "expected the columns %s, found %s", quote(s.columns), quote(text))
		case len(*s.rows) == 0 && strings.EqualFold(fields[0], "label"):
			if !slices.EqualFunc(fields, columns, strings.EqualFold) {
				return errorAt(at, "expected the titles %s, found %s", quote(s.columns), quote(text))
			}
			return nil
		case current == 0:
			return g.addNode(repetitaNode(at, len(g.nodes), fields))
		}
		edge := newEdge(at, fields[1], fields[2])
		edge.set("weight", fields[3], at)
		edge.set("capacity", fields[4]+" kbit/s", at)
		edge.set("delay", fields[5], at)
		return g.addEdge(edge)
	})
	if err != nil {
		return err
	}
	for _, s := range sections {
		if s.at.number == 0 {
			return errorAt(line{d.file, 1}, "there is no line such as \"%s 10\"", s.name)
		} else if len(*s.rows) != s.count {
			return errorAt(s.at, "this line promises %d %s, and %d follow", s.count, strings.ToLower(s.name), len(*s.rows))
		}
	}
	return d.addGraph(g)
}

func repetitaNode(at line, index int, fields []string) *element {
	node := newNode(at, strconv.Itoa(index))
	node.set("label", fields[0], at)
	// An unknown place is written as 0 0.
	if strings.Trim(fields[1]+fields[2], "0.") != "" {
		node.set("longitude", fields[1], at)
		node.set("latitude", fields[2], at)
	}
	return node
}
