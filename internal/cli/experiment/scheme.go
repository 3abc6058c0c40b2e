package experiment

import (
	"fmt"
	"slices"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// A scheme is a way to multicast, set up on one network.
type scheme interface {
	// fixedEntries counts the entries that all switches together hold before
	// there is any group.
	fixedEntries() int
	serve(g group) (outcome, error)
	// before returns the state that the last receiver finds when it joins.
	before(g group) (outcome, error)
}

func withoutLast(g group) group {
	g.receivers = g.receivers[:len(g.receivers)-1]
	return g
}

// bloom is the product's planner with one of its profiles.
type bloom struct {
	*Network
	allocation *planner.Allocation
	planner    *planner.Planner
}

func newBloom(n *Network, o planner.Options) (*bloom, error) {
	network := planner.NetworkOf(n.Topology)
	allocation, err := planner.Allocate(network, o)
	if err != nil {
		return nil, err
	}
	p, err := planner.New(network, allocation)
	return &bloom{n, allocation, p}, err
}

// portEntries returns the number of entries for each port.
func (b *bloom) portEntries() (counts []int) {
	count := func(p topology.Port) {
		entries := 0
		for _, id := range b.allocation.IDs(p) {
			entries += 1 + len(id.No)
		}
		counts = append(counts, entries)
	}
	for _, l := range b.Links {
		count(l.A)
		count(l.B)
	}
	for _, h := range b.Hosts {
		count(h.Port)
	}
	return counts
}

func (b *bloom) fixedEntries() (sum int) {
	for _, entries := range b.portEntries() {
		sum += entries
	}
	return sum
}

// serve takes its figures from forwarding the headers, not from the plan.
func (b *bloom) serve(g group) (o outcome, err error) {
	request := b.request(g)
	plan, err := b.planner.Plan(request)
	if err != nil {
		return o, err
	}
	waiting := make(map[topology.Port]bool, len(request.Receivers))
	for _, p := range request.Receivers {
		waiting[p] = true
	}
	for _, header := range plan.Headers {
		trace := b.planner.Trace(request.Source, header)
		for _, step := range trace.Steps {
			if step.Loop || step.Delivery && !waiting[step.Port] {
				return o, fmt.Errorf("header %s from %s loops, leaks or duplicates at %s", header, request.Source, step.Port)
			}
			if step.Delivery {
				delete(waiting, step.Port)
				o.hops += step.Hops
				o.shortest += g.routes.depth[b.index[step.Port.Switch]]
			}
		}
		o.copies++
		o.transmissions += trace.Transmissions
		o.strays += trace.Strays
		o.store(g.routes.root, header.String())
	}
	o.unserved = waiting
	return o, nil
}

func (b *bloom) before(g group) (outcome, error) { return b.serve(withoutLast(g)) }

// unicast has the ingress send a copy to each receiver by ordinary routes.
type unicast struct{ *Network }

// fixedEntries gives every switch a route to each switch that has hosts.
func (u unicast) fixedEntries() int { return len(u.Switches) * u.edgeSwitches() }

func (n *Network) edgeSwitches() (count int) {
	for _, hosts := range n.hostsAt {
		count += min(hosts, 1)
	}
	return count
}

func (u unicast) serve(g group) (outcome, error) {
	hops := g.routes.hops(u.egresses(g))
	o := outcome{copies: len(g.receivers), transmissions: hops, hops: hops, shortest: hops}
	for _, host := range g.receivers {
		o.store(g.routes.root, u.Hosts[host].Name)
	}
	return o, nil
}

func (u unicast) before(g group) (outcome, error) { return u.serve(withoutLast(g)) }

// treeFinder lends the planner's trees to the peers that have a controller, as
// its choice among equal paths is no merit of the header format.
type treeFinder struct {
	*Network
	planner *planner.Planner
	access  []topology.Port // a made-up host port on each switch
	peer    map[topology.Port]int
}

func newTreeFinder(n *Network) (*treeFinder, error) {
	f := &treeFinder{Network: n, peer: make(map[topology.Port]int)}
	highest := make(map[string]uint32)
	for _, l := range n.Links {
		f.peer[l.A], f.peer[l.B] = n.index[l.B.Switch], n.index[l.A.Switch]
		highest[l.A.Switch] = max(highest[l.A.Switch], l.A.Number)
		highest[l.B.Switch] = max(highest[l.B.Switch], l.B.Number)
	}
	for _, s := range n.Switches {
		f.access = append(f.access, topology.Port{Switch: s.Name, Number: highest[s.Name] + 1})
	}
	network := planner.Network{Switches: n.Switches, Links: n.Links, Edges: f.access}
	allocation, err := planner.Allocate(network, planner.Options{Profile: planner.Classic})
	if err != nil {
		return nil, err
	}
	f.planner, err = planner.New(network, allocation)
	return f, err
}

// find returns a tree of shortest paths from root to the targets that avoids
// the named switches.
func (f *treeFinder) find(root int, targets []int, avoid []string) (*tree, error) {
	request := planner.Request{Source: f.access[root], Route: planner.Route{AvoidSwitches: avoid}}
	for _, v := range targets {
		if v != root {
			request.Receivers = append(request.Receivers, f.access[v])
		}
	}
	ports, err := f.planner.Tree(request)
	t := f.newTree(root)
	for _, p := range ports {
		if v, isLink := f.peer[p]; isLink {
			t.attach(v, f.index[p.Switch])
		}
	}
	if slices.ContainsFunc(targets, func(v int) bool { return t.depth[v] < 0 }) {
		// The peers are not bound by our TTL.
		t = f.breadthFirst(root, avoid...)
	}
	return t, err
}

// perSwitch keeps an entry for the group on every switch of its tree, as PIM
// and most SDN controllers do.
type perSwitch struct{ *treeFinder }

func (perSwitch) fixedEntries() int { return 0 }

func (s perSwitch) serve(g group) (outcome, error) { return s.prune(g, g) }

// before has a join graft one branch and move no other.
func (s perSwitch) before(g group) (outcome, error) { return s.prune(g, withoutLast(g)) }

// prune serves a part of a group along the tree of the whole.
func (s perSwitch) prune(whole, part group) (outcome, error) {
	t, err := s.find(whole.routes.root, s.egresses(whole), nil)
	if err != nil {
		return outcome{}, err
	}
	egresses := s.egresses(part)
	branches := t.branches(egresses)
	outputs := make(map[int][]string)
	for _, v := range branches {
		outputs[t.parent[v]] = append(outputs[t.parent[v]], s.Switches[v].Name)
	}
	for i, host := range part.receivers {
		outputs[egresses[i]] = append(outputs[egresses[i]], s.Hosts[host].Name)
	}
	o := outcome{copies: 1, transmissions: len(branches), hops: t.hops(egresses), shortest: part.routes.hops(egresses)}
	for v, names := range outputs {
		o.store(v, fmt.Sprint(names))
	}
	return o, nil
}
