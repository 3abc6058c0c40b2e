package topology

import "cmp"

type graphMLReader struct {
	*xmlReader
	keys map[string]graphMLKey
	// defaults holds the keys that have a default that we use.
	defaults []graphMLKey
	graph    *graph
	about    element
}

// A graphMLKey declares an attribute.
type graphMLKey struct {
	name, domain, fallback string
	at                     line
}

// readGraphML reads what is inside the root element into g.
func (d *draft) readGraphML(in *xmlReader, g *graph) error {
	r := &graphMLReader{xmlReader: in, keys: map[string]graphMLKey{}, graph: g}
	graphs := 0
	err := r.each(func(t tag) error {
		switch {
		case t.is("key"):
			return r.readKey(t)
		case t.is("graph"):
			if graphs++; graphs > 1 {
				return errorAt(t.at, "a second graph starts here, and only one is allowed")
			}
			g.directed = t.attr("edgedefault") == "directed"
			return r.readGraph(&r.about)
		}
		return r.skip(t)
	})
	d.Name = r.about.label()
	return err
}

func (r *graphMLReader) readKey(t tag) error {
	key := graphMLKey{name: cmp.Or(t.attr("attr.name"), t.attr("id")), domain: t.attr("for"), at: t.at}
	err := r.each(func(t tag) (err error) {
		if !t.is("default") {
			return r.skip(t)
		}
		key.fallback, err = r.children(r.skip)
		return err
	})
	r.keys[t.attr("id")] = key
	const enough = 100 // each is tried on every node and edge
	if _, _, used := findAttribute(key.name); used && key.fallback != "" && len(r.defaults) < enough {
		r.defaults = append(r.defaults, key)
	}
	return err
}

func (r *graphMLReader) readGraph(about *element) error {
	return r.each(func(t tag) error {
		switch {
		case t.is("node"):
			return r.readElement(t, r.graph.addNode, "id")
		case t.is("edge"):
			return r.readElement(t, r.graph.addEdge, "source", "target")
		case t.is("hyperedge"):
			return errorAt(t.at, "a hyperedge cannot be a link: draw it as a node with edges")
		case t.is("data"):
			return r.readData(t, about, new(string))
		}
		return r.skip(t)
	})
}

// readElement reads a node or an edge. A node that holds a graph is a group:
// it stands for the nodes inside it.
func (r *graphMLReader) readElement(t tag, add func(*element) error, attributes ...string) error {
	e, drawn, before := &element{at: t.at}, "", len(r.graph.nodes)
	for _, name := range attributes {
		if t.attr(name) == "" {
			return errorAt(t.at, "this %s has no %s", t.Name.Local, name)
		}
		e.set(name, t.attr(name), t.at)
	}
	err := r.each(func(child tag) error {
		switch {
		case child.is("data"):
			return r.readData(child, e, &drawn)
		case child.is("graph"):
			return r.readGraph(new(element))
		}
		return r.skip(child)
	})
	if err != nil || t.is("node") && len(r.graph.nodes) > before {
		return err
	}
	e.set("label", drawn, t.at)
	for _, key := range r.defaults {
		a, _, _ := findAttribute(key.name)
		if e.text(a) == "" && (key.domain == "" || key.domain == "all" || t.is(key.domain)) {
			e.set(key.name, key.fallback, key.at)
		}
	}
	return add(e)
}

// readData sets an attribute of e, or drawn to the label that yEd shows.
func (r *graphMLReader) readData(t tag, e *element, drawn *string) error {
	var findLabel func(tag) error
	findLabel = func(t tag) error {
		text, err := r.children(findLabel)
		// The first is yEd's on the desktop, the others yEd Live's.
		if *drawn == "" && (t.is("NodeLabel") || t.is("Label") || t.is("Label.Text")) {
			*drawn = cmp.Or(text, t.attr("Text"))
		}
		return err
	}
	text, err := r.children(findLabel)
	e.set(cmp.Or(r.keys[t.attr("key")].name, t.attr("key")), text, t.at)
	return err
}
