package topology

import (
	"regexp"
	"strings"
)

// cchRouter matches a router's id, its place and its neighbours.
var cchRouter = regexp.MustCompile(`^(\d+)\s+@(\S*).*?->([^=]*)`)

// readRocketfuelMap reads a .cch file of Rocketfuel, which has a line for each
// router. Its files of weights and latencies are edge lists.
func (d *draft) readRocketfuelMap(text string) error {
	g := &graph{directed: true}
	err := d.eachLine(text, func(at line, text string) error {
		if text[0] == '-' {
			d.ignore("routers of other networks")
			return nil
		}
		match := cchRouter.FindStringSubmatch(text)
		if match == nil {
			return errorAt(at, `expected a router such as "1 @Oslo (1) -> <2> =name r0", found %s`, quote(text))
		}
		node := newNode(at, match[1])
		node.set("label", strings.Trim(strings.ReplaceAll(match[2], "+", " "), "?"), at)
		for neighbour := range strings.FieldsSeq(match[3]) {
			if neighbour[0] == '{' {
				d.ignore("links to other networks")
			} else if err := g.addEdge(newEdge(at, match[1], strings.Trim(neighbour, "<>"))); err != nil {
				return err
			}
		}
		return g.addNode(node)
	})
	if err != nil {
		return err
	}
	return d.addGraph(g)
}
