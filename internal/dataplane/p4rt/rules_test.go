//go:build linux

package p4rt_test

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
)

func refusals(t *testing.T, err error, want int) map[dataplane.FlowKey]error {
	t.Helper()
	refused, _ := errors.AsType[dataplane.Refused](err)
	if len(refused) != want {
		t.Fatalf("got %v, want %d flows refused", err, want)
	}
	return refused
}

// The read-back is far beyond gRPC's usual 4 MB.
func TestHundredThousandFlows(t *testing.T) {
	testenv.Long(t)
	b := switchtest.NewBench(t, switchtest.StartBMv2(t).Harness())
	rules := hostPorts()
	for i := range 100_000 {
		rules.Flows = append(rules.Flows, flowTo(i, bits(2, 255)))
	}
	b.Apply(rules)
	b.Session.Close()
	b.Connect()
	if written := b.Sync(rules); written != 0 {
		t.Errorf("Sync rewrote %d entries", written)
	}
	b.Expect("the last flow", 1, frameTo(99_999), delivered(99_999, 2)...)
}

// Whole batches fail here, whose errors have overflowed gRPC's metadata.
func TestFullTable(t *testing.T) {
	onBoth(t, func(t *testing.T, s target) {
		const excess = 2500
		b, size := switchtest.NewBench(t, s.Harness), pipeline.Get().Flows[pipeline.IPProtocol].Size
		rules := hostPorts()
		for i := range size + excess {
			flow := flowTo(i, bits(2))
			flow.Key.Protocol = 17
			rules.Flows = append(rules.Flows, flow)
		}
		rules.Flows = append(rules.Flows, flowTo(1<<20, bits(3))) // in another table
		last := rules.Flows[size+excess-1]
		wantError(t, refusals(t, b.Session.Apply(t.Context(), rules), excess)[last.Key], "flows_ip_protocol", "full")
		b.Expect("a flow after the refused ones", 1, frameTo(1<<20), delivered(1<<20, 3)...)

		// A full table still takes changes, and removals make room.
		rules.Flows[1].Headers = []planner.Header{bits(8), bits(9)}
		b.Apply(dataplane.Rules{Flows: []dataplane.FlowRule{last, rules.Flows[1]}, RemovedFlows: []dataplane.FlowKey{rules.Flows[0].Key}})
		b.Expect("a changed flow", 1, frameTo(1), delivered(1, 8, 9)...)
		b.Expect("a flow that now fits", 1, frameTo(size+excess-1), delivered(size+excess-1, 2)...)
	})
}

func TestBadRules(t *testing.T) {
	s := switchtest.StartEmbedded(t)
	b := switchtest.NewBench(t, s.Harness())
	b.Sync(hostPorts(flowTo(1, bits(2))))
	writes := s.Writes()
	for message, port := range map[string]dataplane.PortRule{
		"port 0: a P4 switch has ports 1 to 509":   {},
		"port 510: a P4 switch has ports 1 to 509": {Port: 510},
		"port 4: its IDs need 65 entries":          {Port: 4, IDs: []planner.ID{{No: make([]planner.Header, 64)}}},
	} {
		rules := dataplane.Rules{Ports: []dataplane.PortRule{{Port: 5}, port}, Flows: []dataplane.FlowRule{flowTo(2)}}
		wantError(t, b.Session.Apply(t.Context(), rules), message)
		_, err := b.Session.Sync(t.Context(), rules)
		wantError(t, err, message)
	}
	flows := []dataplane.FlowRule{flowTo(1, make([]planner.Header, planner.MaxCopies+1)...)}
	for _, key := range []dataplane.FlowKey{
		{InPort: 1},
		{InPort: 1, IP: address(1), MAC: switchtest.TargetMAC},
		{InPort: 1 + 1<<16, IP: address(1)},
		{InPort: 1, IP: address(1), DstPort: 53},
		{InPort: 1, IP: address(1), Source: netip.IPv6Loopback()},
		{InPort: 1, IP: address(1), Source: address(2), Protocol: 17},
		{InPort: 1, MAC: switchtest.TargetMAC, Source: address(2)},
	} {
		flows = append(flows, dataplane.FlowRule{Key: key})
	}
	refusals(t, b.Session.Apply(t.Context(), dataplane.Rules{Flows: flows}), len(flows))
	_, err := b.Session.Sync(t.Context(), hostPorts(flows...))
	refusals(t, err, len(flows))
	if s.Writes() != writes {
		t.Errorf("bad rules made %d writes", s.Writes()-writes)
	}
	b.Expect("a refused flow keeps its rule", 1, frameTo(1), delivered(1, 2)...)
}

