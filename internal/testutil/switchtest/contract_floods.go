package switchtest

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// The usual trees. The bytes of the first all differ, and the second differs from it
// only in the upper half. The third begins with zeros, which a switch may leave out.
const treeAB, treeBC, treeAC uint64 = 0xf1e2d3c4b5a69788, 0x01020304b5a69788, 5

// ampleRate is more frames a second than any test sends.
const ampleRate = 100_000

var broadcast = ethernet(broadcastMAC, typeOther, []byte("to all"))

func usualFlood() *dataplane.FloodRule {
	return &dataplane.FloodRule{
		Trees: []dataplane.Tree{
			{ID: treeAB, Links: []uint32{linkA, linkB}},
			{ID: treeBC, Links: []uint32{linkB, linkC}},
			{ID: treeAC, Links: []uint32{linkA, linkC}},
		},
		Send: treeAB, Rate: ampleRate, CopyRate: ampleRate,
	}
}

func station(port uint32, vlan dataplane.VLANMatch, mac [6]byte, addresses ...string) dataplane.StationRule {
	rule := dataplane.StationRule{StationKey: dataplane.StationKey{Port: port, VLAN: vlan, MAC: mac}}
	for _, address := range addresses {
		rule.Addresses = append(rule.Addresses, netip.MustParseAddr(address))
	}
	return rule
}

// floodRules returns the usual rules, with floods, and with the sender of the tests'
// frames known at hostA.
func floodRules(flows ...dataplane.FlowRule) dataplane.Rules {
	rules := usualRules(flows...)
	rules.Flood = usualFlood()
	rules.Stations = []dataplane.StationRule{station(hostA, dataplane.AnyVLAN, senderMAC, "10.0.0.1", "fd00::1")}
	return rules
}

// onTree is like leaving, for a flood.
func onTree(tree uint64, ttl int, frame []byte, ports ...uint32) (frames []Frame) {
	for _, port := range ports {
		if isLink(port) {
			frames = append(frames, Frame{port, wrapFlood(tree, ttl, frame)})
		} else {
			frames = append(frames, Frame{port, frame})
		}
	}
	return frames
}

func copied(port uint32, frame []byte) Frame { return Frame{Copied + port, frame} }

// flooded returns what comes out when a host's frame takes treeAB and reaches these hosts.
func flooded(in uint32, frame []byte, hosts ...uint32) []Frame {
	return append(onTree(treeAB, 63, frame, append([]uint32{linkA, linkB}, hosts...)...), copied(in, frame))
}

// expectFlood checks that a frame from hostA is flooded under floodRules.
func (b *Bench) expectFlood(what string, frame []byte) {
	b.T.Helper()
	if frame[0]&1 == 1 {
		b.Expect(what, hostA, frame, flooded(hostA, frame, hostB, hostC)...)
	} else {
		b.Expect(what, hostA, frame, flooded(hostA, frame)...)
	}
}

// expectPacketIn checks that a frame goes to the controller alone, and not as a copy.
func (b *Bench) expectPacketIn(what string, port uint32, frame []byte) {
	b.T.Helper()
	b.Expect(what, port, frame, toController(port, frame))
}

