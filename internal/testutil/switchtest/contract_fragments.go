package switchtest

import (
	"fmt"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

func testLaterFragments(b *Bench) {
	const fragment = 44 // the protocol of every later fragment of IPv6
	later4, later6 := Packet{To: group4, Port: 5000, Fragment: 2}, Packet{To: group6, Port: 5000, Fragment: 2}
	b.expectOrder(tagged(later4.Frame()), inVLANs([]dataplane.FlowKey{
		{IP: group4, Protocol: udp, LaterFragments: true}, {IP: group4, Protocol: udp}, {IP: group4},
		{MAC: TargetMAC, Protocol: udp, LaterFragments: true}, {MAC: TargetMAC, Protocol: udp}, {MAC: TargetMAC},
	}, dataplane.InVLAN(7), dataplane.AnyVLAN), []dataplane.FlowKey{
		{IP: group4, Protocol: udp, DstPort: 5000}, {IP: group4, Protocol: tcp, LaterFragments: true},
		{IP: group4, Protocol: udp, LaterFragments: true, VLAN: dataplane.InVLAN(0)}, {MAC: TargetMAC, Protocol: fragment, LaterFragments: true},
	})
	b.expectOrder(later6.Frame(), inVLANs([]dataplane.FlowKey{
		{IP: group6, Protocol: fragment, LaterFragments: true}, {IP: group6},
		{MAC: TargetMAC, Protocol: fragment, LaterFragments: true}, {MAC: TargetMAC},
	}, dataplane.InVLAN(0), dataplane.AnyVLAN), []dataplane.FlowKey{
		{IP: group6, Protocol: udp, DstPort: 5000}, {MAC: TargetMAC, Protocol: udp, LaterFragments: true},
	})

	for _, keys := range [][2]dataplane.FlowKey{{{IP: group4}, {IP: group6}}, {{MAC: TargetMAC}, {MAC: TargetMAC}}} {
		keys[0].Protocol, keys[1].Protocol = udp, fragment
		rules := usualRules()
		for i, key := range keys {
			key.InPort, key.LaterFragments = hostA, true
			rules.Flows = append(rules.Flows, flowOf(key, numbered(i, linkA)))
		}
		b.Sync(rules)
		const none = -1
		for _, c := range []struct {
			packet Packet
			key    int
		}{
			{later4, 0},
			{Packet{To: group4, Fragment: 2, Options: true}, 0},
			{Packet{To: group4, Fragment: 2, Protocol: tcp}, none},
			{Packet{To: group4, Fragment: 1}, none},
			{Packet{To: group4}, none}, // port 0 is not the lack of a port
			{later6, 1},
			{Packet{To: group6, Fragment: 2, Options: true}, 1},
			{Packet{To: group6, Fragment: 2, Protocol: tcp}, 1},
			{Packet{To: group6, Fragment: 2, Protocol: icmpv6, Port: solicitation}, 1},
			{Packet{To: group6, Fragment: 1}, none},
			{Packet{To: group6}, none},
		} {
			frame := c.packet.Frame()
			want := toController(hostA, frame)
			if c.key != none {
				want = Frame{linkA, Wrap(numbered(c.key, linkA), 63, frame)}
			}
			b.Expect(fmt.Sprintf("%+v", c.packet), hostA, frame, want)
		}
	}
}
