package controller

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/discovery"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// stored is the content of a store.
type stored struct {
	flows    []storedFlow
	hosts    []hostRecord
	stations []stationRecord
	fabric   fabricRecord
	ids      idsRecord
	names    map[string]string // so that flows share their hosts' names
}

type storedFlow struct {
	spec      *checkedSpec
	automatic bool
	headers   []planner.Header
}

func (s *stored) add(record Record) (err error) {
	switch key := record.Key; {
	case strings.HasPrefix(key, flowPrefix):
		err = s.addFlow(record)
	case strings.HasPrefix(key, hostPrefix):
		var h hostRecord
		if err = json.Unmarshal(record.Value, &h); err == nil && hostKey(h.Name) != key {
			err = fmt.Errorf("it holds host %s", quote(h.Name))
		}
		s.hosts = append(s.hosts, h)
	case strings.HasPrefix(key, stationPrefix):
		var station stationRecord
		if err = json.Unmarshal(record.Value, &station); err == nil && stationPrefix+station.MAC != key {
			err = fmt.Errorf("it holds the groups of %s", quote(station.MAC))
		}
		s.stations = append(s.stations, station)
	case key == fabricKey:
		err = json.Unmarshal(record.Value, &s.fabric)
	case key == idsKey:
		if err = json.Unmarshal(record.Value, &s.ids); err == nil && s.ids.Current == nil {
			err = errors.New("it holds no link IDs")
		}
	default:
		err = errors.New("no record has such a key")
	}
	if err != nil {
		return fmt.Errorf("the store's record %s is damaged: %w", quote(record.Key), err)
	}
	return nil
}

func (s *stored) addFlow(record Record) error {
	var f flowRecord
	if err := json.Unmarshal(record.Value, &f); err != nil {
		return err
	}
	key, err := parseMatch(f.Match)
	switch {
	case err != nil:
		return err
	case flowKey(f.Name) != record.Key:
		return fmt.Errorf("it holds flow %s", quote(f.Name))
	case f.Source == "" || !dataplane.HasDestination(key):
		return errors.New("the flow has no source or no destination")
	}
	if !f.Automatic {
		if err := checkStoredSpec(f.FlowSpec); err != nil {
			return err
		}
	}
	f.Match, f.Source = nil, s.shared(f.Source)
	f.Receivers = slices.Clone(f.Receivers) // without the decoder's spare room
	for i, name := range f.Receivers {
		f.Receivers[i] = s.shared(name)
	}
	s.flows = append(s.flows, storedFlow{&checkedSpec{f.FlowSpec, key, plannerRoute(f.Route)}, f.Automatic, f.Headers})
	return nil
}

// checkStoredSpec checks what does not depend on the fabric, which may have
// changed. A record may come from an export that was edited.
func checkStoredSpec(spec FlowSpec) error {
	switch {
	case spec.Name == "":
		return errors.New("the flow has no name")
	case len(spec.Receivers) == 0:
		return errors.New("the flow has no receivers")
	case spec.Match.Source != "":
		return errors.New("only automatic flows match a source address")
	case spec.Route != nil:
		if _, err := routeChoices(spec.Route); err != nil {
			return err
		}
	}
	return checkFlowName(spec.Name)
}

func (s *stored) shared(name string) string {
	if known, ok := s.names[name]; ok {
		return known
	}
	s.names[name] = name
	return name
}

// restore takes up where the last controller left off. It believes the store
// until the switches say otherwise, so that the first Sync changes nothing.
func (c *Controller) restore(ctx context.Context) error {
	s := stored{names: map[string]string{}}
	if c.config.Store != nil {
		if err := c.config.Store.Load(ctx, s.add); err != nil {
			return err
		}
	}
	if ids := (*planner.Allocation)(s.ids.Current); ids != nil && ids.Options() != c.config.Planner {
		c.log.Warn("the profile or seed has changed, so every port is closed and gets new link IDs")
		s.ids = idsRecord{}
	}
	// Declared hosts go first, so that nothing learned stands in their way.
	for _, learned := range []bool{false, true} {
		for _, record := range s.hosts {
			if (record.Origin == HostLearned) == learned {
				c.restoreHost(record)
			}
		}
	}
	c.restoreFabric(s.fabric, s.ids.Current != nil)
	if s.ids.Current == nil && len(c.links) == 0 && c.config.Planner.Profile == planner.Planned {
		s.ids.Provisional = true // the other profiles draw each port's IDs from its name alone
	}
	if err := c.firstModel(s.ids); err != nil {
		return err
	}
	c.restoreFlows(s.flows)
	c.restoreAutomatic(s.stations)
	return nil
}

