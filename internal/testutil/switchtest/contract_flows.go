package switchtest

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

// fullSize fills an MTU of 1500.
var fullSize = Packet{To: group4, Port: 5000, Payload: bytes.Repeat([]byte("full"), 364)}.Frame()

func testWrap(b *Bench) {
	// Every byte differs, so any that is out of place shows.
	var pattern [32]byte
	for i := range pattern {
		pattern[i] = byte(0x35 + 7*i)
	}
	for _, in := range []uint32{hostA, hostC} {
		h := planner.HeaderFromBytes(pattern).Or(toward(Ports...))
		b.Sync(usualRules(flowOf(dataplane.FlowKey{InPort: in, MAC: TargetMAC}, h)))
		for _, frame := range [][]byte{
			stream, fullSize, tagged(stream), tagged(fullSize), ethernet(TargetMAC, typeOther, nil),
			Packet{To: group4, Options: true}.Frame(), Packet{To: group6, Options: true, Fragment: 1}.Frame(),
			stream[:14], stream[:25], stream[:36], Packet{To: group6, Options: true}.Frame()[:57],
		} {
			b.Expect("a host's frame", in, frame, leaving(h, 63, frame, others(in)...)...)
		}
	}
	h := toward(hostA, linkC)
	b.Expect("a full-size frame in transit", linkA, Wrap(h, 63, fullSize), leaving(h, 62, fullSize, hostA, linkC)...)
}

// numbered returns a header with a number in bits that the usual IDs leave free.
func numbered(n int, ports ...uint32) planner.Header {
	return toward(ports...).Or(planner.Header{3: uint64(n) << 44})
}

func testCopies(b *Bench) {
	// try sends the copies to the ports in turn. The arrival port gets nothing.
	try := func(n int, ports ...uint32) {
		var headers []planner.Header
		var want []Frame
		for i := range n {
			port := ports[(i+1)%len(ports)]
			headers = append(headers, numbered(i, port))
			if port != hostA {
				want = append(want, leaving(headers[i], 63, stream, port)...)
			}
		}
		b.Apply(dataplane.Rules{Flows: []dataplane.FlowRule{flowOf(streamKey, headers...)}})
		b.Expect(fmt.Sprint(n, " copies"), hostA, stream, want...)
	}
	b.Sync(usualRules())
	try(planner.MaxCopies, linkA, hostA, linkB, linkC, hostB, hostC)
	for _, n := range []int{2, 3, 1, 5, 0, 48, 2} {
		try(n, Ports...)
	}
	first, second := toward(linkA, hostA, hostC), toward(linkA, linkC)
	b.Apply(dataplane.Rules{Flows: []dataplane.FlowRule{flowOf(dataplane.FlowKey{InPort: hostC, IP: group4}, first, second)}})
	b.Expect("two copies on one link", hostC, fullSize,
		append(leaving(first, 63, fullSize, linkA, hostA), leaving(second, 63, fullSize, linkA, linkC)...)...)
}

func testPrecedence(b *Bench) {
	for _, p := range []Packet{
		{From: netip.MustParseAddr("10.9.9.9"), To: group4, Protocol: udp, Port: 5000},
		{From: netip.MustParseAddr("fd00::9"), To: group6, Protocol: tcp, Port: 5000},
	} {
		keys := []dataplane.FlowKey{
			{IP: p.To, Protocol: p.Protocol, DstPort: p.Port}, {IP: p.To, Protocol: p.Protocol}, {IP: p.To},
			{MAC: TargetMAC, Protocol: p.Protocol, DstPort: p.Port}, {MAC: TargetMAC, Protocol: p.Protocol}, {MAC: TargetMAC},
			{IP: p.To, Source: p.From},
		}
		var flows []dataplane.FlowRule
		for i := range keys {
			keys[i].InPort = hostA
			flows = append(flows, flowOf(keys[i], numbered(i, linkA)))
		}
		b.Sync(usualRules(flows...))
		frame := p.Frame()
		for i, key := range keys {
			b.Expect(fmt.Sprintf("the first key left, %+v", key), hostA, frame, leaving(numbered(i, linkA), 63, frame, linkA)...)
			b.Apply(dataplane.Rules{Flows: []dataplane.FlowRule{flowOf(key)}})
			b.Expect("the same key with no headers", hostA, frame)
			b.Apply(dataplane.Rules{RemovedFlows: keys[i : i+1]})
		}
		b.Expect("no key left", hostA, frame, toController(hostA, frame))
	}
}

