// Package record defines what the controller stores: the keys, and the JSON under
// each. A field may be added. Any other change needs a new format version and a
// migration, so these types are kept apart from those of the API, which may then
// change without touching what users have stored.
package record

import (
	"encoding/base64"
	"net/netip"
	"strconv"
	"strings"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/text/names"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// The keys, and the beginnings of those that end in a name.
const (
	FlowPrefix    = "flow/"
	HostPrefix    = "host/"
	StationPrefix = "station/"
	SwitchPrefix  = "switch/"
	FabricKey     = "fabric"
	IDsKey        = "ids"
)

// FlowKey returns the key of a [Flow].
func FlowKey(name string) string { return FlowPrefix + names.Fold(name) }

// HostKey returns the key of a [Host].
func HostKey(name string) string { return HostPrefix + names.Fold(name) }

// SwitchKey returns the key of a [Switch].
func SwitchKey(name string) string { return SwitchPrefix + names.Fold(name) }

// StationKey returns the key of a [Station], given its MAC address as text, and its VLAN.
func StationKey(mac string, vlan uint16) string {
	if vlan == 0 {
		return StationPrefix + mac
	}
	return StationPrefix + mac + "." + strconv.Itoa(int(vlan))
}

// ParseStationKey is the reverse of [StationKey].
func ParseStationKey(key string) (mac string, vlan uint16) {
	mac, suffix, _ := strings.Cut(strings.TrimPrefix(key, StationPrefix), ".")
	id, _ := strconv.ParseUint(suffix, 10, 16)
	return mac, uint16(id)
}

// Flow holds a flow's spec, and its headers too: another plan might be as good,
// and after a restart the switch should be left with the one that it has.
type Flow struct {
	Name      string           `json:"name,omitempty"`
	Source    string           `json:"source"`
	Receivers []string         `json:"receivers"`
	Match     *Match           `json:"match,omitempty"`
	Route     *Route           `json:"route,omitempty"`
	Strict    bool             `json:"strict,omitempty"`
	Automatic bool             `json:"automatic,omitempty"`
	Headers   []planner.Header `json:"headers,omitempty"`
}

// Match is a flow's match.
type Match struct {
	Destination string `json:"destination,omitempty"`
	Protocol    string `json:"protocol,omitempty"`
	Port        uint16 `json:"port,omitempty"`
	Source      string `json:"source,omitempty"`
	VLAN        uint16 `json:"vlan,omitempty"`
	Untagged    bool   `json:"untagged,omitempty"`
}

// Route is a flow's route, with switches by name and links as "switch:port".
type Route struct {
	Metric        string   `json:"metric,omitempty"`
	Tree          string   `json:"tree,omitempty"`
	Waypoints     []string `json:"waypoints,omitempty"`
	AvoidSwitches []string `json:"avoid_switches,omitempty"`
	AvoidLinks    []string `json:"avoid_links,omitempty"`
	Links         []string `json:"links,omitempty"`
}

// Host holds what was declared of a host, and what has been learned.
type Host struct {
	Declaration
	// Origin is "config", "api" or "learned".
	Origin  string `json:"origin"`
	Learned struct {
		MAC       string         `json:"mac,omitempty"`
		Addresses []netip.Addr   `json:"addresses,omitempty"`
		At        *topology.Port `json:"at,omitempty"`
		// VLAN is that of a learned host. One from format 1 has none, and is in all.
		VLAN *uint16 `json:"vlan,omitempty"`
		// Tagged holds the addresses in VLANs, which Addresses leaves out.
		Tagged []Address `json:"tagged,omitempty"`
		// Spare holds the addresses that it may claim, and does not have.
		Spare []Address `json:"spare,omitempty"`
	} `json:"learned,omitzero"`
}

// Address is an IP address in a VLAN.
type Address struct {
	VLAN uint16     `json:"vlan,omitempty"`
	IP   netip.Addr `json:"ip"`
}

// Declaration is the declared part of a [Host].
type Declaration struct {
	Name      string   `json:"name,omitempty"`
	MAC       string   `json:"mac,omitempty"`
	Addresses []string `json:"addresses,omitempty"`
	Switch    string   `json:"switch,omitempty"`
	Port      uint32   `json:"port,omitempty"`
	VLAN      uint16   `json:"vlan,omitempty"`
	Trunk     []uint16 `json:"trunk,omitempty"`
}

// Station holds what the automatic network knows of a MAC address in one VLAN, and
// after a restart could learn again only by losing packets.
type Station struct {
	MAC    string           `json:"mac"`
	VLAN   uint16           `json:"vlan,omitempty"`
	Router bool             `json:"router,omitempty"`
	Groups []hostnet.Record `json:"groups,omitempty"`
}

// Switch holds a switch that was added through the API.
type Switch struct {
	SwitchDeclaration
	// Retired means that it has been deleted, and its ports' rules may still be in the switches.
	Retired bool `json:"retired,omitempty"`
}

// SwitchDeclaration is the declared part of a [Switch].
type SwitchDeclaration struct {
	Name          string `json:"name"`
	Driver        string `json:"driver,omitempty"`
	Address       string `json:"address,omitempty"`
	DeviceID      uint64 `json:"device_id,omitempty"`
	TunnelAddress string `json:"tunnel_address,omitempty"`
}

// Fabric holds the links, and the host ports that no header matches by accident.
type Fabric struct {
	Links []Link          `json:"links"`
	Edges []topology.Port `json:"edges"`
	// FloodTree holds the two ends of each link of the tree that floods take. It is
	// absent until there is one, and empty for a tree with no links.
	FloodTree [][2]topology.Port `json:"flood_tree,omitzero"`
	// Detours means that the switches may hold detours.
	Detours bool `json:"detours,omitempty"`
	// TunnelPorts holds, by a switch's name, the port number of the others' tunnels to it.
	TunnelPorts map[string]uint32 `json:"tunnel_ports,omitempty"`
}

// Link is a discovered link.
type Link struct {
	A  topology.Port `json:"a"`
	B  topology.Port `json:"b"`
	Up bool          `json:"up"`
	// Cleared means that no header in a switch matches either port by accident.
	Cleared bool `json:"cleared"`
	// RulesRemoved means that it is down, and its ports' rules are out of the switches.
	RulesRemoved bool `json:"shut,omitempty"`
	Tunnel       bool `json:"tunnel,omitempty"`
}

// IDs holds the link IDs in use and, during a migration, the other set.
type IDs struct {
	Current *Allocation `json:"current"`
	Spare   *Allocation `json:"spare,omitempty"`
	// Swapped means that the spare is the old set, not the next.
	Swapped bool `json:"swapped,omitempty"`
	// Provisional means that the first discovery was not over.
	Provisional bool `json:"provisional,omitempty"`
}

// Allocation is a set of link IDs as JSON: its binary form in base64.
type Allocation planner.Allocation

// MarshalText implements [encoding.TextMarshaler].
func (a *Allocation) MarshalText() ([]byte, error) {
	data, err := (*planner.Allocation)(a).MarshalBinary()
	return base64.StdEncoding.AppendEncode(nil, data), err
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (a *Allocation) UnmarshalText(text []byte) error {
	data, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil {
		return err
	}
	return (*planner.Allocation)(a).UnmarshalBinary(data)
}
