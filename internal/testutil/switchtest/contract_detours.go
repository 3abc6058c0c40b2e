package switchtest

import (
	"fmt"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

// The usual detour has so many links, and a header that no usual port accepts.
const detourHops = 4

var detourHeader = Bits(0, 100, 159, 160, 207, 208, 255)

// withDetour returns the usual rule of a link, with a detour that leaves by another.
func withDetour(port, via uint32, active bool) dataplane.PortRule {
	rule := usualPort(port)
	rule.Detour = dataplane.Detour{Header: detourHeader, Via: via, Hops: detourHops, Active: active}
	return rule
}

// withEnd returns the usual rule of a link, whose detour arrives by another.
func withEnd(port, from uint32, h planner.Header) dataplane.PortRule {
	rule := usualPort(port)
	rule.DetourEnd = dataplane.DetourEnd{Header: h, From: from}
	return rule
}

func (b *Bench) setPorts(rules ...dataplane.PortRule) {
	b.T.Helper()
	b.Apply(dataplane.Rules{Ports: rules})
}

// detoured returns a wrapped frame as it starts on the usual detour.
func detoured(via uint32, wrapped []byte) Frame {
	return Frame{via, wrapDetour(detourHeader, detourHops, wrapped)}
}

func testDetourStart(b *Bench) {
	// Low and high ports take turns, and each is once the way back.
	for _, c := range [][3]uint32{{linkA, linkB, linkC}, {linkC, linkA, linkB}, {linkB, linkC, linkA}} {
		failed, via, other := c[0], c[1], c[2]
		h, what := toward(failed, other, hostB), fmt.Sprintf("round port %d by port %d: ", failed, via)
		b.Sync(usualRules(flowOf(streamKey, h)))
		b.setPorts(withDetour(failed, via, false))
		b.Expect(what+"a detour that is not active", hostA, stream, leaving(h, 63, stream, failed, other, hostB)...)

		b.setPorts(withDetour(failed, via, true))
		for _, frame := range [][]byte{stream, tagged(stream), fullSize} {
			b.Expect(what+"at the ingress", hostA, frame, append(leaving(h, 63, frame, other, hostB), detoured(via, Wrap(h, 63, frame)))...)
			b.Expect(what+"in transit", other, Wrap(h, 9, frame), Frame{hostB, frame}, detoured(via, Wrap(h, 8, frame)))
			b.Expect(what+"back by the arrival port", via, Wrap(h, 9, frame),
				append(leaving(h, 8, frame, other, hostB), detoured(via, Wrap(h, 8, frame)))...)
		}
		b.Expect(what+"from the link itself", failed, Wrap(h, 9, stream), leaving(h, 8, stream, other, hostB)...)
		b.Expect(what+"TTL 1", other, Wrap(h, 1, stream), Frame{hostB, stream})
		both := toward(failed, via)
		b.Expect(what+"a flow that takes that port too", other, Wrap(both, 9, stream),
			Frame{via, Wrap(both, 8, stream)}, detoured(via, Wrap(both, 8, stream)))

		b.Session.Send(failed, stream)
		b.Compare(what+"a frame from the controller", b.Collect(1), []Frame{{failed, stream}})
		b.Expect(what+"an echo", failed, sentTo(dataplane.EchoRequest, lldp), Frame{failed, sentTo(dataplane.EchoReply, lldp)})
	}
}

func testDetourRules(b *Bench) {
	h := toward(linkA, hostB)
	rules, transit, onward := usualRules(), Wrap(h, 9, stream), Wrap(h, 8, stream)
	rule := &rules.Ports[slices.Index(Ports, linkA)]
	*rule = withDetour(linkA, linkB, true)
	rule.DetourEnd = dataplane.DetourEnd{Header: detourHeader, From: linkB}
	for _, rule.Detour.Hops = range []int{1, 62, planner.MaxHops} {
		b.Sync(rules)
		b.expectSettled("with a detour", rules)
		b.Expect(fmt.Sprint("a detour of length ", rule.Detour.Hops), linkC, transit,
			Frame{hostB, stream}, Frame{linkB, wrapDetour(detourHeader, rule.Detour.Hops, onward)})
	}
	b.setPorts(withDetour(linkA, linkC, true))
	b.Expect("another way round", linkC, transit, Frame{hostB, stream}, detoured(linkC, onward))
	b.Apply(dataplane.Rules{RemovedPorts: []uint32{linkC}})
	b.Expect("a detour by a port with no rule", linkB, transit, Frame{hostB, stream})
	b.setPorts(dataplane.PortRule{Port: linkC})
	b.Expect("a detour by a host port", linkB, transit, Frame{hostB, stream})
	b.setPorts(usualPort(linkA), usualPort(linkC))
	b.Expect("a detour that was removed", linkB, transit, Frame{hostB, stream}, Frame{linkA, onward})
	b.expectSettled("after a detour was removed", usualRules())

	tooLong := withDetour(linkA, linkB, false)
	tooLong.Detour.Hops = planner.MaxHops + 1
	for _, bad := range []dataplane.PortRule{withDetour(hostA, linkA, false), withDetour(linkA, linkA, false), withEnd(linkA, linkA, h), tooLong} {
		if b.Session.Apply(b.T.Context(), dataplane.Rules{Ports: []dataplane.PortRule{bad}}) == nil {
			b.T.Errorf("the switch took %+v", bad)
		}
		b.expectSettled("after a bad detour", usualRules())
	}
}

func testDetourCopies(b *Bench) {
	headers := []planner.Header{numbered(0, linkA), toward(linkA, linkC, hostB), toward(hostC), numbered(1, linkA)}
	b.Sync(usualRules(flowOf(streamKey, headers...)))
	b.setPorts(withDetour(linkA, linkB, true), withDetour(linkC, linkB, true))
	second := detoured(linkB, Wrap(headers[1], 63, stream))
	b.Expect("copies that meet two detours", hostA, stream, detoured(linkB, Wrap(headers[0], 63, stream)), second, second,
		Frame{hostB, stream}, Frame{hostC, stream}, detoured(linkB, Wrap(headers[3], 63, stream)))
}

func testDetourForbidden(b *Bench) {
	first, second := toward(linkA, hostB), toward(linkA, linkC)
	b.Sync(usualRules())
	b.setPorts(withDetour(linkA, linkB, true))
	kept := func(port uint32, h planner.Header, ttl int) Frame { return Frame{port, noDetour(Wrap(h, ttl, stream))} }
	for _, headers := range [][]planner.Header{{first}, {first, second}} {
		plain := []Frame{{hostB, stream}, detoured(linkB, Wrap(first, 63, stream)), detoured(linkB, Wrap(second, 63, stream)), {linkC, Wrap(second, 63, stream)}}
		marked := []Frame{{hostB, stream}, kept(linkA, first, 63), kept(linkA, second, 63), kept(linkC, second, 63)}
		for _, forbidden := range []bool{false, true, false} {
			want := plain
			if forbidden {
				want = marked
			}
			b.Apply(dataplane.Rules{Flows: []dataplane.FlowRule{{Key: streamKey, Headers: headers, NoDetour: forbidden}}})
			b.Expect(fmt.Sprintf("%d headers, with NoDetour %v", len(headers), forbidden), hostA, stream, want[:2*len(headers)]...)
		}
	}
	b.Expect("in transit", linkC, noDetour(Wrap(first, 9, stream)), Frame{hostB, stream}, kept(linkA, first, 8))

	rules := usualRules(dataplane.FlowRule{Key: streamKey, Headers: []planner.Header{first, second}, NoDetour: true})
	b.Sync(rules)
	b.expectSettled("with a flow that takes no detour", rules)
}

func testDetourTransit(b *Bench) {
	b.Sync(withVLANs(floodRules()))
	h := toward(hostA, hostB, hostC, linkA, linkC)
	for _, cargo := range [][]byte{Wrap(allOnes, 9, stream), Wrap(allOnes, 9, withTag(10, fullSize)), wrapFlood(treeAB, 9, broadcast)} {
		b.Expect("by links, and never to hosts", linkB, wrapDetour(h, 3, cargo), Frame{linkA, wrapDetour(h, 2, cargo)}, Frame{linkC, wrapDetour(h, 2, cargo)})
		b.Expect("TTL 1, where no detour ends", linkB, wrapDetour(h, 1, cargo))
		b.Expect("TTL 0", linkB, wrapDetour(h, 0, cargo))
		b.Expect("from a host", hostB, wrapDetour(h, 3, cargo))
	}
	cargo := Wrap(allOnes, 9, stream)
	b.Expect("a header that reads like a tree's ID", linkA, wrapDetour(planner.Header{3: treeAB}, 3, cargo))
	b.setPorts(withDetour(linkA, linkC, true))
	b.Expect("at a second failure", linkB, wrapDetour(toward(linkA), 3, cargo), Frame{linkA, wrapDetour(toward(linkA), 2, cargo)})
}

func testDetourEnd(b *Bench) {
	all := toward(hostB, hostC, linkA, linkB, linkC)
	for _, c := range [][3]uint32{{linkA, linkB, linkC}, {linkC, linkA, linkB}, {linkB, linkC, linkA}} {
		failed, from, other := c[0], c[1], c[2]
		h, what := detourHeader.Or(toward(failed)), fmt.Sprintf("round port %d from port %d: ", failed, from)
		b.Sync(usualRules())
		b.setPorts(withEnd(failed, from, h))
		for _, frame := range [][]byte{stream, tagged(stream), fullSize} {
			b.Expect(what+"as if by the link", from, wrapDetour(h, 1, Wrap(all, 9, frame)), leaving(all, 8, frame, hostB, hostC, from, other)...)
		}
		cargo := Wrap(all, 9, stream)
		b.Expect(what+"by another port", other, wrapDetour(h, 1, cargo))
		for _, bit := range []int{0, 159, 160, 207, 208, 255} {
			wrong := h
			wrong[3-bit/64] ^= 1 << (bit % 64)
			b.Expect(fmt.Sprint(what, "another header, at bit ", bit), from, wrapDetour(wrong, 1, cargo))
		}
		b.Expect(what+"a detour that goes on", from, wrapDetour(h, 2, cargo), Frame{failed, wrapDetour(h, 1, cargo)})
		b.Expect(what+"a flow with that header", from, Wrap(h, 1, stream))
		b.Expect(what+"cargo with TTL 0", from, wrapDetour(h, 1, Wrap(all, 0, stream)))

		b.setPorts(withDetour(other, from, true))
		b.Expect(what+"on to another detour", from, wrapDetour(h, 1, cargo),
			append(leaving(all, 8, stream, hostB, hostC, from), detoured(from, Wrap(all, 8, stream)))...)
		b.Apply(dataplane.Rules{RemovedPorts: []uint32{failed}})
		b.Expect(what+"after the port was removed", from, wrapDetour(h, 1, cargo))
	}
}

func testDetourFloods(b *Bench) {
	b.Sync(floodRules())
	rule := withDetour(linkA, linkC, true)
	rule.DetourEnd = dataplane.DetourEnd{Header: detourHeader, From: linkC}
	b.setPorts(rule)
	for _, frame := range [][]byte{broadcast, tagged(broadcast)} {
		b.Expect("at the ingress", hostA, frame,
			append(onTree(treeAB, 63, frame, linkB, hostB, hostC), detoured(linkC, wrapFlood(treeAB, 63, frame)), copied(hostA, frame))...)
		b.Expect("in transit", linkB, wrapFlood(treeAB, 9, frame),
			append(onTree(treeAB, 8, frame, hostA, hostB, hostC), detoured(linkC, wrapFlood(treeAB, 8, frame)))...)
		b.Expect("at the far end", linkC, wrapDetour(detourHeader, 1, wrapFlood(treeAB, 9, frame)), onTree(treeAB, 8, frame, linkB, hostA, hostB, hostC)...)
	}
	b.Expect("a tree without the link", linkB, wrapFlood(treeBC, 9, broadcast), onTree(treeBC, 8, broadcast, linkC, hostA, hostB, hostC)...)
	b.Expect("from the link itself", linkA, wrapFlood(treeAB, 9, broadcast), onTree(treeAB, 8, broadcast, linkB, hostA, hostB, hostC)...)
	b.Expect("at the far end, on a tree without the link", linkC, wrapDetour(detourHeader, 1, wrapFlood(treeBC, 9, broadcast)))
}

// testDetourOuterTag sends frames whose tag is on the second wrapping, or on the first.
func testDetourOuterTag(b *Bench) {
	b.Sync(withVLANs(usualRules()))
	b.setPorts(withEnd(linkA, linkB, detourHeader))
	h := toward(hostA, hostC)
	for what, frame := range map[string][]byte{
		"the second": withTag(10, wrapDetour(detourHeader, 1, Wrap(h, 9, stream))),
		"the first":  wrapDetour(detourHeader, 1, withTag(10, Wrap(h, 9, stream))),
	} {
		b.Expect("a tag on "+what+" wrapping", linkB, frame, Frame{hostA, stream}, Frame{hostC, withTag(10, stream)})
	}
	b.expectAs(eitherForm, "in transit", linkB, withTag(10, wrapDetour(toward(linkC), 3, Wrap(h, 9, stream))),
		Frame{linkC, wrapDetour(toward(linkC), 2, Wrap(h, 9, withTag(10, stream)))})
}

func testDetourUnderTraffic(b *Bench) {
	h := toward(linkA)
	b.Sync(usualRules())
	b.setPorts(withDetour(linkA, linkB, false))
	version := func(active bool) dataplane.Rules {
		return dataplane.Rules{Ports: []dataplane.PortRule{withDetour(linkA, linkB, active)}}
	}
	underTraffic(b, []dataplane.Rules{version(true), version(false)}, func(frame []byte) {
		var sent [][]byte
		for i := range burst / 2 {
			sent = append(sent, append(slices.Clone(frame), byte(i)))
			b.Inject(linkC, Wrap(h, 9, sent[i]))
		}
		got := b.Collect(len(sent), linkC)
		var want []Frame
		for _, own := range sent {
			next := Frame{linkA, Wrap(h, 8, own)}
			if _, direct := slices.BinarySearchFunc(got, next, compareFrames); !direct {
				next = detoured(linkB, next.Data)
			}
			want = append(want, next)
		}
		b.Compare("while a detour is turned on and off", got, want)
	})
}

func testDetourByItself(b *Bench) {
	if b.Harness.SetCarrier == nil {
		b.T.Skip("the switch cannot see the state of a link")
	}
	b.Sync(floodRules())
	b.setPorts(withDetour(linkA, linkC, false))
	h := toward(linkA)
	// until sends a frame again and again until it comes out as wanted, since the switch
	// takes a moment to see a change.
	until := func(what string, frame []byte, want Frame) {
		b.T.Helper()
		Eventually(b.T, what, true, func() bool {
			b.Inject(linkB, frame)
			time.Sleep(time.Millisecond)
			b.mu.Lock()
			defer b.mu.Unlock()
			return slices.ContainsFunc(b.frames, func(f Frame) bool { return compareFrames(f, want) == 0 })
		})
	}
	b.Session.Close()
	b.Harness.SetCarrier(linkA, false)
	b.T.Cleanup(func() { b.Harness.SetCarrier(linkA, true) })
	until("a flow takes the detour", Wrap(h, 9, stream), detoured(linkC, Wrap(h, 8, stream)))
	b.Inject(linkB, noDetour(Wrap(h, 30, stream)))
	until("a flood takes the detour", wrapFlood(treeAB, 9, stream), detoured(linkC, wrapFlood(treeAB, 8, stream)))
	b.Harness.SetCarrier(linkA, true)
	until("a flow takes the link again", Wrap(h, 9, stream), Frame{linkA, Wrap(h, 8, stream)})

	b.Connect()
	for _, f := range b.Collect(0, linkB) {
		if f.Port == linkC && compareFrames(f, detoured(linkC, Wrap(h, 8, stream))) != 0 && compareFrames(f, detoured(linkC, wrapFlood(treeAB, 8, stream))) != 0 {
			b.T.Errorf("the detour was also taken at %v", f)
		}
	}
	b.Expect("after the link came back", linkB, Wrap(h, 9, stream), Frame{linkA, Wrap(h, 8, stream)})
}