func testFloodIngress(b *Bench) {
	rules := floodRules()
	rules.Stations = append(rules.Stations, station(hostC, dataplane.AnyVLAN, senderMAC))
	b.Sync(rules)
	large := sentTo(broadcastMAC, ethernet(TargetMAC, typeOther, fullSize[14:]))
	for _, frame := range [][]byte{broadcast, tagged(broadcast), withTag(5<<13, broadcast), large, tagged(large)} {
		b.expectFlood("a broadcast", frame)
		b.Expect("a broadcast from a high port", hostC, frame, flooded(hostC, frame, hostA, hostB)...)
	}
	for _, tree := range rules.Flood.Trees {
		flood := usualFlood()
		flood.Send = tree.ID
		b.Apply(dataplane.Rules{Flood: flood})
		b.Expect(fmt.Sprintf("a broadcast on tree %#x", tree.ID), hostA, broadcast,
			append(onTree(tree.ID, 63, broadcast, tree.Links[0], tree.Links[1], hostB, hostC), copied(hostA, broadcast))...)
	}
	b.Apply(dataplane.Rules{Flood: &dataplane.FloodRule{Trees: []dataplane.Tree{{ID: 1}}, Send: 1, Rate: ampleRate, CopyRate: ampleRate}})
	b.Expect("a tree with no links", hostA, broadcast, Frame{hostB, broadcast}, Frame{hostC, broadcast}, copied(hostA, broadcast))

	b.Apply(dataplane.Rules{Flood: &dataplane.FloodRule{Trees: rules.Flood.Trees}})
	b.expectPacketIn("no tree to send on", hostA, broadcast)
	b.Expect("in transit, with no tree to send on", linkA, wrapFlood(treeAB, 9, broadcast), onTree(treeAB, 8, broadcast, linkB, hostA, hostB, hostC)...)

	b.Sync(floodRules())
	kept := usualPort(hostB)
	kept.NoFloods = true
	b.Apply(dataplane.Rules{Ports: []dataplane.PortRule{kept}})
	b.Expect("a port that is kept out of floods", hostA, broadcast, flooded(hostA, broadcast, hostC)...)
	b.Expect("a flow to that port", linkA, Wrap(toward(hostB), 9, stream), Frame{hostB, stream})
	b.Apply(dataplane.Rules{Ports: []dataplane.PortRule{usualPort(hostB)}})
	b.expectFlood("a port that is let back in", broadcast)

	key := dataplane.FlowKey{InPort: hostA, MAC: broadcastMAC}
	b.Sync(floodRules(flowOf(key, toward(linkC))))
	b.Expect("a broadcast that matches a flow", hostA, broadcast, leaving(toward(linkC), 63, broadcast, linkC)...)
	b.Apply(dataplane.Rules{Flows: []dataplane.FlowRule{flowOf(key)}})
	b.Expect("a broadcast that matches a flow with no headers", hostA, broadcast)
}

// classFrames holds frames of each class that hostA may flood under floodRules.
var classFrames = [dataplane.FloodClasses][][]byte{
	dataplane.ClassNeighbour: {
		arpFrom("10.0.0.1"), sentTo(TargetMAC, arpFrom("10.0.0.1")),
		discovery(routerSolicitation, "fd00::1", "::"), discovery(routerAdvertisement, "fd00::1", "::"),
		discovery(solicitation, "fd00::1", "fd00::2"), sentTo(TargetMAC, discovery(advertisement, "fd00::1", "fd00::1")),
	},
	dataplane.ClassUnicast: {
		ethernet(TargetMAC, typeOther, nil), Packet{To: netip.MustParseAddr("10.0.0.2"), Protocol: 89}.Frame(),
		Packet{To: netip.MustParseAddr("fd00::2"), Protocol: icmpv6, Port: 128}.Frame(),
		stream, // for a group, but with one host's MAC address
	},
	dataplane.ClassRouting: {
		multicast("224.0.0.5", Packet{Protocol: 89}), multicast("224.0.0.13", Packet{Protocol: 103}), multicast("224.0.0.18", Packet{Protocol: 112}),
		multicast("ff02::5", Packet{Protocol: 89}), multicast("ff02::d", Packet{Protocol: 103}), multicast("ff02::12", Packet{Protocol: 112}),
	},
	dataplane.ClassOther: {
		broadcast, sentTo(broadcastMAC, Packet{To: netip.MustParseAddr("255.255.255.255"), Port: 67}.Frame()),
		sentTo(broadcastMAC, Packet{To: netip.MustParseAddr("10.0.0.255")}.Frame()),
		multicast("224.0.0.251", Packet{Port: 5353}), multicast("224.0.0.255", Packet{Fragment: 2}),
		multicast("ff02::fb", Packet{Port: 5353}), multicast("ff02:1::1:3", Packet{}), multicast("ff02::1", Packet{Protocol: icmpv6, Port: 128}),
		ethernet([6]byte{1, 0x80, 0xc2}, 38, []byte{0x42, 0x42, 3}), // spanning tree
		ethernet([6]byte{1, 0x80, 0xc2, 5: 0x10}, typeOther, nil), ethernet([6]byte{1, 0, 0x5e, 1, 2, 3}, typeOther, nil),
	},
}

