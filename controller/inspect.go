package controller

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// Status sums up the controller.
func (c *Controller) Status() Status {
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	nw := c.network
	isIdle := c.out.reconcile.Idle() && c.out.unsaved.signal.Idle() && c.listener.isIdle() && c.protection.isIdle()
	s := Status{
		Ready:    nw.discovered && c.locks.state.phase == running,
		Settled:  nw.discovered && isIdle && nw.isSettled(),
		Switches: len(nw.nodes),
		Links:    map[LinkState]int{LinkUp: 0, LinkPending: 0, LinkDown: 0, LinkUnknown: 0},
		Hosts:    len(c.hosts.byName),
		Flows:    map[FlowState]int{FlowPending: 0, FlowInstalled: 0, FlowPartial: 0, FlowFailed: 0, FlowOverridden: 0},
		Strays:   c.flows.strays,

		Protection:      map[ProtectionState]int{Protected: 0, DetourInUse: 0, Unprotected: 0},
		DetoursTaken:    c.protection.taken,
		LinkFailures:    nw.linkFailures,
		FlowsRepaired:   c.reconciler.flowsRepaired,
		EntriesRepaired: c.workers.entriesRepaired,
		FramesDropped:   c.out.drops.Frames(),
		Dropped:         c.out.drops.Totals(),
	}
	for _, n := range nw.nodes {
		if n.session != nil {
			s.SwitchesConnected++
		}
	}
	for _, l := range nw.links {
		s.Links[l.reportedState()]++
		s.Protection[c.protection.state(l)]++
		if nw.mtuProblem(l) != "" {
			s.LinksTooSmall++
		}
	}
	maps.Copy(s.Flows, c.flows.byState)
	return s
}

// Topology returns the network that the controller knows.
func (c *Controller) Topology() Topology {
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	t := Topology{Switches: make([]Switch, len(c.network.nodes)), Links: make([]Link, 0, len(c.network.links)), Hosts: c.hostViewsLocked()}
	for i, n := range c.network.nodes {
		t.Switches[i] = n.view()
	}
	for l := range c.network.sortedLinks() {
		t.Links = append(t.Links, Link{
			Link: c.network.hints.describe(l), State: l.reportedState(), Tunnel: l.isTunnel, Problem: c.network.mtuProblem(l),
			Protection: c.protection.state(l), ProtectionProblem: c.protection.problem(l),
		})
	}
	return t
}

func (n *node) view() Switch {
	view := Switch{Switch: n.Switch, Connected: n.session != nil, Problem: n.problem, Flows: len(n.entries) - n.fragmentEntries}
	if view.Connected {
		view.Problem = cmp.Or(n.writeProblem(), n.tunnels.problem)
	}
	if n.isRetired {
		view.Problem = "it is being removed"
	}
	if n.spec != nil {
		view.Registration = new(*n.spec)
	}
	if n.hasTunnels() {
		view.TunnelAddress, view.TunnelMTU = n.tunnels.address.String(), n.tunnels.mtu
	}
	if n.Position != nil {
		view.Position = new(*n.Position)
	}
	return view
}

// Switch returns a switch with its ports, and their counters if it answers.
func (c *Controller) Switch(ctx context.Context, name string) (Switch, error) {
	c.locks.state.Lock()
	n, err := c.network.findSwitch(name)
	if err != nil {
		c.locks.state.Unlock()
		return Switch{}, refuse(ErrNotFound, "", "%v", err)
	}
	view, session := n.view(), n.session
	var numbers []uint32
	for _, p := range n.sortedPorts() {
		view.Ports, numbers = append(view.Ports, p.view(c.models.idsOf(p))), append(numbers, p.number)
	}
	c.locks.state.Unlock()

	for i, counters := range readPorts(ctx, session, numbers) {
		view.Ports[i].Counters = &counters
	}
	return view, nil
}

func (p *port) view(ids []planner.ID) Port {
	view := Port{Number: p.number, Up: p.isUsable(), Problem: p.problem(), IDs: []PortID{}}
	if view.Up && p.node.session == nil && (p.link == nil || p.link.reportedState() == LinkUnknown) {
		view.Up, view.Problem = false, p.node.writeProblem()
	}
	if p.link != nil {
		view.Peer = new(p.link.peer(p).ref())
	}
	for _, h := range p.hosts {
		view.Hosts = append(view.Hosts, h.name)
	}
	for _, id := range ids {
		view.IDs = append(view.IDs, PortID{id.Table, id.Yes, append([]planner.Header{}, id.No...)})
	}
	return view
}

// readPorts returns the ports' counters, or none if the switch does not answer.
func readPorts(ctx context.Context, session Session, numbers []uint32) []PortCounters {
	if session == nil || len(numbers) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, switchTimeout)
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
	var group sync.WaitGroup
	c.locks.state.Lock()
	perNode := make([][]LinkTraffic, len(c.network.nodes))
	for i, n := range c.network.nodes {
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
	c.locks.state.Unlock()
	group.Wait()
	return append([]LinkTraffic{}, slices.Concat(perNode...)...)
}

// Tables returns the ID tables that the switches hold.
func (c *Controller) Tables() []planner.Table {
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	return c.models.tables()
}

// Trace forwards any header from a host through the model of the network.
func (c *Controller) Trace(source string, header planner.Header) (planner.Trace, error) {
	c.locks.state.Lock()
	m := c.models.current
	h, err := c.hosts.find(source)
	var ingress topology.Port
	if err != nil {
		err = refuse(ErrInvalid, "source", "%v", err)
	} else if p, why := c.hosts.modelPort(h.name); p == nil {
		err = refuse(ErrConflict, "source", "%s: %s", h.name, why)
	} else {
		ingress = p.ref()
	}
	c.locks.state.Unlock()
	if err != nil {
		return planner.Trace{}, err
	}
	return m.planner.Trace(ingress, header), nil
}

// Model returns the network and link IDs that flows are planned on now.
func (c *Controller) Model() (planner.Network, *planner.Allocation) {
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	n := c.models.current.network
	return planner.Network{
		Switches: slices.Clone(n.Switches), Links: slices.Clone(n.Links),
		Edges: slices.Clone(n.Edges), Closed: slices.Clone(n.Closed), Tunnels: slices.Clone(n.Tunnels),
	}, c.models.current.ids
}
