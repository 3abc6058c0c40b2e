package autonet

import (
	"net"
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
)

// station is what a MAC address has asked of the network. It is kept apart from
// the host, which is replaced when it is registered.
type station struct {
	mac MAC
	// The host's name and port, as its flows have them.
	name string
	port Port

	isRouter bool // of IPv6, by its own advertisements
	groups   hostnet.Groups
	bindings map[netip.Addr]binding
}

// stationTable holds the stations.
type stationTable struct {
	byMAC  map[MAC]*station
	byPort index[Port, *station]
}

func newStationTable() *stationTable {
	return &stationTable{map[MAC]*station{}, index[Port, *station]{}}
}

// of returns the station of a host whose MAC address is known, and makes it if need be.
func (t *stationTable) of(h Host) *station {
	s := t.byMAC[h.MAC]
	if s == nil {
		s = &station{mac: h.MAC}
		t.byMAC[h.MAC] = s
		t.move(s, h.Name, h.Port)
	}
	return s
}

// move gives a station another name and port; the zero port for none.
func (t *stationTable) move(s *station, name string, to Port) {
	t.byPort.set(s.port, s, false)
	s.name, s.port = name, to
	t.byPort.set(to, s, to.isKnown())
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
