package switchtest

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// expectOrder sets a flow for each key, and checks that they take a frame from hostA in
// this order as they are removed. The decoys stay, and must never take it.
func (b *Bench) expectOrder(frame []byte, keys, decoys []dataplane.FlowKey) {
	b.T.Helper()
	var flows []dataplane.FlowRule
	for i, key := range slices.Concat(keys, decoys) {
		key.InPort = hostA
		flows = append(flows, flowOf(key, numbered(i, linkA)))
	}
	rules := usualRules(flows...)
	b.Sync(rules)
	b.expectSettled("the second time", rules)
	for i, flow := range flows[:len(keys)] {
		b.Expect(fmt.Sprintf("the first key left, %+v", flow.Key), hostA, frame, leaving(numbered(i, linkA), 63, frame, linkA)...)
		if i == 0 {
			Eventually(b.T, "the flow's packets", 1, func() uint64 { return b.flowCounters(flow.Key)[0].Packets })
		}
		b.Apply(dataplane.Rules{RemovedFlows: []dataplane.FlowKey{flow.Key}})
	}
	b.expectPacketIn("no key left", hostA, frame)
}

// inVLANs returns each key in each of the VLANs in turn.
func inVLANs(keys []dataplane.FlowKey, vlans ...dataplane.VLANMatch) (all []dataplane.FlowKey) {
	for _, key := range keys {
		for _, key.VLAN = range vlans {
			all = append(all, key)
		}
	}
	return all
}

func testVLANKeys(b *Bench) {
	in := dataplane.InVLAN
	for _, c := range []struct {
		packet Packet
		vlan   uint16
	}{
		{Packet{From: netip.MustParseAddr("10.9.9.9"), To: group4, Protocol: udp, Port: 5000}, 7},
		{Packet{From: netip.MustParseAddr("fd00::9"), To: group6, Protocol: tcp, Port: 5000}, 0},
	} {
		p, frame := c.packet, c.packet.Frame()
		if c.vlan != 0 {
			frame = tagged(frame)
		}
		kinds := []dataplane.FlowKey{
			{IP: p.To, Protocol: p.Protocol, DstPort: p.Port}, {IP: p.To, Protocol: p.Protocol}, {IP: p.To},
			{MAC: TargetMAC, Protocol: p.Protocol, DstPort: p.Port}, {MAC: TargetMAC, Protocol: p.Protocol}, {MAC: TargetMAC},
			{IP: p.To, Source: p.From},
		}
		b.expectOrder(frame, inVLANs(kinds, in(c.vlan), dataplane.AnyVLAN), inVLANs(kinds, in(7-c.vlan), in(0x807)))
	}

	keys := inVLANs([]dataplane.FlowKey{streamKey}, in(0), in(1), in(dataplane.MaxVLAN))
	b.Sync(usualRules(flowOf(keys[0], numbered(0, linkA)), flowOf(keys[1], numbered(1, linkA)), flowOf(keys[2], numbered(2, linkA))))
	for i, frames := range [][][]byte{
		{stream, withTag(0, stream), withTag(5<<13, stream)},
		{withTag(1, stream), withTag(7<<13|1, stream)},
		{withTag(dataplane.MaxVLAN, stream)},
	} {
		for _, frame := range frames {
			b.Expect(fmt.Sprint("a key for ", keys[i].VLAN), hostA, frame, leaving(numbered(i, linkA), 63, frame, linkA)...)
		}
	}
	b.expectPacketIn("the reserved VLAN", hostA, withTag(0xfff, stream))
}

// withVLANs makes hostA a port with untagged VLAN 10 and tagged VLAN 20, and hostC a
// trunk of 10 and 30. hostB passes every VLAN.
func withVLANs(rules dataplane.Rules) dataplane.Rules {
	rules.Ports[slices.Index(Ports, hostA)].VLANs = dataplane.PortVLANs{Untagged: 10, Tagged: []uint16{20}}
	rules.Ports[slices.Index(Ports, hostC)].VLANs = dataplane.PortVLANs{Tagged: []uint16{10, 30}}
	return rules
}

