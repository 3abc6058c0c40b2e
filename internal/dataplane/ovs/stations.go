package ovs

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// Values of regSender.
//
// ARP and neighbour discovery from a host port go to tableStations before they may enter
// a flow, and other frames only when they have matched none. Either way a trusted frame
// goes on to tableFlows, and any other to the controller.
const (
	senderAtHostPort = 1 + iota
	senderTrusted
)

// ICMPv6 types of neighbour discovery.
const (
	routerSolicitation = 133 + iota
	routerAdvertisement
	neighbourSolicitation
	neighbourAdvertisement
)

var trust = load(regSender, senderTrusted) + resubmit(tableFlows)

// trustLookups returns how many lookups the test of a sender can add to a flow's frame.
func trustLookups(key dataplane.FlowKey) int {
	if key.IP.Is4() || key.LaterFragments || key.Protocol != 0 && key.Protocol != dataplane.ProtocolICMPv6 {
		return 0 // neither ARP nor neighbour discovery matches the key
	}
	return 2
}

// fixedTrustEntries returns the entries that find a frame's [dataplane.Headers.Claim].
func fixedTrustEntries() []entry {
	fromHost, check := is(regSender, senderAtHostPort), resubmit(tableStations)
	checkSource := "move:ipv6_src[]->" + regClaim + "[]," + check
	advertisement := icmpv6(neighbourAdvertisement) + ",icmpv6_code=0"
	return []entry{
		// Open vSwitch leaves these fields zero in a frame that it cannot read. A host
		// may still read a claim in it, so it must not pass for a probe.
		{tableGuard, priorityVeto, "arp,arp_op=0,arp_spa=0.0.0.0", toController, nil},
		{tableGuard, priorityVeto, advertisement + ",nd_target=::", toController, nil},

		{tableGuard, priorityMatch + 1, fromHost + ",arp", check, nil},
		{tableGuard, priorityMatch + 1, fromHost + "," + icmpv6(neighbourSolicitation), checkSource, nil},
		{tableGuard, priorityMatch + 1, fromHost + "," + advertisement, "move:nd_target[]->" + regClaim + "[]," + check, nil},

		{tableNoFlow, priorityMatch + 1, fromHost + "," + icmpv6(routerSolicitation), checkSource, nil},
		{tableNoFlow, priorityMatch + 1, fromHost + "," + icmpv6(routerAdvertisement), checkSource, nil},
		{tableNoFlow, priorityMatch, fromHost, check, nil},

		{tableStations, priorityDefault, "", toController, nil},

		// These pass the frames that claim nothing. ARP's claim is not in regClaim.
		{tableShared, priorityDefault + 3, "arp,arp_spa=0.0.0.0", trust, nil},
		{tableShared, priorityDefault + 2, "arp", toController, nil},
		{tableShared, priorityDefault + 1, is(regClaim, 0), trust, nil},
		{tableShared, priorityDefault, "", toController, nil},
	}
}

// claimMatch returns the match for the frames that claim an address in a prefix.
func claimMatch(prefix netip.Prefix) string {
	if prefix.Addr().Is4() {
		return "arp,arp_spa=" + prefix.String()
	}
	return fmt.Sprintf("ipv6,%s=%#x/%#x", regClaim, prefix.Addr().AsSlice(), []byte(net.CIDRMask(prefix.Bits(), 128)))
}

// stationRules holds the addresses of stations.
type stationRules map[dataplane.StationKey][]netip.Addr

// stationsOf checks rules. The last one for a key holds.
func stationsOf(rules []dataplane.StationRule) (stationRules, error) {
	stations := make(stationRules, len(rules))
	for _, rule := range rules {
		if err := checkStation(rule); err != nil {
			return nil, fmt.Errorf("station %s: %w", net.HardwareAddr(rule.MAC[:]), err)
		}
		stations[rule.StationKey] = rule.Addresses
	}
	return stations, nil
}

func checkStation(rule dataplane.StationRule) error {
	if id, one := rule.VLAN.ID(); one && rule.VLAN != dataplane.InVLAN(id) {
		return fmt.Errorf("%#x is no match for a VLAN", uint16(rule.VLAN))
	}
	if i := slices.IndexFunc(rule.Addresses, func(ip netip.Addr) bool { return !ip.IsValid() || ip.Zone() != "" }); i >= 0 {
		return fmt.Errorf("%q is not an IP address without a zone", rule.Addresses[i])
	}
	return checkPort(rule.Port)
}

func (s stationRules) entries() (entries []entry) {
	for key, addresses := range s {
		entries = append(entries, stationEntries(key, addresses)...)
	}
	return entries
}

// stationEntries returns the entries of one station. They do not depend on its port's
// rule, as only host ports lead to their tables. Those of a rule for one VLAN may overlap
// those of a rule for any, and then have the same actions.
func stationEntries(key dataplane.StationKey, addresses []netip.Addr) []entry {
	mac := net.HardwareAddr(key.MAC[:]).String() + vlanMatch(key.VLAN)
	sender := fmt.Sprintf("in_port=%d,dl_src=%s", key.Port, mac)
	entries := []entry{
		{tableOwners, priorityMatch, is(regPort, int(key.Port)) + ",dl_dst=" + mac, resubmit(tableVLANsOut), nil},
		{tableStations, priorityMatch, sender, resubmit(tableShared), nil},
	}
	for _, ip := range addresses {
		entries = append(entries, entry{tableStations, priorityMatch + 1, sender + "," + claimMatch(netip.PrefixFrom(ip, ip.BitLen())), trust, nil})
	}
	return entries
}
