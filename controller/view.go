package controller

import (
	"time"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// Flow is a flow and its status at one moment. In its spec, hosts go by their
// names and the match is filled in.
type Flow struct {
	FlowSpec
	Automatic bool       `json:"automatic,omitempty" doc:"The controller made this flow from the hosts' traffic."`
	Version   string     `json:"version" doc:"Changes whenever the spec does."`
	Status    FlowStatus `json:"status"`
}

// FlowState sums up a flow's status.
type FlowState string

// The states of a flow.
const (
	// FlowPlanned is the state of a flow in a dry run.
	FlowPlanned FlowState = "planned"
	// FlowPending means that its ingress switch has yet to take the latest headers.
	FlowPending FlowState = "pending"
	// FlowInstalled means that it reaches all its receivers.
	FlowInstalled FlowState = "installed"
	// FlowPartial means that it is installed, and some receivers are unreachable.
	FlowPartial FlowState = "partial"
	// FlowFailed means that it cannot be planned or installed.
	FlowFailed FlowState = "failed"
	// FlowOverridden means that another flow has the same match on the same port.
	FlowOverridden FlowState = "overridden"
)

// FlowStatus says how a flow is served.
type FlowStatus struct {
	State         FlowState        `json:"state" enum:"planned,pending,installed,partial,failed,overridden"`
	Problem       string           `json:"problem,omitempty" doc:"What is wrong, if anything."`
	Ingress       *topology.Port   `json:"ingress,omitempty" doc:"The source's port, on the one switch that holds state for the flow."`
	Headers       []planner.Header `json:"headers" doc:"One for each copy that leaves the ingress."`
	Tree          []Branch         `json:"tree,omitempty" doc:"What each copy crosses. Left out of lists and batches."`
	Strays        int              `json:"strays" doc:"Link crossings that lead to no receiver."`
	Transmissions int              `json:"transmissions" doc:"Link crossings of all copies together."`
	Unreachable   []Unreachable    `json:"unreachable,omitempty"`
	Traffic       *Counter         `json:"traffic,omitempty" doc:"What the source has sent into the flow. Left out of lists, and while the switch does not answer."`
}

// Branch is one step of one copy of a flow: across a link, or out to hosts.
type Branch struct {
	Copy  int            `json:"copy" doc:"Index into the flow's headers."`
	From  topology.Port  `json:"from"`
	To    *topology.Port `json:"to,omitempty" doc:"The far end, for a link."`
	Hosts []string       `json:"hosts,omitempty" doc:"The receivers on this port."`
	Stray bool           `json:"stray,omitempty"`
}

// Unreachable names a receiver that a flow does not reach.
type Unreachable struct {
	Host   string `json:"host"`
	Reason string `json:"reason"`
}

// FlowQuery selects a page of flows, in the order of their names. Zero fields
// select everything.
type FlowQuery struct {
	// After is the last name of the page before.
	After string
	Limit int
	State FlowState
	// Host selects the flows that a host sends or receives.
	Host string
	// Automatic selects automatic flows when true, and declared ones when false.
	Automatic *bool
}

// HostOrigin says how the controller came to know a host.
type HostOrigin string

// The origins of a host.
const (
	HostConfigured HostOrigin = "config"
	HostRegistered HostOrigin = "api"
	HostLearned    HostOrigin = "learned"
)

// Host is a host as declared and learned. One that was only learned is named
// by its MAC address.
type Host struct {
	HostSpec
	Origin  HostOrigin `json:"origin" enum:"config,api,learned"`
	Ready   bool       `json:"ready" doc:"Its port is known and forwards, and its switch is connected."`
	Problem string     `json:"problem,omitempty" doc:"Why it is not ready."`
	Warning string     `json:"warning,omitempty" doc:"What may not be as intended, such as a name that also names a switch."`
	Groups  []string   `json:"groups,omitempty" doc:"The multicast groups that it has joined. 0.0.0.0 or :: stands for all, at a multicast router."`
	HeardIn []uint16   `json:"heard_in,omitempty" doc:"The VLANs, other than the untagged network, in which it has been heard."`
}

// Topology is the network that the controller knows.
type Topology struct {
	Switches []Switch `json:"switches"`
	Links    []Link   `json:"links"`
	Hosts    []Host   `json:"hosts"`
}

// Switch is a switch and its status.
type Switch struct {
	topology.Switch
	Connected bool   `json:"connected"`
	Problem   string `json:"problem,omitempty" doc:"Why it is not connected, or what else is wrong."`
	Flows     int    `json:"flows" doc:"The flows that enter here, which are all that it holds state for."`
	Ports     []Port `json:"ports,omitempty" doc:"Left out of the topology."`

	Registration  *SwitchSpec `json:"registration,omitempty" doc:"How it was added through the API. A switch of the config has none."`
	TunnelAddress string      `json:"tunnel_address,omitempty" doc:"Where its tunnels end."`
	TunnelMTU     int         `json:"tunnel_mtu,omitempty" doc:"The MTU of its tunnels, once it has reported that."`
}

// Port is a port that has a link or hosts.
type Port struct {
	Number   uint32         `json:"port"`
	Peer     *topology.Port `json:"peer,omitempty"`
	Hosts    []string       `json:"hosts,omitempty"`
	Up       bool           `json:"up" doc:"Flows may use it."`
	Problem  string         `json:"problem,omitempty"`
	IDs      []PortID       `json:"ids"`
	Counters *PortCounters  `json:"counters,omitempty" doc:"Left out while the switch does not answer."`
}

// PortID is a port's link ID in one table.
type PortID struct {
	Table int              `json:"table"`
	Yes   planner.Header   `json:"yes"`
	No    []planner.Header `json:"no"`
}

// LinkState says whether flows may use a link.
type LinkState string

// The states of a link.
const (
	LinkUp LinkState = "up"
	// LinkPending means that it has been seen, and its ports are being opened.
	LinkPending LinkState = "pending"
	LinkDown    LinkState = "down"
	// LinkUnknown means that it was last seen up, but neither of its switches is
	// connected, so it cannot be tested. Flows stay on it.
	LinkUnknown LinkState = "unknown"
)

// Link is a discovered link, or a tunnel.
type Link struct {
	topology.Link
	State             LinkState       `json:"state" enum:"up,pending,down,unknown"`
	Tunnel            bool            `json:"tunnel,omitempty" doc:"The controller has laid it over an IP network."`
	Problem           string          `json:"problem,omitempty" doc:"What probes at full size have shown its MTU to be too small for."`
	Protection        ProtectionState `json:"protection" enum:"protected,in_use,unprotected" doc:"Whether it has a detour."`
	ProtectionProblem string          `json:"protection_problem,omitempty" doc:"Why it is unprotected, or what may keep its detour from working."`
}

// LinkTraffic is what has crossed a link, each way.
type LinkTraffic struct {
	A    topology.Port `json:"a"`
	B    topology.Port `json:"b"`
	AToB Counter       `json:"a_to_b"`
	BToA Counter       `json:"b_to_a"`
}

// Status sums up a controller. Its totals count from the controller's start.
type Status struct {
	Ready             bool                    `json:"ready" doc:"Every switch has been tried, and the first discovery is over."`
	Settled           bool                    `json:"settled" doc:"Every connected switch holds what it should, and no work is waiting."`
	Switches          int                     `json:"switches"`
	SwitchesConnected int                     `json:"switches_connected"`
	Links             map[LinkState]int       `json:"links"`
	Protection        map[ProtectionState]int `json:"protection" doc:"The links, by whether they have a detour."`
	LinksTooSmall     int                     `json:"links_too_small" doc:"Links whose MTU is too small for hosts' full-size frames, or for those on a detour."`
	Hosts             int                     `json:"hosts"`
	Flows             map[FlowState]int       `json:"flows"`
	Strays            int                     `json:"strays" doc:"Over all flows."`
	LinkFailures      uint64                  `json:"link_failures"`
	DetoursTaken      uint64                  `json:"detours_taken" doc:"The times that a link's detour came into use, on suspicion or on failure."`
	FlowsRepaired     uint64                  `json:"flows_repaired" doc:"Flows given new headers because a port or link closed."`
	EntriesRepaired   uint64                  `json:"entries_repaired" doc:"Entries that reading a switch back found missing, wrong or left over."`
	FramesDropped     uint64                  `json:"frames_dropped" doc:"Hosts' frames that the controller dropped: the sum of packet_in_rate, packet_in_queue and flood_rate in dropped."`
	Dropped           map[string]uint64       `json:"dropped" doc:"What each limit has dropped, by the limit's name."`
}

// Event reports a change.
type Event struct {
	Time    time.Time `json:"time"`
	Kind    string    `json:"kind" enum:"switch,link,host,flow,ids,detour"`
	Name    string    `json:"name,omitempty" doc:"What changed. A link is named by its ends, as s1:2--s4:3."`
	State   string    `json:"state" doc:"Its new state; removed when it is gone."`
	Message string    `json:"message,omitempty"`
}
