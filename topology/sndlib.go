package topology

import (
	"regexp"
	"strconv"
	"strings"
)

// readSNDlibXML reads what is inside the root element of an SNDlib network into g.
func (d *draft) readSNDlibXML(r *xmlReader, g *graph) error {
	g.named = true
	pixels := false
	var visit func(tag) error
	visit = func(t tag) error {
		switch {
		case t.is("networkStructure"), t.is("links"), t.is("demands"):
			return r.each(visit)
		case t.is("nodes"):
			pixels = strings.EqualFold(t.attr("coordinatesType"), "pixel")
			return r.each(visit)
		case t.is("node"):
			node := newNode(t.at, t.attr("id"))
			if err := d.readSNDlibFields(r, node, pixels); err != nil {
				return err
			}
			return g.addNode(node)
		case t.is("link"):
			edge := &element{at: t.at}
			if err := d.readSNDlibFields(r, edge, pixels); err != nil {
				return err
			}
			return g.addEdge(edge)
		case t.is("demand"):
			d.ignore("demands")
		}
		return r.skip(t)
	}
	err := r.each(visit)
	d.guessDirection(g)
	return err
}

// sndlibFields holds our names for the elements inside a node or a link.
var sndlibFields = map[string]string{
	"x": "longitude", "y": "latitude", "source": "source", "target": "target", "capacity": "capacity", "routingcost": "weight",
}

func (d *draft) readSNDlibFields(r *xmlReader, e *element, pixels bool) error {
	return r.each(func(t tag) error {
		switch {
		case t.is("coordinates") && pixels:
			d.ignore("positions")
			return r.skip(t)
		case t.is("coordinates"), t.is("preInstalledModule"):
			return d.readSNDlibFields(r, e, pixels)
		}
		text, err := r.children(r.skip)
		if name, ok := sndlibFields[strings.ToLower(t.Name.Local)]; ok {
			setSNDlibField(e, name, text, t.at)
		} else {
			d.ignoreAttribute(t.Name.Local)
		}
		return err
	})
}

// setSNDlibField sets an attribute. SNDlib writes a routing cost of 0 for none.
func setSNDlibField(e *element, name, text string, at place) {
	if x, err := strconv.ParseFloat(strings.TrimSpace(text), 64); name != "weight" || err != nil || x != 0 {
		e.set(name, text, at)
	}
}

var (
	sndlibKind    = regexp.MustCompile(`type:\s*(\w+)`)
	sndlibSection = regexp.MustCompile(`^(\w+)\s*\(\s*(\))?$`)
	sndlibNode    = regexp.MustCompile(`^([^\s()]+)(?:\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\))?$`)
	// After the ends come the installed capacity, its cost, and the routing cost.
	sndlibLink = regexp.MustCompile(`^[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*([^\s()]+)\s+[^\s()]+\s+([^\s()]+)\s`)
)

// readSNDlibNative reads SNDlib's text format, which has sections in brackets
// and one node or link to a line.
func (d *draft) readSNDlibNative(text string) error {
	g := &graph{named: true}
	var section string
	var opened line
	depth := 0
	err := d.eachLine(text, func(at line, text string) error {
		switch {
		case depth == 0 && text[0] == '?':
			if kind := sndlibKind.FindStringSubmatch(text); kind != nil && !strings.EqualFold(kind[1], "network") {
				return errorAt(at, "this is SNDlib's %s file, and its network file is needed", quote(kind[1]))
			}
			return nil
		case depth == 0:
			match := sndlibSection.FindStringSubmatch(text)
			if match == nil {
				return errorAt(at, `expected a section such as "NODES (", found %s`, quote(text))
			}
			section, opened, depth = strings.ToUpper(match[1]), at, 1-len(match[2])
			return nil
		}
		if depth += strings.Count(text, "(") - strings.Count(text, ")"); depth < 0 {
			return errorAt(at, `this ")" closes nothing`)
		} else if text == ")" {
			return nil
		}
		return d.readSNDlibRecord(g, section, at, text)
	})
	if err != nil {
		return err
	} else if depth > 0 {
		return errorAt(opened, `the "(" here is never closed`)
	}
	d.guessDirection(g)
	return d.addGraph(g)
}

func (d *draft) readSNDlibRecord(g *graph, section string, at line, text string) error {
	switch section {
	case "NODES":
		match := sndlibNode.FindStringSubmatch(text)
		if match == nil {
			return errorAt(at, `expected a node such as "Oslo ( 10.7 59.9 )", found %s`, quote(text))
		}
		node := newNode(at, match[1])
		node.set("longitude", match[2], at)
		node.set("latitude", match[3], at)
		return g.addNode(node)
	case "LINKS":
		match := sndlibLink.FindStringSubmatch(text)
		if match == nil {
			return errorAt(at, `expected a link such as "L1 ( Oslo Bergen ) 100 0 1 0 ( )", found %s`, quote(text))
		}
		edge := newEdge(at, match[1], match[2])
		setSNDlibField(edge, "capacity", match[3], at)
		setSNDlibField(edge, "weight", match[4], at)
		d.ignoreAttribute("setupCost")
		d.ignoreAttribute("additionalModules")
		return g.addEdge(edge)
	case "DEMANDS":
		d.ignore("demands")
	}
	return nil
}
