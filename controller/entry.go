package controller

import (
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// entry is one flow key on one switch: the rule that it should have, and what
// the switch may hold instead.
type entry struct {
	node *node
	key  FlowKey
	// claims holds the flows with this key. The first one owns the rule; there
	// are others when an automatic flow gives way, or hosts come to share a port.
	claims []*flow

	desired *route // nil when there should be no rule
	sent    bool   // desired may be in the switch
	written bool   // it is
	dirty   bool   // the entry is in node.dirtyEntries
	refusal error
	// changes counts changes to desired, to tell a write of the latest from an earlier one.
	changes uint64
	// superseded holds the earlier routes that the switch may still have.
	superseded []*route
}

// entry returns the entry with a key, and makes it if need be.
func (n *node) entry(key FlowKey) *entry {
	e := n.entries[key]
	if e == nil {
		e = &entry{node: n, key: key}
		n.entries[key] = e
		n.relate(e)
	}
	return e
}

// discard forgets an entry if no flow claims it and the switch does not hold it.
func (e *entry) discard() {
	n := e.node
	if _, unwritten := n.unwritten[e]; !unwritten && len(e.claims) == 0 && n.entries[e.key] == e {
		delete(n.entries, e.key)
		n.unrelate(e)
	}
}

// owner returns the flow that takes the entry's frames, or nil. e may be nil.
//
// An automatic flow gives way to a flow for the same MAC address in any VLAN.
// The switch would prefer the automatic flow's key, so that then gets no rule.
func (e *entry) owner() *flow {
	if e == nil || len(e.claims) == 0 {
		return nil
	}
	if wider := e.key; e.claims[0].automatic && wider.VLAN != dataplane.AnyVLAN && !wider.IP.IsValid() {
		wider.VLAN = dataplane.AnyVLAN
		if f := e.node.entries[wider].owner(); f != nil {
			return f
		}
	}
	return e.claims[0]
}

// ownFlow returns the flow whose route the entry's rule has, or nil. e may be nil.
func (e *entry) ownFlow() *flow {
	if f := e.owner(); f != nil && f.entry == e {
		return f
	}
	return nil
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

// followOwner makes the owner's route the desired one, and has it written if the
// rule differs.
func (e *entry) followOwner() {
	var desired *route
	if f := e.ownFlow(); f != nil {
		desired = f.route
	}
	if !sameRule(e.desired, desired) {
		if e.desired != nil && e.sent {
			e.superseded = append(e.superseded, e.desired)
		}
		e.sent, e.written, e.refusal = false, false, nil
		e.changes++
		e.node.unwritten[e] = struct{}{}
		e.markDirty()
	}
	e.desired = desired
	e.discard()
}

// markDirty has the entry written again.
func (e *entry) markDirty() {
	if !e.dirty {
		e.dirty = true
		e.node.dirtyEntries = append(e.node.dirtyEntries, e)
		e.node.work.Notify()
	}
}

// awaitsSwitch reports whether a connected switch has yet to answer for the entry.
func (e *entry) awaitsSwitch() bool {
	_, unwritten := e.node.unwritten[e]
	return unwritten && e.refusal == nil && e.node.session != nil
}

// accepted notes that the switch holds the desired rule, and so no other.
func (e *entry) accepted() {
	e.written, e.refusal, e.superseded = true, nil, nil
	delete(e.node.unwritten, e)
	e.discard()
}

// refused notes that the switch will not forward by the desired rule.
func (e *entry) refused(cause error) {
	if e.written && e.desired != nil {
		e.superseded = append(e.superseded, e.desired) // it took the rule earlier, and still has it
	}
	e.sent, e.written, e.refusal = false, false, cause
	e.node.unwritten[e] = struct{}{}
}

// outdatedWriteEnded takes the answer to a write of a route that is no longer the
// desired one. If the switch took that route it has no other, and if it refused it
// lacks that one.
func (e *entry) outdatedWriteEnded(sent *route, refusal error) {
	e.superseded = slices.DeleteFunc(e.superseded, func(r *route) bool { return sameRule(r, sent) == (refusal != nil) })
}
