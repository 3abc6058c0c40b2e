package controller

import (
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/discovery"
	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// restore takes up where the last controller left off. It believes the store
// until the switches say otherwise, so that the first Sync changes nothing.
func (c *Controller) restore(s *stored) error {
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	if ids := (*planner.Allocation)(s.ids.Current); ids != nil && ids.Options() != c.config.Planner {
		c.out.log.Warn("the profile or seed has changed, so every port is closed and gets new link IDs")
		s.ids = record.IDs{}
	}
	retired := c.roster.restore(s.switches)
	c.roster.mesh.number(s.fabric.TunnelPorts)
	// Declared hosts go first, so that nothing learned stands in their way.
	for _, learned := range []bool{false, true} {
		for _, h := range s.hosts {
			if (HostOrigin(h.Origin) == HostLearned) == learned {
				c.hosts.restore(h)
			}
		}
	}
	c.network.restore(s.fabric, s.ids.Current != nil)
	if s.ids.Current == nil && len(c.network.links) == 0 && c.config.Planner.Profile == planner.Planned {
		s.ids.Provisional = true // the other profiles draw each port's IDs from its name alone
	}
	c.roster.mesh.update()
	if err := c.reconciler.firstModelLocked(s.ids, c.config.Planner); err != nil {
		return err
	}
	c.planner.restore(s.flows)
	c.restoreAutomaticLocked(s.stations)
	if len(s.fabric.Edges) > 0 && s.fabric.FloodTree == nil && c.network.floods {
		c.auto.Upgraded()
	}
	c.fragments.update()
	c.flooding.restore(s.fabric.FloodTree)
	c.protection.restore(s.fabric.Detours)
	for _, n := range retired {
		c.roster.beginRemoval(n)
	}
	return nil
}

// firstModelLocked makes the first model, with the stored link IDs if there are any.
func (r *reconciler) firstModelLocked(stored record.IDs, options planner.Options) (err error) {
	m := r.network.draftModel(nil)
	ids := (*planner.Allocation)(stored.Current)
	switch {
	case ids != nil:
		ids = ids.Extend(m.network)
	case stored.Provisional:
		// In the second half of the tables, which leaves the first for the planned IDs.
		if ids, err = planner.Allocate(planner.Network{}, options); err == nil {
			ids = ids.Successor(m.network)
		}
	default:
		ids, err = planner.Allocate(m.network, options)
	}
	if err != nil {
		return refuse(ErrInvalid, "profile", "%v", err)
	}
	if err := m.complete(ids); err != nil {
		return err
	}
	r.adoptLocked(m)
	r.migration.restore(stored)
	return nil
}

// restore enters a stored host as far as the configuration allows. One that it
// contradicts stays in the store, and is left out.
func (t *hostTable) restore(stored record.Host) {
	spec, origin, key := HostSpec(stored.Declaration), HostOrigin(stored.Origin), record.HostKey(stored.Name)
	h := t.byName[fold(spec.Name)]
	mac, hasMAC := parseMAC(stored.Learned.MAC)
	learned := &host{name: spec.Name, origin: HostLearned, mac: mac}
	if id := stored.Learned.VLAN; id != nil {
		learned.vlan = dataplane.InVLAN(*id)
	}
	switch {
	case origin == HostRegistered:
		var err error
		if h, err = t.check(spec, HostRegistered); err != nil {
			t.out.log.Warn("a stored host does not fit the configuration, and is left out", "host", spec.Name, "error", err)
			t.out.unsaved.unmark(key)
			return
		}
		t.declare(h)
	case origin == HostLearned && h == nil && hasMAC && !slices.ContainsFunc(t.byMAC[mac], learned.sharesVLANWith):
		h = learned
		t.add(h)
	case h == nil || !h.declaration().equal(spec):
		t.out.unsaved.mark(key)
		return
	}

	if hasMAC && h.mac == [6]byte{} && !slices.ContainsFunc(t.byMAC[mac], h.sharesVLANWith) {
		h.mac = mac
		t.indexMAC(h)
	}
	for _, ip := range stored.Learned.Addresses {
		t.addresses.learn(h, address{IP: ip})
	}
	for _, a := range stored.Learned.Tagged {
		t.addresses.learn(h, a)
	}
	for _, a := range stored.Learned.Spare {
		t.addresses.allow(h, a)
	}
	if at := stored.Learned.At; at != nil && h.port == nil && t.network.named(at.Switch) != nil {
		if to := (location{t.network.named(at.Switch), at.Number}); !to.isForTunnel() {
			t.move(h, to)
		}
	}
	t.out.unsaved.unmark(key)
}

// record returns what is stored of the network. Host ports are those of the model.
func (nw *network) record(m *model) record.Fabric {
	stored := record.Fabric{Links: make([]record.Link, len(nw.links)), Edges: []topology.Port{}}
	for i, l := range nw.links {
		stored.Links[i] = record.Link{
			A: l.a.ref(), B: l.b.ref(), Up: l.state == LinkUp,
			Cleared: l.a.state.isCleared() && l.b.state.isCleared(), RulesRemoved: l.rulesRemoved, Tunnel: l.isTunnel,
		}
	}
	for _, p := range m.ports {
		if p.link == nil && p.state.isCleared() {
			stored.Edges = append(stored.Edges, p.ref())
		}
	}
	return stored
}

// restore enters the stored links whose ports are free. With sameIDs, the ports that
// were cleared need not be cleared again.
func (nw *network) restore(stored record.Fabric, sameIDs bool) {
	resume := func(p *port, state portState) {
		p.setState(state)
		p.node.programmed = true
	}
	freeEnd := func(ref topology.Port) (discovery.End, bool) {
		n := nw.named(ref.Switch)
		if n == nil || n.Name != ref.Switch || n.ports[ref.Number] != nil {
			return discovery.End{}, false
		}
		return discovery.End{Switch: n.index, Port: ref.Number}, true
	}
	for _, was := range stored.Links {
		a, aFree := freeEnd(was.A)
		b, bFree := freeEnd(was.B)
		if !aFree || !bFree || a.Switch == b.Switch || !fitsMesh(nw.locate(a), nw.locate(b), was.Tunnel) {
			continue
		}
		l := nw.addLink(discovery.Between(a, b))
		l.a.node.hasUnknownHeaders, l.b.node.hasUnknownHeaders = true, true
		l.lostAt, l.rulesRemoved = time.Now(), was.RulesRemoved && !was.Up
		if was.Cleared && sameIDs {
			state := portWriting
			if was.Up {
				state, l.state, l.lostAt = portOpen, LinkUp, time.Time{}
			}
			resume(l.a, state)
			resume(l.b, state)
		}
		if l.isTunnel = was.Tunnel; l.isTunnel {
			nw.monitor.AddTunnel(l.id(), l.state == LinkUp)
		} else {
			nw.monitor.Restore(l.id(), l.state == LinkUp)
		}
	}
	for _, ref := range stored.Edges {
		if p := nw.portNamed(ref); p != nil && p.link == nil && p.ref() == ref && sameIDs {
			resume(p, portOpen)
		}
	}
}

// restore enters the stored flows, each with its old headers where they still serve it.
func (pl *flowPlanner) restore(flows []storedFlow) {
	for batch := range slices.Chunk(flows, 16*replanBatchSize) {
		jobs := make([]*job, len(batch))
		for i, stored := range batch {
			jobs[i] = pl.newJob(stored.spec)
			jobs[i].prior = &route{headers: stored.headers, noDetour: stored.spec.keepsToItsTree(), planned: pl.models.current.epoch}
		}
		runJobs(jobs, pl.observer)
		for i, j := range jobs {
			f := pl.flows.add(j.spec, batch[i].automatic)
			pl.finish(f, j)
			if !sameRule(j.prior, j.route) {
				pl.flows.markUnsaved(f)
			}
		}
	}
}

// restoreAutomaticLocked hands the automatic network its stations and its flows.
func (c *Controller) restoreAutomaticLocked(stations []record.Station) {
	for _, station := range stations {
		if mac, _ := parseMAC(station.MAC); !c.auto.RestoreStation(autonet.StationID{VLAN: station.VLAN, MAC: mac}, station) {
			c.out.unsaved.mark(record.StationKey(station.MAC, station.VLAN))
		}
	}
	for _, f := range c.flows.slots {
		if f == nil || !f.automatic {
			continue
		}
		var source [6]byte
		if h := c.hosts.named(f.spec.Source); h != nil {
			source = h.mac
		}
		c.auto.RestoreFlow(autonet.Flow{Name: f.spec.Name, Source: f.spec.Source, Receivers: f.spec.Receivers, Key: f.key}, source)
	}
}
