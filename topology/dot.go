package topology

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"gonum.org/v1/gonum/graph/formats/dot/ast"
)

// dotPlace stands in for a line, which the parser does not keep.
type dotPlace struct{ file, kind, from, to string }

func (p dotPlace) Where() string {
	if p.kind == "edge" {
		return fmt.Sprintf("%s: edge %s -- %s", p.file, quote(p.from), quote(p.to))
	}
	return fmt.Sprintf("%s: %s %s", p.file, p.kind, quote(p.from))
}

type dotReader struct {
	*draft
	graph graph
	// round holds the nodes that are drawn as [Topology.WriteDOT] draws hosts.
	round map[*element]bool
}

// A dotScope holds the default attributes of a graph or a subgraph.
type dotScope struct{ node, edge []dotAttr }

// A dotAttr is decoded once, since many nodes or edges may share it.
type dotAttr struct{ key, text string }

func decodeAttrs(attrs []*ast.Attr) []dotAttr {
	list := make([]dotAttr, len(attrs))
	for i, a := range attrs {
		list[i] = dotAttr{strings.ToLower(dotString(a.Key)), dotString(a.Val)}
	}
	return list
}

// A dotEnd is a node, and perhaps its port.
type dotEnd struct {
	node *element
	port string
}

// readDOT reads Graphviz's language, in which Cumulus writes cabling plans.
func (d *draft) readDOT(text []byte) error {
	source, err := parseDOT(d.file, text)
	if err != nil {
		return err
	}
	r := &dotReader{draft: d, graph: graph{named: true, directed: source.Directed}, round: map[*element]bool{}}
	d.Name = dotString(source.ID)
	if _, err := r.statements(source.Stmts, dotScope{}); err != nil {
		return err
	}
	if source.Strict {
		r.dropRepeatedEdges()
	}
	r.weighByLabels()
	r.graph.markHostsByName()
	return d.addGraph(&r.graph)
}

// statements reads a graph or a subgraph, and returns its nodes.
func (r *dotReader) statements(list []ast.Stmt, scope dotScope) (members []dotEnd, err error) {
	seen := make(map[*element]bool)
	for _, statement := range list {
		var found []dotEnd
		switch s := statement.(type) {
		case *ast.AttrStmt:
			switch s.Kind {
			case ast.NodeKind:
				scope.node = r.withDefaults(scope.node, s.Attrs)
			case ast.EdgeKind:
				scope.edge = r.withDefaults(scope.edge, s.Attrs)
			}
		case *ast.NodeStmt:
			if found, err = r.vertex(s.Node, scope); err == nil {
				r.describeNode(found[0].node, decodeAttrs(s.Attrs))
			}
		case *ast.EdgeStmt:
			found, err = r.edges(s, scope)
		case *ast.Subgraph:
			found, err = r.statements(s.Stmts, scope)
		}
		if err != nil {
			return nil, err
		}
		for _, end := range found {
			if !seen[end.node] {
				members, seen[end.node] = append(members, dotEnd{node: end.node}), true
			}
		}
	}
	return members, nil
}

// dotDrawing lists the attributes of Graphviz's own that tell of hosts and ports.
var dotDrawing = []string{"shape", "style", "tailport", "headport", "taillabel", "headlabel", "left_mac", "right_mac"}

// withDefaults returns a new list of the last value of each attribute that we use.
func (r *dotReader) withDefaults(old []dotAttr, added []*ast.Attr) []dotAttr {
	list := slices.Clone(old)
	for _, attr := range decodeAttrs(added) {
		switch _, _, used := findAttribute(attr.key); {
		case !used && !slices.Contains(dotDrawing, attr.key):
			r.ignoreAttribute(attr.key)
		case len(attr.text) > maxValue:
			r.warn(dotPlace{file: r.file, kind: "attribute", from: attr.key}, "skipped a value longer than the limit of %d bytes", maxValue)
		default:
			list = append(slices.DeleteFunc(list, func(a dotAttr) bool { return a.key == attr.key }), attr)
		}
	}
	return list
}

