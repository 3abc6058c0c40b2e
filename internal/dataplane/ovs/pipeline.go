package ovs

import (
	"fmt"
	"net"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// The tables, in the order that a frame meets them.
//
// From tableHosts on, the frame is the host's own and its header is in xxreg0
// and xxreg1, whether it has just entered a flow or arrived wrapped. A transit
// switch unwraps and wraps again because Linux's datapath cannot change a field
// of an NSH header, such as the TTL, in place.
const (
	tableArrival = 0 // LLDP; counts what a port receives, and sorts by its kind
	tableUnwrap  = 1 // frames from switches
	tableGuard   = 2 // frames from hosts
	tableFlows   = 3 // loads each of a flow's headers in turn
	tableHosts   = 4 // tries each host port
	tableWrap    = 5
	tableLinks   = 6 // tries each fabric port
	// A lookup costs a probe for each distinct mask in its table, and every ID
	// is a distinct mask, so the ports' filters are spread over many tables.
	tableFilters  = 10
	filterTables  = 64
	tableDeliver  = tableFilters + filterTables // counts and sends to hosts
	tableTransmit = tableDeliver + 1            // counts and sends to switches
)

// Priorities in tableArrival.
const (
	priorityAnyPort = 1000 + 10*iota
	priorityPort
	priorityLLDP
	priorityEcho
	priorityReserved
)

// Priorities in the other tables. Flows have their own, by kind of key.
const (
	priorityDefault = 1000 + 100*iota
	priorityMatch
	priorityVeto
	priorityArrivalPort
)

const (
	// regPort is the port being tried.
	regPort = "reg8"
	// regTTL is the TTL that the frame arrived with, or 0 at its ingress.
	regTTL = "reg9"

	toController = "CONTROLLER:65535"
	drop         = "drop"
)

// Matches for the two EtherTypes that the fabric itself uses.
var (
	lldp = fmt.Sprintf("dl_type=%#x", dataplane.TypeLLDP)
	nsh  = fmt.Sprintf("dl_type=%#x", dataplane.TypeNSH)
)

// The header's 256 bits in the registers, and the fields that carry them.
var (
	nshFields = [][2]string{
		{"xxreg0[8..31]", "nsh_spi[]"},
		{"xxreg0[0..7]", "nsh_si[]"},
		{"xxreg1[96..127]", "nsh_c1[]"},
		{"xxreg1[64..95]", "nsh_c2[]"},
		{"xxreg1[32..63]", "nsh_c3[]"},
		{"xxreg1[0..31]", "nsh_c4[]"},
	}
	ethernetFields = [][2]string{
		{"xxreg0[80..127]", "eth_dst[]"},
		{"xxreg0[32..79]", "eth_src[]"},
	}
)

const fromRegisters, toRegisters = 0, 1

func moves(fields [][2]string, from int) (actions string) {
	for _, pair := range fields {
		actions += "move:" + pair[from] + "->" + pair[1-from] + ","
	}
	return actions
}

func resubmit(table int) string { return fmt.Sprintf("resubmit(,%d)", table) }

// unwrap moves the header to the registers. Open vSwitch leaves a masked match
// on an NSH context word out of its dumps, so the filters do not match those.
func unwrap() string {
	return moves(ethernetFields, toRegisters) + moves(nshFields, toRegisters) +
		"move:nsh_ttl[]->" + regTTL + "[0..7],decap(),decap()," + resubmit(tableHosts)
}

// wrap sends a wrapped copy to the fabric ports, with a TTL of 63 unless setTTL
// changes it. Every NSH field is set before encap(ethernet), so that the
// datapath gets one push_nsh and no set(nsh).
//
// Open vSwitch 3.1 protects the frame only if encap is written in the clone
// itself. And it defers an encap until the next output, even past the end of
// the clone, where it would be applied to the next copy: the last decap is
// there to flush it when no port matches.
func wrap(setTTL string) string {
	return "clone(encap(nsh(md_type=1))," + moves(nshFields, fromRegisters) + setTTL +
		"encap(ethernet)," + moves(ethernetFields, fromRegisters) + resubmit(tableLinks) + ",decap())"
}

// fixedEntries returns the part of the pipeline that depends on no rule.
func fixedEntries() []entry {
	wrapped := "vlan_tci=0/0x1000," + nsh + ",nsh_mdtype=1,nsh_np=3"
	entries := []entry{
		{tableArrival, priorityReserved, "in_port=CONTROLLER", toController, nil},
		{tableArrival, priorityReserved, "in_port=LOCAL", drop, nil},
		{tableArrival, priorityLLDP, lldp, toController, nil},
		{tableArrival, priorityAnyPort, "", resubmit(tableGuard), nil},

		{tableUnwrap, priorityVeto, wrapped + ",nsh_ttl=0", drop, nil},
		{tableUnwrap, priorityMatch, wrapped, unwrap(), nil},

		{tableGuard, priorityMatch, nsh, drop, nil},
		{tableGuard, priorityMatch, "arp", toController, nil},
		{tableGuard, priorityMatch, "ip,nw_proto=2", toController, nil},
		{tableGuard, priorityDefault, "", resubmit(tableFlows), nil},

		{tableFlows, priorityDefault, "", toController, nil},

		// With a TTL of 1 the frame goes no further. It is dropped here, because
		// dec_nsh_ttl would send it to the controller.
		{tableWrap, priorityMatch, regTTL + "=1", drop, nil},
		{tableWrap, priorityMatch, regTTL + "=0", wrap(""), nil},
		{tableWrap, priorityDefault, "", wrap("move:" + regTTL + "[0..7]->nsh_ttl[],dec_nsh_ttl,"), nil},
	}
	for _, icmpType := range dataplane.SignallingTypes {
		entries = append(entries, entry{tableGuard, priorityMatch, fmt.Sprintf("icmp6,icmpv6_type=%d", icmpType), toController, nil})
	}
	return entries
}

func echoEntry(port uint32) entry {
	return entry{
		table:    tableArrival,
		priority: priorityEcho,
		match:    fmt.Sprintf("in_port=%d,%s,dl_dst=%s", port, lldp, net.HardwareAddr(dataplane.EchoRequest[:])),
		actions:  fmt.Sprintf("set_field:%s->eth_dst,IN_PORT", net.HardwareAddr(dataplane.EchoReply[:])),
	}
}
