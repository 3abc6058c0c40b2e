package controller

import (
	"iter"
	"slices"

	"github.com/bits-and-blooms/bitset"

	"github.com/yesno-sdn/yesno/internal/record"
)

// flowTable owns the flows, their routes, and the entries that the switches should
// hold for them. It plans nothing: routes come from the [flowPlanner].
type flowTable struct {
	out     *outputs
	network *network

	byName    map[string]*flow // folded
	slots     []*flow          // by flow.slot; nil where free
	freeSlots []uint
	groups    groupPool
	queue     replanQueue
	// touched holds the destinations whose rules for fragments may be out of date.
	touched map[destination]struct{}

	// Sets of slots.
	incomplete bitset.BitSet // flows that do not reach all their receivers
	unplaced   bitset.BitSet // flows that may have no entry at their source's port

	// Totals, kept as flows change so that reading them costs nothing.
	automatic int
	strays    int
	byState   map[FlowState]int
}

func newFlowTable(out *outputs, nw *network) *flowTable {
	return &flowTable{
		out: out, network: nw,
		byName: map[string]*flow{}, byState: map[FlowState]int{}, queue: replanQueue{signal: out.reconcile},
	}
}

func (t *flowTable) len() int { return len(t.byName) }

// all returns every flow, the hidden ones too. The table may change between two steps.
func (t *flowTable) all() iter.Seq[*flow] {
	return func(yield func(*flow) bool) {
		for slot := range len(t.slots) {
			if f := t.slots[slot]; f != nil && !yield(f) {
				return
			}
		}
	}
}

// in returns the flows in a set of slots.
func (t *flowTable) in(set *bitset.BitSet) iter.Seq[*flow] {
	return func(yield func(*flow) bool) {
		for slot := range set.EachSet() {
			if !yield(t.slots[slot]) {
				return
			}
		}
	}
}

// named returns the flow of that name, or nil.
func (t *flowTable) named(name string) *flow { return t.byName[fold(name)] }

// find returns the flow that a request names, or ErrNotFound.
func (t *flowTable) find(name string) (*flow, error) {
	if f := t.named(name); f != nil {
		return f, nil
	}
	return nil, refuse(ErrNotFound, "", "no flow is named %s", quote(name))
}

// ofHost returns the flows that a host sends or receives, given the port that their
// routes have for it, or nil. Each of them either visits that port's switch or is
// missing the host, so no other flow is looked at.
func (t *flowTable) ofHost(h *host, at *port) iter.Seq[*flow] {
	candidates, isHost := &t.incomplete, h.nameMatcher()
	if at != nil {
		candidates = candidates.Union(&at.node.visitingFlows)
	}
	return func(yield func(*flow) bool) {
		for f := range t.in(candidates) {
			if f.hasHost(isHost) && !yield(f) {
				return
			}
		}
	}
}

// enqueueOfHost queues the flows of a host that has come, gone, or left a port.
func (t *flowTable) enqueueOfHost(h *host, left *port) {
	isHost := h.nameMatcher()
	for f := range t.ofHost(h, left) {
		t.queue.add(f, urgent)
		if isHost(f.spec.Source) {
			t.unplaced.Set(f.slot)
		}
	}
}

// add enters a flow that has no route yet.
func (t *flowTable) add(spec *checkedSpec, automatic bool) *flow {
	f := &flow{checkedSpec: spec, automatic: automatic}
	t.reportState(f)
	t.takeSlot(f)
	t.byName[fold(spec.spec.Name)] = f
	t.groups.take(spec.key.IP)
	if automatic {
		t.automatic++
	}
	return f
}

// addHidden enters a hidden flow that has no route yet.
func (t *flowTable) addHidden(spec *checkedSpec) *flow {
	f := &flow{checkedSpec: spec, hidden: true}
	t.takeSlot(f)
	return f
}

func (t *flowTable) takeSlot(f *flow) {
	if last := len(t.freeSlots) - 1; last >= 0 {
		f.slot, t.freeSlots = t.freeSlots[last], t.freeSlots[:last]
		t.slots[f.slot] = f
	} else {
		f.slot, t.slots = uint(len(t.slots)), append(t.slots, f)
	}
}

