package controller

import (
	"cmp"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/discovery"
	"github.com/yesno-sdn/yesno/topology"
)

// portState is where a port is in its life.
//
// Headers are checked only against the ports that exist when they are planned, so
// one of them may match a new port by chance. A port therefore gets its rule only
// after every such header is gone:
//
//	portNew
//	   │ a model gives it link IDs
//	   ▼
//	portClearing
//	   │ no switch can hold a header that matches it
//	   ▼
//	portDraining
//	   │ its IDs are stored, and packets with such headers have arrived
//	   ▼
//	portWriting ◄──────────────────────┐
//	   │ the switch has taken its rule │ its link is lost, or found again
//	   ▼                               │
//	portOpen ──────────────────────────┘
//
// A port that was cleared before a restart goes from portNew straight to portWriting
// or portOpen. From any of these states a port may end:
//
//	its last host goes ──► portLeaving ── its rule is removed ──► portRemoved
//	                            └──── a new port replaces it ───► portRemoved
//	its link is removed ────────────────────────────────────────► portRemoved
//
// The [portOpener] takes a port as far as portWriting, and the [network] does the rest.
type portState uint8

const (
	portNew portState = iota
	portClearing
	portDraining
	portWriting
	portOpen
	// portLeaving is a host port that the switch may still forward by. It stays in
	// the model, closed, so that no new header matches it.
	portLeaving
	portRemoved
)

// isCleared reports whether no header in a switch matches the port by chance.
func (s portState) isCleared() bool { return s == portDraining || s.mayHaveRule() }

func (s portState) mayHaveRule() bool { return s == portWriting || s == portOpen }

func (s portState) isGone() bool { return s == portLeaving || s == portRemoved }

// port is a switch port that has a link or hosts, never both. A port whose link
// or role changes is replaced by a new one, because its IDs change too.
type port struct {
	node   *node
	number uint32
	link   *link
	hosts  []*host
	// vlans is what its hosts declare.
	vlans PortVLANs
	// isSuspected means that floods have come back by it: see suspectLoop.
	isSuspected bool

	state portState
	since time.Time // when it entered that state
	// blockedBy is the switch that keeps it in portClearing, if that is known.
	blockedBy *node

	model portInModel
}

// portInModel is how the current [model] has a port. It follows the port's own state
// a moment later.
type portInModel struct {
	// addedAt is the epoch of the first model that has the port, or zero.
	addedAt uint64
	// closed means that trees may not use it.
	closed bool
	// closedAt is the epoch at which it last went from open to closed, or zero.
	closedAt uint64
}

func (p *port) setState(s portState) { p.state, p.since, p.blockedBy = s, time.Now(), nil }

// awaitRewrite takes an open port back to portWriting.
func (p *port) awaitRewrite() {
	if p.state == portOpen {
		p.setState(portWriting)
	}
}

func (p *port) isInModel() bool { return p.model.addedAt != 0 }

func (p *port) ref() topology.Port { return topology.Port{Switch: p.node.Name, Number: p.number} }

func (p *port) end() discovery.End { return discovery.End{Switch: p.node.index, Port: p.number} }

// isUsable reports whether trees may use the port.
func (p *port) isUsable() bool {
	if p.link != nil {
		return p.link.state == LinkUp
	}
	return p.state == portOpen && !p.node.isDown(p.number)
}

// isPinned reports whether a host is declared to be on the port.
func (p *port) isPinned() bool {
	return slices.ContainsFunc(p.hosts, func(h *host) bool { return h.pin.node != nil })
}

// needsRule reports whether the switch should hold a rule for the port.
func (p *port) needsRule() bool {
	return p.state.mayHaveRule() && !p.node.isOutOfRange(p.number) && (p.link == nil || !p.link.rulesRemoved)
}

// takesFloods reports whether it is a host port of a switch that floods.
func (p *port) takesFloods() bool {
	return p.node.floods && p.link == nil && !p.node.isOutOfRange(p.number)
}

// needsEarlyRule reports whether the port gets a rule with no link IDs while it is being
// opened. Floods involve no header, and its VLANs must hold for the flows that enter by it.
func (p *port) needsEarlyRule() bool {
	return p.takesFloods() || !p.vlans.IsZero() && !p.node.isOutOfRange(p.number)
}

// problem says why the port is not usable, or "".
func (p *port) problem() string {
	switch {
	case p.isUsable():
		return ""
	case p.node.isOutOfRange(p.number):
		return p.node.outOfRangeProblem(p.number)
	case p.node.isUnlisted(p.number):
		return p.node.unlistedProblem(p.number)
	case p.node.reported.noCarrier[p.number]:
		return "port " + p.ref().String() + " has no carrier"
	case p.link != nil && p.link.state == LinkDown:
		return "its link is down"
	case p.blockedBy != nil:
		return "port " + p.ref().String() + " waits for headers on switch " + p.blockedBy.Name + " that may match it to be replaced"
	case p.state == portDraining && time.Since(p.since) > drainTime:
		return "port " + p.ref().String() + " waits for its IDs to be stored"
	}
	return p.openingProblem()
}

// openingProblem says why a port with no fault of its own does not forward yet.
func (p *port) openingProblem() string {
	return cmp.Or(p.node.writeProblem(), "port "+p.ref().String()+" is being opened")
}

// markDirty has the port's rule written again.
func (p *port) markDirty() {
	p.node.portChanges++
	p.node.dirtyPorts[p.number] = p.node.portChanges
	p.node.work.Notify()
}

// location is a port that need not have anything on it yet. Its node is nil for nowhere.
type location struct {
	node   *node
	number uint32
}

func (l location) String() string {
	return topology.Port{Switch: l.node.Name, Number: l.number}.String()
}

// port returns the port at a location, or nil when it has neither hosts nor a link.
func (l location) port() *port { return l.node.ports[l.number] }
