package planner

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/topology"
)

// Network is a fabric as the planner sees it: ports, and no hosts.
type Network struct {
	Switches []topology.Switch
	Links    []topology.Link
	// Edges lists the ports that face hosts. Repeats are allowed.
	Edges []topology.Port
	// Closed lists ports of Links or Edges that no tree may use. They keep
	// their IDs and no header matches them, so opening one later is safe. A
	// link is closed when either end is listed.
	Closed []topology.Port
	// Tunnels lists ports of Links that are tunnels, by either end. A switch's
	// tunnels share one uplink, so a tree uses relays to send few copies by them.
	Tunnels []topology.Port
}

// NetworkOf returns the network of t, with an edge port for each host.
func NetworkOf(t *topology.Topology) Network {
	n := Network{Switches: t.Switches, Links: t.Links}
	for _, host := range t.Hosts {
		n.Edges = append(n.Edges, host.Port)
	}
	return n
}

// none stands for a missing switch or port index.
const none = -1

// graph is a Network in arrays. Switches are numbered by name and ports by
// switch and number, so nothing depends on the order of the input.
type graph struct {
	names []string
	given []int // each switch's index in Network.Switches
	index map[string]int32

	ports     []port
	firstPort []int32 // switch v has ports firstPort[v] to firstPort[v+1]-1

	arcs     []arc // the open links
	firstArc []int32

	hasTunnels bool
}

type port struct {
	number uint32
	owner  int32 // this port's switch
	next   int32 // the switch at the other end, or none on an edge port
	peer   int32 // the port at the other end, or none
	link   int32 // index in Network.Links, or none
	closed bool
	tunnel bool
	// rank is random, the same at both ends of a link, and stays so as the
	// network changes. It decides between equal paths.
	rank uint16
}

func (p *port) isEdge() bool { return p.next == none }

type arc struct{ port, next int32 }

// compile builds the graph of n. It leaves out what is wrong, and returns the
// first such fault beside a graph that is usable all the same.
func compile(n Network) (*graph, error) {
	g := &graph{index: make(map[string]int32, len(n.Switches))}
	err := cmp.Or(g.addSwitches(n.Switches), g.addPorts(n))
	for _, name := range n.Closed {
		if p := g.find(name); p != none {
			g.ports[p].closed = true
			if peer := g.ports[p].peer; peer != none {
				g.ports[peer].closed = true
			}
		}
	}
	for _, name := range n.Tunnels {
		if p := g.find(name); p != none && !g.ports[p].isEdge() {
			g.ports[p].tunnel, g.ports[g.ports[p].peer].tunnel, g.hasTunnels = true, true, true
		}
	}
	g.arcs = make([]arc, 0, 2*len(n.Links))
	g.firstArc = make([]int32, len(g.names)+1)
	for v := range g.names {
		for p := g.firstPort[v]; p < g.firstPort[v+1]; p++ {
			if port := &g.ports[p]; !port.isEdge() && !port.closed {
				g.arcs = append(g.arcs, arc{p, port.next})
			}
		}
		g.firstArc[v+1] = int32(len(g.arcs))
	}
	return g, err
}

func (g *graph) addSwitches(switches []topology.Switch) (err error) {
	order := make([]int, len(switches))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return strings.Compare(switches[a].Name, switches[b].Name) })
	for _, i := range order {
		name := switches[i].Name
		if _, twice := g.index[name]; twice {
			err = cmp.Or(err, fmt.Errorf("switch %q is listed twice", name))
			continue
		}
		g.index[name] = int32(len(g.names))
		g.names, g.given = append(g.names, name), append(g.given, i)
	}
	return err
}