func testFloodClasses(b *Bench) {
	b.Sync(floodRules())
	for class, frames := range classFrames {
		for i, frame := range frames {
			b.expectFlood(fmt.Sprintf("frame %d of class %d", i, class), frame)
			b.expectFlood(fmt.Sprintf("frame %d of class %d, tagged", i, class), tagged(frame))
		}
	}
	never := map[string][]byte{
		"IGMP":                      multicast("224.0.0.22", Packet{Protocol: igmp, Port: 0x22, Options: true}),
		"IGMP for one host":         Packet{To: netip.MustParseAddr("10.0.0.2"), Protocol: igmp, Port: 0x11}.Frame(),
		"VRRP for a wider group":    multicast("239.0.0.18", Packet{Protocol: 112}),
		"a group's data, broadcast": sentTo(broadcastMAC, stream),
		"ARP for one link":          sentTo([6]byte{1, 0x80, 0xc2, 5: 3}, arpFrom("10.0.0.1")),
	}
	for _, kind := range []uint16{130, 131, 132, 143} {
		never[fmt.Sprint("MLD of type ", kind)] = multicast("ff02::16", Packet{Protocol: icmpv6, Port: kind, Options: true})
	}
	// Some of these have the MAC address of a link-local group.
	for _, group := range []string{"224.0.1.0", "225.0.0.1", "239.255.255.250", "ff01::1", "ff05::2", "ff12::1", "ff3e::1:2"} {
		never["data for "+group] = multicast(group, Packet{})
	}
	for _, last := range []byte{1, 2, 4, 8, 0xf} {
		never[fmt.Sprint("reserved address ", last)] = ethernet([6]byte{1, 0x80, 0xc2, 5: last}, typeOther, nil)
	}
	for what, frame := range never {
		b.expectPacketIn(what, hostA, frame)
		b.expectPacketIn(what+", tagged", hostA, tagged(frame))
	}
	b.expectPacketIn("broadcast LLDP", hostA, sentTo(broadcastMAC, lldp))
}

func testFloodTransit(b *Bench) {
	flood := wrapFlood(treeAB, 20, broadcast)
	b.Sync(usualRules())
	b.Expect("a flood at a switch with no trees", linkA, flood)

	rules := floodRules()
	rules.Flood.Trees[2].Links = []uint32{linkA, linkB, linkC}
	rules.Ports[slices.Index(Ports, linkC)].IDs[0].Yes = toward() // an ID that accepts every header
	b.Sync(rules)
	for _, tree := range rules.Flood.Trees {
		for _, in := range []uint32{linkA, linkB, linkC} {
			var want []Frame
			if slices.Contains(tree.Links, in) {
				out := slices.DeleteFunc(others(in), func(p uint32) bool { return isLink(p) && !slices.Contains(tree.Links, p) })
				want = onTree(tree.ID, 19, broadcast, out...)
			}
			b.Expect(fmt.Sprintf("tree %#x from port %d", tree.ID, in), in, wrapFlood(tree.ID, 20, broadcast), want...)
		}
	}
	// Only the ingress judges a frame.
	for _, cargo := range [][]byte{tagged(broadcast), sentBy(strangerMAC, arpFrom("10.9.9.9")), sentTo(broadcastMAC, fullSize)} {
		b.Expect("any cargo", linkA, wrapFlood(treeAB, 20, cargo), onTree(treeAB, 19, cargo, linkB, hostA, hostB, hostC)...)
	}
	for _, id := range []uint64{0, treeAB ^ 1, treeAB ^ 1<<63, treeAC | 1<<32} {
		b.Expect(fmt.Sprintf("the unknown tree %#x", id), linkA, wrapFlood(id, 20, broadcast))
	}
	b.Expect("a flood from a host", hostA, flood)
	b.Expect("a flood from a host, behind a VLAN tag", hostA, tagged(flood))
	h := toward()
	h[3] = treeAB
	b.Expect("a flow's header that reads like a tree's ID", linkA, Wrap(h, 20, broadcast), leaving(h, 19, broadcast, linkC)...)
}

func testFloodTTL(b *Bench) {
	rules := floodRules()
	rules.Flood.Trees[2].RenewTTL = true
	b.Sync(rules)
	for _, ttl := range []int{63, 2} {
		b.Expect(fmt.Sprint("TTL ", ttl), linkA, wrapFlood(treeAB, ttl, broadcast), onTree(treeAB, ttl-1, broadcast, linkB, hostA, hostB, hostC)...)
	}
	b.Expect("TTL 1", linkA, wrapFlood(treeAB, 1, broadcast), onTree(treeAB, 0, broadcast, hostA, hostB, hostC)...)
	b.Expect("TTL 0", linkA, wrapFlood(treeAB, 0, broadcast))
	for _, ttl := range []int{63, 2, 1} {
		b.Expect(fmt.Sprintf("TTL %d, renewed", ttl), linkA, wrapFlood(treeAC, ttl, broadcast), onTree(treeAC, 63, broadcast, linkC, hostA, hostB, hostC)...)
	}
	b.Expect("TTL 0 on a tree that renews it", linkA, wrapFlood(treeAC, 0, broadcast))
	b.Apply(dataplane.Rules{Flood: usualFlood()})
	b.Expect("a tree that no longer renews the TTL", linkA, wrapFlood(treeAC, 9, broadcast), onTree(treeAC, 8, broadcast, linkC, hostA, hostB, hostC)...)
}