func testMatching(b *Bench) {
	addr := netip.MustParseAddr
	keys := []dataplane.FlowKey{
		{IP: group4, Protocol: udp, DstPort: 5000},
		{IP: group6, Protocol: udp, DstPort: 5000},
		{IP: group4, Protocol: udp},
		{IP: group4, Protocol: sctp, DstPort: 5000},
		{IP: addr("10.0.0.2")},
		{IP: addr("::10.0.0.3")},
		{IP: addr("::ffff:10.0.0.4")},
		{IP: addr("232.0.0.1"), Source: addr("10.0.0.7")},
		{MAC: TargetMAC, Protocol: 47},
		{IP: group6, Protocol: icmpv6},
	}
	var flows []dataplane.FlowRule
	for i, key := range keys {
		key.InPort = hostA
		flows = append(flows, flowOf(key, numbered(i, linkA)))
	}
	b.Sync(usualRules(flows...))
	const none = -1
	for _, c := range []struct {
		packet Packet
		key    int
	}{
		{Packet{To: group4, Port: 5000}, 0},
		{Packet{To: group4, Port: 5000, Options: true}, 0},
		{Packet{To: group4, Port: 5000, Fragment: 1}, 0},
		{Packet{To: group4, Port: 5000, Fragment: 2}, 2},
		{Packet{To: group4, Port: 5001}, 2},
		{Packet{To: group4, Protocol: sctp, Port: 5000}, 3},
		{Packet{To: group4, Protocol: tcp, Port: 5000}, none},
		{Packet{To: group6, Port: 5000}, 1},
		{Packet{To: group6, Port: 5000, Options: true}, 1},
		{Packet{To: group6, Port: 5000, Options: true, Fragment: 1}, 1},
		{Packet{To: group6, Port: 5000, Fragment: 2}, none},
		{Packet{To: group6, Protocol: icmpv6, Port: 128}, 9},
		{Packet{To: addr("10.0.0.2")}, 4},
		{Packet{To: addr("::10.0.0.2")}, none},
		{Packet{To: addr("::ffff:10.0.0.2")}, none},
		{Packet{To: addr("a00:2::")}, none},
		{Packet{To: addr("::10.0.0.3")}, 5},
		{Packet{To: addr("10.0.0.3")}, none},
		{Packet{To: addr("10.0.0.4")}, none},
		{Packet{To: addr("232.0.0.1"), From: addr("10.0.0.7")}, 7},
		{Packet{To: addr("232.0.0.1"), From: addr("10.0.0.8")}, none},
		{Packet{To: addr("10.1.1.1"), Protocol: 47}, 8},
		{Packet{To: addr("fd00::7"), Protocol: 47}, 8},
	} {
		for _, frame := range [][]byte{c.packet.Frame(), tagged(c.packet.Frame())} {
			want := toController(hostA, frame)
			if c.key != none {
				want = Frame{linkA, Wrap(numbered(c.key, linkA), 63, frame)}
			}
			b.Expect(fmt.Sprintf("%+v", c.packet), hostA, frame, want)
		}
	}
	b.Expect("a flow's frame on another port", hostB, stream, toController(hostB, stream))
}

func (b *Bench) flowCounters(keys ...dataplane.FlowKey) []dataplane.Counter {
	b.T.Helper()
	counters, err := b.Session.FlowCounters(b.T.Context(), keys)
	if err != nil || len(counters) != len(keys) {
		b.T.Fatalf("FlowCounters gave %d counters for %d keys: %v", len(counters), len(keys), err)
	}
	return counters
}

func (b *Bench) portCounters() [6]dataplane.PortCounters {
	b.T.Helper()
	counters, err := b.Session.PortCounters(b.T.Context(), Ports)
	if err != nil || len(counters) != len(Ports) {
		b.T.Fatalf("PortCounters gave %d counters for %d ports: %v", len(counters), len(Ports), err)
	}
	return [6]dataplane.PortCounters(counters)
}

func count(c *dataplane.Counter, frame []byte) {
	c.Packets++
	c.Bytes += uint64(len(frame))
}

func testCounters(b *Bench) {
	dropped, absent := dataplane.FlowKey{InPort: hostB, MAC: TargetMAC}, dataplane.FlowKey{InPort: hostB, IP: group6}
	one := toward(linkA, hostB)
	b.Sync(usualRules(flowOf(streamKey, one), flowOf(dropped)))
	ports := b.portCounters()
	send := func(in uint32, frame []byte, want ...Frame) {
		b.Expect("traffic to count", in, frame, want...)
		count(&ports[slices.Index(Ports, in)].Received, frame)
		for _, f := range want {
			count(&ports[slices.Index(Ports, f.Port)].Sent, f.Data)
		}
	}
	var flows [3]dataplane.Counter
	getFlows := func() [3]dataplane.Counter { return [3]dataplane.Counter(b.flowCounters(absent, streamKey, dropped)) }

	send(hostA, stream, leaving(one, 63, stream, linkA, hostB)...)
	count(&flows[1], stream)
	send(hostB, fullSize)
	count(&flows[2], fullSize)
	Eventually(b.T, "flow counters", flows, getFlows)

	first, second := toward(linkA, hostC), toward(linkC)
	b.Apply(dataplane.Rules{Flows: []dataplane.FlowRule{flowOf(streamKey, first, second)}})
	send(hostA, fullSize, append(leaving(first, 63, fullSize, linkA, hostC), leaving(second, 63, fullSize, linkC)...)...)
	count(&flows[1], fullSize)
	Eventually(b.T, "flow counters after new headers", flows, getFlows)

	transit := toward(hostA, linkB)
	send(linkC, Wrap(transit, 5, stream), leaving(transit, 4, stream, hostA, linkB)...)
	send(linkC, Wrap(transit, 1, stream), Frame{hostA, stream})
	b.Session.Send(hostA, stream)
	b.Compare("a frame from the controller", b.Collect(1), []Frame{{hostA, stream}})
	Eventually(b.T, "port counters", ports, b.portCounters)
}