// vertex returns the nodes that one end of an edge stands for.
func (r *dotReader) vertex(v ast.Vertex, scope dotScope) ([]dotEnd, error) {
	n, ok := v.(*ast.Node)
	if !ok {
		return r.statements(v.(*ast.Subgraph).Stmts, scope)
	}
	// An id is also what is drawn, so it may run over several lines.
	id, port := cleanLabel(dotString(n.ID)), ""
	if n.Port != nil {
		port = dotString(n.Port.ID)
	} else {
		id, port = splitInterface(id)
	}
	if len(id)+len(port) > maxValue {
		return nil, errorAt(dotPlace{file: r.file, kind: "node", from: id}, "this id is longer than the limit of %d bytes", maxValue)
	}
	node, added, err := r.graph.node(dotPlace{file: r.file, kind: "node", from: id}, id)
	if added {
		r.describeNode(node, scope.node)
	} else if node.text(attrID) != id {
		r.warn(node.at, "%s is taken as the same node, since names are matched in any letter case", quote(id))
	}
	return []dotEnd{{node, port}}, err
}

func (r *dotReader) describeNode(node *element, attrs []dotAttr) {
	for _, attr := range attrs {
		key, text := attr.key, attr.text
		switch id := node.text(attrID); {
		case key == "id": // of the drawing's SVG
		case key == "shape":
			r.round[node] = text == "ellipse"
		case key == "label" && (text == id || text == `\N`):
			node.replace(key, "", node.at)
		case key == "label":
			node.replace(key, strings.TrimPrefix(text, id+"\n"), node.at)
		default:
			node.replace(key, text, node.at)
		}
	}
}

// edges reads a chain such as a -- b -- {c d}, and returns its nodes.
func (r *dotReader) edges(s *ast.EdgeStmt, scope dotScope) ([]dotEnd, error) {
	from, err := r.vertex(s.From, scope)
	if err != nil {
		return nil, err
	}
	all, attrs := slices.Clone(from), r.withDefaults(scope.edge, s.Attrs)
	for step := s.To; step != nil; step = step.To {
		to, err := r.vertex(step.Vertex, scope)
		if err != nil {
			return nil, err
		}
		if err := r.join(from, to, attrs); err != nil {
			return nil, err
		}
		all, from = append(all, to...), to
	}
	return all, nil
}

// join adds an edge from each tail to each head.
func (r *dotReader) join(tails, heads []dotEnd, attrs []dotAttr) error {
	if slices.Contains(attrs, dotAttr{"style", "invis"}) {
		r.ignoreMany("invisible edges", len(tails)*len(heads))
		return nil
	}
	for _, tail := range tails {
		for _, head := range heads {
			if err := r.edge(tail, head, attrs); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *dotReader) edge(tail, head dotEnd, attrs []dotAttr) error {
	at := dotPlace{r.file, "edge", tail.node.text(attrID), head.node.text(attrID)}
	e, drawing := newEdge(at, at.from, at.to), make(map[string]string)
	for _, attr := range attrs {
		if slices.Contains(dotDrawing, attr.key) {
			drawing[attr.key] = attr.text
		} else {
			e.set(attr.key, attr.text, at)
		}
	}
	port := func(end string) string {
		for _, text := range []string{drawing[end+"port"], drawing[end+"label"]} {
			if interfaceName.MatchString(text) {
				return text
			}
		}
		return ""
	}
	e.ends[0] = end{port: cmp.Or(tail.port, port("tail")), mac: drawing["left_mac"]}
	e.ends[1] = end{port: cmp.Or(head.port, port("head")), mac: drawing["right_mac"]}
	if r.round[head.node] && drawing["style"] == "dashed" && isWhole(drawing["taillabel"]) && drawing["headlabel"] == "" {
		head.node.host = true
	}
	return r.graph.addEdge(e)
}

// dropRepeatedEdges keeps one edge between two nodes, as a strict graph does.
func (r *dotReader) dropRepeatedEdges() {
	seen := make(map[[2]string]bool)
	r.graph.edges = slices.DeleteFunc(r.graph.edges, func(e *element) bool {
		from, to := e.text(attrSource), e.text(attrTarget)
		repeated := seen[[2]string{from, to}] || !r.graph.directed && seen[[2]string{to, from}]
		if seen[[2]string{from, to}] = true; repeated {
			r.ignore("repeated edges")
		}
		return repeated
	})
}

// weighByLabels takes the edges' labels as weights, where all are numbers and
// no edge has a weight.
func (r *dotReader) weighByLabels() {
	edges := r.graph.edges
	if len(edges) == 0 || slices.ContainsFunc(edges, func(e *element) bool {
		return e.text(attrWeight) != "" || !isWhole(strings.Replace(e.text(attrLabel), ".", "", 1))
	}) {
		return
	}
	r.warn(edges[0].at, "every edge's label is a number, so the labels are taken as weights")
	for _, e := range edges {
		e.set("weight", e.text(attrLabel), e.at)
	}
}
