package controller

import (
	"maps"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/internal/wake"
)

// backlog holds the keys of the records that the store lacks.
type backlog struct {
	signal *wake.Signal // wakes the saver
	// Flows are apart, since there may be very many and nothing waits for them.
	flows, others map[string]struct{}
	// revision counts the changes that wait for the store, and saved those that it has.
	revision, saved uint64
}

// mark has the saver store a record.
func (b *backlog) mark(key string) {
	b.add(key)
	b.signal.Notify()
}

// revise marks a record whose change must be stored before it takes effect. It returns
// the revision to pass to isSaved.
func (b *backlog) revise(key string) uint64 {
	b.mark(key)
	b.revision++
	return b.revision
}

func (b *backlog) isSaved(revision uint64) bool { return revision <= b.saved }

func (b *backlog) allRevisionsSaved() bool { return b.saved == b.revision }

func (b *backlog) isEmpty() bool { return len(b.flows)+len(b.others) == 0 }

// unmark takes back the mark of a record other than a flow's.
func (b *backlog) unmark(key string) { delete(b.others, key) }

// add notes a key, but does not wake the saver.
func (b *backlog) add(key string) {
	keys := &b.others
	if strings.HasPrefix(key, record.FlowPrefix) {
		keys = &b.flows
	}
	if *keys == nil {
		*keys = map[string]struct{}{}
	}
	(*keys)[key] = struct{}{}
}

// take removes and returns all the other keys, and up to so many of flows.
func (b *backlog) take(flows int) []string {
	keys := slices.Collect(maps.Keys(b.others))
	b.others = nil
	for key := range b.flows {
		if flows--; flows < 0 {
			return keys
		}
		keys = append(keys, key)
		delete(b.flows, key)
	}
	b.flows = nil // a map never shrinks
	return keys
}
