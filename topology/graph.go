package topology

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
)

// An attribute is something that we use of what graph files say about a node
// or an edge.
type attribute int

const (
	attrID attribute = iota
	attrSource
	attrTarget
	attrLabel
	attrName
	attrLatitude
	attrLongitude
	attrWeight
	attrDistance
	attributeCount
)

// attributeNames holds each attribute's names, the preferred one first.
var attributeNames = [attributeCount][]string{
	attrID:        {"id"},
	attrSource:    {"source"},
	attrTarget:    {"target"},
	attrLabel:     {"label"},
	attrName:      {"name"},
	attrLatitude:  {"latitude", "lat"},
	attrLongitude: {"longitude", "lon", "lng", "long"},
	attrWeight:    {"weight", "cost", "metric"},
	attrDistance:  {"distance", "dist", "length"},
}

// An element is a node or an edge of a graph file.
type element struct {
	at     place
	values [attributeCount]value
}

type value struct {
	text string
	at   place
	rank int // of the name that it was given under
}

// findAttribute returns the attribute that has a name, and the name's rank.
func findAttribute(name string) (a attribute, rank int, ok bool) {
	name = strings.TrimSpace(name)
	for a, names := range attributeNames {
		if rank := slices.IndexFunc(names, func(n string) bool { return strings.EqualFold(n, name) }); rank >= 0 {
			return attribute(a), rank, true
		}
	}
	return 0, 0, false
}

// set records a value, unless we have no use for it or already have one under
// as good a name.
func (e *element) set(name, text string, at place) {
	a, rank, ok := findAttribute(name)
	text = strings.TrimSpace(text)
	if old := e.values[a]; ok && text != "" && (old.text == "" || rank < old.rank) {
		e.values[a] = value{text, at, rank}
	}
}

func (e *element) text(a attribute) string { return e.values[a].text }

func (e *element) label() string { return cmp.Or(e.text(attrLabel), e.text(attrName)) }

// number returns a numeric attribute, or NaN if it is missing.
func (e *element) number(a attribute) (float64, error) {
	v := e.values[a]
	switch strings.ToLower(v.text) {
	case "", "none", "null", "na", "n/a": // what Python and R write for a gap
		return math.NaN(), nil
	}
	x, err := strconv.ParseFloat(v.text, 64)
	if err != nil {
		return 0, errorAt(v.at, "the %s %s is not a number such as 12.5", attributeNames[a][v.rank], quote(v.text))
	}
	return x, nil
}

func (e *element) numbers(a, b attribute) (x, y float64, err error) {
	if x, err = e.number(a); err == nil {
		y, err = e.number(b)
	}
	return x, y, err
}

// A graph is what GML, GraphML and node-link JSON have in common.
type graph struct {
	nodes, edges []*element
	directed     bool
}

func (g *graph) addNode(e *element) error {
	g.nodes = append(g.nodes, e)
	if err := switches.checkCount(len(g.nodes)); err != nil {
		return errorAt(e.at, "%w", err)
	}
	return nil
}

func (g *graph) addEdge(e *element) error {
	g.edges = append(g.edges, e)
	if err := links.checkCount(len(g.edges)); err != nil {
		return errorAt(e.at, "%w", err)
	}
	return nil
}

// addGraph makes a switch with a host of each node, and a link of each edge.
func (d *draft) addGraph(g *graph) error {
	ids := make(map[string]string, len(g.nodes))
	for _, node := range g.nodes {
		id := node.text(attrID)
		other, taken := ids[fold(id)]
		switch {
		case id == "":
			return errorAt(node.at, "this node has no id")
		case other == id:
			return errorAt(node.at, "the node id %s is used twice", quote(id))
		case taken:
			return errorAt(node.at, "the node ids %s and %s differ only in letter case", quote(other), quote(id))
		}
		enter(ids, id, id)
		position, err := d.position(node)
		if err != nil {
			return err
		}
		d.addSwitch(node.at, Switch{Name: "s" + id, Label: node.label(), Position: position})
		d.addHost(node.at, Host{Name: "h" + id, Port: Port{Switch: "s" + id}})
	}
	for _, edge := range g.edges {
		link, err := edge.link(ids)
		if err != nil {
			return err
		}
		d.addLink(edge.at, link)
	}
	if g.directed {
		d.warnOfOppositeEdges()
	}
	return nil
}

func (d *draft) position(node *element) (*Position, error) {
	latitude, longitude, err := node.numbers(attrLatitude, attrLongitude)
	if err != nil || math.IsNaN(latitude) || math.IsNaN(longitude) {
		return nil, err
	}
	p := &Position{latitude, longitude}
	if !p.onEarth() {
		d.warn(node.at, "skipped latitude %v and longitude %v, which are not a place on Earth", latitude, longitude)
		return nil, nil
	}
	return p, nil
}

// link converts an edge, given the nodes' ids by their folded form.
func (e *element) link(ids map[string]string) (Link, error) {
	var ends [2]Port
	for i, a := range []attribute{attrSource, attrTarget} {
		v := e.values[a]
		id, known := lookUp(ids, v.text)
		if v.text == "" {
			return Link{}, errorAt(e.at, "this edge has no %s", attributeNames[a][0])
		} else if !known {
			return Link{}, errorAt(v.at, "no node has the id %s", quote(v.text))
		}
		ends[i].Switch = "s" + id
	}
	weight, distance, err := e.numbers(attrWeight, attrDistance)
	if math.IsNaN(weight) {
		weight = 0
	}
	if math.IsNaN(distance) {
		distance = 0
	}
	return Link{A: ends[0], B: ends[1], Weight: weight, Distance: distance}, err
}

// warnOfOppositeEdges points out a directed graph that may mean one link
// where it gets two.
func (d *draft) warnOfOppositeEdges() {
	seen := make(map[[2]string]bool, len(d.Links))
	for i, l := range d.Links {
		if seen[[2]string{l.B.Switch, l.A.Switch}] {
			d.warn(d.places[links][i], "every edge is a two-way link, so opposite edges such as this one are parallel links")
			return
		}
		seen[[2]string{l.A.Switch, l.B.Switch}] = true
	}
}