// asReceived puts what the controller got from hostA into that port's untagged VLAN. A
// switch may hand over a frame from before or after it did so.
func asReceived(f Frame) Frame {
	switch {
	case f.Port != Controller+hostA && f.Port != Copied+hostA:
	case !isTagged(f.Data):
		f.Data = withTag(10, f.Data)
	case be.Uint16(f.Data[14:])&0xfff == 0:
		f.Data = edited(f.Data, 15, 10)
	}
	return f
}

// tryVLANs sends a frame in many VLANs to all ports of a switch withVLANs, from each
// side. wrap gives the form on a link, and rest what else a host's frame leads to.
func (b *Bench) tryVLANs(frame []byte, wrap func(ttl int, frame []byte) []byte, rest func(in uint32, frame []byte) []Frame) {
	b.T.Helper()
	const none, urgent = 1 << 12, 5 << 13 // no test sets the bit after the priority
	form := func(tag uint16) []byte {
		if tag == none {
			return frame
		}
		return withTag(tag, frame)
	}
	delivered := func(in uint32, tag uint16) (want []Frame) {
		for port, leaves := range map[uint32]map[uint16]uint16{
			hostA: {10: none, 20: tag}, hostB: {tag & 0xfff: tag}, hostC: {10: tag, 30: tag},
		} {
			if out, carried := leaves[tag&0xfff]; carried && port != in {
				want = append(want, Frame{port, form(out)})
			}
		}
		return want
	}
	for _, tag := range []uint16{none, urgent, 10, urgent | 10, urgent | 20, 30, 40} {
		b.Expect(fmt.Sprintf("tag %#x in transit", tag), linkA, wrap(9, form(tag)), append(delivered(linkA, tag), Frame{linkB, wrap(8, form(tag))})...)
		for port, enters := range map[uint32]map[uint16]uint16{
			hostA: {0: tag&^none | 10, 10: tag, 20: tag}, hostB: {tag & 0xfff: tag}, hostC: {10: tag, 30: tag},
		} {
			var want []Frame
			if inside, carried := enters[tag&0xfff]; carried {
				want = append(delivered(port, inside), Frame{linkA, wrap(63, form(inside))}, Frame{linkB, wrap(63, form(inside))})
				want = append(want, rest(port, form(inside))...)
			}
			b.expectAs(asReceived, fmt.Sprintf("tag %#x from port %d", tag, port), port, form(tag), want...)
		}
	}
}

func testVLANFlows(b *Bench) {
	h := toward(hostA, hostB, hostC, linkA, linkB)
	rules := withVLANs(usualRules())
	for _, port := range []uint32{hostA, hostB, hostC} {
		rules.Flows = append(rules.Flows, flowOf(dataplane.FlowKey{InPort: port, IP: group4}, h))
	}
	first, second := toward(linkA, hostB), toward(linkC, hostC)
	rules.Flows = append(rules.Flows,
		flowOf(dataplane.FlowKey{InPort: hostA, IP: group6, VLAN: dataplane.InVLAN(10)}, first, second),
		flowOf(dataplane.FlowKey{InPort: hostA, IP: group6, Protocol: udp, VLAN: dataplane.InVLAN(0)}))
	b.Sync(rules)
	b.tryVLANs(stream, func(ttl int, frame []byte) []byte { return Wrap(h, ttl, frame) }, func(uint32, []byte) []Frame { return nil })
	b.Expect("a full-size frame", hostA, fullSize, leaving(h, 63, withTag(10, fullSize), linkA, linkB, hostB, hostC)...)

	frame := Packet{To: group6}.Frame()
	inside := withTag(10, frame)
	b.Expect("two copies, by a key for the port's untagged VLAN", hostA, frame,
		append(leaving(first, 63, inside, linkA, hostB), leaving(second, 63, inside, linkC, hostC)...)...)

	for _, frame := range [][]byte{broadcast, arp, Packet{To: group4, Protocol: igmp, Port: 0x16}.Frame()} {
		b.expectAs(asReceived, "an untagged frame for the controller", hostA, frame, toController(hostA, withTag(10, frame)))
		b.expectPacketIn("a tagged frame for the controller", hostA, withTag(20, frame))
		b.Expect("a frame for the controller, in a VLAN that the port lacks", hostA, withTag(30, frame))
		b.Expect("an untagged frame for the controller, on a trunk", hostC, frame)
	}
	var want []Frame
	for _, port := range []uint32{hostA, hostC} {
		b.expectPacketIn("LLDP", port, lldp)
		b.Expect("a header from a host", port, Wrap(h, 9, stream))
		b.Expect("a header from a host, in the port's VLAN", port, withTag(10, Wrap(h, 9, stream)))
	}
	for _, frame := range [][]byte{stream, withTag(10, stream), withTag(40, stream)} {
		b.Session.Send(hostA, frame)
		b.Session.Send(hostC, frame)
		want = append(want, Frame{hostA, frame}, Frame{hostC, frame})
	}
	b.Compare("frames from the controller", b.Collect(len(want)), want)
}

