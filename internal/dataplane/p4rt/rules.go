package p4rt

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
)

// takeTurn waits until nothing else is changing the switch.
func (s *session) takeTurn(ctx context.Context) error {
	select {
	case s.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *session) Sync(ctx context.Context, all dataplane.Rules) (written int, err error) {
	if err := checkPortRules(all.Ports); err != nil {
		return 0, err
	}
	if err := s.takeTurn(ctx); err != nil {
		return 0, err
	}
	defer func() { <-s.turn }()
	s.synced, s.written = false, 0
	refused := dataplane.Refused{}
	err = s.sync(ctx, all, refused)
	return s.written, s.conclude(err, refused)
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
	leftovers := s.adoptCopies(copies)
	changes, named := s.diffFlows(all.Flows, refused)
	var removed []pipeline.Key
	for key := range s.flows {
		if !named[key] {
			removed = append(removed, key)
		}
	}

	if err := s.writeAll(ctx, leftovers); err != nil {
		return err
	}
	err = s.change(ctx, diffPorts(s.p, have, want, haveGroups, portGroups(s.ports)), removed, changes, refused)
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
	if err := s.takeTurn(ctx); err != nil {
		return err
	}
	defer func() { <-s.turn }()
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
	return s.conclude(s.change(ctx, s.movePorts(change), removed, changes, refused), refused)
}

// movePorts makes a change in s.ports, and returns how to make it in the switch.
func (s *session) movePorts(change dataplane.Rules) portChange {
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

// change moves the flows while the ports are at their narrowest, so that no old
// header meets a new ID, and no new header an old one.
func (s *session) change(ctx context.Context, ports portChange, removed []pipeline.Key, changes []flowChange, refused dataplane.Refused) error {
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

func (s *session) conclude(err error, refused dataplane.Refused) error {
	if s.synced = err == nil; s.synced && len(refused) > 0 {
		return refused
	}
	return err
}
