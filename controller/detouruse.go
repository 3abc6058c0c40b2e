package controller

import (
	"slices"

	"github.com/yesno-sdn/yesno/internal/discovery"
)

// This is the part of [protection] that turns detours on and off.

// isActive reports whether a link's switches should take its detour.
func (x *protection) isActive(l *link) bool {
	return x.plans[l].exists() && !l.isRetired() && (l.state == LinkDown && !l.rulesRemoved || l.detourOnSuspicion)
}

// isStillOn reports whether one of a link's switches has yet to hear that it should leave the detour.
func (x *protection) isStillOn(l *link) bool { return x.turnedOn[l.a] || x.turnedOn[l.b] }

// isAnyActive reports whether some link's switches should take its detour. A dead switch's
// ports stay in turnedOn long after that.
func (x *protection) isAnyActive() bool {
	for p := range x.turnedOn {
		if x.isActive(p.link) {
			return true
		}
	}
	return false
}

// linkSuspected takes a link's detour before the link is known to be down. The link may
// still work, so the detour must be known to carry all that the link does.
func (x *protection) linkSuspected(l *link) {
	isUnfit := func(on *link) bool {
		return on.room < l.room.roomToStandIn() || x.network.hostMTUOf(on) < x.network.hostMTUOf(l) || on.state != LinkUp
	}
	if x.plans[l].exists() && x.problem(l) == "" && !slices.ContainsFunc(x.linksRound(l), isUnfit) {
		l.detourOnSuspicion = true
		x.turnOn(l, "probes have not come back")
	}
}

// linkAnswered ends a suspicion.
func (x *protection) linkAnswered(l *link) {
	if l.detourOnSuspicion {
		l.detourOnSuspicion = false
		l.markDirty()
	}
}

// linkLost takes the detour of a link that has just gone down.
func (x *protection) linkLost(l *link) {
	if !l.detourOnSuspicion && x.isActive(l) {
		x.turnOn(l, "the link is down")
	}
	l.detourOnSuspicion = false
}

func (x *protection) turnOn(l *link, reason string) {
	if !x.isStillOn(l) {
		x.taken++
		x.out.events.send("detour", l.name(), string(DetourInUse), reason)
	}
	x.turnedOn[l.a], x.turnedOn[l.b] = true, true
	l.markDirty()
}

// noteTurnedOff takes a switch's word that it holds the latest rule of a port, which may be nil.
func (x *protection) noteTurnedOff(p *port) {
	if x.turnedOn[p] && !x.isActive(p.link) {
		if delete(x.turnedOn, p); !x.isStillOn(p.link) {
			x.out.events.send("detour", p.link.name(), string(x.state(p.link)), "it is no longer in use")
		}
	}
}

// dropStuckLinks takes down each link whose detour a switch cannot be told to leave. Probes
// would go on finding the link well, while its frames depend on a path that nobody keeps up.
func (x *protection) dropStuckLinks() {
	for p := range x.turnedOn {
		if p.state.isGone() {
			delete(x.turnedOn, p)
		} else if p.link.state == LinkUp && p.node.session == nil {
			x.network.monitor.TakeDown(p.link.id(), discovery.StuckOnDetour)
		}
	}
}

// linksRound returns the links of a link's detour that are still known.
func (x *protection) linksRound(l *link) (links []*link) {
	for _, ref := range x.plans[l].ways[0].Path {
		if p := x.network.portNamed(ref); p != nil && p.link != nil {
			links = append(links, p.link)
		}
	}
	return links
}
