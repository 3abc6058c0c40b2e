package controller

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/drops"
	"github.com/yesno-sdn/yesno/internal/spantree"
)

// stationShare keeps one port to a quarter of its switch's stations and claims.
const stationShare = 4

// stationSet is the station rules of one port: the addresses that each may claim.
type stationSet map[StationKey][]netip.Addr

// size returns how many stations and claims the set has.
func (s stationSet) size() (u usage) {
	for _, addresses := range s {
		u.stations, u.claims = u.stations+1, u.claims+len(addresses)
	}
	return u
}

type usage struct{ stations, claims int }

func (u usage) plus(v usage) usage  { return usage{u.stations + v.stations, u.claims + v.claims} }
func (u usage) minus(v usage) usage { return usage{u.stations - v.stations, u.claims - v.claims} }

// bridgeRules is a switch's flood rule, and the stations of some of its ports.
type bridgeRules struct {
	flood *FloodRule
	// stations has a nil set for a port that the switch does not flood to.
	stations map[uint32]stationSet
}

// delivers reports whether these rules send a flood for a destination out of a port.
func (r bridgeRules) delivers(port uint32, to autonet.StationID) bool {
	set := r.stations[port]
	_, inVLAN := set[StationKey{Port: port, VLAN: dataplane.InVLAN(to.VLAN), MAC: to.MAC}]
	_, inAny := set[StationKey{Port: port, MAC: to.MAC}]
	return set != nil && r.flood != nil && len(r.flood.Trees) > 0 && (to.MAC[0]&1 == 1 || inVLAN || inAny)
}

// bridgeState is what a switch has been told in order to flood, and what it has yet to be.
type bridgeState struct {
	// held is what the switch has taken, and used the size of its stations. sent is the
	// change in a write that it has not answered.
	held, sent bridgeRules
	used       usage

	floodStale bool
	// stale holds the ports whose stations may have changed. deferred holds those that
	// wait for a flow: see stationsOf.
	stale, deferred map[uint32]bool
}

func newBridgeState() bridgeState {
	return bridgeState{held: bridgeRules{stations: map[uint32]stationSet{}}, stale: map[uint32]bool{}, deferred: map[uint32]bool{}}
}

func (b *bridgeState) holds(t *spantree.Tree) bool { return hasTree(b.held.flood, t) }

func (b *bridgeState) isStale() bool { return b.floodStale || len(b.stale) > 0 }

// isLearning reports whether a switch that floods lacks a station, and may be about to get it.
func (b *bridgeState) isLearning(port uint32, id autonet.StationID) bool {
	floods := b.held.flood != nil && b.held.flood.Send != 0
	return floods && !b.held.delivers(port, id) && (b.stale[port] || b.sent.delivers(port, id))
}

// written takes the switch's word that it holds what was sent. It reports whether that
// had stations.
func (b *bridgeState) written() (hadStations bool) {
	for number, set := range b.sent.stations {
		b.used = b.used.minus(b.held.stations[number].size()).plus(set.size())
		if b.held.stations[number] = set; set == nil {
			delete(b.held.stations, number)
		}
	}
	hadStations = len(b.sent.stations) > 0
	b.held.flood, b.sent = b.sent.flood, bridgeRules{}
	return hadStations
}

// markStations has the stations of a host's port worked out again.
func (h *host) markStations() {
	if h.port != nil {
		h.port.markStations()
	}
}

func (p *port) markStations() {
	if p.node.floods {
		p.node.bridge.stale[p.number] = true
		p.node.work.Notify()
	}
}

// bridgeWriter works out a switch's flood rule and station rules.
type bridgeWriter struct {
	out      *outputs
	flooding *flooding
	hosts    *hostTable
}

