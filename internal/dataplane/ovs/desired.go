package ovs

import (
	"fmt"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// desiredEntries collects the entries that one Sync or Apply wants the switch to
// hold, and the flows that it has to refuse.
type desiredEntries struct {
	installed map[uint64]installedEntry
	entries   []entry
	// index gives the position in entries, by cookie. A refused flow's cookies are
	// there with -1, so that its entries on the switch are not removed.
	index   map[uint64]int
	refused dataplane.Refused
}

// newDesiredEntries makes room for about n entries.
func (s *session) newDesiredEntries(n int) *desiredEntries {
	return &desiredEntries{installed: s.installed, entries: make([]entry, 0, n), index: make(map[uint64]int, n), refused: dataplane.Refused{}}
}

// add adds all of the entries or none. An entry with the same table, priority and
// match as an earlier one replaces it. A cookie has only 48 bits of their hash, so
// two different entries may collide, which is an error.
func (d *desiredEntries) add(entries []entry) error {
	for _, e := range entries {
		cookie, matchHash := e.cookie(), e.matchHash()
		i, desired := d.index[cookie]
		r, installed := d.installed[cookie]
		if desired && i >= 0 && d.entries[i].matchHash() != matchHash || installed && r.matchHash != matchHash {
			return fmt.Errorf("the cookie %#x of entry %q is taken by another", cookie, e.match)
		}
	}
	for _, e := range entries {
		if i, desired := d.index[e.cookie()]; desired && i >= 0 {
			d.entries[i] = e
			continue
		}
		d.index[e.cookie()] = len(d.entries)
		d.entries = append(d.entries, e)
	}
	return nil
}

// addPorts adds the named ports' entries, and the lists of all ports.
func (d *desiredEntries) addPorts(named []dataplane.PortRule, all portRules) error {
	entries := all.portListEntries()
	for _, rule := range named {
		entries = append(entries, portEntries(all[rule.Port])...)
	}
	return d.add(entries)
}

func (d *desiredEntries) addFlows(rules []dataplane.FlowRule, ports portRules) {
	for i := range rules {
		rule := &rules[i]
		entries, err := flowEntries(&rule.Key, copyActions(rule))
		if err == nil {
			err = ports.checkCopies(rule.Key, rule.Headers)
		}
		if err == nil {
			err = d.add(entries)
		}
		if err == nil {
			continue
		}
		d.refused[rule.Key] = err
		for _, e := range entries {
			if _, desired := d.index[e.cookie()]; !desired {
				d.index[e.cookie()] = -1
			}
		}
	}
}
