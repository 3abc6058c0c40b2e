package controller

import "github.com/yesno-sdn/yesno/internal/dataplane"

// What a switch is stands once, in package dataplane, which documents each of these
// in full. They are named here so that other programs can bring their own drivers.
type (
	// Driver reaches one switch, and opens a [Session] on it.
	Driver = dataplane.Driver
	// Session is control of one switch: it writes [Rules], sends frames and reads counters.
	Session = dataplane.Session
	// Events receives the frames and the changes of carrier that a switch reports.
	Events = dataplane.Events
	// Reports is what a driver can tell the controller beside [Events].
	Reports = dataplane.Reports
	// Rules is what a switch should hold, or a change to it.
	Rules = dataplane.Rules
	// PortRule makes a port forward the packets that one of its link IDs accepts.
	PortRule = dataplane.PortRule
	// FlowRule wraps the frames that match a key, in one copy for each header.
	FlowRule = dataplane.FlowRule
	// FlowKey selects frames at their ingress.
	FlowKey = dataplane.FlowKey
	// EthernetDriver is a [Driver] whose switch has VLANs, rules for fragments, and floods.
	EthernetDriver = dataplane.EthernetDriver
	// VLANMatch selects the frames of one VLAN, or of all.
	VLANMatch = dataplane.VLANMatch
	// PortVLANs is the VLANs of a host port.
	PortVLANs = dataplane.PortVLANs
	// FloodRule lets a switch forward by itself the frames that match no flow.
	FloodRule = dataplane.FloodRule
	// Tree is one switch's part of a spanning tree for floods.
	Tree = dataplane.Tree
	// StationRule tells a switch of a host on one of its own ports.
	StationRule = dataplane.StationRule
	// StationKey is a MAC address at a host port.
	StationKey = dataplane.StationKey
	// Copies receives the frames that a switch has flooded.
	Copies = dataplane.Copies
	// FloodCounter is a [Session] that counts what its storm control drops.
	FloodCounter = dataplane.FloodCounter
	// DetourDriver is a [Driver] whose switch can send frames round a link that has failed.
	DetourDriver = dataplane.DetourDriver
	// Detour is the way round the link at a port.
	Detour = dataplane.Detour
	// DetourEnd says how a frame arrives that went round the link at a port.
	DetourEnd = dataplane.DetourEnd
	// TunnelDriver is a [Driver] whose switch can make links over an IP network.
	TunnelDriver = dataplane.TunnelDriver
	// TunnelRule gives a switch its tunnels.
	TunnelRule = dataplane.TunnelRule
	// TunnelReports hears how a switch's tunnels are.
	TunnelReports = dataplane.TunnelReports
	// Refused is the error for flow rules that a switch would not take.
	Refused = dataplane.Refused
	// Counter counts frames and their bytes.
	Counter = dataplane.Counter
	// PortCounters counts the frames that a port has received and sent.
	PortCounters = dataplane.PortCounters
)

// Loopback is the port number that returns a frame to the controller, which
// shows that a switch's control channel and pipeline are alive.
const Loopback = dataplane.Loopback

// Destination addresses of the LLDP frames that test a link from one end.
var (
	EchoRequest = dataplane.EchoRequest
	EchoReply   = dataplane.EchoReply
)

// ReportsOf returns the [Reports] of events, or one that ignores them all.
func ReportsOf(events Events) Reports { return dataplane.ReportsOf(events) }
