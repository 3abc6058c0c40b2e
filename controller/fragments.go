package controller

import (
	"cmp"
	"maps"
	"net/netip"
	"reflect"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// fragmentRules keeps the rules for the later fragments of datagrams.
//
// Only a datagram's first fragment has its port, and to some switches its IPv6 protocol.
// A flow that names one of those therefore needs a second rule for the rest. The switch
// cannot tell which flow such a fragment's datagram entered, so the rule leads to the
// receivers of all the flows that it may have, and no further.
//
// Each rule is a hidden flow, which is planned and repaired like any other.
type fragmentRules struct {
	flows   *flowTable
	hosts   *hostTable
	planner *flowPlanner
	// rules holds the hidden flows by their destination, and then by key.
	rules map[destination]map[FlowKey]*flow
	// byIP holds those of the destinations that are unicast IP addresses.
	byIP map[netip.Addr][]destination
}

func newFragmentRules(flows *flowTable, hosts *hostTable, planner *flowPlanner) *fragmentRules {
	return &fragmentRules{flows, hosts, planner, map[destination]map[FlowKey]*flow{}, map[netip.Addr][]destination{}}
}

// addressChanged notes that datagrams for an address may now go to another MAC address.
func (x *fragmentRules) addressChanged(ip netip.Addr) {
	for _, d := range x.byIP[ip] {
		x.flows.touch(d)
	}
}

// update brings the rules up to date with the flows that have changed.
func (x *fragmentRules) update() {
	touched := x.flows.takeTouched()
	for d := range touched {
		// A datagram that matches no flow by its IP address may do so by its MAC address.
		for _, h := range x.hosts.byMAC[d.key.MAC] {
			for _, ip := range h.addresses() {
				touched[destination{d.node, FlowKey{InPort: d.key.InPort, IP: ip}}] = struct{}{}
			}
		}
	}
	for d := range touched {
		x.updateDestination(d)
	}
}

func (x *fragmentRules) updateDestination(d destination) {
	wanted, ip := x.wanted(d), d.key.IP
	if x.rules[d] == nil && wanted != nil {
		if x.rules[d] = map[FlowKey]*flow{}; ip.IsValid() {
			x.byIP[ip] = append(x.byIP[ip], d)
		}
	}
	for key, f := range x.rules[d] {
		if wanted[key] == nil {
			x.flows.remove(f)
			delete(x.rules[d], key)
		}
	}
	for key, members := range wanted {
		x.put(d, key, members)
	}
	if x.rules[d] != nil && wanted == nil {
		delete(x.rules, d)
		if x.byIP[ip] = without(x.byIP[ip], d); len(x.byIP[ip]) == 0 {
			delete(x.byIP, ip)
		}
	}
}

// wanted returns the keys of the rules that a destination needs, with the flows that each serves.
func (x *fragmentRules) wanted(d destination) (wanted map[FlowKey][]*flow) {
	if !d.node.hasEthernet || d.node.ports[d.key.InPort] == nil {
		return nil
	}
	keys := map[FlowKey]bool{} // for any VLAN
	for _, e := range d.node.related[d.key] {
		if e.ownFlow() != nil {
			for _, key := range fragmentKeys(e.key) {
				key.VLAN = dataplane.AnyVLAN
				keys[key] = true
			}
		}
	}
	for key := range keys {
		candidates, vlans := x.candidates(d, key), map[VLANMatch]bool{}
		for _, f := range candidates {
			vlans[f.entry.key.VLAN] = true
		}
		for key.VLAN = range vlans {
			if members := x.membersOf(d, key, candidates); members != nil {
				if wanted == nil {
					wanted = map[FlowKey][]*flow{}
				}
				wanted[key] = members
			}
		}
	}
	return wanted
}

// fragmentKeys returns the keys of the later fragments that a flow's own key would miss.
func fragmentKeys(k FlowKey) (keys []FlowKey) {
	later := FlowKey{InPort: k.InPort, IP: k.IP, MAC: k.MAC, VLAN: k.VLAN, LaterFragments: true}
	if later.Protocol = k.Protocol; k.DstPort != 0 && !k.IP.Is6() {
		keys = append(keys, later)
	}
	if later.Protocol = dataplane.ProtocolFragment; k.Protocol != 0 && k.Protocol != dataplane.ProtocolICMP && !k.IP.Is4() {
		keys = append(keys, later)
	}
	return keys
}

// candidates returns the flows of any VLAN that a datagram may have entered if its later
// fragments have this key, in the order in which the switch tries them.
func (x *fragmentRules) candidates(d destination, key FlowKey) (flows []*flow) {
	n, places := d.node, []FlowKey{d.key}
	if d.key.IP.IsValid() {
		for _, h := range x.hosts.addresses.byIP[d.key.IP] {
			if place := (FlowKey{InPort: key.InPort, MAC: h.mac}); !slices.Contains(places, place) {
				places = append(places, place)
			}
		}
	} else if key.IP.IsValid() {
		places = append(places, FlowKey{InPort: key.InPort, IP: key.IP})
	}
	for _, place := range places {
		for _, e := range append(slices.Clip(n.related[place]), n.entries[place]) {
			f := e.ownFlow()
			if f == nil || f.key.Protocol != 0 && f.key.Protocol != key.Protocol && key.Protocol != dataplane.ProtocolFragment {
				continue
			}
			// Automatic flows for groups come after the flows for MAC addresses.
			if !f.key.IP.IsValid() || f.key.IP == key.IP || !key.IP.IsValid() && f.key.Source.IsValid() {
				flows = append(flows, f)
			}
		}
	}
	slices.SortFunc(flows, func(a, b *flow) int {
		return cmp.Or(cmp.Compare(dataplane.Rank(a.entry.key), dataplane.Rank(b.entry.key)), cmp.Compare(a.spec.Name, b.spec.Name))
	})
	return flows
}

// membersOf returns the candidates that a key's rule serves, or nil if it needs none.
func (x *fragmentRules) membersOf(d destination, key FlowKey, candidates []*flow) (members []*flow) {
	needed := false
	for _, f := range candidates {
		k := f.entry.key
		if k.VLAN != key.VLAN && k.VLAN != dataplane.AnyVLAN || d.key.IP.IsValid() && !k.IP.IsValid() && !x.isAddressOf(k.MAC, key) {
			continue
		}
		k.VLAN, members = key.VLAN, append(members, f)
		needed = needed || slices.Contains(fragmentKeys(k), key)
		if k.DstPort == 0 && !k.Source.IsValid() && (k.Protocol == 0 || key.Protocol != dataplane.ProtocolFragment) {
			break // no datagram gets past this flow to the later ones
		}
	}
	if !needed {
		return nil
	}
	return members
}

// isAddressOf reports whether a key's IP address belongs to the host with a MAC address,
// in a VLAN that the key matches.
func (x *fragmentRules) isAddressOf(mac [6]byte, key FlowKey) bool {
	if id, one := key.VLAN.ID(); one {
		owner, _ := x.hosts.addresses.owner(address{VLAN: id, IP: key.IP})
		return owner != nil && owner.mac == mac
	}
	return slices.ContainsFunc(x.hosts.byMAC[mac], func(h *host) bool { return slices.Contains(h.addresses(), key.IP) })
}

// put gives a key's rule the receivers of its members.
func (x *fragmentRules) put(d destination, key FlowKey, members []*flow) {
	spec, leader := joinedSpec(members)
	spec.key = key
	spec.key.InPort = 0
	f := x.rules[d][key]
	if f == nil {
		f = x.flows.addHidden(spec)
		x.rules[d][key] = f
	}
	switch {
	case leader != nil:
		f.checkedSpec, f.follows = spec, true
		x.flows.setRoute(f, leader.route, d.node.ports[key.InPort])
	case f.route == nil || f.follows || !f.equal(spec):
		f.checkedSpec, f.follows = spec, false
		j := x.planner.newJob(spec)
		j.prior = f.route
		j.run()
		x.flows.setRoute(f, j.route, j.ingress)
	}
}

// joinedSpec returns a spec with the receivers of all the flows that carry anything, and
// with their route if they agree on it. If one of them has all those receivers, it is
// returned as the leader, whose headers will do.
func joinedSpec(members []*flow) (_ *checkedSpec, leader *flow) {
	carrying := slices.DeleteFunc(slices.Clone(members), func(f *flow) bool { return len(f.route.headers) == 0 })
	if len(carrying) > 0 {
		members = carrying
	}
	widest := slices.MaxFunc(members, func(a, b *flow) int { return cmp.Compare(len(a.spec.Receivers), len(b.spec.Receivers)) })
	joined := *widest.checkedSpec
	if len(members) == 1 || len(carrying) == 0 {
		return &joined, widest
	}
	receivers := map[string]bool{}
	for _, f := range members {
		for _, name := range f.spec.Receivers {
			receivers[name] = true
		}
		if !reflect.DeepEqual(f.spec.Route, widest.spec.Route) {
			joined.spec.Route, joined.route = nil, nil
		}
	}
	if len(receivers) == len(widest.spec.Receivers) {
		return &joined, widest
	}
	joined.spec.Receivers, joined.spec.Strict = slices.Sorted(maps.Keys(receivers)), false
	return &joined, nil
}

// fragmentProblem says why the later fragments of a flow's datagrams may not follow it, or "".
func (e *entry) fragmentProblem() string {
	for _, key := range fragmentKeys(e.key) {
		if other := e.node.entries[key]; other != nil && other.refusal != nil {
			return "switch " + e.node.Name + " refused its rule for fragments: " + other.refusal.Error()
		}
	}
	return ""
}
