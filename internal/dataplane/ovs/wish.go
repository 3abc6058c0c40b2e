package ovs

import (
	"fmt"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// wish is the entries that one Sync or Apply asks for.
type wish struct {
	held    map[uint64]record
	entries []entry
	// index finds an entry by cookie. The cookies of a refused flow are there
	// with -1, so that it keeps the entries that it has.
	index   map[uint64]int
	refused dataplane.Refused
}

// newWish makes room for about n entries.
func (s *session) newWish(n int) *wish {
	return &wish{held: s.held, entries: make([]entry, 0, n), index: make(map[uint64]int, n), refused: dataplane.Refused{}}
}

// add adds all of the entries or none. One in the place of an earlier one
// replaces it.
func (w *wish) add(entries []entry) error {
	for _, e := range entries {
		cookie, place := e.cookie(), e.place()
		i, wished := w.index[cookie]
		r, held := w.held[cookie]
		if wished && i >= 0 && w.entries[i].place() != place || held && r.place != place {
			return fmt.Errorf("the cookie %#x of entry %q is taken by another", cookie, e.match)
		}
	}
	for _, e := range entries {
		if i, wished := w.index[e.cookie()]; wished && i >= 0 {
			w.entries[i] = e
			continue
		}
		w.index[e.cookie()] = len(w.entries)
		w.entries = append(w.entries, e)
	}
	return nil
}

// addPorts adds the named ports' entries, and the lists of all ports.
func (w *wish) addPorts(named []dataplane.PortRule, all portRules) error {
	entries := all.listEntries()
	for _, rule := range named {
		entries = append(entries, portEntries(all[rule.Port])...)
	}
	return w.add(entries)
}

func (w *wish) addFlows(rules []dataplane.FlowRule, ports portRules) {
	for i := range rules {
		rule := &rules[i]
		entries, err := flowEntries(&rule.Key, copyActions(rule.Headers))
		if err == nil {
			err = ports.checkCopies(rule.Headers)
		}
		if err == nil {
			err = w.add(entries)
		}
		if err == nil {
			continue
		}
		w.refused[rule.Key] = err
		for _, e := range entries {
			if _, wished := w.index[e.cookie()]; !wished {
				w.index[e.cookie()] = -1
			}
		}
	}
}
