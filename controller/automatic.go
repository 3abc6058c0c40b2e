package controller

import (
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
)

// The automatic network makes the fabric behave as one Ethernet. The listener
// relays the frames that no rule took (automatic_relay.go), answers for hosts
// (automatic_resolve.go), and makes flows for what will come again
// (automatic_flows.go, automatic_groups.go). The tender sends queries and lets
// things expire (automatic_tend.go).

// automaticState is what the automatic network knows. It is guarded by mu.
type automaticState struct {
	stations map[[6]byte]*station
	members  index[netip.Addr, *station] // by group
	usage    map[*flow]*usage            // of every automatic flow
	flowsTo  index[FlowKey, *flow]       // by FlowKey.destination
	// questions holds the queries that are due outside the regular round.
	questions map[question]*asking
	tender    bell
}

func newAutomaticState() automaticState {
	return automaticState{
		stations:  map[[6]byte]*station{},
		members:   index[netip.Addr, *station]{},
		usage:     map[*flow]*usage{},
		flowsTo:   index[FlowKey, *flow]{},
		questions: map[question]*asking{},
		tender:    newBell(),
	}
}

// index holds a set for each key, and no empty one.
type index[K, V comparable] map[K]map[V]struct{}

func (x index[K, V]) set(key K, value V, present bool) {
	switch {
	case !present:
		if delete(x[key], value); len(x[key]) == 0 {
			delete(x, key)
		}
	case x[key] == nil:
		x[key] = map[V]struct{}{value: {}}
	default:
		x[key][value] = struct{}{}
	}
}

// station is what a MAC address has asked of the network. It is kept apart from
// the host, which is replaced when it is registered.
type station struct {
	mac [6]byte
	// The host's name and port, as its flows have them.
	name string
	port *port

	router bool // of IPv6, by its own word
	groups hostnet.Groups
	claims map[netip.Addr]claim
	sends  map[*flow]struct{}
}

// stationOf returns the station of a host whose MAC address is known.
func (c *Controller) stationOf(h *host) *station {
	s := c.auto.stations[h.mac]
	if s == nil {
		s = &station{mac: h.mac, name: h.name, port: h.port}
		c.auto.stations[h.mac] = s
	}
	return s
}

// followHost brings the automatic flows up to date after the host with a MAC
// address has moved, been replaced or gone.
//
// Its own flows are removed, and the next packet makes each anew. Moving them
// would lose packets until its new port had opened.
func (c *Controller) followHost(mac [6]byte) {
	s, h := c.auto.stations[mac], c.hostsByMAC[mac]
	if s == nil || h != nil && h.name == s.name && h.port == s.port {
		return
	}
	for _, flows := range []map[*flow]struct{}{s.sends, c.auto.flowsTo[FlowKey{MAC: mac}]} {
		for f := range flows {
			c.dropAutomatic(f)
		}
	}
	groups := s.groups.List()
	s.port = nil
	for _, group := range groups {
		c.updateReceiver(s, group)
	}
	if h != nil {
		s.name, s.port = h.name, h.port
		for _, group := range groups {
			c.updateReceiver(s, group)
		}
		return
	}
	for _, group := range groups {
		c.auto.members.set(group, s, false)
	}
	delete(c.auto.stations, mac)
	c.markUnsaved(stationKey(mac))
}

func stationKey(mac [6]byte) string { return stationPrefix + formatMAC(mac) }

// stationRecord holds what a restart could learn only after losing packets.
type stationRecord struct {
	MAC    string           `json:"mac"`
	Router bool             `json:"router,omitempty"`
	Groups []hostnet.Record `json:"groups,omitempty"`
}

// stationDocument returns the record for a MAC address, or nil when it needs none.
func (c *Controller) stationDocument(text string) any {
	mac, _ := parseMAC(text)
	if s := c.auto.stations[mac]; s != nil {
		if groups := s.groups.Records(); s.router || len(groups) > 0 {
			return stationRecord{text, s.router, groups}
		}
	}
	return nil
}

// restoreAutomatic takes up the stored memberships, with their timers started
// anew, and the automatic flows among those restored.
func (c *Controller) restoreAutomatic(records []stationRecord) {
	for _, record := range records {
		mac, _ := parseMAC(record.MAC)
		h := c.hostsByMAC[mac]
		if h == nil || c.config.DeclaredOnly {
			c.markUnsaved(stationPrefix + record.MAC)
			continue
		}
		s := c.stationOf(h)
		s.router = record.Router
		for _, r := range record.Groups {
			s.groups.Apply(r, c.memberUntil())
			c.auto.members.set(r.Group, s, s.groups.Has(r.Group))
		}
	}
	for _, f := range c.slots {
		if f == nil || !f.automatic {
			continue
		}
		source, destination := c.hostNamed(f.spec.Source), c.hostsByMAC[f.key.MAC]
		if c.config.DeclaredOnly || !source.located() || !f.key.IP.IsValid() && !destination.located() {
			c.dropAutomatic(f)
			continue
		}
		// The flow may have been stored before the latest join or leave.
		sender := c.stationOf(source)
		if names := namesOf(c.audience(f.key, sender.port)); !slices.Equal(names, f.spec.Receivers) {
			c.setReceivers(f, names)
		}
		c.track(f, sender)
	}
}

// located reports whether there is such a host, with a MAC address and a port.
func (h *host) located() bool { return h != nil && h.mac != [6]byte{} && h.port != nil }
