package ovs

import (
	"context"
	"errors"
	"fmt"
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
	// fixed is the entries that depend on no rule. It and hasMeters are set by start.
	fixed     []entry
	hasMeters bool

	// installed is what the switch is known to hold, by cookie.
	installed map[uint64]installedEntry
	ports     portRules
	flood     dataplane.FloodRule
	stations  stationRules
	meters    meterRates
	// multiHeader has the flows with several headers. A new port can push them past
	// maxResubmits, so they are checked again when the ports change.
	multiHeader map[dataplane.FlowKey][]planner.Header
}

func newSession(conn *openflow.Conn, reports dataplane.Reports) *session {
	return &session{
		Conn: conn, reports: reports, installed: map[uint64]installedEntry{},
		stations: stationRules{}, meters: meterRates{}, multiHeader: map[dataplane.FlowKey][]planner.Header{},
	}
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

// start finds out what the bridge's datapath can do, and loads the fixed entries.
func (s *session) start(ctx context.Context, probe tagProbe) error {
	wrapsTags, err := probe.run(ctx, s.Conn)
	if err != nil {
		return fmt.Errorf("testing whether it can wrap a tagged frame: %w", err)
	}
	if s.hasMeters, err = s.HasMeters(ctx); err != nil {
		return fmt.Errorf("asking whether it has meters: %w", err)
	}
	s.fixed = fixedEntries(!wrapsTags)
	want := s.newDesiredEntries(len(s.fixed))
	if err := want.add(s.fixed); err != nil {
		return err
	}
	_, err = s.reconcile(ctx, want, false)
	return err
}

func (s *session) Sync(ctx context.Context, all dataplane.Rules) (int, error) {
	ports, portsErr := portRules(nil).with(all)
	flood, floodErr := floodAfter(dataplane.FloodRule{}, all)
	stations, stationsErr := stationsOf(all.Stations)
	if err := errors.Join(portsErr, floodErr, stationsErr); err != nil {
		return 0, err
	}
	if err := s.readMeters(ctx); err != nil {
		return 0, err
	}
	meters, err := s.setMeters(ctx, ports, flood)
	if err != nil {
		return 0, err
	}
	want := s.newDesiredEntries(max(len(all.Flows), len(s.installed)))
	if err := errors.Join(want.add(s.fixed), want.addPorts(all.Ports, ports), want.add(floodEntries(flood, ports)),
		want.add(stations.entries()), want.add(meterEntries(meters.inUse))); err != nil {
		return 0, err
	}
	want.addFlows(all.Flows, ports)
	written, err := s.reconcile(ctx, want, true)
	if err != nil {
		return 0, err
	}
	if err := s.deleteMeters(ctx, meters.unused); err != nil {
		return 0, err
	}
	s.ports, s.flood, s.stations = ports, flood, stations
	maps.DeleteFunc(s.multiHeader, func(key dataplane.FlowKey, _ []planner.Header) bool { return want.refused[key] == nil })
	return written + meters.written + len(meters.unused), s.trackCopies(all, want.refused)
}

func (s *session) Apply(ctx context.Context, change dataplane.Rules) error {
	if err := s.Err(); err != nil {
		return err
	}
	ports, portsErr := s.ports.with(change)
	flood, floodErr := floodAfter(s.flood, change)
	stations, err := stationsOf(change.Stations)
	if err := errors.Join(portsErr, floodErr, err); err != nil {
		return err
	}
	want, old := s.newDesiredEntries(len(change.Flows)), s.replaced(change)
	portsChange := len(change.Ports)+len(change.RemovedPorts) > 0
	if portsChange {
		if err := want.addPorts(change.Ports, ports); err != nil {
			return err
		}
	}
	var meters meterChange
	if portsChange || change.Flood != nil { // trees and meters depend on both
		if meters, err = s.setMeters(ctx, ports, flood); err != nil {
			return err
		}
		old = slices.Concat(old, floodEntries(s.flood, s.ports), meterEntries(meters.unused))
		if err := want.add(slices.Concat(floodEntries(flood, ports), meterEntries(meters.inUse))); err != nil {
			return err
		}
	}
	if err := want.add(stations.entries()); err != nil {
		return err
	}
	want.addFlows(change.Flows, ports)
	if err := s.update(ctx, want, old); err != nil {
		return err
	}
	if err := s.deleteMeters(ctx, meters.unused); err != nil {
		return err
	}
	s.ports, s.flood = ports, flood
	for _, key := range change.RemovedStations {
		delete(s.stations, key)
	}
	maps.Copy(s.stations, stations)
	err = s.trackCopies(change, want.refused)
	if portsChange {
		for key, headers := range s.multiHeader {
			if cause := ports.checkCopies(key, headers); cause != nil {
				want.refused[key], err = cause, want.refused
			}
		}
	}
	return err
}

// replaced returns the present entries of the ports, stations and flows that a change
// replaces or removes. update keeps those that are still desired.
func (s *session) replaced(change dataplane.Rules) []entry {
	var old []entry
	ports, stations := slices.Clone(change.RemovedPorts), slices.Clone(change.RemovedStations)
	for _, rule := range change.Ports {
		ports = append(ports, rule.Port)
	}
	for _, rule := range change.Stations {
		stations = append(stations, rule.StationKey)
	}
	for _, port := range ports {
		if rule, ok := s.ports[port]; ok {
			old = append(old, portEntries(rule)...)
		}
	}
	for _, key := range stations {
		if addresses, ok := s.stations[key]; ok {
			old = append(old, stationEntries(key, addresses)...)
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
