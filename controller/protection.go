package controller

import (
	"slices"
	"sync"

	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// protection keeps a detour round each link in the link's two switches.
//
// The detours follow from the model's links and IDs alone, so they are not stored: a
// restart arrives at the same ones. They are all planned again when either changes, and
// only those that differ are written.
type protection struct {
	out     *outputs
	network *network
	models  *models

	// began means that every switch has had the pipeline of a version with detours. One
	// with an older pipeline would pass a detour's frames to hosts.
	began bool

	plans map[*link]*detourPlan
	// unwritten holds the ports whose switch has not taken their latest detours, each with
	// the earlier ones that it may still start.
	unwritten map[location][]*planner.Detour

	// turnedOn holds the ports whose switch may have been told to take their detour.
	turnedOn map[*port]bool
	// taken counts the times that a detour came into use.
	taken uint64

	// stale means that the links or IDs have changed since planning last began.
	stale bool
	// grownAt is the epoch at which a link was last added. Plans from before it are unsafe.
	grownAt uint64
	// Planning is slow on a large fabric, so a goroutine does it. planned is nil unless that runs.
	planned chan detourPlans
	planner sync.WaitGroup
}

// detourPlan is the outcome of planning for one link. It does not change.
type detourPlan struct {
	// ways holds the detours from the link's ports a and b, unless there is a problem.
	ways    [2]planner.Detour
	problem string
}

// detourPlans is the plans for all the links of a model.
type detourPlans struct {
	epoch uint64
	plans map[*link]*detourPlan
}

func newProtection(out *outputs, nw *network, m *models) *protection {
	return &protection{out: out, network: nw, models: m, unwritten: map[location][]*planner.Detour{}, turnedOn: map[*port]bool{}}
}

// whyNoDetours says why a fabric has no detours, or "".
func whyNoDetours(config *Config, nodes []*node) string {
	if config.NoFastReroute {
		return "fast reroute is turned off"
	}
	for _, n := range nodes {
		if !n.hasDetours {
			return "the driver of switch " + n.Name + " has no detours"
		}
	}
	return ""
}

// modelChanged takes the ports that differ in a new model, and whether it has another number of links.
func (x *protection) modelChanged(added, closed, opened []*port, linksDiffer bool) {
	isLink := func(p *port) bool { return p.link != nil }
	if slices.ContainsFunc(added, isLink) {
		x.grownAt, x.stale = x.models.current.epoch, true
	}
	if slices.ContainsFunc(closed, isLink) || slices.ContainsFunc(opened, isLink) || linksDiffer {
		x.stale = true
	}
}

// idsChanged notes that the current model has other link IDs.
func (x *protection) idsChanged() { x.stale = true }

// advance takes the plans that are ready, and starts on the next if they are out of date.
func (x *protection) advance() {
	if !x.network.hasDetours() {
		return
	}
	x.dropStuckLinks()
	select {
	case result := <-x.planned:
		if x.planned = nil; result.epoch >= x.grownAt {
			x.adopt(result)
		}
	default:
	}
	isOld := func(n *node) bool { return !n.synced && !n.isIsolated() }
	if !x.began && x.network.discovered && !slices.ContainsFunc(x.network.nodes, isOld) {
		x.began = true
		x.out.unsaved.mark(record.FabricKey)
	}
	if x.began && x.stale && x.planned == nil {
		m, planned := x.models.current, make(chan detourPlans, 1)
		x.stale, x.planned = false, planned
		x.planner.Go(func() {
			planned <- planDetours(m)
			x.out.reconcile.Notify()
		})
	}
}

func (x *protection) waitsToBegin() bool { return !x.began && x.network.hasDetours() }

// restore plans at once, so that the first Sync leaves the switches' detours as they are.
func (x *protection) restore(began bool) {
	if x.began = began && x.network.hasDetours(); x.began {
		x.stale = false
		x.adopt(planDetours(x.models.current))
	}
}

// isIdle reports whether the plans are those for the current model.
func (x *protection) isIdle() bool { return !x.began || !x.stale && x.planned == nil }

// planDetours needs no lock. It uses one core, and leaves the others to the repair of flows.
func planDetours(m *model) detourPlans {
	result := detourPlans{m.epoch, make(map[*link]*detourPlan, len(m.network.Links))}
	for _, p := range m.ports {
		if p.link == nil || p.link.a != p {
			continue
		}
		plan := &detourPlan{}
		if ways, err := m.planner.Detours(p.ref()); err != nil {
			plan.problem = err.Error()
		} else {
			plan.ways = ways
		}
		result.plans[p.link] = plan
	}
	return result
}

// adopt makes plans the current ones, and has the detours that differ written.
func (x *protection) adopt(result detourPlans) {
	old, changed := x.plans, false
	x.plans = result.plans
	for l, plan := range x.plans {
		changed = x.replace(l, old[l], plan) || changed
		delete(old, l)
	}
	for l, plan := range old {
		changed = x.replace(l, plan, nil) || changed
	}
	if changed {
		x.out.events.send("detour", "", "planned", "")
	}
}

// replace has a link's ports rewritten if two plans, which may be nil, give them different
// detours. It reports whether they do.
func (x *protection) replace(l *link, old, next *detourPlan) (changed bool) {
	if old.exists() == next.exists() && (!old.exists() || sameDetour(&old.ways[0], &next.ways[0]) && sameDetour(&old.ways[1], &next.ways[1])) {
		return false
	}
	for i, p := range l.ports() {
		at := location{p.node, p.number}
		if p.node.isGone {
			delete(x.unwritten, at)
			continue
		}
		held := x.unwritten[at]
		if old.exists() && !slices.ContainsFunc(held, func(d *planner.Detour) bool { return sameDetour(d, &old.ways[i]) }) {
			held = append(held, &old.ways[i])
		}
		x.unwritten[at] = held
		p.markDirty()
	}
	return true
}

func (plan *detourPlan) exists() bool { return plan != nil && plan.problem == "" }

func sameDetour(a, b *planner.Detour) bool {
	return a.Header == b.Header && a.Arrival == b.Arrival && slices.Equal(a.Path, b.Path)
}

// addTo adds a port's detours to its rule.
func (x *protection) addTo(rule *PortRule, p *port) {
	plan := x.plans[p.link]
	if !plan.exists() {
		return
	}
	own, back := &plan.ways[0], &plan.ways[1]
	if p != p.link.a {
		own, back = back, own
	}
	rule.Detour = Detour{Header: own.Header, Via: own.Path[0].Number, Hops: len(own.Path), Active: x.isActive(p.link)}
	rule.DetourEnd = DetourEnd{Header: back.Header, From: back.Arrival.Number}
}

// portWritten takes the switch's word that it holds a port's latest rule, or none.
func (x *protection) portWritten(at location) {
	delete(x.unwritten, at)
	x.noteTurnedOff(at.port())
}

// findBlocker returns a switch that may start a detour that matches a new port, or nil.
func (x *protection) findBlocker(p *port) *node {
	if p.link == nil {
		return nil // no switch passes a detour's frames to hosts
	}
	ids := x.models.idsOf(p)
	// The first switch does not look at the header, and at the last the TTL has run out.
	mayLeak := func(d *planner.Detour) bool {
		return slices.ContainsFunc(ids, func(id planner.ID) bool { return id.Forwards(d.Header) }) &&
			slices.ContainsFunc(d.Path[1:], func(ref topology.Port) bool { return ref.Switch == p.node.Name })
	}
	for l, plan := range x.plans {
		for i, start := range l.ports() {
			if plan.exists() && mayLeak(&plan.ways[i]) {
				return start.node
			}
		}
	}
	for at, held := range x.unwritten {
		if slices.ContainsFunc(held, mayLeak) && !at.node.isIsolated() {
			return at.node
		}
	}
	return nil
}

// isWritten reports whether every switch that can send into the fabric holds the detours
// for the current model, and no others.
func (x *protection) isWritten() bool {
	for at := range x.unwritten {
		if !at.node.isIsolated() {
			return false
		}
	}
	return x.isIdle()
}