// firstModel makes the first model, with the stored link IDs if there are any.
func (c *Controller) firstModel(record idsRecord) (err error) {
	m := c.draftModel()
	ids := (*planner.Allocation)(record.Current)
	switch c.migration.provisional = record.Provisional; {
	case ids != nil:
		ids = ids.Extend(m.network)
	case record.Provisional:
		// In the second half of the tables, which leaves the first for the planned IDs.
		if ids, err = planner.Allocate(planner.Network{}, c.config.Planner); err == nil {
			ids = ids.Successor(m.network)
		}
	default:
		ids, err = planner.Allocate(m.network, c.config.Planner)
	}
	if err != nil {
		return refuse(ErrInvalid, "profile", "%v", err)
	}
	if err := m.complete(ids); err != nil {
		return err
	}
	c.adopt(m)
	c.revise(idsKey)
	if record.Spare != nil {
		c.migration.spare, c.migration.stage = (*planner.Allocation)(record.Spare).Extend(m.network), installing
		if record.Swapped {
			c.migration.stage, c.migration.swappedAt = moving, m.epoch
		}
		c.touchAllPorts()
	}
	return nil
}

// restoreHost enters a stored host as far as the configuration allows. One that
// it contradicts stays in the store, and is left out.
func (c *Controller) restoreHost(record hostRecord) {
	h := c.hosts[fold(record.Name)]
	mac, hasMAC := parseMAC(record.Learned.MAC)
	switch {
	case record.Origin == HostRegistered:
		var err error
		if h, err = c.checkHost(record.HostSpec, HostRegistered); err != nil {
			c.log.Warn("a stored host does not fit the configuration, and is left out", "host", record.Name, "error", err)
			delete(c.unsaved.others, hostKey(record.Name))
			return
		}
		c.declareHost(h)
	case record.Origin == HostLearned && h == nil && hasMAC && c.hostsByMAC[mac] == nil:
		h = &host{name: record.Name, origin: HostLearned, mac: mac}
		c.addHost(h)
	case h == nil || !h.declaration().equal(record.HostSpec):
		c.markUnsaved(hostKey(record.Name))
		return
	}

	if hasMAC && h.mac == [6]byte{} && c.hostsByMAC[mac] == nil {
		h.mac, c.hostsByMAC[mac] = mac, h
	}
	for _, ip := range record.Learned.Addresses {
		c.learnAddress(h, ip)
	}
	if at := record.Learned.At; at != nil && h.port == nil && c.nodeNames[fold(at.Switch)] != nil {
		c.moveHost(h, place{c.nodeNames[fold(at.Switch)], at.Number})
	}
	delete(c.unsaved.others, hostKey(record.Name))
}

func (c *Controller) restoreFabric(record fabricRecord, sameIDs bool) {
	resume := func(p *port, open bool) {
		p.cleared, p.released, p.open, p.node.programmed = c.revision, true, open, true
		delete(c.gated, p)
	}
	end := func(ref topology.Port) (discovery.End, bool) {
		n := c.nodeNames[fold(ref.Switch)]
		if n == nil || n.Name != ref.Switch || n.ports[ref.Number] != nil {
			return discovery.End{}, false
		}
		return discovery.End{Switch: n.index, Port: ref.Number}, true
	}
	for _, stored := range record.Links {
		a, aFree := end(stored.A)
		b, bFree := end(stored.B)
		if !aFree || !bFree || a.Switch == b.Switch {
			continue
		}
		l := c.addLink(discovery.Between(a, b))
		l.a.node.unread, l.b.node.unread = true, true
		l.lostAt, l.shut = time.Now(), stored.Shut && !stored.Up
		if stored.Cleared && sameIDs {
			resume(l.a, stored.Up)
			resume(l.b, stored.Up)
			if stored.Up {
				l.state, l.lostAt = LinkUp, time.Time{}
			}
		}
		c.monitor.Restore(l.id(), l.state == LinkUp)
	}
	for _, ref := range record.Edges {
		if p := c.portNamed(ref); p != nil && p.link == nil && p.ref() == ref && sameIDs {
			resume(p, true)
		}
	}
}

// restoreFlows keeps each flow's headers where they still serve it.
func (c *Controller) restoreFlows(flows []storedFlow) {
	for batch := range slices.Chunk(flows, 16*replanBatchSize) {
		jobs := make([]*job, len(batch))
		for i, stored := range batch {
			jobs[i] = c.newJob(stored.spec)
			jobs[i].prior = &route{headers: stored.headers, planned: c.model.epoch}
		}
		c.runJobs(jobs)
		for i, j := range jobs {
			f := c.addFlow(j.spec, batch[i].automatic)
			c.finishJob(f, j)
			if !sameRule(j.prior, j.route) {
				c.markUnsaved(flowKey(f.spec.Name))
			}
		}
	}
}
