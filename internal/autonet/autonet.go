// Package autonet makes the fabric behave as one Ethernet, so that hosts need no
// declared flow to ping or to join a group.
//
// Switches flood most of what matches no flow by themselves, and send the controller
// a copy. The rest they send to the controller alone: frames from unknown hosts, new
// claims to addresses, IGMP and MLD, and packets for groups. This package learns from
// both kinds, passes each frame on to the ports that have not had it, and makes an
// automatic flow where more like it will follow. Each VLAN is a network of its own.
//
//	bridge.go      decides where a frame goes
//	neighbours.go  learns and defends addresses
//	snooping.go    follows IGMP and MLD
//	membership.go  tells who has joined what
//	querier.go     schedules the queries for those, which queries.go sends
//	flows.go       keeps the automatic flows
//	relay.go       passes frames on
//	packetout.go   sends frames, within rate limits and without loops
//
// A [Network] is the state, and does no I/O. A [Runner] feeds it frames and time.
// fabric.go has what both need of the controller.
package autonet

import (
	"net/netip"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/drops"
	"github.com/yesno-sdn/yesno/internal/record"
)

// Config sets up a [Network]. Every field but DeclaredOnly is required.
type Config struct {
	Hosts    Hosts
	Flows    Flows
	Switches Switches
	// SwitchNames returns the name of each switch, by index. It needs no lock. The list only grows.
	SwitchNames func() []string

	// DeclaredOnly leaves only the learning of hosts, and the relaying of frames that
	// belong to declared flows.
	DeclaredOnly bool
	// IdleTimeout is how long an automatic flow lasts without packets.
	IdleTimeout time.Duration
	// QueryInterval is how often hosts are asked for their groups.
	QueryInterval time.Duration
	// MaxFlows bounds the automatic flows.
	MaxFlows int
	// MaxVLANs bounds the VLANs in which one MAC address is heard on a port that declares none.
	MaxVLANs int
	// QuerierIPv4 and QuerierIPv6 are the sources of queries.
	QuerierIPv4, QuerierIPv6 netip.Addr

	Drops *drops.Counter
	// Changed is called when [Network.Record] has changed for a station.
	Changed func(id StationID)
}

// Network is what the automatic network knows. It is not safe for concurrent use:
// its owner guards it with the same lock as the hosts and flows.
type Network struct {
	config   *Config
	stations *stationTable
	flows    *flowSet
	queriers *queriers
	snooper  *snooper
	bridge   *bridge
}

// New returns a network that knows no stations and has no flows.
func New(config Config) *Network {
	n := &Network{config: &config}
	n.stations = newStationTable(func(vlan uint16) { n.queriers.askVLAN(vlan) })
	n.flows = newFlowSet(n.config)
	n.queriers = &queriers{n.config, n.stations, newQuerier(n.config), newQuerier(n.config)}
	n.snooper = &snooper{n.config, n.stations, n.flows, n.queriers.prompt, index[groupID, *station]{}}
	n.bridge = &bridge{
		config: n.config, stations: n.stations, flows: n.flows, queriers: n.queriers, snooper: n.snooper,
		resolver: &resolver{n.config, n.stations},
	}
	return n
}

// SwitchConnected has the hosts of a switch asked for their groups.
func (n *Network) SwitchConnected(sw int) { n.queriers.askAt(Port{Switch: sw}) }

// FlowDeleted takes note that a user has deleted an automatic flow.
func (n *Network) FlowDeleted(name string) { n.flows.forget(n.flows.named(name)) }

// HostChanged brings the automatic flows up to date after a host with this MAC
// address has moved, been replaced or gone.
//
// Its own flows are removed, and the next packet makes each anew. Moving them
// would lose packets until its new port had opened.
func (n *Network) HostChanged(mac MAC) {
	for s := range n.stations.byMAC[mac] {
		h, exists := n.config.Hosts.ByMAC(s.StationID)
		if exists && h.Name == s.name && h.Port == s.port {
			continue
		}
		n.flows.removeAllOf(s)
		n.stations.move(s, s.name, Port{})
		n.snooper.updateFlows(s) // which takes its old name out of them
		if exists {
			n.stations.move(s, h.Name, h.Port)
			n.snooper.updateFlows(s)
		} else {
			n.forget(s)
		}
	}
}