func TestChangesBehindOurBack(t *testing.T) {
	onBoth(t, func(t *testing.T, s target) {
		b, p := switchtest.NewBench(t, s.Harness), pipeline.Get()
		r := newRaw(t, s)
		rules := hostPorts(flowTo(1, bits(2)), flowTo(2, bits(2)))
		b.Sync(rules)
		right := r.holdings(false)

		forward, _ := p.IDCalls(3)
		r.mustWrite(
			tableUpdate(remove, flowEntry(1), pipeline.Call{}),
			tableUpdate(modify, flowEntry(2), pipeline.CopiesCall(p.WrapCopies, 77, 300)),
			tableUpdate(insert, flowEntry(3), pipeline.Call{Action: p.Drop}),
			tableUpdate(insert, p.CopyKey(1<<32-1, 7), pipeline.HeaderCall(p.SetHeader, bits(3))),
			tableUpdate(insert, p.IDKey(pipeline.IDMatch{Port: 3, Priority: 9}), forward),
			tableUpdate(insert, p.IDKey(pipeline.IDMatch{Port: 9, Priority: 2}), pipeline.Call{Action: p.EgressDrop}),
			tableUpdate(modify, p.IDKey(pipeline.IDMatch{Port: 3, Value: bits(3, 103), Mask: bits(3, 103), Priority: 2}), forward),
			tableUpdate(modify, pipeline.PortKey(p.InPorts, 1), pipeline.Call{Action: p.FromFabric}),
			groupUpdate(modify, pipeline.PortGroups, pipeline.Replica{Instance: pipeline.PortReplica, Port: 3}),
			groupUpdate(insert, 5))
		if written := b.Sync(rules); written != 10 {
			t.Errorf("Sync made %d writes to undo 10", written)
		}
		sameHoldings(t, r.holdings(false), right)

		// Apply gets its way too, with entries that it did not expect.
		r.mustWrite(tableUpdate(remove, flowEntry(1), pipeline.Call{}), tableUpdate(remove, flowEntry(2), pipeline.Call{}),
			tableUpdate(insert, flowEntry(3), pipeline.Call{Action: p.Drop}))
		b.Apply(dataplane.Rules{
			Flows: []dataplane.FlowRule{flowTo(1, bits(8)), flowTo(3, bits(9))}, RemovedFlows: []dataplane.FlowKey{flowTo(2).Key},
		})
		b.Expect("a flow that was missing", 1, frameTo(1), delivered(1, 8)...)
		b.Expect("a flow that was in the way", 1, frameTo(3), delivered(3, 9)...)
	})
}

func TestOldCopiesGoLater(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		s := switchtest.StartEmbedded(t)
		b := switchtest.NewBench(t, s.Harness())
		b.Sync(hostPorts())
		base := s.Entries()
		check := func(when string, flows, copies int) {
			t.Helper()
			want := base
			want.Flows, want.Copies = flows, copies
			if got := s.Entries(); got != want {
				t.Fatalf("%s the switch holds %+v, want %+v", when, got, want)
			}
		}
		two, three := hostPorts(flowTo(1, bits(2), bits(3))), hostPorts(flowTo(1, bits(2), bits(3), bits(8)))
		b.Apply(two)
		b.Apply(three)
		b.Sync(three)
		time.Sleep(900 * time.Millisecond)
		check("while packets may be in flight", 1, 5)
		time.Sleep(2 * time.Second)
		check("later", 1, 3)

		b.Apply(two)
		b.Session.Close()
		b.Connect()
		b.Sync(two)
		check("after a restart", 1, 2)

		s.LimitFlows(1)
		refusals(t, b.Session.Apply(t.Context(), hostPorts(flowTo(2, bits(2), bits(3)))), 1)
		b.Apply(dataplane.Rules{RemovedFlows: []dataplane.FlowKey{flowTo(1).Key}})
		s.FailWrites(1)
		time.Sleep(4 * time.Second)
		check("after a refusal, a removal and a failed write", 0, 0)
	})
}