func testVLANFloods(b *Bench) {
	rules := withVLANs(floodRules())
	rules.Stations = nil
	for _, port := range []uint32{hostA, hostB, hostC} {
		rules.Stations = append(rules.Stations, station(port, dataplane.AnyVLAN, senderMAC), station(port, dataplane.AnyVLAN, TargetMAC))
	}
	b.Sync(rules)
	for _, frame := range [][]byte{broadcast, stream} {
		b.tryVLANs(frame, func(ttl int, frame []byte) []byte { return wrapFlood(treeAB, ttl, frame) },
			func(in uint32, frame []byte) []Frame { return []Frame{copied(in, frame)} })
	}

	rules.Stations = []dataplane.StationRule{
		station(hostA, dataplane.InVLAN(10), senderMAC, "10.0.0.1"), station(hostA, dataplane.InVLAN(0), strangerMAC),
	}
	b.Sync(rules)
	claim, stranger, back := arpFrom("10.0.0.1"), sentBy(strangerMAC, broadcast), sentTo(senderMAC, stream)
	b.expectAs(asReceived, "a station in the port's untagged VLAN", hostA, claim, flooded(hostA, withTag(10, claim), hostB, hostC)...)
	b.expectAs(asReceived, "a station in VLAN 0, which the port lacks", hostA, stranger, toController(hostA, withTag(10, stranger)))
	b.Expect("to a station in the port's untagged VLAN", linkA, wrapFlood(treeAB, 1, withTag(10, back)), Frame{hostA, back})
}

func testVLANApply(b *Bench) {
	h := toward(hostB)
	rules := floodRules(flowOf(dataplane.FlowKey{InPort: hostB, IP: group4}, toward(hostC)))
	b.Sync(rules)
	packets := b.portCounters()[slices.Index(Ports, hostB)].Sent.Packets
	for i, c := range []struct {
		vlans dataplane.PortVLANs
		// enters is the port's untagged frame in the fabric, and leaves its frame of VLAN 10.
		enters, leaves func([]byte) []byte
	}{
		{dataplane.PortVLANs{Untagged: 10}, func(f []byte) []byte { return withTag(10, f) }, slices.Clone[[]byte]},
		{dataplane.PortVLANs{Untagged: 20, Tagged: []uint16{1, 10, 4094}}, func(f []byte) []byte { return withTag(20, f) }, func(f []byte) []byte { return withTag(10, f) }},
		{dataplane.PortVLANs{Tagged: []uint16{20}}, nil, nil},
		{dataplane.PortVLANs{}, slices.Clone[[]byte], func(f []byte) []byte { return withTag(10, f) }},
	} {
		port := usualPort(hostB)
		port.VLANs = c.vlans
		rules.Ports = slices.Clone(rules.Ports)
		rules.Ports[slices.Index(Ports, hostB)] = port
		if i%2 == 0 {
			b.Apply(dataplane.Rules{Ports: []dataplane.PortRule{port}})
			b.Apply(dataplane.Rules{Ports: []dataplane.PortRule{port}})
		} else {
			b.Session.Close()
			b.Connect()
			b.Sync(rules)
		}
		var entered, left []Frame
		if c.enters != nil {
			entered, left = []Frame{{hostC, c.enters(stream)}}, []Frame{{hostB, c.leaves(broadcast)}}
		}
		what, cargo := fmt.Sprintf("a port with %+v", c.vlans), withTag(10, broadcast)
		b.Expect("from "+what, hostB, stream, entered...)
		b.Expect("a flow to "+what, linkA, Wrap(h, 9, cargo), left...)
		b.Expect("a flood to "+what, linkA, wrapFlood(treeAB, 1, cargo), append(left, Frame{hostA, cargo}, Frame{hostC, cargo})...)
		b.expectSettled("for "+what, rules)
		packets += 2 * uint64(len(left))
	}
	Eventually(b.T, "packets sent by the port", packets, func() uint64 { return b.portCounters()[slices.Index(Ports, hostB)].Sent.Packets })

	b.Apply(withVLANs(usualRules()))
	b.Apply(dataplane.Rules{RemovedPorts: []uint32{hostC}})
	b.expectPacketIn("a trunk that was removed", hostC, stream)
}

