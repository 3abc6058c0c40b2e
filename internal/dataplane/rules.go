package dataplane

import (
	"fmt"

	"github.com/yesno-sdn/yesno/planner"
)

// Rules is what a switch should hold, or a change to it. A driver must not
// change the slices, and may keep them.
//
// Beside these rules every switch does the following, by the frame's arrival
// port:
//
//   - On a port with a Fabric rule it forwards wrapped frames by the ports'
//     IDs, and drops all else but LLDP. It returns an LLDP frame addressed to
//     [EchoRequest] by the same port, readdressed to [EchoReply].
//   - On any other port it drops wrapped frames, and applies the port's VLANs. It
//     sends the controller IGMP and MLD, and the other [Headers.IsSignalling] frames
//     that are not trusted: see [StationRule]. The rest enter the flow that they
//     match. With none they are flooded, if [FloodRule] says so, and otherwise go to
//     the controller.
//   - LLDP that is not returned goes to the controller.
//
// A write takes effect as if in this order: tunnels change, stations are removed, then
// ports and flows change, then Flood, and last stations are set.
type Rules struct {
	Ports        []PortRule
	RemovedPorts []uint32
	Flows        []FlowRule
	RemovedFlows []FlowKey

	// Flood replaces the switch's whole flood rule. When it is nil, Apply leaves
	// that as it is, and Sync takes it for the zero rule.
	Flood           *FloodRule
	Stations        []StationRule
	RemovedStations []StationKey

	// Tunnels replaces all the switch's tunnels. Nil means what it does for Flood.
	Tunnels *TunnelRule
}

// PortRule makes a port forward the packets that one of its IDs accepts. While
// it is being changed, a port never forwards what neither the old rule nor the
// new one would, and the IDs that both have go on working.
type PortRule struct {
	Port uint32
	// Fabric is true when the port faces another switch. Otherwise it faces
	// hosts, and frames leave it unwrapped.
	Fabric bool
	// IDs has at most one ID for each table.
	IDs []planner.ID
	// VLANs is zero for a Fabric port. It holds for flows and floods alike.
	VLANs PortVLANs
	// NoFloods keeps floods from leaving by a host port, which breaks a loop outside the
	// fabric. It is false for a Fabric port.
	NoFloods bool
	// Detour and DetourEnd are zero unless the port is Fabric. A change to either is atomic
	// for packets, though not the two together.
	Detour    Detour
	DetourEnd DetourEnd
}

// FlowRule wraps the frames that match Key, in one copy for each header. With
// no headers it counts and drops them.
type FlowRule struct {
	Key     FlowKey
	Headers []planner.Header
	// NoDetour marks the frames as [Wrapped.ForbidDetours] does.
	NoDetour bool
}

// Refused is the error for flow rules that a switch would not take, as when its
// table is full, with the cause for each. Such a flow keeps the rule it had. It
// may also name flows outside the write, which the write has made unworkable.
type Refused map[FlowKey]error

func (r Refused) Error() string {
	for _, err := range r {
		return fmt.Sprintf("the switch refused %d flow rules, one of them with: %v", len(r), err)
	}
	return "the switch refused no flow rule"
}

// Counter counts frames and their bytes.
type Counter struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

// PortCounters counts the frames of a port, leaving out LLDP and the frames
// that the controller sent. Bytes need not follow the VLAN tags that the switch itself
// adds or removes, nor a detour's wrapping where it is added. Whether a link's own two
// ports count the frames that go round it is left to the switch.
type PortCounters struct {
	Received Counter `json:"received"`
	Sent     Counter `json:"sent"`
}
