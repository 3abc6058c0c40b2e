package ovs

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs/openflow"
	"github.com/yesno-sdn/yesno/planner"
)

// session is a [dataplane.Session]. Only Sync and Apply use its fields other
// than the connection, so they need no lock.
type session struct {
	*openflow.Conn
	reports dataplane.Reports

	// held is what the switch is known to hold, by cookie.
	held  map[uint64]record
	ports portRules
	// copies has the flows with several headers, which a new port can push past
	// maxResubmits.
	copies map[dataplane.FlowKey][]planner.Header
}

func newSession(conn *openflow.Conn, reports dataplane.Reports) *session {
	return &session{Conn: conn, reports: reports, held: map[uint64]record{}, copies: map[dataplane.FlowKey][]planner.Header{}}
}

func (s *session) Send(port uint32, frame []byte) {
	if port == dataplane.Loopback {
		port = openflow.PortTable
	} else if checkPort(port) != nil {
		return
	}
	if !s.Conn.Send(port, frame) {
		s.reports.SendDropped()
	}
}

func (s *session) loadFixed(ctx context.Context) error {
	w := s.newWish(0)
	if err := w.add(fixedEntries()); err != nil {
		return err
	}
	_, err := s.reconcile(ctx, w, false)
	return err
}

func (s *session) Sync(ctx context.Context, all dataplane.Rules) (int, error) {
	ports, err := portRules(nil).with(all)
	if err != nil {
		return 0, err
	}
	w := s.newWish(max(len(all.Flows), len(s.held)))
	if err := errors.Join(w.add(fixedEntries()), w.addPorts(all.Ports, ports)); err != nil {
		return 0, err
	}
	w.addFlows(all.Flows, ports)
	written, err := s.reconcile(ctx, w, true)
	if err != nil {
		return 0, err
	}
	s.ports = ports
	maps.DeleteFunc(s.copies, func(key dataplane.FlowKey, _ []planner.Header) bool { return w.refused[key] == nil })
	return written, s.settle(all, w.refused)
}

func (s *session) Apply(ctx context.Context, change dataplane.Rules) error {
	if err := s.Err(); err != nil {
		return err
	}
	ports, err := s.ports.with(change)
	if err != nil {
		return err
	}
	w := s.newWish(len(change.Flows))
	portsChange := len(change.Ports)+len(change.RemovedPorts) > 0
	if portsChange {
		if err := w.addPorts(change.Ports, ports); err != nil {
			return err
		}
	}
	w.addFlows(change.Flows, ports)
	if err := s.update(ctx, w, s.replaced(change)); err != nil {
		return err
	}
	s.ports = ports
	err = s.settle(change, w.refused)
	if portsChange {
		for key, headers := range s.copies {
			if cause := ports.checkCopies(headers); cause != nil {
				w.refused[key], err = cause, w.refused
			}
		}
	}
	return err
}

// replaced returns the entries that a change does away with, unless it asks for
// them again.
func (s *session) replaced(change dataplane.Rules) []entry {
	var old []entry
	named := slices.Clone(change.RemovedPorts)
	for _, rule := range change.Ports {
		named = append(named, rule.Port)
	}
	for _, port := range named {
		if rule, ok := s.ports[port]; ok {
			old = append(old, portEntries(rule)...)
		}
	}
	for i := range change.RemovedFlows {
		entries, _ := flowEntries(&change.RemovedFlows[i], "") // a bad key was never installed
		old = append(old, entries...)
	}
	return old
}

// settle notes the flows that a write changed, and returns its error.
func (s *session) settle(change dataplane.Rules, refused dataplane.Refused) error {
	for _, key := range change.RemovedFlows {
		delete(s.copies, key)
	}
	for _, rule := range change.Flows {
		switch {
		case refused[rule.Key] != nil:
		case len(rule.Headers) > 1:
			s.copies[rule.Key] = rule.Headers
		default:
			delete(s.copies, rule.Key)
		}
	}
	if len(refused) == 0 {
		return nil
	}
	return refused
}
