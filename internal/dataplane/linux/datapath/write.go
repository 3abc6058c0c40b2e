//go:build linux

package datapath

import (
	"errors"
	"maps"
	"reflect"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// Result is what a write did.
type Result struct {
	// Written counts the entries that were written or removed.
	Written      int
	FlowsRemoved int
	Refused      dataplane.Refused
}

// Sync does what [dataplane.Session] asks of its method of that name.
func (d *Datapath) Sync(all dataplane.Rules) (Result, error) {
	stations := entriesFor(all)
	if err := d.stations.read(stations); err != nil {
		return Result{}, err
	}
	if all.Flood == nil {
		all.Flood = &dataplane.FloodRule{}
	}
	return d.write(all, map[uint32]dataplane.PortRule{}, stations, func() (flowResult, error) { return d.flows.sync(all.Flows) })
}

// Apply does what [dataplane.Session] asks of its method of that name.
func (d *Datapath) Apply(change dataplane.Rules) (Result, error) {
	if d.table.ports == nil {
		return Result{}, errors.New("the switch must be given all its rules before a change to them")
	}
	var ports map[uint32]dataplane.PortRule
	if len(change.Ports)+len(change.RemovedPorts) > 0 {
		ports = maps.Clone(d.table.ports)
	}
	return d.write(change, ports, entriesFor(change), func() (flowResult, error) { return d.flows.apply(change.Flows, change.RemovedFlows) })
}

// write makes a change in the order that [dataplane.Rules] gives. ports holds the rules of the
// ports that it does not name, or is nil if it names none.
func (d *Datapath) write(change dataplane.Rules, ports map[uint32]dataplane.PortRule, stations stationEntries,
	writeFlows func() (flowResult, error)) (result Result, err error) {
	if err := checkRules(change); err != nil {
		return result, err
	}
	count := func(written int, err error) error {
		result.Written += written
		return err
	}
	if err := count(d.stations.removeOthers(stations)); err != nil {
		return result, err
	}

	isFirst := d.table.ports == nil
	if ports != nil {
		for _, port := range change.RemovedPorts {
			delete(ports, port)
		}
		for _, rule := range change.Ports {
			ports[rule.Port] = rule
		}
		// A new process does not know the flood rule that the program has, and must not clear it.
		flood := d.table.flood
		if isFirst {
			flood = *change.Flood
		}
		if err := count(d.writeTable(ports, flood)); err != nil {
			return result, err
		}
	}

	flows, err := writeFlows()
	result.FlowsRemoved, result.Refused = flows.removed, flows.refused
	if err := count(flows.written+flows.removed, err); err != nil {
		return result, err
	}
	if change.Flood != nil && !reflect.DeepEqual(*change.Flood, d.table.flood) {
		if err := count(d.writeTable(d.table.ports, *change.Flood)); err != nil {
			return result, err
		}
	}
	return result, count(d.stations.addMissing(stations))
}

// writeTable returns how many ports' rules it changed, or 1 for a change to anything else.
func (d *Datapath) writeTable(ports map[uint32]dataplane.PortRule, flood dataplane.FloodRule) (written int, err error) {
	old := d.table.ports
	if changed, err := d.table.write(ports, flood); !changed || err != nil {
		return 0, err
	}
	for port, rule := range ports {
		if !reflect.DeepEqual(rule, old[port]) {
			written++
		}
	}
	return max(written, 1), nil
}
