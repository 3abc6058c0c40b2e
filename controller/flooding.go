package controller

import (
	"net/netip"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/internal/spantree"
	"github.com/yesno-sdn/yesno/topology"
)

// copyRate is how many of the frames that it floods a switch copies to the controller,
// each second, for each port and class. Each may become a flood to the silent ports.
const copyRate = 200

// flooding keeps a spanning tree in the switches, by which they flood.
//
// A frame stays on the tree that it began on, and a tree never changes, so no frame can
// loop or arrive twice. When the tree no longer joins the network, another replaces it:
//
//  1. The next tree goes into the switches, beside the current one.
//  2. It becomes the current one, which hosts' frames take.
//  3. The previous one goes, when the frames on it have arrived.
type flooding struct {
	out       *outputs
	network   *network
	addresses *addressBook
	rate      int

	// Each is nil when there is no such tree.
	current, next, previous *spantree.Tree
	since                   time.Time // when step 1 or 2 was last taken
	// ideal joins all that the working links do, even through switches that cannot be written.
	ideal *spantree.Tree
	// reviewed is network.reachChanges when the tree was last compared with the network.
	reviewed uint64
	// free is what the switches were last told that any host may claim.
	free []netip.Prefix
}

// advance takes the steps that are due, and returns how soon to look again.
func (f *flooding) advance() time.Duration {
	if !f.network.floods {
		return 0
	}
	if free := f.addresses.free(); !slices.Equal(free, f.free) {
		f.free = free
		f.markAll()
	}
	// A tree made while links are still being found would be a poor one.
	if f.network.discovered && f.reviewed != f.network.reachChanges {
		f.reviewed = f.network.reachChanges
		f.review()
	}
	if f.next != nil {
		// A switch that hangs must not keep floods from all the others.
		if left := slowWrite - time.Since(f.since); left > 0 && !f.allHold(f.next) {
			return left
		}
		f.previous, f.current, f.next, f.since = f.current, f.next, nil, time.Now()
		f.out.unsaved.mark(record.FabricKey)
		f.markAll()
	}
	if f.previous != nil {
		if left := ruleHoldTime - time.Since(f.since); left > 0 {
			return left
		}
		f.previous = nil
		f.markAll()
	}
	return 0
}

// review begins a new tree if the latest one fails to join switches that could be joined.
// Otherwise it is kept, however the links have changed, which spares every switch a write.
func (f *flooding) review() {
	latest := f.current
	if f.next != nil {
		latest = f.next
	}
	// A switch that is not connected cannot be given a new tree, but may go on with its old one.
	canUse := func(n *node) bool { return n.session != nil || !n.synced || latest != nil && n.bridge.holds(latest) }
	var up, working, writable, tunnels []spantree.Link
	for _, l := range f.network.links {
		if l.state != LinkUp {
			continue
		}
		up = append(up, l.ends())
		if l.isTunnel {
			tunnels = append(tunnels, l.ends())
		}
		if canUse(l.a.node) && canUse(l.b.node) {
			working = append(working, l.ends())
		}
		if l.a.node.session != nil && l.b.node.session != nil {
			writable = append(writable, l.ends())
		}
	}
	f.ideal = spantree.Of(up)
	if latest != nil && latest.Joins(writable, working) {
		return
	}
	if f.next, f.since = spantree.Build(writable, tunnels...), time.Now(); f.current != nil && f.next.ID() == f.current.ID() {
		f.next = nil
	}
	f.markAll()
}

// failsToJoin reports whether links join two switches, and no tree that may be in use does.
// The controller then relays floods between them.
func (f *flooding) failsToJoin(a, b *node) bool {
	joins := func(t *spantree.Tree) bool { return t != nil && t.Connects(a.Name, b.Name) }
	return !joins(f.current) && !joins(f.previous) && !joins(f.next) && joins(f.ideal)
}

// allHold does not wait for a switch that the tree leaves out, which may have just died.
func (f *flooding) allHold(t *spantree.Tree) bool {
	return !slices.ContainsFunc(f.network.nodes, func(n *node) bool { return n.session != nil && t.HasSwitch(n.Name) && !n.bridge.holds(t) })
}

func (f *flooding) markAll() {
	for _, n := range f.network.nodes {
		n.bridge.floodStale = true
		n.work.Notify()
	}
}

// ruleFor returns the flood rule that a switch should have.
func (f *flooding) ruleFor(n *node) *FloodRule {
	rule := &FloodRule{Rate: f.rate, CopyRate: copyRate, Shared: f.free}
	if f.current != nil {
		rule.Send = f.current.ID()
	}
	ports := n.sortedPorts()
	for _, t := range []*spantree.Tree{f.current, f.next, f.previous} {
		if t == nil || hasTree(rule, t) {
			continue
		}
		part := Tree{ID: t.ID(), RenewTTL: t.RenewsTTL(n.Name)}
		for _, p := range ports {
			if p.link != nil && t.Has(p.link.ends()) {
				part.Links = append(part.Links, p.number)
			}
		}
		rule.Trees = append(rule.Trees, part)
	}
	return rule
}

// hasTree reports whether a rule, which may be nil, has a part of a tree.
func hasTree(rule *FloodRule, t *spantree.Tree) bool {
	return rule != nil && slices.ContainsFunc(rule.Trees, func(part Tree) bool { return part.ID == t.ID() })
}

// record returns what is stored of the current tree, so that a restart leaves it as it is.
func (f *flooding) record() [][2]topology.Port {
	if f.current == nil {
		return nil
	}
	stored := make([][2]topology.Port, len(f.current.Links()))
	for i, l := range f.current.Links() {
		stored[i] = l
	}
	return stored
}

func (f *flooding) restore(stored [][2]topology.Port) {
	f.free = f.addresses.free()
	if stored == nil || !f.network.floods {
		return
	}
	links := make([]spantree.Link, len(stored))
	for i, l := range stored {
		links[i] = l
	}
	f.current = spantree.Of(links)
}
