package controller

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/drops"
	"github.com/yesno-sdn/yesno/internal/spantree"
	"github.com/yesno-sdn/yesno/internal/wake"
)

const (
	// portShare keeps one port to a part of its switch's stations and claims.
	portShare = 4
	// suspicionTime is how long a port that seems to be in a loop goes without stations.
	suspicionTime = 10 * time.Second
)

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

// bridgeState is what a switch has been told in order to flood, and what it has yet to be.
type bridgeState struct {
	// The switch has taken these. stations has a set for each port that it floods to.
	flood    *FloodRule
	stations map[uint32]stationSet
	used     usage

	floodStale bool
	// stale holds the ports whose stations may have changed, and writing those in the
	// write that is under way. deferred holds those that wait for a flow: see stationsOf.
	stale, writing, deferred map[uint32]bool
}

func newBridgeState() bridgeState {
	return bridgeState{stations: map[uint32]stationSet{}, stale: map[uint32]bool{}, deferred: map[uint32]bool{}}
}

func (b *bridgeState) holds(t *spantree.Tree) bool { return hasTree(b.flood, t) }

func (b *bridgeState) isStale() bool { return b.floodStale || len(b.stale) > 0 }

// isUpdating reports whether a port's stations are about to be written.
func (b *bridgeState) isUpdating(port uint32) bool {
	return b.flood != nil && b.flood.Send != 0 && (b.stale[port] || b.writing[port])
}

// delivers reports whether the switch sends a flood for a destination out of a port.
func (b *bridgeState) delivers(port uint32, to autonet.StationID) bool {
	set, isHostPort := b.stations[port]
	_, inVLAN := set[StationKey{Port: port, VLAN: dataplane.InVLAN(to.VLAN), MAC: to.MAC}]
	_, inAny := set[StationKey{Port: port, MAC: to.MAC}]
	return isHostPort && b.flood != nil && len(b.flood.Trees) > 0 && (to.MAC[0]&1 == 1 || inVLAN || inAny)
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

// bridgeWrite is the part of a [write] that lets a switch flood.
type bridgeWrite struct {
	flood *FloodRule
	// stations has a nil set for a port that is no longer a host port.
	stations map[uint32]stationSet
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
	if w.bridge.flood = b.flood; b.floodStale || w.isSync || len(w.ports) > 0 {
		if w.bridge.flood = x.flooding.ruleFor(n); w.isSync || !reflect.DeepEqual(w.bridge.flood, b.flood) {
			w.rules.Flood = w.bridge.flood
		}
	}
	if b.floodStale = false; len(b.stale)+len(b.deferred)+len(w.ports) == 0 {
		return
	}
	ports := b.stale
	maps.Copy(ports, b.deferred)
	for _, p := range w.ports {
		ports[p.number] = true
	}
	b.stale, b.writing, b.deferred = map[uint32]bool{}, ports, map[uint32]bool{}

	w.bridge.stations = make(map[uint32]stationSet, len(ports))
	used := b.used
	for _, number := range slices.Sorted(maps.Keys(ports)) {
		had := b.stations[number]
		used = used.minus(had.size())
		set := x.stationsOf(n.ports[number], used)
		w.bridge.stations[number], used = set, used.plus(set.size())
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

// written takes the switch's word that it holds a write.
func (b *bridgeState) written(w bridgeWrite) {
	b.flood, b.writing = w.flood, nil
	for number, set := range w.stations {
		b.used = b.used.minus(b.stations[number].size()).plus(set.size())
		if b.stations[number] = set; set == nil {
			delete(b.stations, number)
		}
	}
}

// abandonWrite notes that a write may not have reached the switch.
func (b *bridgeState) abandonWrite() {
	maps.Copy(b.stale, b.writing)
	b.writing = nil
}

// stationsOf returns the stations of a port, which may be nil, as far as they fit beside
// those of the other ports. It returns nil unless that is a host port.
func (x bridgeWriter) stationsOf(p *port, others usage) stationSet {
	if p == nil || !p.takesFloods() {
		return nil
	}
	set := stationSet{}
	if p.isSuspected {
		return set
	}
	if x.lacksDeclaredRule(p) {
		// The switch would flood that flow's frames. The controller relays them to its receivers.
		p.node.bridge.deferred[p.number] = true
		return set
	}
	room := usage{
		min(dataplane.MaxStations/portShare, dataplane.MaxStations-others.stations),
		min(dataplane.MaxClaims/portShare, dataplane.MaxClaims-others.claims),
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

// lacksDeclaredRule reports whether a declared flow from a port has no rule there.
func (x bridgeWriter) lacksDeclaredRule(p *port) bool {
	for e := range p.node.unwritten {
		if e.refusal != nil && e.key.InPort == p.number && len(e.superseded) == 0 && e.ownFlow() != nil && e.ownFlow().isDeclared() {
			return true
		}
	}
	return len(x.hosts.unplacedFlowsAt(p)) > 0
}

func (x bridgeWriter) stationsOfHost(h *host) stationSet {
	if h.mac == [6]byte{} {
		return nil
	}
	key := func(vlan VLANMatch) StationKey { return StationKey{Port: h.port.number, VLAN: vlan, MAC: h.mac} }
	set := stationSet{}
	switch {
	case h.origin == HostLearned:
		set[key(dataplane.InVLAN(h.vlan))] = nil
	case !h.vlans.IsZero() || len(h.declared) == 0:
		set[key(dataplane.AnyVLAN)] = slices.Clip(h.declared)
	default:
		set[key(dataplane.AnyVLAN)], set[key(dataplane.InVLAN(0))] = nil, slices.Clip(h.declared)
	}
	for _, a := range slices.Concat(h.learned, h.spare) {
		if x.hosts.addresses.mayClaim(h, a) {
			k := key(dataplane.InVLAN(a.VLAN))
			set[k] = append(set[k], a.IP)
		}
	}
	return set
}

// suspectLoop takes a port's stations out of its switch for a while, so that its frames
// go through the controller, which drops those that have come round again.
func (nw *network) suspectLoop(p *port) {
	if p == nil || p.link != nil || !nw.floods {
		return
	}
	if nw.suspects[p] = time.Now(); !p.isSuspected {
		p.isSuspected = true
		p.markStations()
		nw.out.log.Warn("a flood came back, so the controller relays this port's floods", "port", p.ref().String())
		nw.out.reconcile.Notify()
	}
}

// expireSuspicions gives ports their stations back, and returns how soon to look again.
func (nw *network) expireSuspicions() (wait time.Duration) {
	for p, since := range nw.suspects {
		if left := suspicionTime - time.Since(since); left > 0 {
			wait = wake.Sooner(wait, left)
			continue
		}
		delete(nw.suspects, p)
		p.isSuspected = false
		p.markStations()
	}
	return wait
}
