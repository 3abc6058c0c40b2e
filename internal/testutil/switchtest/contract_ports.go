package switchtest

import (
	"fmt"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

var allOnes = planner.Header{1<<64 - 1, 1<<64 - 1, 1<<64 - 1, 1<<64 - 1}

func others(port uint32) []uint32 {
	return slices.DeleteFunc(slices.Clone(Ports), func(p uint32) bool { return p == port })
}

func testTransit(b *Bench) {
	b.Sync(usualRules())
	for _, port := range others(linkA) {
		h := toward(port)
		b.Expect(fmt.Sprint("a header for port ", port), linkA, Wrap(h, 20, stream), leaving(h, 19, stream, port)...)
		for word := range h {
			if short := h; h[word] != 0 {
				short[word] &= short[word] - 1
				b.Expect(fmt.Sprintf("the ID of port %d, less a bit of word %d", port, word), linkA, Wrap(short, 20, stream))
			}
		}
	}
	b.Expect("an empty header", linkA, Wrap(planner.Header{}, 20, stream))
	for _, in := range []uint32{linkA, linkB, linkC} {
		b.Expect("every port but the arrival port", in, Wrap(allOnes, 20, stream), leaving(allOnes, 19, stream, others(in)...)...)
	}
	// Inside the wrapping, even frames that hosts may not send, or that would go to
	// the controller, are forwarded like any other.
	for _, cargo := range [][]byte{arp, lldp, tagged(stream), ethernet(TargetMAC, typeOther, nil)} {
		h := toward(hostA, linkB)
		b.Expect("any cargo", linkA, Wrap(h, 20, cargo), leaving(h, 19, cargo, hostA, linkB)...)
	}
}

func testVetoes(b *Bench) {
	noFilters := []planner.Header{Bits(50, 51), Bits(110, 140), Bits(150, 160, 255)}
	for _, port := range []uint32{linkB, hostB, linkC, hostC} {
		rule := usualPort(port)
		rule.IDs[0].No = noFilters
		b.Sync(usualRules())
		b.Apply(dataplane.Rules{Ports: []dataplane.PortRule{rule}})
		for j, no := range noFilters {
			h := toward(port, hostA).Or(no)
			b.Expect(fmt.Sprintf("port %d vetoed by no-filter %d", port, j), linkA, Wrap(h, 9, stream), Frame{hostA, stream})
		}
		h := toward(port).Or(Bits(50, 140, 150, 255))
		b.Expect("part of each no-filter", linkA, Wrap(h, 9, stream), leaving(h, 8, stream, port)...)
	}
}

func testTTL(b *Bench) {
	b.Sync(usualRules())
	h := toward(hostA, hostC, linkB, linkC)
	b.Expect("TTL 63", linkA, Wrap(h, 63, stream), leaving(h, 62, stream, hostA, hostC, linkB, linkC)...)
	b.Expect("TTL 2", linkA, Wrap(h, 2, stream), leaving(h, 1, stream, hostA, hostC, linkB, linkC)...)
	b.Expect("TTL 1", linkA, Wrap(h, 1, stream), leaving(h, 0, stream, hostA, hostC)...)
	b.Expect("TTL 0", linkA, Wrap(h, 0, stream))
}

func testEdgeGuard(b *Bench) {
	forged := Wrap(allOnes, 20, stream)
	b.Expect("a header on a port with no rule", linkA, forged)
	b.Sync(usualRules(
		flowOf(dataplane.FlowKey{InPort: hostA, MAC: [6]byte(forged)}, toward(hostB)),
		flowOf(dataplane.FlowKey{InPort: linkA, IP: group4}, toward(hostB))))
	for _, port := range []uint32{hostA, hostC} {
		b.Expect("a header from a host", port, forged)
		b.Expect("a header from a host, behind a VLAN tag", port, tagged(forged))
	}
	b.Expect("a bare frame with a VLAN tag on a link", linkA, tagged(stream))
	b.Expect("a bare frame on a link", linkA, stream)
	b.Expect("ARP on a link", linkC, arp)
}

var (
	lldp = ethernet(lldpMAC, typeLLDP, []byte{2, 2, 7, 'x'})
	arp  = ethernet(TargetMAC, typeARP, []byte{0, 1, 8, 0, 6, 4, 0, 1, 2, 0, 0, 0, 0, 0xa, 10, 0, 0, 1, 0, 0, 0, 0, 0, 0, 10, 0, 0, 2})
)

func testLLDP(b *Bench) {
	request := ethernet(dataplane.EchoRequest, typeLLDP, []byte("probe"))
	reply := ethernet(dataplane.EchoReply, typeLLDP, []byte("probe"))
	b.Expect("an echo request on a port with no rule", linkA, request, toController(linkA, request))
	b.Sync(usualRules(flowOf(dataplane.FlowKey{InPort: hostA, MAC: lldpMAC}, toward(hostB))))
	for _, port := range Ports {
		b.Expect("LLDP", port, lldp, toController(port, lldp))
		b.Expect("an echo reply", port, reply, toController(port, reply))
		if isLink(port) {
			b.Expect("an echo request on a link", port, request, Frame{port, reply})
		} else {
			b.Expect("an echo request from a host", port, request, toController(port, request))
		}
	}
}

func testSignalling(b *Bench) {
	b.Expect("a frame on a port with no rule", hostC, stream, toController(hostC, stream))
	b.Sync(usualRules(flowOf(dataplane.FlowKey{InPort: hostA, MAC: TargetMAC}, toward(hostB))))
	b.Expect("a frame of no flow", hostB, stream, toController(hostB, stream))
	signals := [][]byte{
		arp, tagged(arp),
		Packet{To: group4, Protocol: igmp, Port: 0x16}.Frame(),
		Packet{To: group4, Protocol: igmp, Port: 0x22, Options: true}.Frame(),
	}
	for _, kind := range []uint16{130, 131, 132, 135, 136, 143} {
		signals = append(signals,
			Packet{To: group6, Protocol: icmpv6, Port: kind}.Frame(),
			Packet{To: group6, Protocol: icmpv6, Port: kind, Options: true}.Frame())
	}
	for _, frame := range signals {
		b.Expect("signalling, though a flow matches it", hostA, frame, toController(hostA, frame))
	}
	data := [][]byte{
		Packet{To: group4, Protocol: icmp, Port: 135}.Frame(),
		Packet{To: group4, Protocol: icmpv6, Port: 135}.Frame(),
		Packet{To: group6, Protocol: igmp}.Frame(),
	}
	for _, kind := range []uint16{128, 129, 133, 134, 137, 142, 144} {
		data = append(data, Packet{To: group6, Protocol: icmpv6, Port: kind}.Frame())
	}
	for _, frame := range data {
		b.Expect("what only looks like signalling", hostA, frame, Frame{hostB, frame})
	}
}

func testPacketOut(b *Bench) {
	for _, rules := range []dataplane.Rules{{}, usualRules(flowOf(streamKey, allOnes))} {
		b.Sync(rules)
		var want []Frame
		for _, frame := range [][]byte{stream, lldp, Wrap(allOnes, 5, stream), fullSize} {
			b.Session.Send(dataplane.Loopback, frame)
			b.Session.Send(63, frame) // no such port
			want = append(want, toController(dataplane.Loopback, frame))
			for _, port := range Ports {
				b.Session.Send(port, frame)
				want = append(want, Frame{port, frame})
			}
		}
		b.Compare("frames from the controller", b.Collect(len(want)), want)
	}
}
