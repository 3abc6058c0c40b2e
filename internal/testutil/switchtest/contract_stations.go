package switchtest

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func testStationSenders(b *Bench) {
	rules := floodRules(flowOf(dataplane.FlowKey{InPort: hostB, IP: group4}, toward(hostC)))
	rules.Stations = []dataplane.StationRule{
		station(hostA, dataplane.InVLAN(10), senderMAC), station(hostC, dataplane.InVLAN(0), senderMAC),
		station(linkC, dataplane.AnyVLAN, senderMAC),
	}
	b.Sync(rules)
	b.expectFlood("a station in its VLAN", withTag(10, broadcast))
	b.expectPacketIn("another MAC address", hostA, withTag(10, sentBy(strangerMAC, broadcast)))
	b.expectPacketIn("another port", hostB, withTag(10, broadcast))
	b.expectPacketIn("another VLAN", hostA, withTag(11, broadcast))
	b.expectPacketIn("no VLAN", hostA, broadcast)
	b.expectPacketIn("unicast from an unknown sender", hostA, stream)
	b.Expect("a flow's frame from an unknown sender", hostB, stream, Frame{hostC, stream})
	for _, frame := range [][]byte{broadcast, withTag(5<<13, broadcast)} {
		b.Expect("a station in VLAN 0", hostC, frame, flooded(hostC, frame, hostA, hostB)...)
	}
	b.expectPacketIn("a tag from a station in VLAN 0", hostC, withTag(10, broadcast))

	b.Expect("a station on a link", linkC, broadcast)
	b.Apply(dataplane.Rules{RemovedPorts: []uint32{linkC, hostC}})
	b.expectPacketIn("a station on a port with no rule", hostC, broadcast)
	b.Apply(dataplane.Rules{Ports: []dataplane.PortRule{{Port: linkC}}})
	b.Expect("a station whose port became a host port", linkC, broadcast, flooded(linkC, broadcast, hostA, hostB)...)
}

func testStationUnicast(b *Bench) {
	rules := floodRules()
	rules.Stations = append(rules.Stations,
		station(hostB, dataplane.InVLAN(10), TargetMAC), station(hostC, dataplane.InVLAN(20), TargetMAC),
		station(hostB, dataplane.InVLAN(30), TargetMAC), station(hostC, dataplane.InVLAN(30), TargetMAC),
		station(hostC, dataplane.InVLAN(0), TargetMAC), station(linkC, dataplane.AnyVLAN, TargetMAC),
		station(hostB, dataplane.AnyVLAN, strangerMAC), station(hostB, dataplane.InVLAN(10), strangerMAC),
		station(hostC, dataplane.InVLAN(20), strangerMAC))
	b.Sync(rules)
	try := func(what string, frame []byte, hosts ...uint32) {
		b.T.Helper()
		b.Expect(what, hostA, frame, flooded(hostA, frame, hosts...)...)
		b.Expect(what+", in transit", linkA, wrapFlood(treeAB, 9, frame), onTree(treeAB, 8, frame, append(hosts, linkB)...)...)
	}
	other := sentTo(strangerMAC, stream)
	try("untagged", stream, hostC)
	try("a priority tag", withTag(5<<13, stream), hostC)
	try("one VLAN's station", withTag(10, stream), hostB)
	try("another VLAN's station", withTag(20, stream), hostC)
	try("a station on two ports", withTag(30, stream), hostB, hostC)
	try("a VLAN without the station", withTag(40, stream))
	try("no such station", sentTo([6]byte{2, 5: 0xd}, stream))
	try("a station in any VLAN", other, hostB)
	try("two rules for one port", withTag(10, other), hostB)
	try("any VLAN on one port, and one on another", withTag(20, other), hostB, hostC)

	back := sentTo(senderMAC, stream)
	b.Expect("a station on the arrival port", hostA, back, flooded(hostA, back)...)
	b.Apply(dataplane.Rules{RemovedStations: []dataplane.StationKey{{Port: hostB, VLAN: dataplane.InVLAN(10), MAC: strangerMAC}}})
	try("one of a port's two rules removed", withTag(10, other), hostB)
	b.Apply(dataplane.Rules{RemovedStations: []dataplane.StationKey{{Port: hostB, MAC: strangerMAC}}, RemovedPorts: []uint32{hostC}})
	try("both rules removed", withTag(10, other))
	try("a station on a port with no rule", stream)
}

// edited returns a frame with other bytes at an offset.
func edited(frame []byte, at int, with ...byte) []byte {
	return slices.Concat(frame[:at], with, frame[at+len(with):])
}

// claimsOf returns a frame of each kind that claims an address.
func claimsOf(ip string) [][]byte {
	if netip.MustParseAddr(ip).Is4() {
		return [][]byte{arpFrom(ip), sentTo(TargetMAC, edited(arpFrom(ip), 21, 2))} // a request and a reply
	}
	// The address that is not claimed is the sender's own.
	return [][]byte{
		discovery(routerSolicitation, ip, "fd00::1"), discovery(routerAdvertisement, ip, "fd00::1"),
		discovery(solicitation, ip, "fd00::1"), discovery(advertisement, "fd00::1", ip),
	}
}

