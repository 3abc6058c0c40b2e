package ovs

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// Matches on the destination's MAC address.
const (
	forOne  = "dl_dst=00:00:00:00:00:00/01:00:00:00:00:00"
	forMany = "dl_dst=01:00:00:00:00:00/01:00:00:00:00:00"
)

// floodAndCopy floods a host's frame. The copy is last, because a meter that drops it
// also ends the frame's other actions.
var floodAndCopy = resubmit(tableFloodHosts) + "," + resubmit(tableCopy)

// fixedFloodEntries returns the part of flooding that depends on no rule.
func fixedFloodEntries() []entry {
	return slices.Concat(scopeEntries(), classEntries(), []entry{
		{tableSend, priorityDefault, "", toController, nil},
		// These two serve the ports that have no meters.
		{tableRate, priorityDefault, "", floodAndCopy, nil},
		{tableCopy, priorityDefault, "", toController, nil},

		{tableHosts, priorityMatch, is(regKind, kindFlood), resubmit(tableTrees), nil},
		{tableOwners, priorityDefault, forMany, resubmit(tableVLANsOut), nil},
	})
}

// scopeEntries send the controller the frames that no switch floods, and pass on the
// other trusted ones. tableGuard has already taken IGMP and MLD.
func scopeEntries() []entry {
	trusted, classify := is(regSender, senderTrusted), resubmit(tableClasses)
	entries := []entry{
		{tableNoFlow, priorityDefault, "", toController, nil},
		{tableNoFlow, priorityMatch, trusted, classify, nil},
		{tableNoFlow, priorityMatch + 1, trusted + "," + forMany + ",ip,nw_dst=224.0.0.0/4", toController, nil},
		{tableNoFlow, priorityMatch + 1, trusted + "," + forMany + ",ipv6,ipv6_dst=ff00::/8", toController, nil},
	}
	for _, groups := range dataplane.LinkLocalGroups {
		match := fmt.Sprintf("%s,%s/%d", trusted, ipMatch("dst", groups.Addr()), groups.Bits())
		entries = append(entries, entry{tableNoFlow, priorityMatch + 2, match, classify, nil})
	}
	// The addresses for one link end in 01 to 0f: those with any of four bits set.
	for bit := range 4 {
		match := fmt.Sprintf("dl_dst=01:80:c2:00:00:%02x/ff:ff:ff:ff:ff:%02x", 1<<bit, 0xf0|1<<bit)
		entries = append(entries, entry{tableNoFlow, priorityVeto, match, toController, nil})
	}
	return entries
}

// classEntries do what [dataplane.Headers.FloodClass] does.
func classEntries() (entries []entry) {
	add := func(class dataplane.FloodClass, match string) {
		priority := priorityMatch - uint16(class) // the first class that fits
		entries = append(entries, entry{tableClasses, priority, match, load(regClass, int(class)) + resubmit(tableSend), nil})
	}
	add(dataplane.ClassNeighbour, "arp")
	for icmpType := uint8(routerSolicitation); icmpType <= neighbourAdvertisement; icmpType++ {
		add(dataplane.ClassNeighbour, icmpv6(icmpType))
	}
	add(dataplane.ClassUnicast, forOne)
	for _, protocol := range dataplane.RoutingProtocols {
		add(dataplane.ClassRouting, fmt.Sprintf("ip,nw_proto=%d", protocol))
		add(dataplane.ClassRouting, fmt.Sprintf("ipv6,nw_proto=%d", protocol))
	}
	add(dataplane.ClassOther, "")
	return entries
}

// floodAfter returns the flood rule that holds after a change.
func floodAfter(old dataplane.FloodRule, change dataplane.Rules) (dataplane.FloodRule, error) {
	if change.Flood == nil {
		return old, nil
	}
	if err := checkFlood(*change.Flood); err != nil {
		return old, fmt.Errorf("the flood rule: %w", err)
	}
	return *change.Flood, nil
}

func checkFlood(rule dataplane.FloodRule) error {
	ids := map[uint64]bool{0: true}
	for _, tree := range rule.Trees {
		if ids[tree.ID] {
			return fmt.Errorf("tree ID %d is 0, or is used twice", tree.ID)
		}
		ids[tree.ID] = true
	}
	switch bad := slices.IndexFunc(rule.Shared, func(p netip.Prefix) bool { return !p.IsValid() || p != p.Masked() }); {
	case !ids[rule.Send]:
		return fmt.Errorf("it sends by tree %d, and has no such tree", rule.Send)
	case rule.Send != 0 && min(rule.Rate, rule.CopyRate) <= 0:
		return errors.New("it sends by a tree, and lacks a rate")
	case bad >= 0:
		return fmt.Errorf("%q is not a prefix without host bits", rule.Shared[bad])
	}
	return nil
}

// floodEntries returns the entries of a flood rule, but for those that use meters. The
// list may have duplicates.
func floodEntries(rule dataplane.FloodRule, ports portRules) (entries []entry) {
	for _, tree := range rule.Trees {
		entries = append(entries, treeEntries(tree, ports)...)
	}
	if rule.Send != 0 {
		send := fmt.Sprintf("set_field:%#x->%s,%s%s", rule.Send, regTree, load(regKind, kindFlood), resubmit(tableRate))
		entries = append(entries, entry{tableSend, priorityMatch, "", send, nil})
	}
	for _, prefix := range rule.Shared {
		entries = append(entries, entry{tableShared, priorityMatch, claimMatch(prefix), trust, nil})
	}
	return entries
}

func treeEntries(tree dataplane.Tree, ports portRules) (entries []entry) {
	onTree, admit := fmt.Sprintf("%s=%#x", regTree, tree.ID), resubmit(tableFloodHosts)
	if tree.RenewTTL {
		admit = load(regTTL+"[]", 0) + admit
	}
	var links []string
	for _, port := range slices.Compact(slices.Sorted(slices.Values(tree.Links))) {
		if ports[port].Fabric {
			links = append(links, tryPort(port, tableLiveness))
			entries = append(entries, entry{tableTrees, priorityMatch, fmt.Sprintf("%s,in_port=%d", onTree, port), admit, nil})
		}
	}
	return append(entries, entry{tableLinks, priorityMatch, is(regKind, kindFlood) + "," + onTree, actionList(links), nil})
}
