package controller

import (
	"cmp"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/discovery"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// port is a switch port that has a link or hosts, never both. A port whose link
// or role changes is replaced by a new one, because its IDs change too.
//
// A new port goes through these steps before a flow may use it:
//
//  1. It joins the model, closed, and gets IDs (born).
//  2. Every header in a switch that would match it is replaced (cleared).
//  3. Its IDs are in the store, and old packets are gone (released).
//  4. The switch has taken its rule (open).
type port struct {
	node   *node
	number uint32
	link   *link
	hosts  []*host

	born      uint64 // the epoch of the first model that has it, or zero
	cleared   uint64 // the revision of the store that says so, or zero
	clearedAt time.Time
	heldBy    *node // what keeps it from being cleared
	released  bool
	open      bool
	// changes counts changes to its rule, to tell a write of the latest from an
	// earlier one.
	changes uint64

	closed   bool   // as the model has it
	closedAt uint64 // the epoch since which it has been closed; zero if it always was
}

func (p *port) ref() topology.Port { return topology.Port{Switch: p.node.Name, Number: p.number} }

func (p *port) end() discovery.End { return discovery.End{Switch: p.node.index, Port: p.number} }

// current reports whether the port has not been replaced or removed.
func (p *port) current() bool { return p.node.ports[p.number] == p }

// usable reports whether trees may use the port.
func (p *port) usable() bool {
	if p.link != nil {
		return p.link.state == LinkUp
	}
	return p.open && !p.node.isDown(p.number)
}

// problem says why the port is not usable, or "".
func (p *port) problem() string {
	switch {
	case p.usable():
		return ""
	case p.node.lacks(p.number):
		return p.node.noSuchPort(p.number)
	case p.node.isUnlisted(p.number):
		return p.node.unlisted(p.number)
	case p.node.noCarrier[p.number]:
		return "port " + p.ref().String() + " has no carrier"
	case p.link != nil && p.link.state == LinkDown:
		return "its link is down"
	case p.heldBy != nil:
		return "port " + p.ref().String() + " waits for headers on switch " + p.heldBy.Name + " that may match it to be replaced"
	case p.cleared != 0 && !p.released && time.Since(p.clearedAt) > drainTime:
		return "port " + p.ref().String() + " waits for its IDs to be stored"
	}
	return cmp.Or(p.node.trouble(), "port "+p.ref().String()+" is being opened")
}

// touch has the port's rule written again.
func (p *port) touch() {
	p.changes++
	p.node.dirtyPorts[p.number] = struct{}{}
	p.node.worker.ring()
}

func (c *Controller) addPort(n *node, number uint32) *port {
	p := &port{node: n, number: number, closed: true}
	n.ports[number] = p
	delete(n.leaving, number)
	c.gated[p] = struct{}{}
	c.monitor.Note(p.end())
	c.reshape()
	return p
}

func (c *Controller) removePort(p *port) {
	delete(p.node.ports, p.number)
	delete(c.gated, p)
	if p.link == nil {
		p.node.leaving[p.number], p.open = p, false
	}
	p.touch()
	c.reshape()
}

// reshape notes that ports have come or gone.
func (c *Controller) reshape() {
	c.reshaped, c.changedAt = true, time.Now()
	c.revise(fabricKey)
	c.reopen()
}

// reopen notes that a port may have become usable, or ceased to be.
func (c *Controller) reopen() {
	c.remodel = true
	c.reconciler.ring()
}

// ids returns the port's IDs in all the tables that are installed.
func (c *Controller) ids(p *port) []planner.ID {
	if p.born == 0 {
		return nil
	}
	ids := c.model.ids.IDs(p.ref())
	if spare := c.migration.spare; spare != nil {
		ids = slices.Concat(ids, spare.IDs(p.ref()))
		slices.SortFunc(ids, func(a, b planner.ID) int { return a.Table - b.Table })
	}
	return ids
}

// rule returns what the switch should hold for the port, if anything.
func (c *Controller) rule(p *port) (PortRule, bool) {
	if p == nil || !p.released || p.node.lacks(p.number) || p.link != nil && p.link.shut {
		return PortRule{}, false
	}
	return PortRule{Port: p.number, Fabric: p.link != nil, IDs: c.ids(p)}, true
}

// portWritten takes the switch's word that it holds the port's latest rule.
func (c *Controller) portWritten(p *port) {
	if p.open || p.link != nil && p.link.state == LinkDown {
		return
	}
	p.open = true
	if l := p.link; l == nil {
		c.reopen()
	} else if l.a.open && l.b.open {
		c.monitor.Watch(l.id())
	}
}

// portEmptied takes the switch's word that it holds no rule for a port.
func (c *Controller) portEmptied(n *node, number uint32) {
	if n.leaving[number] != nil {
		delete(n.leaving, number)
		c.reshape()
	}
}

// setCarrier takes a switch's report on a port. Links hear of it from the
// monitor.
func (c *Controller) setCarrier(n *node, number uint32, up bool) {
	n.startListing()
	isNew := !n.listing[number]
	if n.listing[number] = true; isNew && n.session != nil && (n.listed == nil || n.ports[number] != nil) {
		c.takeListing(n)
	}
	if up {
		delete(n.noCarrier, number)
	} else {
		n.noCarrier[number] = true
	}
	if p := n.ports[number]; p != nil && p.link == nil {
		c.reopen()
	}
}

// takeListing takes the ports that a connected switch has listed to be all that it has.
func (c *Controller) takeListing(n *node) {
	n.listed = n.listing
	for _, p := range n.ports {
		if p.link == nil && p.closed == p.usable() {
			c.reopen()
		}
	}
	if n.listed != nil {
		for _, e := range n.entries {
			for _, f := range e.claims {
				c.announce(f)
			}
		}
	}
}
