package controller

import "slices"

// entry is one flow key on one switch: the rule that it should have, and what
// the switch may hold instead.
type entry struct {
	node *node
	key  FlowKey
	// claims holds the flows with this key. The first one owns the rule; there
	// are others when an automatic flow gives way, or hosts come to share a port.
	claims []*flow

	want    *route // nil when there should be no rule
	sent    bool   // want may be in the switch
	written bool   // it is
	refusal error
	dirty   bool // it is in node.dirtyEntries
	changes uint64
	// superseded holds the earlier routes that the switch may still have.
	superseded []*route
}

func (n *node) entry(key FlowKey) *entry {
	e := n.entries[key]
	if e == nil {
		e = &entry{node: n, key: key}
		n.entries[key] = e
	}
	return e
}

// claim adds a flow behind the others, but a declared one before any automatic.
func (e *entry) claim(f *flow) {
	if e == nil {
		return
	}
	at := slices.IndexFunc(e.claims, func(other *flow) bool { return other.automatic && !f.automatic })
	if at < 0 {
		at = len(e.claims)
	}
	e.claims = slices.Insert(e.claims, at, f)
}

func (e *entry) unclaim(f *flow) {
	if e != nil {
		e.claims = slices.DeleteFunc(e.claims, func(other *flow) bool { return other == f })
	}
}

func sameRule(a, b *route) bool {
	return a == b || a != nil && b != nil && slices.Equal(a.headers, b.headers)
}

// updateEntry makes an entry follow its owner's route.
func (c *Controller) updateEntry(e *entry) {
	if e == nil {
		return
	}
	var want *route
	if len(e.claims) > 0 {
		want = e.claims[0].route
	}
	if !sameRule(e.want, want) {
		if e.want != nil && e.sent {
			e.superseded = append(e.superseded, e.want)
		}
		e.sent, e.written, e.refusal = false, false, nil
		e.changes++
		e.node.behind[e] = struct{}{}
		e.touch()
	}
	e.want = want
	for _, f := range e.claims {
		c.announce(f)
	}
}

// touch has the entry written again.
func (e *entry) touch() {
	if !e.dirty {
		e.dirty = true
		e.node.dirtyEntries = append(e.node.dirtyEntries, e)
		e.node.worker.ring()
	}
}

// entryWritten takes the switch's answer to a write of the entry as it was after
// that many changes.
func (c *Controller) entryWritten(e *entry, changes uint64, sent *route, refusal error) {
	switch {
	case changes != e.changes:
		// If it took that route, it has no other. If it refused, it lacks that one.
		e.superseded = slices.DeleteFunc(e.superseded, func(r *route) bool { return sameRule(r, sent) == (refusal != nil) })
		return
	case refusal != nil:
		if e.refusal == nil && len(e.claims) > 0 {
			c.log.Debug("flow refused", "flow", e.claims[0].spec.Name, "switch", e.node.Name, "error", refusal)
		}
		if e.written && e.want != nil {
			e.superseded = append(e.superseded, e.want) // the switch still has it
		}
		e.sent, e.written, e.refusal = false, false, refusal
		e.node.behind[e] = struct{}{}
	case e.written:
		return
	default:
		e.written, e.refusal, e.superseded = true, nil, nil
		delete(e.node.behind, e)
		if e.want == nil {
			delete(e.node.entries, e.key)
		}
	}
	for _, f := range e.claims {
		c.announce(f)
	}
}