func testStationClaims(b *Bench) {
	rules := floodRules()
	rules.Flood.Shared = prefixes("10.1.0.128/25", "10.1.0.200/32", "fd01::/64")
	rules.Stations = append(rules.Stations,
		station(hostA, dataplane.InVLAN(10), senderMAC, "10.0.0.10", "fd00::10", "::10.0.0.20"),
		station(hostA, dataplane.AnyVLAN, strangerMAC, "10.0.0.3", "fd00::3"),
		station(hostB, dataplane.AnyVLAN, senderMAC, "10.0.0.4", "fd00::4"))
	b.Sync(rules)
	try := func(trusted bool, vlan uint16, addresses ...string) {
		b.T.Helper()
		for _, ip := range addresses {
			for i, frame := range claimsOf(ip) {
				if vlan != 0 {
					frame = withTag(vlan, frame)
				}
				if what := fmt.Sprintf("claim %d to %s in VLAN %d", i, ip, vlan); trusted {
					b.expectFlood(what, frame)
				} else {
					b.expectPacketIn(what, hostA, frame)
				}
			}
		}
	}
	try(true, 0, "10.0.0.1", "fd00::1", "10.1.0.128", "10.1.0.200", "fd01::ffff")
	try(true, 10, "10.0.0.1", "fd00::1", "10.0.0.10", "fd00::10")
	try(false, 0, "10.0.0.3", "fd00::3", "10.0.0.4", "fd00::4", "10.0.0.10", "10.1.0.127", "fd01:0:0:1::1", "::10.0.0.1", "::10.1.0.128")
	try(false, 10, "10.0.0.20")
	try(false, 11, "10.0.0.10", "fd00::10")

	probes := [][]byte{arpFrom("0.0.0.0"), discovery(solicitation, "::", "fd00::3"), discovery(routerSolicitation, "::", "::")}
	for _, frame := range probes {
		b.expectFlood("a probe", frame)
		b.expectPacketIn("a probe from an unknown sender", hostC, frame)
	}
	b.expectFlood("an advertisement from another address", discovery(advertisement, "fd00::3", "fd00::1"))
	b.expectFlood("data from another address", multicast("ff02::fb", Packet{From: netip.MustParseAddr("fd00::3")}))
	b.expectPacketIn("a shared address from an unknown sender", hostC, arpFrom("10.1.0.128"))
	b.expectPacketIn("a false advertisement with an odd hop limit", hostA, edited(discovery(advertisement, "fd00::1", "fd00::3"), 14+7, 9))

	share := func(shared ...string) {
		flood := usualFlood()
		flood.Shared = prefixes(shared...)
		b.Apply(dataplane.Rules{Flood: flood})
	}
	share("0.0.0.0/0")
	try(true, 0, "10.0.0.3")
	try(false, 0, "fd01::ffff")
	share("::/0")
	try(true, 0, "fd00::3")
	try(false, 0, "10.1.0.128")

	share("0.0.0.0/0", "::/0")
	own, advertised := arpFrom("10.0.0.1"), discovery(advertisement, "fd00::1", "fd00::1")
	for what, frame := range map[string][]byte{
		"ARP for IEEE 802 hardware":       edited(own, 15, 6),
		"ARP for another protocol":        edited(own, 16, 0x86, 0xdd),
		"ARP with longer MAC addresses":   edited(own, 18, 8),
		"ARP with longer IP addresses":    edited(own, 19, 16),
		"ARP that is cut short":           own[:14+27],
		"an advertisement for no address": discovery(advertisement, "fd00::1", "::"),
		"an advertisement cut short":      edited(advertised, 14+5, 23)[:14+40+23],
	} {
		b.expectPacketIn(what, hostA, frame)
	}
}

func testStationSignalling(b *Bench) {
	b.Sync(floodRules(
		flowOf(dataplane.FlowKey{InPort: hostA, MAC: TargetMAC}, toward(hostB)),
		flowOf(dataplane.FlowKey{InPort: hostC, MAC: TargetMAC}, toward(hostB))))
	signals := func(ip4, ip6 string) [][]byte {
		return [][]byte{
			sentTo(TargetMAC, arpFrom(ip4)), tagged(sentTo(TargetMAC, arpFrom(ip4))),
			sentTo(TargetMAC, discovery(solicitation, ip6, "fd00::2")), sentTo(TargetMAC, discovery(advertisement, ip6, ip6)),
		}
	}
	for _, frame := range signals("10.0.0.1", "fd00::1") {
		b.Expect("trusted signalling that matches a flow", hostA, frame, Frame{hostB, frame})
		b.expectPacketIn("signalling from an unknown sender, though a flow matches it", hostC, frame)
	}
	for _, frame := range signals("10.0.0.3", "fd00::3") {
		b.expectPacketIn("a false claim, though a flow matches it", hostA, frame)
	}
	for _, frame := range [][]byte{Packet{To: group4, Protocol: igmp, Port: 0x16}.Frame(), Packet{To: group6, Protocol: icmpv6, Port: 131}.Frame()} {
		b.expectPacketIn("a station's report, though a flow matches it", hostA, frame)
	}
	router := sentTo(TargetMAC, discovery(routerAdvertisement, "fd00::3", "::"))
	b.Expect("an untrusted router advertisement, which is not signalling", hostA, router, Frame{hostB, router})
}
