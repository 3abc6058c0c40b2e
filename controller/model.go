package controller

import (
	"fmt"
	"slices"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// model is the network as flows are planned on it. It does not change; the
// reconciler makes the next one, with a higher epoch.
type model struct {
	epoch uint64
	// shape is the epoch at which ports last came or went.
	shape   uint64
	network planner.Network
	ports   []*port // those of network
	ids     *planner.Allocation
	planner *planner.Planner
}

// draftModel describes the network as it is known now. complete adds the rest.
func (c *Controller) draftModel() *model {
	m := &model{epoch: 1}
	if c.model != nil {
		*m = *c.model
		m.epoch++
	} else {
		for _, n := range c.nodes {
			m.network.Switches = append(m.network.Switches, n.Switch)
		}
	}
	if c.reshaped {
		m.shape = m.epoch
		m.network.Links, m.network.Edges, m.ports = make([]topology.Link, 0, len(c.links)), nil, nil
		// By switch and port, so that trees do not depend on the order of discovery.
		for _, n := range c.nodes {
			for _, p := range append(n.sortedPorts(), byNumber(n.leaving)...) {
				m.ports = append(m.ports, p)
				if p.link == nil {
					m.network.Edges = append(m.network.Edges, p.ref())
				} else if p.link.a == p {
					m.network.Links = append(m.network.Links, c.hints.describe(p.link))
				}
			}
		}
	}
	m.network.Closed = nil
	for _, p := range m.ports {
		if !p.usable() {
			m.network.Closed = append(m.network.Closed, p.ref())
		}
	}
	c.reshaped, c.remodel = false, false
	return m
}

func (m *model) complete(ids *planner.Allocation) (err error) {
	m.ids = ids
	if m.planner, err = planner.New(m.network, ids); err != nil {
		return fmt.Errorf("modelling the network: %w", err)
	}
	return nil
}

// updateModel makes the next model, letting go of mu while it does.
func (c *Controller) updateModel() error {
	reshaped, ids, spare, swap := c.reshaped, c.model.ids, c.migration.spare, c.migration.stage == swapping
	m := c.draftModel()

	c.mu.Unlock()
	if swap {
		ids, spare = spare, ids
	}
	if reshaped {
		ids = ids.Extend(m.network)
		if spare != nil {
			spare = spare.Extend(m.network)
		}
	}
	err := m.complete(ids)
	c.mu.Lock()

	if err != nil {
		c.reshaped, c.remodel = true, true
		return err
	}
	c.migration.spare = spare
	c.adopt(m)
	if swap {
		c.swapped()
	}
	c.groupQueues()
	if reshaped || swap {
		c.revise(idsKey)
	}
	return nil
}

// adopt makes m the model, and queues the flows that the difference affects.
func (c *Controller) adopt(m *model) {
	c.model = m
	var opened []*port
	closed := m.network.Closed // in the order of m.ports
	for _, p := range m.ports {
		isClosed := len(closed) > 0 && closed[0] == p.ref()
		if isClosed {
			closed = closed[1:]
		}
		switch {
		case p.born == 0:
			p.born = m.epoch
			c.enqueueMatching(p)
		case isClosed && !p.closed:
			p.closedAt = m.epoch
			c.enqueueMatching(p)
		}
		if !isClosed && p.closed {
			opened = append(opened, p)
		}
		p.closed = isClosed
	}
	c.enqueueHelped(opened)
	c.notify()
}

// enqueueMatching queues the flows with a header that matches a port.
func (c *Controller) enqueueMatching(p *port) {
	ids := c.ids(p)
	for slot := range p.node.passing.EachSet() {
		if f := c.slots[slot]; f.route.matches(ids) {
			f.repairing = f.repairing || p.closedAt != 0 && p.current()
			c.enqueue(f, urgent)
		}
	}
}

// enqueueHelped queues the flows that newly opened ports may serve better: for
// a link, those planned while it was closed; for hosts, those that missed them.
func (c *Controller) enqueueHelped(opened []*port) {
	since, hosts := c.model.epoch, map[*host]bool{}
	for _, p := range opened {
		if p.link != nil {
			since = min(since, p.closedAt)
		}
		for _, h := range p.hosts {
			hosts[h] = true
		}
	}
	if since < c.model.epoch {
		for _, f := range c.slots {
			if f != nil && f.route != nil && f.route.planned >= since {
				f.improvable = true
				c.enqueue(f, background)
			}
		}
	}
	if len(opened) == 0 {
		return
	}
	for slot := range c.incomplete.EachSet() {
		f := c.slots[slot]
		missed := func(u Unreachable) bool { return hosts[c.hostNamed(u.Host)] }
		if f.improvable || hosts[c.hostNamed(f.spec.Source)] || slices.ContainsFunc(f.route.unreachable, missed) {
			c.enqueue(f, urgent)
		}
	}
}