func (g *graph) addPorts(n Network) (err error) {
	key := func(owner int32, number uint32) uint64 { return uint64(owner)<<32 | uint64(number) }
	onLink := make(map[uint64]bool, 2*len(n.Links)+len(n.Edges))
	ports := make([]port, 0, 2*len(n.Links)+len(n.Edges))
	for i, link := range n.Links {
		a, knownA := g.index[link.A.Switch]
		b, knownB := g.index[link.B.Switch]
		switch {
		case !knownA || !knownB:
			err = cmp.Or(err, fmt.Errorf("link %v to %v ends at an unknown switch", link.A, link.B))
		case a == b:
			err = cmp.Or(err, fmt.Errorf("link %v to %v joins a switch to itself", link.A, link.B))
		case onLink[key(a, link.A.Number)] || onLink[key(b, link.B.Number)]:
			err = cmp.Or(err, fmt.Errorf("link %v to %v shares a port with another link", link.A, link.B))
		default:
			onLink[key(a, link.A.Number)], onLink[key(b, link.B.Number)] = true, true
			rank := uint16(hashPort(link.A, 0) + hashPort(link.B, 0))
			ports = append(ports,
				port{number: link.A.Number, owner: a, next: b, link: int32(i), rank: rank},
				port{number: link.B.Number, owner: b, next: a, link: int32(i), rank: rank})
		}
	}
	for _, edge := range n.Edges {
		v, known := g.index[edge.Switch]
		linked, seen := onLink[key(v, edge.Number)]
		switch {
		case !known:
			err = cmp.Or(err, fmt.Errorf("edge port %v is on an unknown switch", edge))
		case linked:
			err = cmp.Or(err, fmt.Errorf("port %v is both an edge port and the end of a link", edge))
		case !seen:
			onLink[key(v, edge.Number)] = false
			ports = append(ports, port{number: edge.Number, owner: v, next: none, link: none})
		}
	}
	g.arrange(ports, len(n.Links))
	return err
}

// arrange sorts the ports by switch and number, and pairs the ends of links.
func (g *graph) arrange(ports []port, links int) {
	g.firstPort = make([]int32, len(g.names)+1)
	for _, p := range ports {
		g.firstPort[p.owner+1]++
	}
	for v := range g.names {
		g.firstPort[v+1] += g.firstPort[v]
	}
	g.ports = make([]port, len(ports))
	free := slices.Clone(g.firstPort)
	for _, p := range ports {
		g.ports[free[p.owner]] = p
		free[p.owner]++
	}
	for v := range g.names {
		slices.SortFunc(g.portsOf(int32(v)), func(a, b port) int { return cmp.Compare(a.number, b.number) })
	}
	firstEnd := slices.Repeat([]int32{none}, links)
	for i := range g.ports {
		p := &g.ports[i]
		switch p.peer = none; {
		case p.isEdge():
		case firstEnd[p.link] == none:
			firstEnd[p.link] = int32(i)
		default:
			p.peer = firstEnd[p.link]
			g.ports[p.peer].peer = int32(i)
		}
	}
}

func (g *graph) portsOf(v int32) []port { return g.ports[g.firstPort[v]:g.firstPort[v+1]] }
func (g *graph) arcsOf(v int32) []arc   { return g.arcs[g.firstArc[v]:g.firstArc[v+1]] }

// find returns the index of a port, or none.
func (g *graph) find(name topology.Port) int32 {
	v, ok := g.index[name.Switch]
	if !ok {
		return none
	}
	i, ok := slices.BinarySearchFunc(g.portsOf(v), name.Number, func(p port, number uint32) int {
		return cmp.Compare(p.number, number)
	})
	if !ok {
		return none
	}
	return g.firstPort[v] + int32(i)
}

// name returns the port with index p, or the zero Port for none.
func (g *graph) name(p int32) topology.Port {
	if p == none {
		return topology.Port{}
	}
	return topology.Port{Switch: g.names[g.ports[p].owner], Number: g.ports[p].number}
}

// marks is a set of indexes that empties in constant time.
type marks struct {
	stamps []uint32
	now    uint32
}

func newMarks(size int) marks { return marks{make([]uint32, size), 1} }

func (m *marks) has(i int32) bool { return m.stamps[i] == m.now }
func (m *marks) remove(i int32)   { m.stamps[i] = 0 }

// add reports whether i is new.
func (m *marks) add(i int32) bool {
	isNew := m.stamps[i] != m.now
	m.stamps[i] = m.now
	return isNew
}

func (m *marks) reset() {
	if m.now++; m.now == 0 {
		clear(m.stamps)
		m.now = 1
	}
}
