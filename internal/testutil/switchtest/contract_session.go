package switchtest

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

func testApply(b *Bench) {
	rules := usualRules(flowOf(streamKey, toward(hostB, linkC)))
	want := leaving(toward(hostB, linkC), 63, stream, hostB, linkC)
	for range 2 {
		b.Apply(rules)
		b.Expect("rules set", hostA, stream, want...)
	}
	b.Apply(dataplane.Rules{})
	b.Apply(dataplane.Rules{RemovedPorts: []uint32{77}, RemovedFlows: []dataplane.FlowKey{{InPort: hostB, IP: group6}}})
	b.Expect("other rules removed", hostA, stream, want...)

	for _, port := range []uint32{linkB, linkC} {
		h := toward(port, hostA)
		b.Apply(dataplane.Rules{Ports: []dataplane.PortRule{{Port: port, IDs: usualPort(port).IDs}}})
		b.Expect("toward a link that became a host port", linkA, Wrap(h, 9, stream), Frame{port, stream}, Frame{hostA, stream})
		b.Expect("from a link that became a host port", port, Wrap(h, 9, stream))
		b.Apply(dataplane.Rules{Ports: []dataplane.PortRule{{Port: port, Fabric: true}}})
		b.Expect("toward a link with no ID", linkA, Wrap(h, 9, stream), Frame{hostA, stream})
		b.Expect("from a link with no ID", port, Wrap(h, 9, stream), Frame{hostA, stream})
		b.Apply(dataplane.Rules{Ports: []dataplane.PortRule{usualPort(port)}})
		b.Apply(dataplane.Rules{RemovedPorts: []uint32{port, port}})
		b.Expect("toward a removed port", linkA, Wrap(h, 9, stream), Frame{hostA, stream})
		b.Expect("from a removed port", port, Wrap(h, 9, stream))
	}
	for range 2 {
		b.Apply(dataplane.Rules{RemovedFlows: []dataplane.FlowKey{streamKey}})
		b.Expect("a removed flow", hostA, stream, toController(hostA, stream))
	}
}

func testLeftoverFlows(b *Bench) {
	kept := flowOf(streamKey, toward(hostB))
	rules := usualRules(kept)
	mac := [6]byte{2, 5: 1}
	for _, key := range []dataplane.FlowKey{
		{IP: group6}, {IP: group4, Source: netip.MustParseAddr("10.0.0.1")}, {MAC: mac}, {MAC: mac, Protocol: 47}, {MAC: mac, Protocol: 17, DstPort: 9},
	} {
		key.InPort = hostB
		rules.Flows = append(rules.Flows, flowOf(key, toward(hostA), toward(linkA)))
	}
	b.Sync(rules)
	b.Session.Close()
	b.Connect()
	if b.Sync(dataplane.Rules{Flows: []dataplane.FlowRule{kept}}); b.flowsRemoved.Load() != 5 {
		b.T.Fatalf("Sync reported %d flows removed; want 5", b.flowsRemoved.Load())
	}
}

func testSync(b *Bench) {
	rules := usualRules(flowOf(streamKey, toward(hostB), toward(linkA)))
	for i := range 300 {
		// Many of these values begin with zeros, which a switch may leave out.
		key := dataplane.FlowKey{InPort: hostB, IP: netip.AddrFrom16([16]byte{14: byte(i >> 8), 15: byte(i)})}
		rules.Flows = append(rules.Flows, flowOf(key, []planner.Header{{}, numbered(i), toward(linkC)}[:i%4]...))
	}
	rules.Ports[2].IDs = []planner.ID{{Table: 3, Select: Bits(255), SelectMask: Bits(254, 255), No: []planner.Header{Bits(0)}}}
	settled := func(when string) {
		b.T.Helper()
		if written := b.Sync(rules); written != 0 {
			b.T.Fatalf("%s, Sync wrote %d entries that were already right", when, written)
		}
	}
	if written := b.Sync(rules); written < len(rules.Flows)+len(rules.Ports) {
		b.T.Fatalf("the first Sync wrote only %d entries", written)
	}
	settled("the second time")
	want := []Frame{{hostB, stream}, {linkA, Wrap(toward(linkA), 63, stream)}}
	b.Expect("after Sync", hostA, stream, want...)

	b.Session.Close()
	b.Connect()
	b.Expect("before a new session's Sync", hostA, stream, want...)
	settled("in a new session")
	Eventually(b.T, "the flow's packets in both sessions", 2, func() uint64 { return b.flowCounters(streamKey)[0].Packets })

	rules.Flows[0] = flowOf(streamKey, toward(hostC), toward(linkC), toward(hostB))
	b.Apply(dataplane.Rules{Flows: rules.Flows[:1]})
	settled("after Apply")

	b.Session.Close()
	b.Connect()
	rules.Ports, rules.Flows = rules.Ports[:5], rules.Flows[:1]
	if written := b.Sync(rules); written < 300 {
		b.T.Fatalf("Sync removed 300 flows by writing %d entries", written)
	}
	b.Expect("after Sync removed a port", hostA, stream, Frame{hostB, stream}, Frame{linkC, Wrap(toward(linkC), 63, stream)})
	gone := Packet{To: netip.MustParseAddr("::3")}.Frame()
	b.Expect("after Sync removed a flow", hostB, gone, toController(hostB, gone))
	settled("after removals")
}

