package p4rt

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
)

func checkStations(rules []dataplane.StationRule) error {
	for _, rule := range rules {
		if id, one := rule.VLAN.ID(); one && rule.VLAN != dataplane.InVLAN(id) {
			return fmt.Errorf("station %s on port %d: %#x is no match for a VLAN", net.HardwareAddr(rule.MAC[:]), rule.Port, uint16(rule.VLAN))
		}
		if slices.Contains(rule.Addresses, netip.Addr{}) {
			return fmt.Errorf("station %s on port %d: one of its addresses is not set", net.HardwareAddr(rule.MAC[:]), rule.Port)
		}
	}
	return nil
}

// addStation adds the table entries of a station's rule.
func (e entries) addStation(p *pipeline.Pipeline, rule dataplane.StationRule) {
	if checkPort(rule.Port) != nil {
		return // this can never be a host port
	}
	fields := pipeline.Fields{Port: rule.Port, MAC: rule.MAC, VLAN: rule.VLAN}
	e[fields.Key(p.Senders)] = pipeline.Call{Action: p.Trust}
	e[fields.Key(p.Receivers)] = pipeline.Call{Action: p.NoAction}
	for _, ip := range rule.Addresses {
		fields.SetAddresses(ip, netip.Addr{})
		e[fields.Key(p.Claims)] = pipeline.Call{Action: p.NoAction}
	}
}

// stationChange holds the updates that change stations, with a batch in each field.
type stationChange struct {
	// removed has all entries of the stations that go.
	removed []update
	// oldClaims are those of stations that stay. They make room for new ones.
	oldClaims, added []update
	// newSenders come last, so that a host can get the answer to its first flood.
	newSenders []update
}

func (c *stationChange) setSteps() [][]update { return [][]update{c.oldClaims, c.added, c.newSenders} }

func diffStations(p *pipeline.Pipeline, have, want entries) (c stationChange) {
	set, removed := diffEntries(have, want)
	for _, u := range set {
		if u.key.Table == p.Senders {
			c.newSenders = append(c.newSenders, u)
		} else {
			c.added = append(c.added, u)
		}
	}
	for _, u := range removed {
		if u.key.Table == p.Claims && want[p.SenderOf(u.key)].Action != nil {
			c.oldClaims = append(c.oldClaims, u)
		} else {
			c.removed = append(c.removed, u)
		}
	}
	return c
}

// updateStations makes a change in s.stations, and returns how to make it in the switch.
func (s *session) updateStations(rules dataplane.Rules) stationChange {
	touched := slices.Clone(rules.RemovedStations)
	for _, rule := range rules.Stations {
		touched = append(touched, rule.StationKey)
	}
	current := func() entries {
		e := entries{}
		for _, key := range touched {
			if rule, held := s.stations[key]; held {
				e.addStation(s.p, rule)
			}
		}
		return e
	}
	have := current()
	for _, key := range rules.RemovedStations {
		delete(s.stations, key)
	}
	for _, rule := range rules.Stations {
		s.stations[rule.StationKey] = rule
	}
	return diffStations(s.p, have, current())
}
