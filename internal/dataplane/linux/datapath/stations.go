//go:build linux

package datapath

import (
	"fmt"

	"github.com/cilium/ebpf"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// stationTable writes stations. Each has an entry for itself, and one for each of its addresses.
type stationTable struct {
	m *ebpf.Map
	// held has the entries of each station, by its own.
	held stationEntries
}

type stationEntries map[bpfStationKey]map[bpfStationKey]bool

func (e stationEntries) add(entry bpfStationKey) {
	own := bpfStationKey{Port: entry.Port, Vlan: entry.Vlan, Mac: entry.Mac}
	if e[own] == nil {
		e[own] = map[bpfStationKey]bool{}
	}
	e[own][entry] = true
}

func encodeStation(k dataplane.StationKey) bpfStationKey {
	return bpfStationKey{Port: uint16(k.Port), Vlan: encodeVLAN(k.VLAN), Mac: k.MAC}
}

// entriesFor returns what the stations that a change names should have. A removed one has nothing.
func entriesFor(rules dataplane.Rules) stationEntries {
	wanted := stationEntries{}
	for _, key := range rules.RemovedStations {
		if CheckPort(key.Port) == nil {
			wanted[encodeStation(key)] = nil
		}
	}
	for _, rule := range rules.Stations {
		entry := encodeStation(rule.StationKey)
		wanted[entry] = map[bpfStationKey]bool{entry: true}
		for _, ip := range rule.Addresses {
			entry.Claim, entry.Family = encodeAddress(ip.AsSlice()), uint16(familyOf(ip))
			wanted.add(entry)
		}
	}
	return wanted
}

// read finds out what the program holds, and adds to wanted that its other stations must go.
func (t *stationTable) read(wanted stationEntries) error {
	entries, err := readAll[bpfStationKey, uint8](t.m)
	t.held = stationEntries{}
	for entry := range entries {
		t.held.add(entry)
	}
	for station := range t.held {
		if _, named := wanted[station]; !named {
			wanted[station] = nil
		}
	}
	return err
}

// removeOthers removes the entries of the named stations that are not wanted, and returns how many.
func (t *stationTable) removeOthers(wanted stationEntries) (removed int, err error) {
	for station, entries := range wanted {
		for entry := range t.held[station] {
			if entries[entry] {
				continue
			}
			if err := t.m.Delete(&entry); err != nil {
				return removed, fmt.Errorf("removing a station: %w", err)
			}
			delete(t.held[station], entry)
			removed++
		}
		if len(t.held[station]) == 0 {
			delete(t.held, station)
		}
	}
	return removed, nil
}

// addMissing writes the entries that are wanted and not held, and returns how many.
func (t *stationTable) addMissing(wanted stationEntries) (written int, err error) {
	for station, entries := range wanted {
		for entry := range entries {
			if t.held[station][entry] {
				continue
			}
			if err := t.m.Put(&entry, uint8(1)); err != nil {
				return written, fmt.Errorf("writing a station: %w", err)
			}
			t.held.add(entry)
			written++
		}
	}
	return written, nil
}
