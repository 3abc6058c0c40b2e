package p4rt

import (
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
	if err := checkPortRules(all.Ports); err != nil {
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

func (s *session) sync(ctx context.Context, all dataplane.Rules, refused dataplane.Refused) error {
	have, copies := entries{}, entries{}
	s.flows = make(map[pipeline.Key]flow, len(all.Flows))
	err := s.readEntries(ctx, func(key pipeline.Key, call pipeline.Call) {
		switch {
		case s.p.IsFlow(key.Table):
			s.flows[key] = flow{call: call}
		case key.Table == s.p.Copies:
			copies[key] = call
		default:
			have[key] = call
		}
	})
	if err != nil {
		return err
	}
	haveGroups, err := s.readGroups(ctx)
	if err != nil {
		return err
	}

	s.ports = make(map[uint32]dataplane.PortRule, len(all.Ports))
	for _, rule := range all.Ports {
		s.ports[rule.Port] = rule
	}
	want := entries{}
	for _, rule := range s.ports {
		want.addPort(s.p, rule)
	}
	orphans := s.rebuildCopySets(copies)
	changes, named := s.diffFlows(all.Flows, refused)
	var removed []pipeline.Key
	for key := range s.flows {
		if !named[key] {
			removed = append(removed, key)
		}
	}

	if err := s.writeAll(ctx, orphans); err != nil {
		return err
	}
	err = s.writeChange(ctx, diffPorts(s.p, have, want, haveGroups, portGroups(s.ports)), removed, changes, refused)
	maps.DeleteFunc(s.copies.sizes, func(_ uint32, size int) bool { return size == 0 })
	if err == nil {
		s.reports.FlowsRemoved(len(removed))
	}
	return err
}

func (s *session) Apply(ctx context.Context, change dataplane.Rules) error {
	if err := checkPortRules(change.Ports); err != nil {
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
	changes, named := s.diffFlows(change.Flows, refused)
	var removed []pipeline.Key
	for _, k := range change.RemovedFlows {
		key, _ := s.flowKey(k) // the switch holds no invalid key
		if _, held := s.flows[key]; held && !named[key] {
			removed = append(removed, key)
		}
	}
	return s.finishWrite(s.writeChange(ctx, s.updatePorts(change), removed, changes, refused), refused)
}

// updatePorts makes a change in s.ports, and returns how to make it in the switch.
func (s *session) updatePorts(change dataplane.Rules) portChange {
	touched := slices.Clone(change.RemovedPorts)
	for _, rule := range change.Ports {
		touched = append(touched, rule.Port)
	}
	if len(touched) == 0 {
		return portChange{}
	}
	old := maps.Clone(s.ports)
	for _, port := range change.RemovedPorts {
		delete(s.ports, port)
	}
	for _, rule := range change.Ports {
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
		samePorts = samePorts && was == is
	}
	if samePorts {
		return diffPorts(s.p, have, want, nil, nil)
	}
	return diffPorts(s.p, have, want, portGroups(old), portGroups(s.ports))
}

// writeChange writes a change of ports and flows. An old header must never meet a
// new link ID, nor a new header an old one. So it first narrows the ports to what
// both states forward, then changes the flows, and then widens the ports.
func (s *session) writeChange(ctx context.Context, ports portChange, removed []pipeline.Key, changes []flowChange, refused dataplane.Refused) error {
	if err := s.writeAll(ctx, ports.narrow[:]...); err != nil {
		return err
	}
	if err := s.removeFlows(ctx, removed); err != nil {
		return err
	}
	if err := s.setFlows(ctx, changes, refused); err != nil {
		return err
	}
	return s.writeAll(ctx, ports.widen[:]...)
}

// finishWrite returns the error of a Sync or Apply. After a failure other than
// refused flows, the switch's state is unknown until the next Sync.
func (s *session) finishWrite(err error, refused dataplane.Refused) error {
	if s.synced = err == nil; s.synced && len(refused) > 0 {
		return refused
	}
	return err
}
