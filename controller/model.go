package controller

import (
	"fmt"
	"slices"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// model is the network as flows are planned on it. It does not change, so planning
// needs no lock. The reconciler makes the next one, with a higher epoch.
type model struct {
	epoch uint64
	// portsEpoch is the epoch at which ports last came or went.
	portsEpoch uint64
	network    planner.Network
	nodes      []*node // those of network
	ports      []*port // likewise
	ids        *planner.Allocation
	planner    *planner.Planner
}

// models holds the current model, and the link IDs that the switches have beside its own.
type models struct {
	current *model
	// spare is nil but during a [migration]. It is first the next IDs, and then the old.
	spare *planner.Allocation
}

// idsOf returns a port's IDs in all the tables that are installed.
func (m *models) idsOf(p *port) []planner.ID {
	if !p.isInModel() {
		return nil
	}
	ids := m.current.ids.IDs(p.ref())
	if m.spare != nil {
		ids = slices.Concat(ids, m.spare.IDs(p.ref()))
		slices.SortFunc(ids, func(a, b planner.ID) int { return a.Table - b.Table })
	}
	return ids
}

// tables returns the ID tables that are installed.
func (m *models) tables() []planner.Table {
	if m.spare != nil {
		return slices.Concat(m.current.ids.Tables(), m.spare.Tables())
	}
	return m.current.ids.Tables()
}

// draftModel describes the network as it is known now, as the successor of a model
// that may be nil. [model.complete] adds the rest.
func (nw *network) draftModel(previous *model) *model {
	m := &model{epoch: 1}
	if previous != nil {
		*m = *previous
		m.epoch++
	}
	if nw.portsChanged {
		m.portsEpoch = m.epoch
		m.network, m.nodes, m.ports = planner.Network{Links: make([]topology.Link, 0, len(nw.links))}, nw.nodes, nil
		// By switch and port, so that trees do not depend on the order of discovery.
		for _, n := range nw.nodes {
			m.network.Switches = append(m.network.Switches, n.Switch)
			for _, p := range append(n.sortedPorts(), byNumber(n.leaving)...) {
				m.ports = append(m.ports, p)
				if p.link == nil {
					m.network.Edges = append(m.network.Edges, p.ref())
				} else if p.link.a == p {
					m.network.Links = append(m.network.Links, nw.hints.describe(p.link))
					if p.link.isTunnel {
						m.network.Tunnels = append(m.network.Tunnels, p.ref())
					}
				}
			}
		}
	}
	m.network.Closed = nil
	for _, p := range m.ports {
		if !p.isUsable() {
			m.network.Closed = append(m.network.Closed, p.ref())
		}
	}
	nw.portsChanged, nw.modelStale = false, false
	return m
}

// complete gives a draft its link IDs and its planner. It is slow, and needs no lock.
func (m *model) complete(ids *planner.Allocation) (err error) {
	m.ids = ids
	if m.planner, err = planner.New(m.network, ids); err != nil {
		return fmt.Errorf("modelling the network: %w", err)
	}
	return nil
}

// portsChanged reports whether ports have come or gone since the model before.
func (m *model) portsChanged() bool { return m.portsEpoch == m.epoch }

// markPorts records on each port how the model has it, and returns those that differ
// from the model before.
func (m *model) markPorts() (added, closed, opened []*port) {
	closedRefs := m.network.Closed // in the order of m.ports
	for _, p := range m.ports {
		isClosed := len(closedRefs) > 0 && closedRefs[0] == p.ref()
		if isClosed {
			closedRefs = closedRefs[1:]
		}
		switch {
		case !p.isInModel():
			p.model.addedAt, added = m.epoch, append(added, p)
		case isClosed && !p.model.closed:
			p.model.closedAt, closed = m.epoch, append(closed, p)
		}
		if !isClosed && p.model.closed {
			opened = append(opened, p)
		}
		p.model.closed = isClosed
	}
	return added, closed, opened
}
