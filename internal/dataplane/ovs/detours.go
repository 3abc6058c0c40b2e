package ovs

import (
	"fmt"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

// noPort is what bundle_load gives when none of its ports is live.
const noPort = 0xffff

// fixedDetourEntries returns the part of detours that depends on no rule.
func fixedDetourEntries() []entry {
	return []entry{
		{tableLiveness, priorityDefault, "", resubmit(tableTransmit), nil},
		{tableLinks, priorityVeto, is(regStartsDetour, 1), resubmit(tableTransmit), nil},
		{tableHosts, priorityMatch, is(regKind, kindDetour), resubmit(tableDetourEnds), nil},
		{tableDetourEnds, priorityDefault, "", resubmit(tableWrap), nil},
	}
}

// transmit returns the actions that send a frame by a fabric port, or by its detour. Open
// vSwitch takes a port for live while it has carrier and its BFD, if it has any, is up.
func transmit(rule dataplane.PortRule) string {
	if rule.Detour.Via == 0 {
		return resubmit(tableTransmit)
	}
	// ovs-ofctl knows "members" only from version 2.15, and has kept this older word.
	return fmt.Sprintf("bundle_load(eth_src,0,active_backup,ofport,%s,slaves:%d),%s", regLive, rule.Port, resubmit(tableTransmit))
}

// detourEntries returns the entries that start and end the detours round a port's link.
func detourEntries(rule dataplane.PortRule) (entries []entry) {
	if d := rule.Detour; d.Via != 0 {
		tried := is(regPort, int(rule.Port))
		inUse := tried + "," + is(regNoDetour, 0)
		if !d.Active {
			inUse += "," + is(regLive, noPort)
		}
		entries = append(entries,
			entry{tableLiveness, priorityMatch, tried, transmit(rule), nil},
			entry{tableTransmit, priorityVeto, inUse, startDetour(d), nil})
	}
	if end := rule.DetourEnd; end.From != 0 {
		match := fmt.Sprintf("in_port=%d,%s,xxreg0=%s,xxreg1=%s", end.From, is(regTTL, 1), registerValue(end.Header, 0), registerValue(end.Header, 1))
		entries = append(entries, entry{tableDetourEnds, priorityMatch, match, load("in_port[]", int(rule.Port)) + resubmit(tableUnwrap), nil})
	}
	return entries
}

// startDetour returns the actions that pass a wrapped frame through tableWrap again. They
// forget its arrival port, since Open vSwitch would not send it back by that.
func startDetour(d dataplane.Detour) string {
	arrivalTTL := (d.Hops + 1) % (planner.MaxHops + 1)
	return "clone(" + loadHeader(d.Header) + load(regKind, kindDetour) + load(regStartsDetour, 1) +
		load(regTTL+"[]", arrivalTTL) + load("in_port[]", 0) + tryPort(d.Via, tableWrap) + ")"
}
