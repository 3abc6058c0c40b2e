package ovs

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// The tables of flows, in the order that a frame meets them.
//
// From tableHosts on, the frame is the host's own and its header is in xxreg0
// and xxreg1, whether it has just entered a flow or arrived wrapped. A transit
// switch unwraps and wraps again because Linux's datapath cannot change a field
// of an NSH header, such as the TTL, in place.
//
// After an upgrade, the fixed entries run beside the earlier release's port and flow
// entries until the first Sync. So these numbers, regPort and regTTL must not change.
const (
	tableArrival = 0 // LLDP; counts what a port receives, and sorts by its kind
	tableUnwrap  = 1 // frames from switches
	tableGuard   = 2 // frames from hosts
	tableFlows   = 3 // loads each of a flow's headers in turn
	tableHosts   = 4 // tries each host port
	tableWrap    = 5
	tableLinks   = 6 // tries each fabric port, or sends by a tree's links
	// A lookup costs a probe for each distinct mask in its table, and every ID
	// is a distinct mask, so the ports' filters are spread over many tables.
	tableFilters  = 10
	filterTables  = 64
	tableDeliver  = tableFilters + filterTables // counts and sends to hosts
	tableTransmit = tableDeliver + 1            // counts and sends to switches
)

// The tables of VLANs, floods and detours. A flow's frame between ports with no VLANs meets
// none of them, and has all of maxResubmits for its copies.
const (
	tableRetag    = tableTransmit + 1 + iota // after tableUnwrap: puts an outer tag back on the host's frame
	tableVLANsIn                             // before tableGuard
	tableVLANsOut                            // before tableDeliver
	tableStations                            // knows the sender, and its own addresses
	tableShared                              // knows the addresses that any station may claim
	tableNoFlow                              // decides whether a frame may be flooded
	tableClasses
	tableSend       // chooses the tree
	tableRate       // meters floods
	tableTrees      // admits floods from switches
	tableFloodHosts // tries each host port, and goes on to tableWrap
	tableOwners     // passes unicast only to the ports of its station
	tableCopy       // meters and sends the controller's copies
	tableLiveness   // before tableTransmit, for floods: asks whether the link works
	tableDetourEnds // in place of tableHosts, for a frame on a detour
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

// The registers.
const (
	// regTree is the end of the header, where a flood has its tree's ID.
	regTree = "xreg3"
	// regPort is the port being tried.
	regPort = "reg8"
	// regTTL is the TTL that the frame arrived with, or 0 if it leaves with a full one.
	regTTL = "reg9"
	// regSender is senderAtHostPort, senderTrusted, or 0.
	regSender = "reg10[0..1]"
	// regClass is a [dataplane.FloodClass].
	regClass = "reg10[2..3]"
	// regKind is NSH's two flags: 0 for most flows, kindFlood, kindNoDetour or kindDetour.
	// regNoDetour is the flag that the last two share.
	regKind     = "reg10[4..5]"
	regNoDetour = "reg10[5]"
	// regStartsDetour is 1 at the switch that puts a frame on a detour.
	regStartsDetour = "reg10[6]"
	// regTag holds a VLAN tag while it moves between the host's frame and the wrapping.
	regTag = "reg11[0..15]"
	// regLive is the port being tried if its link works, and otherwise noPort. It is set
	// only for a port with a detour.
	regLive = "reg11[16..31]"
	// regClaim is the IPv6 address that the frame claims, or 0.
	regClaim = "xxreg3"
)

const kindFlood, kindNoDetour, kindDetour = 1, 2, 3

const (
	toController = "CONTROLLER:65535"
	drop         = "drop"
)

// Matches for the two EtherTypes that the fabric itself uses.
var (
	lldp = fmt.Sprintf("dl_type=%#x", dataplane.TypeLLDP)
	nsh  = fmt.Sprintf("dl_type=%#x", dataplane.TypeNSH)
)

func resubmit(table int) string { return fmt.Sprintf("resubmit(,%d)", table) }

// is returns the match for a value in a register.
func is(register string, value int) string { return fmt.Sprintf("%s=%d", register, value) }

// load returns the action that sets a register, followed by a comma.
func load(register string, value int) string { return fmt.Sprintf("load:%d->%s,", value, register) }

// tryPort returns the actions that look a port up in a table.
func tryPort(port uint32, table int) string {
	return fmt.Sprintf("set_field:%d->%s,%s", port, regPort, resubmit(table))
}

func actionList(actions []string) string { return cmp.Or(strings.Join(actions, ","), drop) }

func icmpv6(icmpType uint8) string { return fmt.Sprintf("icmp6,icmpv6_type=%d", icmpType) }

// fixedEntries returns the part of the pipeline that depends on no rule. outerTags is
// for a datapath that cannot wrap a tagged frame.
func fixedEntries(outerTags bool) []entry {
	entries := []entry{
		{tableArrival, priorityReserved, "in_port=CONTROLLER", toController, nil},
		{tableArrival, priorityReserved, "in_port=LOCAL", drop, nil},
		{tableArrival, priorityLLDP, lldp, toController, nil},
		{tableArrival, priorityAnyPort, "", resubmit(tableGuard), nil},

		{tableGuard, priorityMatch, nsh, drop, nil},
		{tableGuard, priorityMatch, "arp", toController, nil},
		{tableGuard, priorityMatch, "ip,nw_proto=2", toController, nil},
		{tableGuard, priorityDefault, "", resubmit(tableFlows), nil},

		{tableFlows, priorityDefault, "", resubmit(tableNoFlow), nil},

		{tableVLANsOut, priorityDefault, "", resubmit(tableDeliver), nil},
	}
	for _, icmpType := range dataplane.SignallingTypes {
		entries = append(entries, entry{tableGuard, priorityMatch, icmpv6(icmpType), toController, nil})
	}
	return slices.Concat(entries, unwrapEntries(), wrapEntries(outerTags), fixedTrustEntries(), fixedFloodEntries(), fixedDetourEntries())
}

func echoEntry(port uint32) entry {
	return entry{
		table:    tableArrival,
		priority: priorityEcho,
		match:    fmt.Sprintf("in_port=%d,%s,dl_dst=%s", port, lldp, net.HardwareAddr(dataplane.EchoRequest[:])),
		actions:  fmt.Sprintf("set_field:%s->eth_dst,IN_PORT", net.HardwareAddr(dataplane.EchoReply[:])),
	}
}
