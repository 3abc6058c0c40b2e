package dataplane

import (
	"fmt"

	"github.com/yesno-sdn/yesno/planner"
)

// DetourDriver is a [Driver] whose switch can send frames round a link that has failed.
// No other driver is given a [PortRule.Detour], a [PortRule.DetourEnd] or a
// [FlowRule.NoDetour], and a fabric with such a driver has no detours.
type DetourDriver interface {
	Driver
	// SupportsDetours is asked once, before any Connect.
	SupportsDetours() bool
}

// Detour is the way round the link at a Fabric port. The zero value is none.
//
// It is in use while it is Active, and also while the switch itself sees that the link
// is down, if it can. The port's frames of flows and floods are then wrapped a second
// time, as [WrapDetour] does, and leave by Via, even if they arrived there. The frames
// of a flow with NoDetour, those that are on a detour already, LLDP and what the controller
// sends still leave by the port itself. So no frame is wrapped three times.
//
// Other switches forward a detour's frame by their link IDs and its TTL, like a flow's, but
// never to a host port.
type Detour struct {
	Header planner.Header
	// Via is another port. Frames are dropped while it has no Fabric rule.
	Via uint32
	// Hops is the TTL: how many links the detour has, from 1 to [planner.MaxHops].
	Hops   int
	Active bool
}

// DetourEnd says how a frame arrives that went round the link at a Fabric port. The zero
// value is none.
//
// When a detour's frame arrives by From with a TTL of 1 and exactly this Header, the switch
// takes off the second wrapping, and handles the rest as if it had arrived by the
// port. No two ports of a switch have the same DetourEnd.
type DetourEnd struct {
	Header planner.Header
	From   uint32
}

// CheckDetours returns an error if a port's Detour or DetourEnd is not valid for a switch
// whose ports are 1 to maxPort.
func CheckDetours(rule PortRule, maxPort uint32) error {
	isOther := func(port uint32) bool { return port >= 1 && port <= maxPort && port != rule.Port }
	starts, ends := rule.Detour != Detour{}, rule.DetourEnd != DetourEnd{}
	switch {
	case (starts || ends) && !rule.Fabric:
		return fmt.Errorf("port %d: only a port that faces a switch can have a detour", rule.Port)
	case starts && !isOther(rule.Detour.Via):
		return fmt.Errorf("port %d: its detour cannot leave by port %d", rule.Port, rule.Detour.Via)
	case starts && (rule.Detour.Hops < 1 || rule.Detour.Hops > planner.MaxHops):
		return fmt.Errorf("port %d: a detour has 1 to %d links, not %d", rule.Port, planner.MaxHops, rule.Detour.Hops)
	case ends && !isOther(rule.DetourEnd.From):
		return fmt.Errorf("port %d: its detour cannot arrive by port %d", rule.Port, rule.DetourEnd.From)
	}
	return nil
}
