package autonet

import (
	"net/netip"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// The three interfaces in this file are all that the automatic network knows of the
// controller. Their methods are called with the lock held that [NewRunner] is given.

// Hosts is the table of hosts.
type Hosts interface {
	// Learn notes that a frame from a station arrived at a port, and returns its
	// sender. isNew means that the sender was not there before. ok is false when the
	// frame is to be ignored.
	Learn(at Port, id StationID) (sender Host, isNew, ok bool)
	// MarkActive notes that a host has sent frames that the controller did not see.
	MarkActive(id StationID)
	// ByMAC returns the host that has a MAC address in a VLAN.
	ByMAC(id StationID) (h Host, ok bool)
	// ByAddress returns the host with an IP address in a VLAN, and whether the address
	// was declared for it, and so can pass to no other host.
	ByAddress(vlan uint16, ip netip.Addr) (h Host, declared, ok bool)
	// LearnAddress gives a host an IP address, unless that is declared for another.
	LearnAddress(id StationID, ip netip.Addr)
	// AllowAddress lets a host claim an IP address later, without the controller.
	AllowAddress(id StationID, ip netip.Addr)
	// ForgetAddress takes a learned IP address from the host that has it.
	ForgetAddress(vlan uint16, ip netip.Addr)
}

// Flows is the table of flows.
type Flows interface {
	// Declared tries the keys in order, and returns the first declared flow from a port
	// that has one, whether or not the switch has its rule yet.
	Declared(from Port, keys []dataplane.FlowKey) DeclaredMatch
	// Owner returns the name of the flow whose rule has this key on a port, or "".
	Owner(from Port, key dataplane.FlowKey) string
	// RuleKey returns the key by which a port's switch knows an automatic flow.
	RuleKey(from Port, key dataplane.FlowKey) dataplane.FlowKey
	// Put creates an automatic flow, or gives it other receivers or another VLAN.
	Put(f Flow)
	// Remove removes an automatic flow.
	Remove(name string)
}

// Switches is the switches, by index, and their ports.
type Switches interface {
	// Session returns control of a switch, or nil while it is not connected.
	Session(sw int) dataplane.Session
	// Port describes a port.
	Port(at Port) PortInfo
	// MayDeliver reports whether the switches' own floods from one port to a destination,
	// which may be a group address, leave by another. In doubt it says yes, so that no frame
	// arrives twice.
	MayDeliver(from, at Port, to StationID) bool
	// IsLearning reports whether a port's switch is about to be told of a station there.
	IsLearning(at Port, id StationID) bool
	// SuspectLoop has the switches flood neither to nor from a port for a while.
	SuspectLoop(at Port)
	// EdgePorts lists the ports of a switch that may have hosts, silent ones too.
	// It alone may be called without the lock.
	EdgePorts(sw int) []uint32
}

// MAC is an Ethernet address.
type MAC = [6]byte

// StationID is a MAC address in a VLAN, which is 0 for untagged frames.
type StationID struct {
	VLAN uint16
	MAC  MAC
}

// Port is a port of the switch with that index. The zero Port is nowhere.
type Port struct {
	Switch int
	Number uint32
}

func (p Port) isKnown() bool { return p.Number != 0 }

// Host is a host at one moment.
type Host struct {
	Name string
	MAC  MAC  // zero while unknown
	Port Port // zero while unknown
	// Pinned means that its port is declared, so that it cannot move.
	Pinned   bool
	LastSeen time.Time
}

// PortInfo is a port at one moment.
type PortInfo struct {
	State PortState
	// Hosts is how many hosts are known to be on it.
	Hosts int
	VLANs dataplane.PortVLANs
}

// PortState says whether a flow could use a port.
type PortState int

// The states of a port.
const (
	// PortDown cannot forward, and is not about to.
	PortDown PortState = iota
	// PortOpening will forward soon. All ports are opening while the controller starts.
	PortOpening
	// PortOpen forwards.
	PortOpen
)

// Flow is an automatic flow.
type Flow struct {
	Name string
	// Source and Receivers are names of hosts. Receivers is sorted, and does not change.
	Source    string
	Receivers []string
	// Key has no InPort. It holds a MAC address, or a group with its IP source. It is for
	// one VLAN, unless it is a flow to a MAC address that the first release made.
	Key dataplane.FlowKey
}

// DeclaredMatch is the answer of [Flows.Declared].
type DeclaredMatch struct {
	Found bool
	// Receivers holds the ports of the receivers of the flow that was found. The
	// automatic network changes the slice, so each answer needs its own.
	Receivers []Port
	// Pending means that some declared flow from the port has yet to get its rule.
	Pending bool
}
