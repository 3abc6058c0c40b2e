package controller

import (
	"slices"

	"github.com/yesno-sdn/yesno/planner"
)

// flow is a declared or automatic flow.
type flow struct {
	*checkedSpec
	automatic bool
	slot      uint
	removed   bool

	route *route // nil until it has been planned
	entry *entry // nil while its source has no port

	queued     priority
	improvable bool // a link has opened since it was planned
	repairing  bool // it is queued because a port that it uses has closed
	announced  FlowState
}

// route is the outcome of planning a flow. It does not change.
type route struct {
	headers []planner.Header
	// switches holds the index of each switch that a copy visits.
	switches              []uint16
	strays, transmissions int
	unreachable           []Unreachable
	problem               string // why there are no headers at all
	// The epochs of the models that it was planned on, and last checked on.
	planned, checked uint64
}

// matches reports whether a port with these IDs forwards one of the headers.
func (r *route) matches(ids []planner.ID) bool {
	for _, h := range r.headers {
		for i := range ids {
			if ids[i].Forwards(h) {
				return true
			}
		}
	}
	return false
}

func (r *route) visits(n *node) bool {
	return slices.Contains(r.switches, uint16(n.index))
}

func (c *Controller) addFlow(spec *checkedSpec, automatic bool) *flow {
	f := &flow{checkedSpec: spec, automatic: automatic, slot: uint(len(c.slots))}
	c.announce(f)
	if last := len(c.freeSlots) - 1; last >= 0 {
		f.slot, c.freeSlots = c.freeSlots[last], c.freeSlots[:last]
		c.slots[f.slot] = f
	} else {
		c.slots = append(c.slots, f)
	}
	c.flows[fold(spec.spec.Name)] = f
	c.groups.take(spec.key.IP)
	if automatic {
		c.automatics++
	}
	return f
}

// respecify gives a flow another spec. Its route stays until the next is set.
func (c *Controller) respecify(f *flow, spec *checkedSpec) {
	c.groups.release(f.key.IP)
	c.groups.take(spec.key.IP)
	f.checkedSpec = spec
	c.events.send("flow", spec.spec.Name, "changed", "")
}

func (c *Controller) removeFlow(f *flow) {
	c.setRoute(f, nil, nil)
	delete(c.flows, fold(f.spec.Name))
	c.slots[f.slot], c.freeSlots, f.removed = nil, append(c.freeSlots, f.slot), true
	c.groups.release(f.key.IP)
	c.states[f.announced]--
	if f.automatic {
		c.automatics--
		c.untrack(f)
	}
	c.events.send("flow", f.spec.Name, "removed", "")
}

// setRoute gives a flow a route that starts at a port; nil for none.
func (c *Controller) setRoute(f *flow, r *route, ingress *port) {
	if f.route != nil {
		c.strays -= f.route.strays
		for _, i := range f.route.switches {
			c.nodes[i].passing.Clear(f.slot)
		}
	}
	f.route = r
	c.unplaced.SetTo(f.slot, r != nil && ingress == nil)
	c.incomplete.SetTo(f.slot, r != nil && (r.problem != "" || len(r.unreachable) > 0))
	if r != nil {
		c.strays += r.strays
		for _, i := range r.switches {
			c.nodes[i].passing.Set(f.slot)
		}
	}

	before := f.entry
	if f.entry = nil; ingress != nil {
		f.entry = ingress.node.entry(f.keyAt(ingress))
	}
	if before != f.entry {
		before.unclaim(f)
		f.entry.claim(f)
		c.updateEntry(before)
	}
	c.updateEntry(f.entry)
	if r != nil {
		c.announce(f)
	}
}

// state sums up a flow, and says what is wrong with it.
func (f *flow) state() (FlowState, string) {
	switch e := f.entry; {
	case f.route == nil:
		return FlowPending, ""
	case e == nil:
		return FlowPending, f.route.problem
	case f.route.problem != "":
		return FlowFailed, f.route.problem
	case e.claims[0] != f:
		return FlowOverridden, "flow " + e.claims[0].spec.Name + " has the same match on the same port"
	case e.refusal != nil:
		return FlowFailed, "switch " + e.node.Name + " refused it: " + e.refusal.Error()
	case e.node.isUnlisted(e.key.InPort):
		return FlowFailed, "source " + f.spec.Source + ": " + e.node.unlisted(e.key.InPort)
	case !e.written:
		return FlowPending, e.node.trouble()
	case len(f.route.unreachable) > 0:
		return FlowPartial, e.node.trouble()
	default:
		return FlowInstalled, e.node.trouble()
	}
}

// announce counts and reports the flow's state, if it has changed.
func (c *Controller) announce(f *flow) {
	if state, problem := f.state(); state != f.announced {
		if f.announced != "" {
			c.states[f.announced]--
		}
		f.announced = state
		c.states[state]++
		c.events.send("flow", f.spec.Name, string(state), problem)
	}
}
