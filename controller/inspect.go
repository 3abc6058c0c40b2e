package controller

import (
	"context"
	"slices"
	"sync"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// Status sums up the controller.
func (c *Controller) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := Status{
		Ready:    c.ready && c.phase == running,
		Settled:  c.ready && c.reconciler.quiet() && c.saver.quiet() && len(c.frames) == 0 && c.switchesSettled(),
		Switches: len(c.nodes),
		Links:    map[LinkState]int{LinkUp: 0, LinkPending: 0, LinkDown: 0, LinkUnknown: 0},
		Hosts:    len(c.hosts),
		Flows:    map[FlowState]int{FlowPending: 0, FlowInstalled: 0, FlowPartial: 0, FlowFailed: 0, FlowOverridden: 0},

		LinkFailures:    c.linkFailures,
		FlowsRepaired:   c.flowsRepaired,
		EntriesRepaired: c.entriesRepaired,
		FramesDropped:   c.drops.frames(),
		Dropped:         c.drops.totals(),
	}
	for _, n := range c.nodes {
		if n.session != nil {
			s.SwitchesConnected++
		}
	}
	for _, l := range c.links {
		s.Links[l.reportedState()]++
	}
	for state, count := range c.states {
		s.Flows[state] += count
	}
	s.Strays = c.strays
	return s
}

// Topology returns the network that the controller knows.
func (c *Controller) Topology() Topology {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := Topology{Switches: make([]Switch, len(c.nodes)), Links: make([]Link, 0, len(c.links)), Hosts: c.hostViews()}
	for i, n := range c.nodes {
		t.Switches[i] = n.view()
		for _, p := range n.sortedPorts() {
			if p.link != nil && p.link.a == p {
				t.Links = append(t.Links, Link{c.hints.describe(p.link), p.link.reportedState()})
			}
		}
	}
	return t
}

func (n *node) view() Switch {
	view := Switch{Switch: n.Switch, Connected: n.session != nil, Problem: n.problem, Flows: len(n.entries)}
	if view.Connected {
		view.Problem = n.trouble()
	}
	if n.Position != nil {
		view.Position = new(*n.Position)
	}
	return view
}

// Switch returns a switch with its ports, and their counters if it answers.
func (c *Controller) Switch(ctx context.Context, name string) (Switch, error) {
	c.mu.Lock()
	n, err := c.findSwitch(name)
	if err != nil {
		c.mu.Unlock()
		return Switch{}, refuse(ErrNotFound, "", "%v", err)
	}
	view, session := n.view(), n.session
	var numbers []uint32
	for _, p := range n.sortedPorts() {
		view.Ports, numbers = append(view.Ports, c.portView(p)), append(numbers, p.number)
	}
	c.mu.Unlock()

	for i, counters := range readPorts(ctx, session, numbers) {
		view.Ports[i].Counters = &counters
	}
	return view, nil
}

func (c *Controller) portView(p *port) Port {
	view := Port{Number: p.number, Up: p.usable(), Problem: p.problem(), IDs: []PortID{}}
	if view.Up && p.node.session == nil && (p.link == nil || p.link.reportedState() == LinkUnknown) {
		view.Up, view.Problem = false, p.node.trouble()
	}
	if p.link != nil {
		view.Peer = new(p.link.peer(p).ref())
	}
	for _, h := range p.hosts {
		view.Hosts = append(view.Hosts, h.name)
	}
	for _, id := range c.ids(p) {
		view.IDs = append(view.IDs, PortID{id.Table, id.Yes, append([]planner.Header{}, id.No...)})
	}
	return view
}

// readPorts returns the ports' counters, or none if the switch does not answer.
func readPorts(ctx context.Context, session Session, numbers []uint32) []PortCounters {
	if session == nil || len(numbers) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	counters, err := session.PortCounters(ctx, numbers)
	if err != nil || len(counters) != len(numbers) {
		return nil
	}
	return counters
}

// Traffic returns what has crossed each link, as counted at its A end. It leaves
// out the links of a switch that does not answer.
func (c *Controller) Traffic(ctx context.Context) []LinkTraffic {
	perNode := make([][]LinkTraffic, len(c.nodes))
	var group sync.WaitGroup
	c.mu.Lock()
	for i, n := range c.nodes {
		var links []LinkTraffic
		var numbers []uint32
		for _, p := range n.sortedPorts() {
			if p.link != nil && p.link.a == p {
				links, numbers = append(links, LinkTraffic{A: p.ref(), B: p.link.b.ref()}), append(numbers, p.number)
			}
		}
		session := n.session
		group.Go(func() {
			for j, counters := range readPorts(ctx, session, numbers) {
				links[j].AToB, links[j].BToA = counters.Sent, counters.Received
				perNode[i] = links[:j+1]
			}
		})
	}
	c.mu.Unlock()
	group.Wait()
	return append([]LinkTraffic{}, slices.Concat(perNode...)...)
}

// Tables returns the ID tables that the switches hold.
func (c *Controller) Tables() []planner.Table {
	c.mu.Lock()
	defer c.mu.Unlock()
	if spare := c.migration.spare; spare != nil {
		return slices.Concat(c.model.ids.Tables(), spare.Tables())
	}
	return c.model.ids.Tables()
}

// Trace forwards any header from a host through the model of the network.
func (c *Controller) Trace(source string, header planner.Header) (planner.Trace, error) {
	c.mu.Lock()
	m := c.model
	h, err := c.findHost(source)
	var ingress topology.Port
	if err != nil {
		err = refuse(ErrInvalid, "source", "%v", err)
	} else if p, why := c.portOf(h.name); p == nil {
		err = refuse(ErrConflict, "source", "%s: %s", h.name, why)
	} else {
		ingress = p.ref()
	}
	c.mu.Unlock()
	if err != nil {
		return planner.Trace{}, err
	}
	return m.planner.Trace(ingress, header), nil
}

// Model returns the network and link IDs that flows are planned on now.
func (c *Controller) Model() (planner.Network, *planner.Allocation) {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := c.model.network
	return planner.Network{
		Switches: slices.Clone(n.Switches), Links: slices.Clone(n.Links),
		Edges: slices.Clone(n.Edges), Closed: slices.Clone(n.Closed),
	}, c.model.ids
}
