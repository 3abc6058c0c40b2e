package controller

// FlowSpec declares a flow.
//
// A host is given by its name, its MAC or IP address, or the name or label of a
// switch that has no other host. A switch is given by its name or a unique
// label. Letter case never matters.
type FlowSpec struct {
	Name      string   `json:"name,omitempty" doc:"Up to 128 letters, digits and . _ : - characters. Derived from the rest when left out."`
	Source    string   `json:"source" doc:"The sending host."`
	Receivers []string `json:"receivers" doc:"The receiving hosts, at least one."`
	Match     *Match   `json:"match,omitempty" doc:"Which of the source's packets belong to the flow. A free multicast group when left out."`
	Route     *Route   `json:"route,omitempty" doc:"How to reach the receivers. By the fewest hops when left out."`
	Strict    bool     `json:"strict,omitempty" doc:"Refuse the flow rather than allow harmless strays."`
}

// Match selects packets among those of a flow's source.
//
// A packet enters one flow only, the most specific that it matches: an IP
// destination before a MAC, and within each, protocol and port before protocol
// alone before neither. Of two that are otherwise the same, one for a single VLAN
// comes first. Declared flows come before automatic ones. Two flows with the same
// match on the same source port are a conflict.
type Match struct {
	Destination string `json:"destination,omitempty" doc:"An IPv4, IPv6 or MAC address, unicast or group. A free multicast group when left out."`
	Protocol    string `json:"protocol,omitempty" doc:"udp, tcp, sctp, icmp, icmpv6, or an IP protocol number."`
	Port        uint16 `json:"port,omitempty" doc:"The destination port; needs udp, tcp or sctp."`
	Source      string `json:"source,omitempty" doc:"The sender's IP address. Only automatic flows have it."`
	VLAN        uint16 `json:"vlan,omitempty" doc:"The one VLAN to match, from 1 to 4094. Without it or untagged, a declared flow matches every VLAN, and an automatic one untagged frames."`
	Untagged    bool   `json:"untagged,omitempty" doc:"Match only the frames that are in no VLAN."`
}

// Route constrains a flow's tree. A link is given as "switch:port" for either
// end, or as "switch--switch".
type Route struct {
	Metric        string   `json:"metric,omitempty" doc:"hops (the default), weight or distance."`
	Tree          string   `json:"tree,omitempty" doc:"shortest (the default) for the shortest path to each receiver, or steiner for the least total cost."`
	Waypoints     []string `json:"waypoints,omitempty" doc:"Switches to pass, in order, before any receiver."`
	AvoidSwitches []string `json:"avoid_switches,omitempty" doc:"Switches not to pass."`
	AvoidLinks    []string `json:"avoid_links,omitempty" doc:"Links not to cross, as s1:2 or s1--s4."`
	Links         []string `json:"links,omitempty" doc:"The whole tree, link by link, as s1:2 or s1--s4."`
}

// HostSpec declares a host. It needs a MAC address, or a switch and port, or
// both; the rest is learned from its traffic. What is declared cannot be taken
// over by another host.
type HostSpec struct {
	Name      string   `json:"name,omitempty" doc:"Any printable text of up to 255 bytes."`
	MAC       string   `json:"mac,omitempty"`
	Addresses []string `json:"addresses,omitempty" doc:"IPv4 and IPv6 addresses. A prefix length is ignored."`
	Switch    string   `json:"switch,omitempty"`
	Port      uint32   `json:"port,omitempty"`
	VLAN      uint16   `json:"vlan,omitempty" doc:"The VLAN of the port's untagged frames, from 1 to 4094. With this or trunk, the port gets nothing of other VLANs. Both need switch and port."`
	Trunk     []uint16 `json:"trunk,omitempty" doc:"The VLANs that the port carries with their tags."`
}