func (n *Network) forget(s *station) {
	n.snooper.forget(s)
	n.stations.remove(s)
	n.config.Changed(s.StationID)
}

// forgetIdleVLANs removes the stations in VLANs that have long been silent, and hold
// nothing. A declared host is never forgotten, and would otherwise be queried for ever
// in each VLAN that it once used.
func (n *Network) forgetIdleVLANs() {
	for _, s := range n.stations.byID {
		if s.VLAN != 0 && time.Since(s.heardAt) >= n.config.IdleTimeout && !s.isRouter && len(s.groups.List()) == 0 && !n.flows.involves(s) {
			n.forget(s)
		}
	}
}

// Summary returns the groups that a host has joined in any VLAN, and the VLANs other
// than 0 in which it has lately been heard. Both are sorted.
func (n *Network) Summary(h Host) (groups []netip.Addr, vlans []uint16) {
	for s := range n.stations.byMAC[h.MAC] {
		if s.name != h.Name {
			continue
		}
		if groups = append(groups, s.groups.List()...); s.VLAN != 0 && !s.heardAt.IsZero() {
			vlans = append(vlans, s.VLAN)
		}
	}
	slices.SortFunc(groups, netip.Addr.Compare)
	slices.Sort(vlans)
	return slices.Compact(groups), vlans
}

// Record returns what is stored for a station. ok is false when that is nothing.
func (n *Network) Record(id StationID) (r record.Station, ok bool) {
	s := n.stations.byID[id]
	if s == nil {
		return r, false
	}
	r = record.Station{MAC: formatMAC(id.MAC), VLAN: id.VLAN, Router: s.isRouter, Groups: s.groups.Records()}
	return r, r.Router || len(r.Groups) > 0
}

// RestoreStation takes up a station's stored memberships, with their timers started
// anew. It reports false when the record is of no use any more.
func (n *Network) RestoreStation(id StationID, r record.Station) bool {
	h, ok := n.config.Hosts.ByMAC(id)
	if !ok || n.config.DeclaredOnly {
		return false
	}
	s := n.stations.of(h, id.VLAN)
	s.isRouter, s.heardAt = r.Router, time.Now()
	n.snooper.restore(s, r.Groups)
	return true
}

// upgradeTime is enough to connect to the switches, and to have hosts answer two queries.
const upgradeTime = 5 * time.Second

// Upgraded says that the store is from the first release, which flooded the groups of
// VLANs and so did not know their members. That goes on until they have been asked.
func (n *Network) Upgraded() { n.bridge.floodVLANsUntil = time.Now().Add(upgradeTime) }

// RestoreFlow takes up a stored automatic flow, or removes it if its hosts are
// gone. source is the MAC address of its source. Stations are restored first.
func (n *Network) RestoreFlow(f Flow, source MAC) {
	vlan := vlanOf(f.Key)
	from, _ := n.config.Hosts.ByMAC(StationID{vlan, source})
	to, _ := n.config.Hosts.ByMAC(StationID{vlan, f.Key.MAC})
	if n.config.DeclaredOnly || !from.Port.isKnown() || !f.Key.IP.IsValid() && !to.Port.isKnown() {
		n.config.Flows.Remove(f.Name)
		return
	}
	if f.Key.IP.IsValid() && f.Key.VLAN == dataplane.AnyVLAN {
		// The first release made it for the untagged members alone.
		f.Key.VLAN = dataplane.InVLAN(0)
		n.config.Flows.Put(f)
	}
	restored := n.flows.track(f, n.stations.of(from, vlan))
	// The flow may have been stored before the latest join or leave.
	if names := namesOf(n.bridge.receivers(f.Key, from.Port)); !slices.Equal(names, f.Receivers) {
		n.flows.setReceivers(restored, names)
	}
}
