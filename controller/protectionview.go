package controller

import (
	"slices"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// ProtectionState says whether a link has a detour.
type ProtectionState string

// The states of a link's protection.
const (
	// Protected means that both of the link's switches hold its detour.
	Protected ProtectionState = "protected"
	// DetourInUse means that the link is down or suspect, and its switches are told to take the detour.
	DetourInUse ProtectionState = "in_use"
	Unprotected ProtectionState = "unprotected"
)

// LinkProtection is a link's detour, or why it has none.
type LinkProtection struct {
	A       topology.Port   `json:"a"`
	B       topology.Port   `json:"b"`
	State   ProtectionState `json:"state" enum:"protected,in_use,unprotected"`
	Problem string          `json:"problem,omitempty" doc:"Why it is unprotected, or what may keep its detour from working."`
	Path    []topology.Port `json:"path,omitempty" doc:"The ports by which the detour leaves switches, from a's switch to b's. The way back takes the same links."`
}

// Detours returns the protection of each link, in the order of [Topology.Links].
func (c *Controller) Detours() []LinkProtection {
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	all := make([]LinkProtection, 0, len(c.network.links))
	for l := range c.network.sortedLinks() {
		view := LinkProtection{A: l.a.ref(), B: l.b.ref(), State: c.protection.state(l), Problem: c.protection.problem(l)}
		if view.State != Unprotected {
			view.Path = slices.Clone(c.protection.plans[l].ways[0].Path)
		}
		all = append(all, view)
	}
	return all
}

// DetoursOffline returns the protection that a controller gives each of a topology's links,
// in their order. ids is from [PlanOffline].
func DetoursOffline(t *topology.Topology, ids *planner.Allocation) ([]LinkProtection, error) {
	p, err := planner.New(planner.Network{Switches: t.Switches, Links: t.Links}, ids)
	if err != nil {
		return nil, err
	}
	all := make([]LinkProtection, len(t.Links))
	inParallel(len(all), func(i int) {
		all[i] = LinkProtection{A: t.Links[i].A, B: t.Links[i].B, State: Protected}
		if ways, err := p.Detours(all[i].A); err != nil {
			all[i].State, all[i].Problem = Unprotected, err.Error()
		} else {
			all[i].Path = ways[0].Path
		}
	})
	return all, nil
}

func (x *protection) state(l *link) ProtectionState {
	switch {
	case x.isActive(l) || l.state == LinkUp && x.isStillOn(l) && x.plans[l].exists():
		return DetourInUse
	case l.state == LinkUp && x.plans[l].exists() && x.unwrittenEnd(l) == nil:
		return Protected
	}
	return Unprotected
}

// unwrittenEnd returns a switch of a link that has not taken the link's detours, or nil.
func (x *protection) unwrittenEnd(l *link) *node {
	for _, p := range l.ports() {
		if _, waiting := x.unwritten[location{p.node, p.number}]; waiting {
			return p.node
		}
	}
	return nil
}

// problem says why a link is unprotected, or what may keep its detour from working, or "".
func (x *protection) problem(l *link) string {
	switch plan := x.plans[l]; {
	case !x.network.hasDetours():
		return x.network.noDetours
	case !x.began && x.network.discovered:
		return "a switch has not been reached, and may have a pipeline without detours"
	case l.state != LinkUp && !x.isActive(l):
		return "it is not up"
	case plan == nil:
		return "its detour has yet to be planned"
	case plan.problem != "":
		return plan.problem
	}
	for _, p := range l.ports() {
		if problem := p.node.writeProblem(); problem != "" {
			return problem
		}
	}
	if n := x.unwrittenEnd(l); n != nil {
		return "switch " + n.Name + " has yet to take its detour"
	}
	round := x.linksRound(l)
	if i := slices.IndexFunc(round, func(on *link) bool { return on.room.isTooSmall() }); i >= 0 {
		return "its detour drops full-size frames, since the MTU of link " + round[i].name() + " is too small"
	}
	isSmaller := func(on *link) bool { return on.room != roomUnknown && on.room < l.room.roomToStandIn() }
	if l.room >= roomForJumbo && slices.ContainsFunc(round, isSmaller) {
		return "it passes jumbo frames, which its detour may not, so that waits until it is declared down: set mtu to the hosts' MTU"
	}
	return ""
}