// setSpec gives a flow another spec. Its route stays until the next is set.
func (t *flowTable) setSpec(f *flow, spec *checkedSpec) {
	t.groups.release(f.key.IP)
	t.groups.take(spec.key.IP)
	f.checkedSpec = spec
	t.out.events.send("flow", spec.spec.Name, "changed", "")
}

func (t *flowTable) remove(f *flow) {
	t.setRoute(f, nil, nil)
	t.slots[f.slot], t.freeSlots, f.removed = nil, append(t.freeSlots, f.slot), true
	if f.hidden {
		return
	}
	delete(t.byName, fold(f.spec.Name))
	t.groups.release(f.key.IP)
	t.byState[f.reported]--
	if f.automatic {
		t.automatic--
	}
	t.out.events.send("flow", f.spec.Name, "removed", "")
}

// markUnsaved has the saver store a change that no request has stored.
func (t *flowTable) markUnsaved(f *flow) {
	if !f.hidden {
		t.out.unsaved.mark(record.FlowKey(f.spec.Name))
	}
}

// setRoute gives a flow a route that starts at a port; nil for none.
func (t *flowTable) setRoute(f *flow, r *route, ingress *port) {
	if f.route != nil {
		t.countStrays(f, -1)
		for _, i := range f.route.switches {
			t.network.byIndex[i].visitingFlows.Clear(f.slot)
		}
	}
	f.route = r
	t.unplaced.SetTo(f.slot, r != nil && ingress == nil)
	t.incomplete.SetTo(f.slot, r != nil && (r.problem != "" || len(r.unreachable) > 0))
	if r != nil {
		t.countStrays(f, 1)
		for _, i := range r.switches {
			t.network.byIndex[i].visitingFlows.Set(f.slot)
		}
	}

	before := f.entry
	if f.entry = nil; ingress != nil {
		f.entry = ingress.node.entry(f.keyAt(ingress))
	}
	if before != f.entry {
		before.unclaim(f)
		f.entry.claim(f)
		t.updateEntry(before)
	}
	t.updateEntry(f.entry)
	if r != nil {
		t.reportState(f)
	}
}

func (t *flowTable) countStrays(f *flow, sign int) {
	if !f.hidden {
		t.strays += sign * f.route.strays
	}
}

// updateEntry makes an entry, which may be nil, follow its owner's route.
func (t *flowTable) updateEntry(e *entry) {
	if e == nil {
		return
	}
	affected := []*entry{e}
	if len(e.node.related) > 0 && !e.key.LaterFragments {
		d := e.destination()
		related := e.node.related[d.key]
		if e.key == d.key {
			affected = slices.Concat(affected, related) // automatic flows may give way to it
		}
		if len(related) > 0 || !e.key.IP.IsValid() {
			t.touch(d)
		}
	}
	for _, e := range affected {
		e.followOwner()
		t.reportStates(e)
	}
}

func (t *flowTable) touch(d destination) {
	if t.touched == nil {
		t.touched = map[destination]struct{}{}
		t.out.reconcile.Notify()
	}
	t.touched[d] = struct{}{}
}

func (t *flowTable) takeTouched() (touched map[destination]struct{}) {
	touched, t.touched = t.touched, nil
	return touched
}

// reportStates is reportState for each flow that claims an entry.
func (t *flowTable) reportStates(e *entry) {
	for _, f := range e.claims {
		t.reportState(f)
	}
}

// reportState counts a flow's state and sends it as an event, if it has changed.
func (t *flowTable) reportState(f *flow) {
	if state, problem := f.state(); state != f.reported && !f.hidden {
		if f.reported != "" {
			t.byState[f.reported]--
		}
		f.reported = state
		t.byState[state]++
		t.out.events.send("flow", f.spec.Name, string(state), problem)
	}
}

// entryWritten takes the switch's answer to a write of an entry.
func (t *flowTable) entryWritten(w entryWrite, refusal error) {
	e := w.entry
	switch {
	case w.changes != e.changes:
		e.outdatedWriteEnded(w.route, refusal)
		return
	case refusal != nil:
		if e.refusal == nil && e.owner() != nil {
			t.out.log.Debug("flow refused", "flow", e.owner().spec.Name, "switch", e.node.Name, "error", refusal)
		}
		e.refused(refusal)
	case e.written:
		return
	default:
		e.accepted()
	}
	t.reportStates(e)
}
