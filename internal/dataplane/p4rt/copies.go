package p4rt

import (
	"context"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/planner"
)

// copyGrace returns how long a copy set outlives its flow entry, for the packets
// whose copies are still being made.
func copyGrace(size int) time.Duration { return time.Second + time.Duration(size)*40*time.Millisecond }

// copySets tracks the copy sets. A flow with several headers sends a copy of each
// frame for each header, and its flow entry names a set of entries in the copies
// table that hold those headers.
//
// Changing a set in place would give some packets a mixture of old and new headers.
// So the flow gets a new set, and the old one is retired: it is removed once no
// packet can still be using it.
type copySets struct {
	// sizes has every set in the switch, retired or not.
	sizes   map[uint32]int
	retired []retiredSet // oldest first
	last    uint32
}

type retiredSet struct {
	set   uint32
	until time.Time
}

// copySlot returns the slot of a flow's ith copy. The switch counts down to 1.
func copySlot(i int) uint32 { return uint32(i) + 1 }

func (c *copySets) allocate(size int) uint32 {
	for {
		c.last++
		if _, taken := c.sizes[c.last]; !taken {
			c.sizes[c.last] = size
			return c.last
		}
	}
}

// addCopies gives a new set to each change with several headers, and returns
// the changes that are ready for their flow entry.
func (s *session) addCopies(ctx context.Context, changes []flowChange, refused dataplane.Refused) ([]flowChange, error) {
	var updates []update
	for i, c := range changes {
		if n := len(c.headers); n > 1 {
			set := s.copies.allocate(n)
			changes[i].call = pipeline.CopiesCall(c.call.Action, set, n)
			for j, h := range c.headers {
				updates = append(updates, put(s.p.CopyKey(set, copySlot(j)), pipeline.HeaderCall(s.p.SetHeader, h), false))
			}
		}
	}
	if err := s.write(ctx, updates); err != nil {
		return nil, err
	}
	ready := changes[:0]
	for _, c := range changes {
		if n := len(c.headers); n > 1 {
			own := updates[:n]
			updates = updates[n:]
			if i := slices.IndexFunc(own, func(u update) bool { return u.err != nil }); i >= 0 {
				refused[c.flowKey] = own[i].err
				s.retire(c.flow())
				continue
			}
		}
		ready = append(ready, c)
	}
	return ready, nil
}

// retire schedules the removal of the copy set of a flow entry that is gone.
func (s *session) retire(f flow) {
	if f.copies != nil {
		set, size := f.call.Copies()
		s.copies.retired = append(s.copies.retired, retiredSet{set, time.Now().Add(copyGrace(size))})
	}
}

// removeRetiredCopies removes the retired sets whose time is up. What fails is tried
// again at the next call.
func (s *session) removeRetiredCopies() {
	c := &s.copies
	due := 0
	var updates []update
	for ; s.synced && due < len(c.retired) && !c.retired[due].until.After(time.Now()); due++ {
		set := c.retired[due].set
		for i := range c.sizes[set] {
			updates = append(updates, remove(s.p.CopyKey(set, copySlot(i))))
		}
	}
	if due == 0 || s.writeAll(s.ctx, updates) != nil {
		return
	}
	for _, r := range c.retired[:due] {
		delete(c.sizes, r.set)
	}
	c.retired = slices.Delete(c.retired, 0, due)
}

// rebuildCopySets rebuilds s.copies from the entries of the copies table, and gives
// each flow its set if that is complete. It returns the removals of the entries that
// nothing needs. The numbers of their sets stay reserved, with size zero, so that
// this Sync does not reuse them.
func (s *session) rebuildCopySets(found entries) (orphans []update) {
	old := s.copies
	s.copies = copySets{sizes: map[uint32]int{}, last: old.last}
	keep := func(set uint32, size int) {
		s.copies.sizes[set] = size
		for i := range size {
			delete(found, s.p.CopyKey(set, copySlot(i)))
		}
	}
	var damaged []uint32
	for key, f := range s.flows {
		if f.call.Action != s.p.WrapCopies && f.call.Action != s.p.WrapCopiesNoDetour {
			continue
		}
		set, size := f.call.Copies()
		if _, shared := s.copies.sizes[set]; !shared {
			f.copies = s.completeSet(found, set, size)
		}
		if f.copies == nil {
			damaged = append(damaged, set)
			continue
		}
		s.flows[key] = f
		keep(set, size)
	}
	for _, r := range old.retired {
		if _, inUse := s.copies.sizes[r.set]; !inUse {
			s.copies.retired = append(s.copies.retired, r)
			keep(r.set, old.sizes[r.set])
		}
	}
	for key := range found {
		orphans, damaged = append(orphans, remove(key)), append(damaged, key.CopySet())
	}
	for _, set := range damaged {
		if _, taken := s.copies.sizes[set]; !taken {
			s.copies.sizes[set] = 0
		}
	}
	return orphans
}

// completeSet returns the headers of a set, or nil if it lacks any.
func (s *session) completeSet(found entries, set uint32, size int) []planner.Header {
	if size < 2 || size > planner.MaxCopies {
		return nil
	}
	headers := make([]planner.Header, size)
	for i := range headers {
		call, ok := found[s.p.CopyKey(set, copySlot(i))]
		if !ok {
			return nil
		}
		headers[i] = call.Header()
	}
	return headers
}