// eitherForm lets a frame that came with its tag outside go on with it in either place.
func eitherForm(f Frame) Frame { return Frame{f.Port, tagInside(f.Data)} }

func testVLANOuterTag(b *Bench) {
	rules := withVLANs(floodRules())
	rules.Stations = []dataplane.StationRule{station(hostA, dataplane.InVLAN(10), TargetMAC), station(hostB, dataplane.InVLAN(20), TargetMAC)}
	b.Sync(rules)
	h := toward(hostA, hostB, hostC, linkB)
	try := func(tag uint16, frame []byte, all ...Frame) {
		b.T.Helper()
		what, inside := fmt.Sprintf("the outer tag %#x", tag), withTag(tag, frame)
		b.expectAs(eitherForm, what+" on a flow", linkA, withTag(tag, Wrap(h, 9, frame)), append(all, Frame{linkB, Wrap(h, 8, inside)})...)
		b.expectAs(eitherForm, what+" on a flood", linkA, withTag(tag, wrapFlood(treeAB, 9, frame)), append(all, Frame{linkB, wrapFlood(treeAB, 8, inside)})...)
	}
	for _, frame := range [][]byte{broadcast, sentTo(broadcastMAC, fullSize)} {
		try(10, frame, Frame{hostA, frame}, Frame{hostB, withTag(10, frame)}, Frame{hostC, withTag(10, frame)})
	}
	try(5<<13|20, broadcast, Frame{hostA, withTag(5<<13|20, broadcast)}, Frame{hostB, withTag(5<<13|20, broadcast)})
	try(5<<13, broadcast, Frame{hostB, withTag(5<<13, broadcast)})
	b.Expect("unicast", linkA, withTag(10, wrapFlood(treeAB, 1, stream)), Frame{hostA, stream})
	b.Expect("unicast in another VLAN", linkA, withTag(20, wrapFlood(treeAB, 1, stream)), Frame{hostB, withTag(20, stream)})
	b.Expect("TTL 0", linkA, withTag(10, Wrap(h, 0, stream)))
	b.Expect("a link that is not the tree's", linkC, withTag(10, wrapFlood(treeAB, 9, broadcast)))
	for _, port := range []uint32{hostA, hostB, hostC} {
		b.Expect("a flow's frame from a host", port, withTag(10, Wrap(h, 9, stream)))
		b.Expect("a flood from a host", port, withTag(10, wrapFlood(treeAB, 9, broadcast)))
	}
}

// testVLANServiceTag checks that the outermost tag gives the VLAN, whatever its type.
func testVLANServiceTag(b *Bench) {
	h := toward(hostA, hostC, linkA)
	b.Sync(withVLANs(usualRules(flowOf(dataplane.FlowKey{InPort: hostB, MAC: TargetMAC, VLAN: dataplane.InVLAN(10)}, h))))
	service := func(frame []byte) []byte { return edited(frame, 12, 0x88, 0xa8) }
	for _, rest := range [][]byte{stream, withTag(30, stream)} {
		frame := service(withTag(10, rest))
		want := []Frame{{hostA, rest}, {hostC, frame}}
		// OpenFlow cannot read a tag's type, so a tag that is moved becomes 802.1Q. And
		// Linux cannot wrap a frame that has a second tag under that one.
		switch {
		case !b.Harness.OuterTags:
			want = append(want, Frame{linkA, Wrap(h, 63, frame)})
		case !isTagged(rest):
			want = append(want, Frame{linkA, Wrap(h, 63, withTag(10, rest))})
		}
		b.Expect("an 802.1ad tag", hostB, frame, want...)
	}
	b.expectPacketIn("the key's VLAN in an inner tag", hostB, service(withTag(30, withTag(10, stream))))
}