// add adds to a write what has changed, or to a Sync all.
func (x bridgeWriter) add(w *write, n *node) {
	b := &n.bridge
	b.sent = bridgeRules{flood: b.held.flood}
	if b.floodStale || w.isSync || len(w.ports) > 0 {
		if b.sent.flood = x.flooding.ruleFor(n); w.isSync || !reflect.DeepEqual(b.sent.flood, b.held.flood) {
			w.rules.Flood = b.sent.flood
		}
	}
	b.floodStale = false
	if len(b.stale)+len(b.deferred)+len(w.ports) == 0 {
		return
	}
	ports := b.stale
	maps.Copy(ports, b.deferred)
	for _, p := range w.ports {
		ports[p.number] = true
	}
	b.stale, b.deferred, b.sent.stations = map[uint32]bool{}, map[uint32]bool{}, make(map[uint32]stationSet, len(ports))

	used, waiting := b.used, x.portsLackingRules(n)
	for _, number := range slices.Sorted(maps.Keys(ports)) {
		had := b.held.stations[number]
		used = used.minus(had.size())
		set := x.stationsOf(n.ports[number], used, waiting[number])
		b.sent.stations[number], used = set, used.plus(set.size())
		w.addStations(had, set)
	}
}

func (w *write) addStations(had, want stationSet) {
	for key, addresses := range want {
		if old, exists := had[key]; w.isSync || !exists || !slices.Equal(old, addresses) {
			w.rules.Stations = append(w.rules.Stations, StationRule{StationKey: key, Addresses: addresses})
		}
	}
	for key := range had {
		if _, wanted := want[key]; !wanted && !w.isSync {
			w.rules.RemovedStations = append(w.rules.RemovedStations, key)
		}
	}
}

// stationsOf returns the stations of a port, which may be nil, as far as they fit beside
// those of the other ports. It returns nil unless the switch floods to the port.
func (x bridgeWriter) stationsOf(p *port, others usage, lacksRule bool) stationSet {
	if p == nil || !p.takesFloods() || p.isSuspected {
		return nil
	}
	set := stationSet{}
	if lacksRule {
		// The switch would flood that flow's frames. The controller relays them to its receivers.
		p.node.bridge.deferred[p.number] = true
		return set
	}
	room := usage{
		min(dataplane.MaxStations/stationShare, dataplane.MaxStations-others.stations),
		min(dataplane.MaxClaims/stationShare, dataplane.MaxClaims-others.claims),
	}
	for _, h := range p.hosts {
		own := x.stationsOfHost(h)
		if left := room.minus(own.size()); left.stations < 0 || left.claims < 0 {
			x.out.drops.Count(drops.Stations, p.ref().String())
		} else {
			room = left
			maps.Copy(set, own)
		}
	}
	return set
}

// portsLackingRules returns the ports of a switch that have no rule for one of their
// declared flows.
func (x bridgeWriter) portsLackingRules(n *node) map[uint32]bool {
	ports := map[uint32]bool{}
	for e := range n.unwritten {
		if e.refusal != nil && len(e.superseded) == 0 && e.ownFlow() != nil && e.ownFlow().isDeclared() {
			ports[e.key.InPort] = true
		}
	}
	for f, p := range x.hosts.unplacedFlows() {
		if p.node == n && (f.entry == nil || f.entry != n.entries[f.keyAt(p)]) {
			ports[p.number] = true
		}
	}
	return ports
}

// wakeDeferred has the switches look again at the ports that wait for a flow.
func (nw *network) wakeDeferred() {
	for _, n := range nw.nodes {
		if len(n.bridge.deferred) > 0 {
			n.work.Notify()
		}
	}
}

func (x bridgeWriter) stationsOfHost(h *host) stationSet {
	if h.mac == [6]byte{} {
		return nil
	}
	key := func(vlan VLANMatch) StationKey { return StationKey{Port: h.port.number, VLAN: vlan, MAC: h.mac} }
	set := stationSet{}
	if h.vlans.IsZero() && len(h.declared) > 0 {
		set[key(h.vlan)], set[key(dataplane.InVLAN(0))] = nil, slices.Clip(h.declared)
	} else {
		set[key(h.vlan)] = slices.Clip(h.declared) // the port passes only the VLANs that they are in
	}
	for _, a := range slices.Concat(h.learned, h.spare) {
		if x.hosts.addresses.mayClaim(h, a) {
			k := key(dataplane.InVLAN(a.VLAN))
			set[k] = append(set[k], a.IP)
		}
	}
	return set
}
