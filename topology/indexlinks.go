package topology

import (
	"slices"
	"strconv"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// resolvePositions handles node-link files whose edges give positions in the
// list of nodes, as NetworkX 1 and D3 3 write them, in place of ids.
func (d *draft) resolvePositions(root *strictyaml.Value, g *graph) {
	nodes, edges := root.Get("nodes"), root.Get("edges", "links")
	if !slices.ContainsFunc(g.nodes, func(n *element) bool { return n.text(attrID) != "" }) {
		g.identifyNodes()
		return
	}
	ids := make(map[string]bool, len(g.nodes))
	for _, node := range g.nodes {
		ids[node.text(attrID)] = true
	}
	var ends []*value
	differ, allIDs := false, true
	for i, e := range g.edges {
		for _, a := range []attribute{attrSource, attrTarget} {
			v, written := &e.values[a], edges.Items[i].Get(attributeNames[a][0])
			n, err := strconv.Atoi(v.text)
			if err != nil || n < 0 || n >= len(g.nodes) || written.Kind != strictyaml.Scalar || written.IsText() {
				return
			}
			ends = append(ends, v)
			differ, allIDs = differ || g.nodes[n].text(attrID) != v.text, allIDs && ids[v.text]
		}
	}
	textIDs := !slices.ContainsFunc(nodes.Items, func(n *strictyaml.Value) bool { return n.Get("id") == nil || !n.Get("id").IsText() })
	// Only NetworkX 1 writes the graph's attributes as a list.
	old := root.Get("graph") != nil && root.Get("graph").Kind == strictyaml.List
	switch {
	case !differ:
	case old || textIDs && root.Get("edges") == nil || !allIDs:
		d.warn(edges, "the ends of the links are taken as positions in the list of nodes, from 0, and not as ids")
		for _, v := range ends {
			n, _ := strconv.Atoi(v.text) // it was read above
			v.text = g.nodes[n].text(attrID)
		}
	case root.Get("edges") == nil:
		d.warn(edges, `the ends of the links are taken as ids, which the key "edges" would confirm; `+
			`if they are positions in the list of nodes, as in NetworkX 1, set "graph" to []`)
	}
}

// identifyNodes gives ids to nodes that have none: their positions in the list
// or, if that is what the edges give, their names.
func (g *graph) identifyNodes() {
	g.named = slices.ContainsFunc(g.edges, func(e *element) bool {
		return e.text(attrSource) != "" && !isWhole(e.text(attrSource))
	})
	for i, node := range g.nodes {
		if g.named {
			node.set("id", node.label(), node.at)
		} else {
			node.set("id", strconv.Itoa(i), node.at)
		}
	}
}
