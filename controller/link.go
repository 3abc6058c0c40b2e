package controller

import (
	"iter"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/discovery"
	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/internal/spantree"
	"github.com/yesno-sdn/yesno/internal/wake"
)

// ruleHoldTime is how long rules outlast their use, for packets on their way and for
// flows that have yet to move.
const ruleHoldTime = time.Second

// link is a discovered link. It keeps its ports and their IDs while it is down,
// and no header may match them, so it can come back without a second check.
type link struct {
	a, b   *port
	state  LinkState
	lostAt time.Time
	// isTunnel means that the [mesh] has made it.
	isTunnel bool
	// rulesRemoved means that its ports' rules are out of the switches, so that
	// whatever is plugged in next is treated as a host.
	rulesRemoved bool
	// lostWithCarrier means that it failed with its carrier on. A damaged rule would
	// look the same, so its switches are audited when it is found again.
	lostWithCarrier bool
	// detourOnSuspicion means that it is up, has missed probes, and its detour is taken.
	detourOnSuspicion bool
	// wasNeeded means that it is down, and that frames still took its detour when that was
	// last looked at. They did so until neededAt at the latest.
	wasNeeded bool
	neededAt  time.Time
	room      linkRoom
}

func (l *link) id() discovery.Link { return discovery.Link{A: l.a.end(), B: l.b.end()} }

func (l *link) name() string { return l.a.ref().String() + "--" + l.b.ref().String() }

func (l *link) ends() spantree.Link { return spantree.Link{l.a.ref(), l.b.ref()} }

func (l *link) ports() [2]*port { return [2]*port{l.a, l.b} }

// markDirty has the rules of both ports written again.
func (l *link) markDirty() {
	l.a.markDirty()
	l.b.markDirty()
}

// isRetired reports whether one of its switches is being removed. It is then down, but still works.
func (l *link) isRetired() bool { return l.a.node.isRetired || l.b.node.isRetired }

func (l *link) portsOpen() bool { return l.a.state == portOpen && l.b.state == portOpen }

// reportedState is the link's state as users see it.
func (l *link) reportedState() LinkState {
	if l.state == LinkUp && l.a.node.session == nil && l.b.node.session == nil {
		return LinkUnknown
	}
	return l.state
}

func (l *link) peer(p *port) *port {
	if p == l.a {
		return l.b
	}
	return l.a
}

func (nw *network) locate(end discovery.End) location {
	return location{nw.byIndex[end.Switch], end.Port}
}

func (nw *network) linkAt(id discovery.Link) *link {
	if p := nw.locate(id.A).port(); p != nil && p.link != nil && p.link.id() == id {
		return p.link
	}
	return nil
}

// sortedLinks returns the links by the switch and number of their first ports.
func (nw *network) sortedLinks() iter.Seq[*link] {
	return func(yield func(*link) bool) {
		for _, n := range nw.nodes {
			for _, p := range n.sortedPorts() {
				if p.link != nil && p.link.a == p && !yield(p.link) {
					return
				}
			}
		}
	}
}

// addLink makes a link that is down, between two ports that have nothing on them.
func (nw *network) addLink(id discovery.Link) *link {
	l := &link{
		a:     nw.addPort(nw.byIndex[id.A.Switch], id.A.Port),
		b:     nw.addPort(nw.byIndex[id.B.Switch], id.B.Port),
		state: LinkDown,
	}
	l.a.link, l.b.link = l, l
	nw.links = append(nw.links, l)
	return l
}

// removeLink removes a link and its ports. Its flows move when the next model is adopted.
func (nw *network) removeLink(l *link) {
	nw.links = slices.DeleteFunc(nw.links, func(other *link) bool { return other == l })
	nw.removePort(l.a)
	nw.removePort(l.b)
	nw.noteReachChanged()
	nw.out.events.send("link", l.name(), "removed", "")
}

// linkFound has a link's rules written, after which the monitor tests it.
func (nw *network) linkFound(l *link) {
	l.rulesRemoved = false
	for _, p := range l.ports() {
		p.node.auditDue = p.node.auditDue || l.lostWithCarrier
		p.awaitRewrite()
		p.markDirty()
	}
	nw.setLinkState(l, LinkPending, "")
}

func (nw *network) linkLost(l *link, reason string) {
	if l.state == LinkUp && reason != discovery.Retired {
		nw.linkFailures++
		nw.out.log.Warn("link down", "link", l.name(), "reason", reason)
	}
	l.a.awaitRewrite()
	l.b.awaitRewrite()
	l.lostAt, l.lostWithCarrier = time.Now(), reason == discovery.NoEchoes
	if reason == discovery.Abandoned {
		// The rules go at once: whichever switch returns first must not pass on the
		// other's old headers.
		l.lostAt, l.wasNeeded = l.lostAt.Add(-ruleHoldTime), false
	}
	nw.setLinkState(l, LinkDown, reason)
}

func (nw *network) setLinkState(l *link, state LinkState, reason string) {
	if state == LinkUp && !l.lostAt.IsZero() {
		nw.out.log.Info("link up again", "link", l.name())
	}
	if state == LinkUp || l.state == LinkUp {
		nw.invalidateModel()
		nw.noteReachChanged()
	}
	l.state = state
	nw.out.unsaved.mark(record.FabricKey)
	nw.out.events.send("link", l.name(), string(state), reason)
}

// expireLinkRules takes out the rules of links that have stayed down, and returns
// how soon to look again. A link's detour is part of its rules, so they stay while
// isNeeded says that frames still take that, but not beyond recableAfter.
func (nw *network) expireLinkRules(isNeeded func(*link) bool) (wait time.Duration) {
	for _, l := range nw.links {
		if l.state != LinkDown || l.rulesRemoved {
			continue
		}
		needed := time.Since(l.lostAt) < recableAfter-2*ruleHoldTime && isNeeded(l)
		if needed || l.wasNeeded {
			l.wasNeeded, l.neededAt = needed, time.Now()
		}
		if left := ruleHoldTime - min(time.Since(l.lostAt), time.Since(l.neededAt)); left > 0 {
			wait = wake.Sooner(wait, left)
			continue
		}
		l.rulesRemoved = true
		nw.out.unsaved.mark(record.FabricKey)
		l.markDirty()
	}
	return wait
}

// canIgnore reports whether a switch is isolated, so that nothing need wait for it. If it is not only
// because of links to other dead switches, those are taken down, and it soon will be.
func (nw *network) canIgnore(n *node) bool {
	if n.isIsolated() {
		return true
	}
	// If no switch answers, it is more likely the controller that is cut off.
	if slices.ContainsFunc(nw.nodes, func(other *node) bool { return other.session != nil }) {
		nw.abandonIsland(n)
	}
	return false
}

// abandonIsland takes down the links around a switch if they lead only to others
// that cannot be connected. Nobody can test such links, so they would stay up,
// and their switches would never count as isolated.
func (nw *network) abandonIsland(from *node) {
	island, links := []*node{from}, map[*link]struct{}{}
	for i := 0; i < len(island); i++ {
		if !island[i].failing {
			return
		}
		for _, p := range island[i].ports {
			if l := p.link; l != nil && l.state != LinkDown {
				if links[l] = struct{}{}; !slices.Contains(island, l.peer(p).node) {
					island = append(island, l.peer(p).node)
				}
			}
		}
	}
	for l := range links {
		nw.monitor.TakeDown(l.id(), discovery.Abandoned)
	}
}
