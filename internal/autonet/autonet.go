// Package autonet makes the fabric behave as one Ethernet, so that hosts need no
// declared flow to ping or to join a group.
//
// Switches send the controller the frames that match no flow, and all ARP,
// neighbour discovery, IGMP and MLD. This package passes each on, and makes an
// automatic flow where more like it will follow:
//
//	bridge.go      decides where a frame goes
//	neighbours.go  learns addresses, and answers ARP and neighbour discovery
//	snooping.go    follows IGMP and MLD
//	querier.go     schedules the queries for those
//	flows.go       keeps the automatic flows
//	packetout.go   sends frames, within rate limits and without loops
//
// A [Network] is the state, and does no I/O. A [Runner] feeds it frames and time.
// fabric.go has what both need of the controller.
package autonet

import (
	"net/netip"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/drops"
	"github.com/yesno-sdn/yesno/internal/record"
)

// Config sets up a [Network]. Every field but DeclaredOnly is required.
type Config struct {
	Hosts    Hosts
	Flows    Flows
	Switches Switches
	// SwitchNames has the name of each switch, by index.
	SwitchNames []string

	// DeclaredOnly leaves only the learning of hosts, and the relaying of frames that
	// belong to declared flows.
	DeclaredOnly bool
	// IdleTimeout is how long an automatic flow lasts without packets.
	IdleTimeout time.Duration
	// QueryInterval is how often hosts are asked for their groups.
	QueryInterval time.Duration
	// MaxFlows bounds the automatic flows.
	MaxFlows int

	Drops *drops.Counter
	// Changed is called when [Network.Record] has changed for a MAC address.
	Changed func(mac MAC)
}

// Network is what the automatic network knows. It is not safe for concurrent use:
// its owner guards it with the same lock as the hosts and flows.
type Network struct {
	config   *Config
	stations *stationTable
	flows    *flowSet
	querier  *querier
	snooper  *snooper
	bridge   *bridge
}

// New returns a network that knows no stations and has no flows.
func New(config Config) *Network {
	n := &Network{config: &config, stations: newStationTable()}
	n.flows = newFlowSet(n.config)
	n.querier = newQuerier(n.config)
	n.snooper = &snooper{n.config, n.stations, n.flows, n.querier, index[netip.Addr, *station]{}}
	n.bridge = &bridge{n.config, n.stations, n.flows, n.querier, n.snooper, &resolver{n.config, n.stations}}
	return n
}

// SwitchConnected has the hosts of a switch asked for their groups.
func (n *Network) SwitchConnected(sw int) { n.querier.schedule(query{at: Port{Switch: sw}}) }

// FlowDeleted takes note that a user has deleted an automatic flow.
func (n *Network) FlowDeleted(name string) { n.flows.forget(n.flows.named(name)) }

// HostChanged brings the automatic flows up to date after the host with a MAC
// address has moved, been replaced or gone.
//
// Its own flows are removed, and the next packet makes each anew. Moving them
// would lose packets until its new port had opened.
func (n *Network) HostChanged(mac MAC) {
	s := n.stations.byMAC[mac]
	h, exists := n.config.Hosts.ByMAC(mac)
	if s == nil || exists && h.Name == s.name && h.Port == s.port {
		return
	}
	n.flows.removeAllOf(s)
	n.stations.move(s, s.name, Port{})
	n.snooper.updateFlows(s) // which takes its old name out of them
	if exists {
		n.stations.move(s, h.Name, h.Port)
		n.snooper.updateFlows(s)
		return
	}
	n.snooper.forget(s)
	delete(n.stations.byMAC, mac)
	n.config.Changed(mac)
}

// Groups lists the groups that the host with a MAC address has joined.
func (n *Network) Groups(mac MAC) []netip.Addr {
	if s := n.stations.byMAC[mac]; s != nil {
		return s.groups.List()
	}
	return nil
}

// Record returns what is stored for a MAC address. ok is false when that is nothing.
func (n *Network) Record(mac MAC) (r record.Station, ok bool) {
	s := n.stations.byMAC[mac]
	if s == nil {
		return r, false
	}
	r = record.Station{MAC: formatMAC(mac), Router: s.isRouter, Groups: s.groups.Records()}
	return r, r.Router || len(r.Groups) > 0
}

// RestoreStation takes up a host's stored memberships, with their timers started
// anew. It reports false when the record is of no use any more.
func (n *Network) RestoreStation(mac MAC, r record.Station) bool {
	h, ok := n.config.Hosts.ByMAC(mac)
	if !ok || n.config.DeclaredOnly {
		return false
	}
	s := n.stations.of(h)
	s.isRouter = r.Router
	n.snooper.restore(s, r.Groups)
	return true
}

// RestoreFlow takes up a stored automatic flow, or removes it if its hosts are
// gone. source is the MAC address of its source. Stations are restored first.
func (n *Network) RestoreFlow(f Flow, source MAC) {
	from, _ := n.config.Hosts.ByMAC(source)
	to, _ := n.config.Hosts.ByMAC(f.Key.MAC)
	if n.config.DeclaredOnly || !from.Port.isKnown() || !f.Key.IP.IsValid() && !to.Port.isKnown() {
		n.config.Flows.Remove(f.Name)
		return
	}
	restored := n.flows.track(f, n.stations.of(from))
	// The flow may have been stored before the latest join or leave.
	if names := namesOf(n.bridge.receivers(f.Key, from.Port)); !slices.Equal(names, f.Receivers) {
		n.flows.setReceivers(restored, names)
	}
}