// testFloodPorts changes only ports, which floods must follow.
func testFloodPorts(b *Bench) {
	rules := floodRules()
	for i := range rules.Ports {
		rules.Ports[i].IDs = nil
	}
	b.Sync(rules)
	b.expectFlood("ports with no IDs", broadcast)
	transit, own := wrapFlood(treeAB, 9, broadcast), copied(hostA, broadcast)

	b.Apply(dataplane.Rules{RemovedPorts: []uint32{hostC, linkB}})
	b.Expect("after ports were removed", hostA, broadcast, append(onTree(treeAB, 63, broadcast, linkA, hostB), own)...)
	b.Expect("in transit, after ports were removed", linkA, transit, Frame{hostA, broadcast}, Frame{hostB, broadcast})
	b.Expect("from a tree's link that has no rule", linkB, transit)

	b.Apply(dataplane.Rules{Ports: []dataplane.PortRule{{Port: linkB}, {Port: hostB, Fabric: true}}})
	b.Expect("after ports changed sides", hostA, broadcast, Frame{linkA, wrapFlood(treeAB, 63, broadcast)}, Frame{linkB, broadcast}, own)
	b.Expect("from a tree's link that is a host port", linkB, transit)

	b.Apply(usualRules())
	b.expectFlood("after the ports came back", broadcast)
	b.Expect("in transit, after the ports came back", linkB, transit, onTree(treeAB, 8, broadcast, linkA, hostA, hostB, hostC)...)
}

func testFloodUnderTraffic(b *Bench) {
	// Hosts' frames take one tree or the other, while a third comes and goes.
	version := func(send uint64, trees int) dataplane.Rules {
		flood := usualFlood()
		flood.Send, flood.Trees = send, flood.Trees[:trees]
		return dataplane.Rules{Flood: flood}
	}
	b.Sync(floodRules())
	underTraffic(b, []dataplane.Rules{version(treeBC, 3), version(treeBC, 2), version(treeAB, 2)}, func(frame []byte) {
		var sent [][]byte
		var want []Frame
		for i := range burst / 2 {
			own := ethernet(broadcastMAC, typeOther, append([]byte{byte(i)}, frame...))
			sent = append(sent, own)
			b.Inject(hostA, own)
			b.Inject(linkC, wrapFlood(treeBC, 9, broadcast))
			want = append(want, onTree(treeBC, 8, broadcast, linkB, hostA, hostB, hostC)...)
		}
		got := b.Collect(len(want)+5*len(sent), hostA, linkC)
		for _, own := range sent {
			if _, first := slices.BinarySearchFunc(got, Frame{linkA, wrapFlood(treeAB, 63, own)}, compareFrames); first {
				want = append(want, flooded(hostA, own, hostB, hostC)...)
			} else {
				want = append(append(want, copied(hostA, own)), onTree(treeBC, 63, own, linkB, linkC, hostB, hostC)...)
			}
		}
		b.Compare("while the tree changes", got, want)
	})
}

func testFloodCounters(b *Bench) {
	b.Sync(floodRules())
	ports := b.portCounters()
	send := func(in uint32, frame []byte, want ...Frame) {
		b.Expect("a flood to count", in, frame, want...)
		count(&ports[slices.Index(Ports, in)].Received, frame)
		for _, f := range want {
			if f.Port < Controller {
				count(&ports[slices.Index(Ports, f.Port)].Sent, f.Data)
			}
		}
	}
	send(hostA, broadcast, flooded(hostA, broadcast, hostB, hostC)...)
	send(hostA, fullSize, flooded(hostA, fullSize)...)
	send(linkC, wrapFlood(treeBC, 9, broadcast), onTree(treeBC, 8, broadcast, linkB, hostA, hostB, hostC)...)
	Eventually(b.T, "port counters", ports, b.portCounters)
}

// expectSettled checks that the switch holds exactly these rules.
func (b *Bench) expectSettled(when string, rules dataplane.Rules) {
	b.T.Helper()
	if written := b.Sync(rules); written != 0 {
		b.T.Fatalf("%s, Sync wrote %d entries that were already right", when, written)
	}
}

