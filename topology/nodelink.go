package topology

import (
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// readNodeLink reads the JSON of NetworkX, D3 and p4-utils.
func (d *draft) readNodeLink(root *strictyaml.Value) error {
	nodes, edges := root.Get("nodes"), root.Get("edges", "links")
	if edges == nil {
		return root.Errorf(`there are "nodes", but no "edges" or "links"`)
	}
	if other := root.Get("links"); other != nil && other != edges {
		return other.Errorf(`there are both "edges" and "links": keep one`)
	}
	g := new(graph)
	if directed := root.Get("directed"); directed != nil {
		if err := directed.Decode(&g.directed); err != nil {
			return err
		}
	}
	if err := eachElement(nodes, g.addNode); err != nil {
		return err
	}
	if err := eachElement(edges, g.addEdge); err != nil {
		return err
	}
	if name := root.Get("graph").Get("name", "label"); name != nil {
		d.Name = name.Text
	}
	d.resolvePositions(root, g)
	d.readPos(nodes, g)
	for i, edge := range edges.Items {
		if edge.Get("node1") != nil && edge.Get("port1", "intfName1") != nil {
			g.named = true
			readP4UtilsEnds(edge, g.edges[i])
		}
	}
	g.named = g.named || slices.ContainsFunc(nodes.Items, func(n *strictyaml.Value) bool { return n.Get("isP4Switch") != nil })
	return d.addGraph(g)
}

func eachElement(list *strictyaml.Value, add func(*element) error) error {
	if list.Kind != strictyaml.List {
		return list.Expected("a list")
	}
	for _, item := range list.Items {
		if item.Kind != strictyaml.Mapping {
			return item.Expected("a mapping")
		}
		e := &element{at: item}
		for _, field := range item.Items {
			if slices.Contains([]string{"pos", "isSwitch", "isP4Switch"}, field.Key) { // read elsewhere, or implied
				continue
			}
			text := field.Text
			if a, _, used := findAttribute(field.Key); used && a <= attrTarget {
				text = idText(field)
			} else if used && a >= attrLatitude && a <= attrDistance && len(field.Items) > 0 {
				return field.Expected("a number")
			}
			e.set(field.Key, text, field)
		}
		if err := add(e); err != nil {
			return err
		}
	}
	return nil
}

// idText spells a node's id. NetworkX writes a tuple, such as a grid's (0, 1),
// as a list, and D3 replaces an edge's ends with the nodes themselves.
func idText(v *strictyaml.Value) string {
	switch v.Kind {
	case strictyaml.List:
		parts := make([]string, len(v.Items))
		for i, item := range v.Items {
			parts[i] = idText(item)
		}
		return strings.Join(parts, "_")
	case strictyaml.Mapping:
		if id := v.Get("id", "index"); id != nil {
			return idText(id)
		}
	}
	return withoutFraction(v.Text)
}

// withoutFraction mends an id that has been through a table of floats, and
// has come back as 7.0.
func withoutFraction(id string) string {
	if whole, ok := strings.CutSuffix(id, ".0"); ok && isWhole(whole) {
		return whole
	}
	return id
}

// readPos takes "pos" as longitude and latitude, as TopoHub writes it, unless
// the values look like those of a drawing: off the globe, or all within the
// unit square that NetworkX's layouts fill.
func (d *draft) readPos(nodes *strictyaml.Value, g *graph) {
	found, spread := make(map[int]*strictyaml.Value), false
	for i, node := range nodes.Items {
		pos := node.Get("pos")
		if pos == nil || pos.Kind != strictyaml.List {
			continue
		}
		var xy []float64
		if pos.Decode(&xy) != nil || len(xy) != 2 {
			d.warn(pos, "skipped a position that is not two numbers")
			continue
		}
		if !(Position{xy[1], xy[0]}).onEarth() {
			d.ignore("drawings' coordinates")
			return
		}
		found[i], spread = pos, spread || max(xy[0], -xy[0], xy[1], -xy[1]) > 1
	}
	for i, pos := range found {
		if node := g.nodes[i]; spread && node.text(attrLatitude) == "" {
			node.set("longitude", pos.Items[0].Text, pos)
			node.set("latitude", pos.Items[1].Text, pos)
		}
	}
}
