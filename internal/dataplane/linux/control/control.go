// Package control is the protocol by which a Linux switch is controlled.
//
// Each end first sends a line with the protocol's version. The client then sends a stream of
// [Request] and the switch one of [Report], in Go's gob encoding. Gob matches fields by name and
// skips those that it does not know, so a field may be added, and none renamed. A field that the
// other end must not skip needs a new Op.
package control

import (
	"net/netip"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// UpgradeName names the protocol in HTTP's Upgrade header. A switch that joins a fabric calls the
// controller's API, and the connection then carries this protocol, with the controller as the client.
const UpgradeName = "yesno-switch"

// Op says what a request asks for.
type Op string

// TakeControl makes the client the switch's controller, unless Term is lower than one that the
// switch has seen. The reply has Carrier.
const TakeControl Op = "take-control"

// These are for the controller, and do what the methods of [dataplane.Session] and
// [dataplane.FloodCounter] do. Send has no reply.
const (
	Sync          Op = "sync"
	Apply         Op = "apply"
	Send          Op = "send"
	FlowCounters  Op = "flow-counters"
	PortCounters  Op = "port-counters"
	FloodsDropped Op = "floods-dropped"
)

// These are for any client of the Unix socket. Their replies have Ports.
const (
	Attach    Op = "attach"
	Detach    Op = "detach"
	ListPorts Op = "list-ports"
)

// Request is a message to the switch. It has the fields that its Op needs.
type Request struct {
	// ID is not 0, and comes back in the reply.
	ID    uint64
	Op    Op
	Term  uint64
	Rules dataplane.Rules
	Keys  []dataplane.FlowKey
	Ports []uint32
	Frame *Frame
	// Interfaces is for Attach and Detach.
	Interfaces []Interface
}

// Report is a reply or, with an ID of 0, news for the controller.
type Report struct {
	ID uint64
	// Error says why a request failed. As news, it says why the switch ends the connection.
	Error string
	// Carrier has all ports in a reply, and as news those that have changed.
	Carrier map[uint32]bool
	Frame   *Frame

	Written, FlowsRemoved int
	Refused               map[dataplane.FlowKey]string
	FlowCounters          []dataplane.Counter
	PortCounters          []dataplane.PortCounters
	FloodsDropped         uint64
	Ports                 []Port
	// These two come with Ports. Strangers counts the VXLAN packets that came from no peer, and Node
	// is the name under which the switch has joined a fabric, or "".
	Strangers uint64
	Node      string
	// These two answer a write that has tunnels, as [dataplane.TunnelReports] describes.
	TunnelMTU     int
	TunnelProblem string
}

// Frame is a packet-in or a packet-out.
type Frame struct {
	Port   uint32
	Data   []byte
	IsCopy bool
}

// Interface is an interface that is wanted as a port.
type Interface struct {
	Name string
	// Port is 0 for the number that it has already, or else the lowest that is free.
	Port uint32
	// Force takes it even if the machine's own traffic may depend on it.
	Force bool
}

// Port is the state of a port.
type Port struct {
	Number    uint32 `json:"port"`
	Interface string `json:"interface"`
	// State is "up", "down", or "absent" while the interface does not exist.
	State string `json:"state"`
	// MTU and Alias are the interface's, as last seen. A tunnel has Peer instead, which is
	// the address of its far end.
	MTU   int        `json:"mtu,omitempty"`
	Alias string     `json:"alias,omitempty"`
	Peer  netip.Addr `json:"peer,omitzero"`
	dataplane.PortCounters
	FloodsDropped    uint64 `json:"floods_dropped"`
	PacketInsDropped uint64 `json:"packet_ins_dropped"`
}