func testFloodApply(b *Bench) {
	rules, claim := floodRules(), arpFrom("10.0.0.1")
	for range 2 {
		b.Apply(rules)
		b.expectFlood("rules set", claim)
	}
	b.Apply(dataplane.Rules{RemovedStations: []dataplane.StationKey{
		{Port: hostB, MAC: senderMAC}, {Port: hostA, MAC: strangerMAC}, {Port: hostA, VLAN: dataplane.InVLAN(0), MAC: senderMAC},
	}})
	b.expectFlood("other stations removed, and no flood rule given", claim)
	key := rules.Stations[0].StationKey
	b.Apply(dataplane.Rules{RemovedStations: []dataplane.StationKey{key}, Stations: rules.Stations})
	b.expectFlood("a station removed and set in one write", claim)
	b.expectSettled("after Apply", rules)

	b.Apply(dataplane.Rules{Stations: []dataplane.StationRule{station(hostA, dataplane.AnyVLAN, senderMAC, "10.0.0.3")}})
	b.expectPacketIn("an address that the station had", hostA, claim)
	b.expectFlood("the station's new address", arpFrom("10.0.0.3"))
	for range 2 {
		b.Apply(dataplane.Rules{RemovedStations: []dataplane.StationKey{key, key}})
		b.expectPacketIn("a removed station", hostA, broadcast)
		b.expectPacketIn("a removed station's address", hostA, arpFrom("10.0.0.3"))
	}

	rules.Flood = usualFlood()
	rules.Flood.Trees = []dataplane.Tree{{ID: treeAB, Links: []uint32{linkA, linkC}}}
	b.Apply(dataplane.Rules{Flood: rules.Flood, Stations: rules.Stations})
	b.Expect("a tree with new links", linkA, wrapFlood(treeAB, 9, broadcast), onTree(treeAB, 8, broadcast, linkC, hostA, hostB, hostC)...)
	b.Expect("a link that left its tree", linkB, wrapFlood(treeAB, 9, broadcast))
	b.Expect("a removed tree", linkB, wrapFlood(treeBC, 9, broadcast))
	b.expectSettled("after a change of trees", rules)
	for range 2 {
		b.Apply(dataplane.Rules{Flood: &dataplane.FloodRule{}})
		b.expectPacketIn("the zero flood rule", hostA, broadcast)
		b.Expect("in transit, with the zero flood rule", linkA, wrapFlood(treeAB, 9, broadcast))
	}
}

func testFloodSync(b *Bench) {
	rules := floodRules()
	rules.Flood.Trees[1].RenewTTL = true
	rules.Flood.Shared = prefixes("10.1.0.0/16", "10.1.2.3/32", "::/0")
	for i := range 50 {
		// Many of these values begin with zeros, which a switch may leave out.
		rules.Stations = append(rules.Stations,
			station(hostB, dataplane.InVLAN(uint16(i%3)), [6]byte{5: byte(1 + i)}, fmt.Sprint("0.0.1.", i), fmt.Sprint("::1:", i)))
	}
	if written := b.Sync(rules); written < len(rules.Stations) {
		b.T.Fatalf("the first Sync wrote only %d entries", written)
	}
	b.expectSettled("the second time", rules)

	b.Session.Close()
	b.Inject(hostA, broadcast)
	if !b.await(func() bool { return len(b.frames) >= 4 }) {
		b.T.Fatal("the switch does not flood without a controller")
	}
	b.Connect()
	// A switch may keep the copy for the next controller.
	got := slices.DeleteFunc(b.Collect(4, hostA), func(f Frame) bool { return f.Port == Copied+hostA })
	b.Compare("without a controller", got, onTree(treeAB, 63, broadcast, linkA, linkB, hostB, hostC))
	b.expectFlood("before a new session's Sync", arpFrom("10.1.9.9"))
	b.expectSettled("in a new session", rules)

	b.Session.Close()
	b.Connect()
	rules = floodRules()
	rules.Flood.Trees = rules.Flood.Trees[:1]
	b.Sync(rules)
	b.expectFlood("after Sync removed a station", sentTo([6]byte{5: 1}, broadcast))
	b.expectPacketIn("after Sync removed a shared prefix", hostA, arpFrom("10.1.9.9"))
	b.Expect("after Sync removed a tree", linkB, wrapFlood(treeBC, 9, broadcast))
	b.expectSettled("after removals", rules)

	rules.Flood = nil
	b.Sync(rules)
	b.expectPacketIn("after a Sync with no flood rule", hostA, broadcast)
	b.Expect("in transit, after a Sync with no flood rule", linkA, wrapFlood(treeAB, 9, broadcast))
	b.expectSettled("with no flood rule", rules)
}
