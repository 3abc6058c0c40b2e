package topology

import (
	"math"
	"slices"
)

// A graph is what the formats of nodes and edges have in common.
type graph struct {
	nodes, edges []*element
	// directed is set when opposite edges are one link.
	directed bool
	// named is set when the nodes' ids are meant as names.
	named bool
	// portsInOrder is set when hosts do not get the first free ports.
	portsInOrder bool
	// declared indexes the nodes that [graph.node] has made, by folded id.
	declared map[string]*element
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

// node returns the node with an id, and adds it if there is none.
func (g *graph) node(at place, id string) (e *element, added bool, err error) {
	if e, ok := g.declared[fold(id)]; ok {
		return e, false, nil
	}
	if g.declared == nil {
		g.declared = make(map[string]*element)
	}
	e = newNode(at, id)
	g.declared[fold(id)] = e
	return e, true, g.addNode(e)
}

func newNode(at place, id string) *element {
	e := &element{at: at}
	e.set("id", id, at)
	return e
}

func newEdge(at place, source, target string) *element {
	e := &element{at: at}
	e.set("source", source, at)
	e.set("target", target, at)
	return e
}

// addGraph makes a switch or a host of each node, and a link of each edge
// between switches. Where no node is a host, each switch gets one.
func (d *draft) addGraph(g *graph) error {
	index, err := g.indexNodes()
	if err != nil {
		return err
	}
	positions, err := d.positions(g.nodes)
	if err != nil {
		return err
	}
	cables, err := d.cables(g, index)
	if err != nil {
		return err
	}
	d.keepASwitch(g)
	names, marked := g.names(), slices.ContainsFunc(g.nodes, isHost)
	for i, node := range g.nodes {
		if node.host {
			continue
		}
		d.addSwitch(node.at, Switch{Name: names[i], Label: node.label(), Position: positions[i]})
		if host := "h" + node.text(attrID); !marked {
			if names[i] == node.text(attrID) {
				host = hostName(names[i])
			}
			d.addHost(node.at, Host{Name: host, Port: Port{Switch: names[i]}})
		}
	}
	d.numberCables(g, cables, names)
	if err := d.attachHosts(g, cables, names); err != nil {
		return err
	}
	for _, c := range cables {
		if !g.nodes[c.nodes[0]].host && !g.nodes[c.nodes[1]].host {
			d.addLink(c.edge.at, c.Link)
		}
	}
	for _, e := range slices.Concat(g.nodes, g.edges) {
		for _, name := range e.unused {
			d.ignoreAttribute(name)
		}
	}
	return nil
}

// indexNodes returns the nodes' places in the list, for [lookUp] by id.
func (g *graph) indexNodes() (map[string]int, error) {
	index := make(map[string]int, len(g.nodes))
	for i, node := range g.nodes {
		id := node.text(attrID)
		other, taken := index[fold(id)]
		switch {
		case id == "":
			return nil, errorAt(node.at, "this node has no id")
		case taken && g.nodes[other].text(attrID) == id:
			return nil, errorAt(node.at, "the node id %s is used twice", quote(id))
		case taken:
			return nil, errorAt(node.at, "the node ids %s and %s differ only in letter case", quote(g.nodes[other].text(attrID)), quote(id))
		}
		enter(index, id, i)
	}
	return index, nil
}

// positions returns each node's position, or nil. One that is off the globe
// shows that they are all a drawing's.
func (d *draft) positions(nodes []*element) ([]*Position, error) {
	positions, drawing := make([]*Position, len(nodes)), false
	for i, node := range nodes {
		latitude, longitude, err := node.numbers(attrLatitude, attrLongitude)
		if err != nil {
			return nil, err
		}
		if math.IsNaN(latitude) || math.IsNaN(longitude) {
			continue
		}
		if positions[i] = (&Position{latitude, longitude}); !positions[i].onEarth() && !drawing {
			drawing = true
			d.warn(node.at, "latitude %v and longitude %v are not a place on Earth, so no position is taken as degrees", latitude, longitude)
		}
	}
	for i, p := range positions {
		if drawing && p != nil {
			positions[i] = nil
			d.ignore("positions")
		}
	}
	return positions, nil
}
