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

	// installed is what the switch is known to hold, by cookie.
	installed map[uint64]installedEntry
	ports     portRules
	// multiHeader has the flows with several headers. A new port can push them past
	// maxResubmits, so they are checked again when the ports change.
	multiHeader map[dataplane.FlowKey][]planner.Header
}

func newSession(conn *openflow.Conn, reports dataplane.Reports) *session {
	return &session{Conn: conn, reports: reports, installed: map[uint64]installedEntry{}, multiHeader: map[dataplane.FlowKey][]planner.Header{}}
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
	want := s.newDesiredEntries(0)
	if err := want.add(fixedEntries()); err != nil {
		return err
	}
	_, err := s.reconcile(ctx, want, false)
	return err
}

func (s *session) Sync(ctx context.Context, all dataplane.Rules) (int, error) {
	ports, err := portRules(nil).with(all)
	if err != nil {
		return 0, err
	}
	want := s.newDesiredEntries(max(len(all.Flows), len(s.installed)))
	if err := errors.Join(want.add(fixedEntries()), want.addPorts(all.Ports, ports)); err != nil {
		return 0, err
	}
	want.addFlows(all.Flows, ports)
	written, err := s.reconcile(ctx, want, true)
	if err != nil {
		return 0, err
	}
	s.ports = ports
	maps.DeleteFunc(s.multiHeader, func(key dataplane.FlowKey, _ []planner.Header) bool { return want.refused[key] == nil })
	return written, s.trackCopies(all, want.refused)
}

func (s *session) Apply(ctx context.Context, change dataplane.Rules) error {
	if err := s.Err(); err != nil {
		return err
	}
	ports, err := s.ports.with(change)
	if err != nil {
		return err
	}
	want := s.newDesiredEntries(len(change.Flows))
	portsChange := len(change.Ports)+len(change.RemovedPorts) > 0
	if portsChange {
		if err := want.addPorts(change.Ports, ports); err != nil {
			return err
		}
	}
	want.addFlows(change.Flows, ports)
	if err := s.update(ctx, want, s.replaced(change)); err != nil {
		return err
	}
	s.ports = ports
	err = s.trackCopies(change, want.refused)
	if portsChange {
		for key, headers := range s.multiHeader {
			if cause := ports.checkCopies(headers); cause != nil {
				want.refused[key], err = cause, want.refused
			}
		}
	}
	return err
}

// replaced returns the present entries of the ports and flows that a change replaces
// or removes. update keeps those that are still desired.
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

// trackCopies updates s.multiHeader after a write. It returns refused as an error,
// or nil if that is empty.
func (s *session) trackCopies(change dataplane.Rules, refused dataplane.Refused) error {
	for _, key := range change.RemovedFlows {
		delete(s.multiHeader, key)
	}
	for _, rule := range change.Flows {
		switch {
		case refused[rule.Key] != nil:
		case len(rule.Headers) > 1:
			s.multiHeader[rule.Key] = rule.Headers
		default:
			delete(s.multiHeader, rule.Key)
		}
	}
	if len(refused) == 0 {
		return nil
	}
	return refused
}
