package autonet

import (
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
)

// station is what a MAC address has asked of the network in one VLAN. It is kept apart
// from the host, which is replaced when it is registered, and may be in several VLANs.
type station struct {
	StationID
	// The host's name and port, as its flows have them.
	name string
	port Port
	// heardAt is zero for a station that has only been sent to.
	heardAt time.Time

	isRouter bool // of IPv6, by its own advertisements
	groups   hostnet.Groups
	// askedAt holds when each of its addresses was lately asked for.
	askedAt map[netip.Addr]time.Time
}

// stationTable holds the stations.
type stationTable struct {
	byID   map[StationID]*station
	byMAC  index[MAC, *station]
	byPort index[Port, *station]
	// vlans counts the stations of each VLAN that has any, but for VLAN 0.
	vlans map[uint16]int
	// onNewVLAN is called when a VLAN gets its first station.
	onNewVLAN func(vlan uint16)
}

func newStationTable(onNewVLAN func(uint16)) *stationTable {
	return &stationTable{map[StationID]*station{}, index[MAC, *station]{}, index[Port, *station]{}, map[uint16]int{}, onNewVLAN}
}

// of returns the station of a host whose MAC address is known, and makes it if need be.
func (t *stationTable) of(h Host, vlan uint16) *station {
	id := StationID{vlan, h.MAC}
	if s := t.byID[id]; s != nil {
		return s
	}
	s := &station{StationID: id}
	t.byID[id] = s
	t.byMAC.set(id.MAC, s, true)
	t.move(s, h.Name, h.Port)
	if vlan != 0 {
		if t.vlans[vlan]++; t.vlans[vlan] == 1 {
			t.onNewVLAN(vlan)
		}
	}
	return s
}

// heardInOthers returns how many other VLANs a MAC address has been heard in, if this is
// a new one, and otherwise 0.
func (t *stationTable) heardInOthers(id StationID) (count int) {
	if s := t.byID[id]; s != nil && !s.heardAt.IsZero() {
		return 0
	}
	for s := range t.byMAC[id.MAC] {
		if s.VLAN != 0 && !s.heardAt.IsZero() {
			count++
		}
	}
	return count
}

// move gives a station another name and port; the zero port for none.
func (t *stationTable) move(s *station, name string, to Port) {
	t.byPort.set(s.port, s, false)
	s.name, s.port = name, to
	t.byPort.set(to, s, to.isKnown())
}

func (t *stationTable) remove(s *station) {
	delete(t.byID, s.StationID)
	t.byMAC.set(s.MAC, s, false)
	t.byPort.set(s.port, s, false)
	if t.vlans[s.VLAN]--; t.vlans[s.VLAN] <= 0 {
		delete(t.vlans, s.VLAN)
	}
}

// namesOf returns the names of stations, sorted.
func namesOf(stations []*station) []string {
	names := make([]string, len(stations))
	for i, s := range stations {
		names[i] = s.name
	}
	slices.Sort(names)
	return names
}

func formatMAC(mac MAC) string { return net.HardwareAddr(mac[:]).String() }

// index holds a set for each key, and no empty one.
type index[K, V comparable] map[K]map[V]struct{}

// set puts a value into a key's set, or takes it out.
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