// TestConverges makes random changes through failed writes, tampering and
// restarts. After each, the switch must forward and hold what a fresh one would.
func TestConverges(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		s, fresh := switchtest.StartEmbedded(t), switchtest.StartEmbedded(t)
		b, model := switchtest.NewBench(t, s.Harness()), switchtest.NewBench(t, fresh.Harness())
		g := generator{Rand: rand.New(rand.NewPCG(5, 5))}
		var rules dataplane.Rules
		for step := range 60 {
			next := g.rules()
			next.Ports = slices.DeleteFunc(next.Ports, func(dataplane.PortRule) bool { return g.IntN(5) == 0 })
			next.Flows = append(next.Flows[:g.IntN(10)], rules.Flows[:min(len(rules.Flows), 20)]...)
			change := next
			change.RemovedPorts = switchtest.Ports
			for _, flow := range rules.Flows {
				change.RemovedFlows = append(change.RemovedFlows, flow.Key)
			}
			for _, station := range rules.Stations {
				change.RemovedStations = append(change.RemovedStations, station.StationKey)
			}
			rules = next

			fault := g.IntN(6)
			if fault == 0 {
				s.FailWrites(1)
			}
			err := b.Session.Apply(t.Context(), change)
			if (err != nil) != (fault == 0) {
				t.Fatalf("step %d: %v", step, err)
			}
			switch fault {
			case 0:
				wantError(t, b.Session.Apply(t.Context(), change), "until the next Sync")
			case 1:
				for range 10 {
					s.Tamper(g.Uint64())
				}
			case 2:
				s.SetControl(embedded.ControlCut)
				s.SetControl(embedded.ControlUp)
				b.Session.Close()
				b.Connect()
			}
			if written := b.Sync(rules); fault > 2 && written != 0 {
				t.Fatalf("step %d: Apply left %d entries wrong", step, written)
			}
			time.Sleep(time.Duration(g.IntN(2)) * 3 * time.Second)

			model.Session.Close()
			fresh.Restart()
			model.Connect()
			model.Sync(rules)
			for range 40 {
				port, frame := pick(g, switchtest.Ports...), g.frame()
				b.Inject(port, frame)
				model.Inject(port, frame)
			}
			b.Compare("beside a fresh switch", b.Collect(0, 1), model.Collect(0, 1))
		}
		time.Sleep(3 * time.Second)
		if got, want := s.Entries(), fresh.Entries(); got != want {
			t.Errorf("the switch holds %+v, and a fresh one %+v", got, want)
		}
	})
}

// The most that the driver ever asks of BMv2's replication engine.
func TestEveryPortAndEveryCopyCount(t *testing.T) {
	testenv.Long(t)
	b := switchtest.NewBench(t, switchtest.StartBMv2(t).Harness())
	rules := hostPorts()
	for port := uint32(1); port <= pipeline.MaxPort; port++ {
		if !slices.Contains(switchtest.Ports, port) {
			rules.Ports = append(rules.Ports, dataplane.PortRule{Port: port})
		}
	}
	for n := range planner.MaxCopies + 1 {
		rules.Flows = append(rules.Flows, flowTo(n, slices.Repeat([]planner.Header{bits(2, 40)}, n)...))
	}
	b.Sync(rules)
	b.Expect("two copies", 1, frameTo(2), delivered(2, 2, 2, 40, 40)...)
	const most = planner.MaxCopies
	b.Expect("the most copies", 1, frameTo(most), slices.Repeat(delivered(most, 2, 40), most)...)
}

// Each case puts many times BMv2's 64 frames through one port's queue.
func TestCopiesOverflowNoQueue(t *testing.T) {
	b := switchtest.NewBench(t, switchtest.StartBMv2(t).Harness())
	b.Sync(hostPorts())
	for i, c := range []struct {
		copies, packets int
		ports           []int
	}{
		{planner.MaxCopies, 2, []int{2}},
		{planner.MaxCopies, 2, []int{40}},
		{planner.MaxCopies, 2, []int{2, 3, 8, 9, 40}},
		{25, 24, []int{2, 3, 8}},
		{25, 24, []int{3, 9}},
		{4, 24, []int{8}},
	} {
		b.Apply(dataplane.Rules{Flows: []dataplane.FlowRule{flowTo(i, slices.Repeat([]planner.Header{bits(c.ports...)}, c.copies)...)}})
		var want []switchtest.Frame
		for _, port := range c.ports {
			want = append(want, slices.Repeat(delivered(i, uint32(port)), c.copies*c.packets)...)
		}
		for range c.packets {
			b.Inject(1, frameTo(i))
		}
		if got := b.Collect(len(want), 1); len(got) != len(want) {
			t.Fatalf("%+v: %d frames left the switch, want %d", c, len(got), len(want))
		} else {
			b.Compare("a burst", got, want)
		}
	}
}