// underTraffic makes the changes in turn, many times over, and meanwhile calls
// probe again and again, with a frame that differs each time.
func underTraffic(b *Bench, changes []dataplane.Rules, probe func(frame []byte)) {
	done := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < 12*len(changes) && err == nil; i++ {
			err = b.Session.Apply(b.T.Context(), changes[i%len(changes)])
		}
		done <- err
	}()
	for n := 0; len(done) == 0; n++ {
		probe(Packet{To: group4, Payload: fmt.Append(nil, n)}.Frame())
	}
	if err := <-done; err != nil {
		b.T.Fatalf("Apply: %v", err)
	}
}

// burst is how many frames are sent at once, well within the queues of BMv2.
const burst = 12

func testReplaceUnderTraffic(b *Bench) {
	// Each of these reaches each receiver once; a mixture would not.
	var changes []dataplane.Rules
	for _, headers := range [][]planner.Header{
		{toward(hostB), toward(hostC)},
		{numbered(1, hostC), numbered(1, hostB)},
		{toward(hostB, hostC)},
		{numbered(2), toward(hostB), toward(hostC)},
		{numbered(3, hostB, hostC)},
	} {
		changes = append(changes, dataplane.Rules{Flows: []dataplane.FlowRule{flowOf(streamKey, headers...)}})
	}
	b.Sync(usualRules(changes[2].Flows...))
	underTraffic(b, changes, func(frame []byte) {
		var want []Frame
		for range burst {
			b.Inject(hostA, frame)
			want = append(want, Frame{hostB, frame}, Frame{hostC, frame})
		}
		b.Compare("while the headers change", b.Collect(len(want), hostA), want)
	})
}

func testPortsUnderTraffic(b *Bench) {
	// Two ports keep their ID in table 0, while that in table 1 comes, changes
	// and goes, and other ports do too. Each version vetoes the header "vetoed".
	table := Bits(255)
	vetoed := table.Or(Bits(50, 51, 52, 53))
	version := func(second ...planner.ID) (rules dataplane.Rules) {
		for _, port := range []uint32{hostB, hostC} {
			ids := append([]planner.ID{{SelectMask: table, Yes: toward(port)}}, second...)
			rules.Ports = append(rules.Ports, dataplane.PortRule{Port: port, IDs: ids})
		}
		return rules
	}
	second := func(yes, no int) planner.ID {
		return planner.ID{Table: 1, Select: table, SelectMask: table, Yes: Bits(yes), No: []planner.Header{Bits(no)}}
	}
	changes := []dataplane.Rules{
		version(second(50, 52)), {RemovedPorts: []uint32{linkB, linkC}},
		version(second(50, 53)), {Ports: []dataplane.PortRule{usualPort(linkB), usualPort(linkC)}},
		version(second(51, 52)), version(),
	}
	b.Sync(usualRules())
	b.Apply(version())
	underTraffic(b, changes, func(frame []byte) {
		var want []Frame
		for range burst / 2 {
			b.Inject(linkA, Wrap(toward(hostB, hostC), 9, frame))
			b.Inject(linkA, Wrap(vetoed, 9, frame))
			want = append(want, Frame{hostB, frame}, Frame{hostC, frame})
		}
		b.Compare("while the ports change", b.Collect(len(want), linkA), want)
	})
}

func awaitEnd(b *Bench, s dataplane.Session, what string) {
	b.T.Helper()
	select {
	case <-s.Done():
	case <-time.After(waitTimeout):
		b.T.Fatalf("%s goes on", what)
	}
	if s.Err() == nil {
		b.T.Fatalf("%s ended with no reason", what)
	}
	if s.Apply(b.T.Context(), dataplane.Rules{RemovedFlows: []dataplane.FlowKey{streamKey}}) == nil {
		b.T.Fatalf("%s still takes writes", what)
	}
}

func testTerms(b *Bench) {
	rules := usualRules(flowOf(streamKey, toward(hostB)))
	b.Sync(rules)
	deposed, stale := b.Session, NextTerm()
	b.Connect()
	awaitEnd(b, deposed, "a deposed session")
	if s, err := b.Harness.Driver.Connect(b.T.Context(), stale, b); err == nil {
		s.Close()
		b.T.Fatal("a controller with a lower term took the switch")
	}
	b.Expect("after a change of term", hostA, stream, Frame{hostB, stream})
	b.Sync(rules)

	// A controller keeps its term when it connects again.
	b.Session.Close()
	term := NextTerm()
	for range 3 {
		s, err := b.Harness.Driver.Connect(b.T.Context(), term, b)
		if err != nil {
			b.T.Fatalf("connecting again in one term: %v", err)
		}
		s.Close()
	}
}

func testClose(b *Bench) {
	b.Sync(usualRules(flowOf(streamKey, toward(hostB))))
	if err := b.Session.Err(); err != nil {
		b.T.Fatalf("a live session has the error %v", err)
	}
	b.Session.Close()
	b.Session.Close()
	awaitEnd(b, b.Session, "a closed session")
	b.Session.Send(hostC, stream)
	b.Inject(hostA, stream)
	if !b.await(func() bool { return len(b.frames) > 0 }) {
		b.T.Fatal("the switch does not forward without a controller")
	}
	b.Connect()
	b.Compare("without a controller", b.Collect(1, hostA), []Frame{{hostB, stream}})
}
