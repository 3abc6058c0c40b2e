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

// Priorities in tableFlows. A protocol adds one to a key's, and a port another.
const (
	prioritySource = priorityMatch + 10*iota
	priorityMAC
	priorityIP
)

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
	transport := ""
	if key.Protocol != 0 {
		priority++
		transport = fmt.Sprintf(",nw_proto=%d", key.Protocol)
	}
	if key.DstPort != 0 {
		priority++
		transport += fmt.Sprintf(",%s=%d", portFields[key.Protocol], key.DstPort)
	}
	entries := make([]entry, len(destinations))
	for i, destination := range destinations {
		entries[i] = entry{tableFlows, priority, fmt.Sprintf("in_port=%d,%s%s", key.InPort, destination, transport), actions, key}
	}
	return entries, nil
}

// countFlows returns how many flows some entries of the switch stand for.
func countFlows(rules []openflow.Rule) int {
	var single, paired int
	for _, rule := range rules {
		switch {
		case rule.Table != tableFlows || rule.Priority < prioritySource:
		case rule.Priority > priorityMAC && rule.Priority < priorityIP:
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
func copyActions(headers []planner.Header) string {
	if len(headers) == 0 {
		return drop
	}
	copies := make([]string, len(headers))
	for i, h := range headers {
		copies[i] = "set_field:" + registerValue(h, 0) + "->xxreg0,set_field:" + registerValue(h, 1) + "->xxreg1," + forward
	}
	return strings.Join(copies, ",")
}
