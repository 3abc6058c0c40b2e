package p4rt

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
)

// lock takes s.writeLock, unless ctx ends first.
func (s *session) lock(ctx context.Context) error {
	select {
	case s.writeLock <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *session) unlock() { <-s.writeLock }

func (s *session) Sync(ctx context.Context, all dataplane.Rules) (written int, err error) {
	if err := checkRules(all); err != nil {
		return 0, err
	}
	if err := s.lock(ctx); err != nil {
		return 0, err
	}
	defer s.unlock()
	s.synced, s.written = false, 0
	refused := dataplane.Refused{}
	err = s.sync(ctx, all, refused)
	return s.written, s.finishWrite(err, refused)
}

func checkRules(rules dataplane.Rules) error {
	return cmp.Or(checkPortRules(rules.Ports), checkFlood(rules.Flood), checkStations(rules.Stations))
}

// holdings is what Sync finds in a switch, beside the flows.
type holdings struct {
	ports, copies, flood, stations entries
	groups                         groups
}

// readHoldings also reads s.flows, and s.meters for the ports in s.ports.
func (s *session) readHoldings(ctx context.Context) (have holdings, err error) {
	have = holdings{ports: entries{}, copies: entries{}, flood: entries{}, stations: entries{}}
	s.flows = make(map[pipeline.Key]flow, len(s.flows))
	err = s.readEntries(ctx, func(key pipeline.Key, call pipeline.Call) {
		switch key.Table {
		case s.p.Copies:
			have.copies[key] = call
		case s.p.SendTree, s.p.InLinks, s.p.OutLinks, s.p.Shared:
			have.flood[key] = call
		case s.p.Senders, s.p.Receivers, s.p.Claims:
			have.stations[key] = call
		default:
			if s.p.IsFlow(key.Table) {
				s.flows[key] = flow{call: call}
			} else {
				have.ports[key] = call
			}
		}
	})
	if err != nil {
		return have, err
	}
	if have.groups, err = s.readGroups(ctx); err != nil {
		return have, err
	}
	return have, s.readMeters(ctx)
}

func (s *session) sync(ctx context.Context, all dataplane.Rules, refused dataplane.Refused) error {
	s.ports = make(map[uint32]dataplane.PortRule, len(all.Ports))
	for _, rule := range all.Ports {
		s.ports[rule.Port] = rule
	}
	s.stations = make(map[dataplane.StationKey]dataplane.StationRule, len(all.Stations))
	for _, rule := range all.Stations {
		s.stations[rule.StationKey] = rule
	}
	s.flood = *cmp.Or(all.Flood, &dataplane.FloodRule{})
	have, err := s.readHoldings(ctx)
	if err != nil {
		return err
	}

	ports, stations := entries{}, entries{}
	for _, rule := range s.ports {
		ports.addPort(s.p, rule)
	}
	for _, rule := range s.stations {
		stations.addStation(s.p, rule)
	}
	orphans := s.rebuildCopySets(have.copies)
	c := change{
		ports:    diffPorts(s.p, have.ports, ports, have.groups, portGroups(s.ports)),
		meters:   s.updateMeters(),
		flood:    diffFlood(s.p, have.flood, s.flood),
		stations: diffStations(s.p, have.stations, stations),
	}
	var named map[pipeline.Key]bool
	c.flows, named = s.diffFlows(all.Flows, refused)
	leftovers := 0
	for key := range s.flows {
		if named[key] {
			continue
		}
		if c.removedFlows = append(c.removedFlows, key); !s.p.IsFragments(key.Table) {
			leftovers++
		}
	}

	if err := s.writeAll(ctx, orphans); err != nil {
		return err
	}
	err = s.writeChange(ctx, &c, refused)
	maps.DeleteFunc(s.copies.sizes, func(_ uint32, size int) bool { return size == 0 })
	if err == nil {
		s.reports.FlowsRemoved(leftovers)
	}
	return err
}

func (s *session) Apply(ctx context.Context, rules dataplane.Rules) error {
	if err := checkRules(rules); err != nil {
		return err
	}
	if err := s.lock(ctx); err != nil {
		return err
	}
	defer s.unlock()
	if err := s.Err(); err != nil {
		return err
	}
	if !s.synced {
		return errors.New("the switch's state is unknown until the next Sync")
	}
	refused := dataplane.Refused{}
	c := change{ports: s.updatePorts(rules), stations: s.updateStations(rules)}
	if rules.Flood != nil {
		c.flood = diffFlood(s.p, floodEntries(s.p, s.flood), *rules.Flood)
		s.flood = *rules.Flood
	}
	if rules.Flood != nil || len(rules.Ports) > 0 {
		c.meters = s.updateMeters()
	}
	var named map[pipeline.Key]bool
	c.flows, named = s.diffFlows(rules.Flows, refused)
	for _, k := range rules.RemovedFlows {
		key, _ := s.flowKey(k) // the switch holds no invalid key
		if _, held := s.flows[key]; held && !named[key] {
			c.removedFlows = append(c.removedFlows, key)
		}
	}
	return s.finishWrite(s.writeChange(ctx, &c, refused), refused)
}

// updatePorts makes a change in s.ports, and returns how to make it in the switch.
func (s *session) updatePorts(rules dataplane.Rules) portChange {
	touched := slices.Clone(rules.RemovedPorts)
	for _, rule := range rules.Ports {
		touched = append(touched, rule.Port)
	}
	if len(touched) == 0 {
		return portChange{}
	}
	old := maps.Clone(s.ports)
	for _, port := range rules.RemovedPorts {
		delete(s.ports, port)
	}
	for _, rule := range rules.Ports {
		s.ports[rule.Port] = rule
	}
	have, want := entries{}, entries{}
	samePorts := true
	for _, port := range touched {
		before, was := old[port]
		after, is := s.ports[port]
		if was {
			have.addPort(s.p, before)
		}
		if is {
			want.addPort(s.p, after)
		}
		samePorts = samePorts && was == is && before.NoFloods == after.NoFloods
	}
	if samePorts {
		return diffPorts(s.p, have, want, nil, nil)
	}
	return diffPorts(s.p, have, want, portGroups(old), portGroups(s.ports))
}

// change is all that one Sync or Apply has to write.
type change struct {
	ports        portChange
	flows        []flowChange
	removedFlows []pipeline.Key
	meters       []update
	flood        floodChange
	stations     stationChange
}

// writeChange writes in the order that [dataplane.Rules] gives. An old header must
// never meet a new link ID, nor a new header an old one. So it first narrows the ports
// to what both states forward, then changes the flows, and then widens the ports. A
// port's meters are set before it can flood.
func (s *session) writeChange(ctx context.Context, c *change, refused dataplane.Refused) error {
	if err := s.writeAll(ctx, slices.Insert(c.ports.narrow(), 0, c.stations.removed)...); err != nil {
		return err
	}
	if err := s.removeFlows(ctx, c.removedFlows); err != nil {
		return err
	}
	if err := s.setFlows(ctx, c.flows, refused); err != nil {
		return err
	}
	return s.writeAll(ctx, slices.Concat([][]update{c.meters}, c.ports.widen(), c.flood.steps(), c.stations.setSteps())...)
}

// finishWrite returns the error of a Sync or Apply. After a failure other than
// refused flows, the switch's state is unknown until the next Sync.
func (s *session) finishWrite(err error, refused dataplane.Refused) error {
	if s.synced = err == nil; s.synced && len(refused) > 0 {
		return refused
	}
	return err
}
