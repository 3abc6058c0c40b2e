package controller

import (
	"cmp"
	"slices"

	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/planner"
)

// flow is a declared, automatic or hidden flow.
type flow struct {
	*checkedSpec
	automatic bool
	// hidden means that it is one of the [fragmentRules], which have no name, state or
	// record. follows means that it has another flow's route, and is not planned.
	hidden, follows bool
	slot            uint // its place in the bit sets of flows
	removed         bool

	route *route // nil until it has been planned
	entry *entry // nil while its source has no port

	queued     priority
	improvable bool // a link has opened since it was planned
	repairing  bool // it is queued because a port that it uses has closed
	// reported is the state that was last counted and sent as an event.
	reported FlowState
}

func (f *flow) isDeclared() bool { return !f.automatic && !f.hidden }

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
	noDetour         bool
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

// sameRule reports whether two routes, which may be nil, give a switch the same rule.
func sameRule(a, b *route) bool {
	return a == b || a != nil && b != nil && a.noDetour == b.noDetour && slices.Equal(a.headers, b.headers)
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
	case e.owner() != f:
		return FlowOverridden, "flow " + e.owner().spec.Name + " has the same match on the same port"
	case e.refusal != nil:
		return FlowFailed, "switch " + e.node.Name + " refused it: " + e.refusal.Error()
	case e.node.isUnlisted(e.key.InPort):
		return FlowFailed, "source " + f.spec.Source + ": " + e.node.unlistedProblem(e.key.InPort)
	case !e.written:
		return FlowPending, e.node.writeProblem()
	case len(f.route.unreachable) > 0:
		return FlowPartial, cmp.Or(e.node.writeProblem(), e.fragmentProblem())
	default:
		return FlowInstalled, cmp.Or(e.node.writeProblem(), e.fragmentProblem())
	}
}

// awaitsSwitch reports whether a connected switch has yet to answer for the flow.
func (f *flow) awaitsSwitch() bool { return f.entry != nil && f.entry.awaitsSwitch() }

// flowRecord returns what is stored of a flow. Its route may be nil.
func flowRecord(s *checkedSpec, automatic bool, r *route) record.Flow {
	stored := record.Flow{
		Name: s.spec.Name, Source: s.spec.Source, Receivers: s.spec.Receivers,
		Match: (*record.Match)(matchOf(s.key)), Route: (*record.Route)(s.spec.Route), Strict: s.spec.Strict,
		Automatic: automatic,
	}
	if r != nil {
		stored.Headers = r.headers
	}
	return stored
}

// storedSpec is the reverse of flowRecord.
func storedSpec(f record.Flow) FlowSpec {
	return FlowSpec{f.Name, f.Source, f.Receivers, (*Match)(f.Match), (*Route)(f.Route), f.Strict}
}
