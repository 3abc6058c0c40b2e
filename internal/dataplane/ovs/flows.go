package ovs

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs/openflow"
	"github.com/yesno-sdn/yesno/planner"
)

// A priority in tableFlows is the sum of one of these, by the key's destination...
const (
	prioritySource = priorityMatch + destinationStep*iota
	priorityMAC
	priorityIP

	destinationStep = 10
)

// ...and a rank, by what else the key names.
const (
	rankPlain = iota
	// The first release had no VLANs, and gave these two ranks to a protocol and a port.
	rankOldProtocol
	rankOldPort
	rankVLAN
	// Each of these is one more with a VLAN.
	rankProtocol  = rankVLAN + 1
	rankPort      = rankProtocol + 2
	rankFragments = rankPort + 2
)

// cookiePriority returns the priority that an entry of tableFlows has its cookie from:
// the one that it had in the first release. An upgrade then takes that release's entry
// for the same flow's, and not for a leftover.
func cookiePriority(priority uint16) uint16 {
	switch priority % destinationStep {
	case rankProtocol:
		return priority - rankProtocol + rankOldProtocol
	case rankPort:
		return priority - rankPort + rankOldPort
	}
	return priority
}

var portFields = map[uint8]string{
	dataplane.ProtocolTCP: "tcp_dst", dataplane.ProtocolUDP: "udp_dst", dataplane.ProtocolSCTP: "sctp_dst",
}

// flowEntries returns the entries for a key. There are two when a MAC goes with
// a protocol, which OpenFlow can match only within one IP version.
func flowEntries(key *dataplane.FlowKey, actions string) ([]entry, error) {
	if err := cmp.Or(dataplane.CheckKey(*key), checkPort(key.InPort)); err != nil {
		return nil, err
	}
	var priority uint16
	var destinations []string
	switch {
	case key.Source.IsValid():
		priority, destinations = prioritySource, []string{ipMatch("dst", key.IP) + "," + ipMatch("src", key.Source)}
	case key.IP.IsValid():
		priority, destinations = priorityIP, []string{ipMatch("dst", key.IP)}
	default:
		mac := "dl_dst=" + net.HardwareAddr(key.MAC[:]).String()
		priority, destinations = priorityMAC, []string{mac}
		if key.Protocol != 0 {
			destinations = []string{mac + ",ip", mac + ",ipv6"}
		}
	}
	rank, rest := rankAndMatch(key)
	entries := make([]entry, len(destinations))
	for i, destination := range destinations {
		entries[i] = entry{tableFlows, priority + rank, fmt.Sprintf("in_port=%d,%s%s", key.InPort, destination, rest), actions, key}
	}
	return entries, nil
}

// rankAndMatch returns a key's rank, and the match for all but its arrival port and
// addresses. That is empty, or begins with a comma.
func rankAndMatch(key *dataplane.FlowKey) (rank uint16, match string) {
	if key.Protocol != 0 {
		rank, match = rankProtocol, fmt.Sprintf(",nw_proto=%d", key.Protocol)
	}
	if key.DstPort != 0 {
		rank, match = rankPort, fmt.Sprintf("%s,%s=%d", match, portFields[key.Protocol], key.DstPort)
	}
	if key.LaterFragments {
		rank, match = rankFragments, match+",ip_frag=later"
	}
	if key.VLAN != dataplane.AnyVLAN {
		rank, match = max(rank+1, rankVLAN), match+vlanMatch(key.VLAN)
	}
	return rank, match
}

// countFlows returns how many flows some entries of the switch stand for. Rules for
// later fragments are no flows to the user.
func countFlows(rules []openflow.Rule) int {
	var single, paired int
	for _, rule := range rules {
		switch rank := rule.Priority % destinationStep; {
		case rule.Table != tableFlows || rule.Priority < prioritySource || rank >= rankFragments:
		case rule.Priority-rank == priorityMAC && rank != rankPlain && rank != rankVLAN:
			paired++ // a MAC with a protocol has an entry for each IP version
		default:
			single++
		}
	}
	return single + (paired+1)/2
}

func ipMatch(end string, address netip.Addr) string {
	if address.Is4() {
		return "ip,nw_" + end + "=" + address.String()
	}
	return "ipv6,ipv6_" + end + "=" + address.String()
}

var forward = resubmit(tableHosts)

// copyActions forwards one copy of the frame for each header.
func copyActions(rule *dataplane.FlowRule) string {
	if len(rule.Headers) == 0 {
		return drop
	}
	copies := make([]string, len(rule.Headers))
	for i, h := range rule.Headers {
		copies[i] = loadHeader(h) + forward
	}
	if rule.NoDetour {
		copies[0] = load(regKind, kindNoDetour) + copies[0]
	}
	return strings.Join(copies, ",")
}

// loadHeader returns the actions that put a header in the registers, followed by a comma.
func loadHeader(h planner.Header) string {
	return "set_field:" + registerValue(h, 0) + "->xxreg0,set_field:" + registerValue(h, 1) + "->xxreg1,"
}
