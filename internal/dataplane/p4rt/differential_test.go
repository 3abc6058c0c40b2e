//go:build linux

package p4rt_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

// TestDifferential gives BMv2 and the embedded switch the same rules, the same
// valid and invalid writes on top of them, and the same well-formed and damaged
// frames. They must answer, forward, count and read back alike.
func TestDifferential(t *testing.T) {
	realTarget, ourTarget := bmv2Target(switchtest.StartBMv2(t)), embeddedTarget(switchtest.StartEmbedded(t))
	bmv2, ours := switchtest.NewBench(t, realTarget.Harness), switchtest.NewBench(t, ourTarget.Harness)
	rawBMv2, rawOurs := newRaw(t, realTarget), newRaw(t, ourTarget)
	g := generator{Rand: rand.New(rand.NewPCG(4, 2)), p: pipeline.Get()}

	outcomes, outputs := map[string]int{}, map[bool]int{}
	for round := range 20 {
		rules := g.rules()
		// After meddling, the count depends on which of two flows keeps a shared copy set.
		if a, b := bmv2.Sync(rules), ours.Sync(rules); a != b && round%2 == 1 {
			t.Fatalf("round %d: Sync wrote %d entries to BMv2, and %d to the embedded switch", round, a, b)
		}
		// A session removes old copies in its own time, and a new one does so at once.
		ctx, cancel := context.WithCancel(t.Context())
		for b, r := range map[*switchtest.Bench]*raw{bmv2: rawBMv2, ours: rawOurs} {
			b.Session.Close()
			b.Connect()
			b.Sync(rules)
			r.follow(ctx)
		}
		cancel()
		if round%2 == 1 {
			updates := g.updates(300)
			want, got := rawBMv2.write(updates...), rawOurs.write(updates...)
			for i := range updates {
				if outcomes[want[i].String()]++; got[i] != want[i] {
					t.Fatalf("BMv2 says %v, the embedded switch %v, to %v", want[i], got[i], updates[i])
				}
			}
		}
		for range 30 {
			port := pick(g, switchtest.Ports...)
			for range 8 {
				frame := g.frame()
				ours.Inject(port, frame)
				bmv2.Inject(port, frame)
			}
			want := ours.Collect(0, port)
			bmv2.Compare(fmt.Sprintf("round %d, BMv2 beside the embedded switch", round), bmv2.Collect(len(want), port), want)
			for _, frame := range want {
				outputs[frame.Port < switchtest.Controller]++
			}
		}
		if sameHoldings(t, rawOurs.holdings(true), rawBMv2.holdings(true)); t.Failed() {
			t.Fatalf("round %d: the embedded switch does not read back as BMv2 does", round)
		}
	}
	if len(outcomes) < 5 || outcomes["OK"] < 300 || outputs[true] < 1000 || outputs[false] < 300 {
		t.Errorf("too little variety to show much: outcomes %v, frames by whether they were forwarded %v", outcomes, outputs)
	}
}

type generator struct {
	*rand.Rand
	p *pipeline.Pipeline
}

func pick[T any](g generator, from ...T) T { return from[g.IntN(len(from))] }

func (g generator) packet() switchtest.Packet {
	p := switchtest.Packet{
		From: address(g.IntN(2)), To: address(g.IntN(2)), Protocol: pick[uint8](g, 1, 2, 6, 17, 17, 17, 44, 58, 60, 132),
		Port: pick[uint16](g, 53, 53, 135), Options: g.IntN(3) == 0, Fragment: pick(g, 0, 0, 0, 1, 2),
	}
	if g.IntN(2) == 0 {
		p.From, p.To = netip.AddrFrom16(p.From.As16()), netip.AddrFrom16(p.To.As16())
	}
	return p
}

func (g generator) rules() dataplane.Rules {
	rules := dataplane.Rules{Ports: switchtest.RandomPorts(g.Rand)[g.IntN(2):]}
	for range 60 {
		p := g.packet()
		flow := dataplane.FlowRule{Key: dataplane.FlowKey{InPort: pick[uint32](g, 1, 8, 40), IP: p.To}}
		if g.IntN(3) == 0 {
			flow.Key.IP, flow.Key.MAC = netip.Addr{}, switchtest.TargetMAC
		}
		switch kind := g.IntN(8); {
		case kind < 4:
			flow.Key.Protocol, flow.Key.DstPort = pick[uint8](g, 6, 17, 132), p.Port
		case kind < 6:
			flow.Key.Protocol = p.Protocol
		case kind < 7 && flow.Key.IP.IsValid():
			flow.Key.Source = p.From
		}
		for range pick(g, 0, 1, 1, 1, 2, 3) {
			flow.Headers = append(flow.Headers, switchtest.RandomHeader(g.Rand))
		}
		rules.Flows = append(rules.Flows, flow)
	}
	return rules
}

func (g generator) frame() []byte {
	frame := g.packet().Frame()
	if g.IntN(5) == 0 {
		frame = switchtest.Wrap(switchtest.RandomHeader(g.Rand), pick(g, 0, 1, 2, 63), frame)
	}
	if g.IntN(12) == 0 {
		copy(frame, dataplane.EchoRequest[:])
		copy(frame[12:], pick(g, "\x88\xcc", "\x08\x06", "\x89\x4f"))
	}
	for range pick(g, 0, 0, 0, 1, 3) {
		// Lengths, protocols and offsets are the bytes that steer a parser.
		at := pick(g, 14, 15, 20, 21, 23, 54, 55, 56, 62, 63, 14+g.IntN(46))
		frame[at%len(frame)] = pick[byte](g, 0, 1, 17, 43, 44, 60, 0x44, 0x46, 0x4f, byte(g.Uint32()))
	}
	for range pick(g, 0, 0, 0, 0, 1, 1, 2) {
		frame = slices.Insert(frame, 12, pick(g, []byte{0x81, 0, 0, 5}, []byte{0x88, 0xa8, 0, 6})...)
	}
	if g.IntN(4) == 0 {
		// Linux drops a tagged frame of under 20 bytes, and cannot send a cargo of under 14.
		n := 20 + g.IntN(len(frame)-20)
		if n < dataplane.Overhead || n >= dataplane.Overhead+20 || string(frame[12:14]) != "\x89\x4f" {
			frame = frame[:n]
		}
	}
	return frame
}

// updates returns updates from a small pool of keys, a third of them damaged.
func (g generator) updates(n int) (updates []*p4v1.Update) {
	for range n {
		op := pick(g, insert, insert, insert, modify, remove)
		u := groupUpdate(op, pick[uint32](g, 0, pipeline.PortGroups+g.Uint32N(1024)&0x387, pipeline.PortGroups+g.Uint32N(1024)&0x387, 514, 32768))
		if g.IntN(6) == 0 {
			for range g.IntN(5) {
				port := pick[uint32](g, 1, 2, 9, 40, 254, 255)
				replica := &p4v1.Replica{Instance: g.Uint32N(3), PortKind: &p4v1.Replica_EgressPort{EgressPort: port}}
				group := u.Entity.ReplicationEntry.MulticastGroup
				if replica.Instance == pipeline.NextReplica && len(group.Replicas) > 0 {
					continue // two of these would double the packets at each copy
				}
				group.Replicas = append(group.Replicas, replica)
			}
		} else {
			key, call := g.entry()
			u = tableUpdate(op, key, call)
			if g.IntN(3) == 0 {
				g.damage(u.Entity.TableEntry)
			}
		}
		updates = append(updates, u)
	}
	return updates
}

func (g generator) entry() (pipeline.Key, pipeline.Call) {
	p, port, h := g.p, pick(g, switchtest.Ports...), switchtest.RandomHeader(g.Rand)
	switch g.IntN(8) {
	case 0:
		return pipeline.PortKey(p.OutPorts, port), pipeline.Call{Action: pick(g, p.ToHost, p.ToVLANs, p.ToFabric)}
	case 1:
		return pipeline.PortKey(p.InPorts, port), pipeline.Call{Action: pick(g, p.FromFabric, p.FromHost, p.FromVLANs)}
	case 2:
		return p.CopyKey(1<<30, 1+g.Uint32N(3)), pipeline.HeaderCall(p.SetHeader, h)
	case 3, 4:
		return flowEntry(g.IntN(3)), pick(g, pipeline.HeaderCall(p.Wrap, h), p.CopiesCall(1<<30, 2+g.IntN(3)), pipeline.Call{Action: p.Drop})
	}
	// Which of two entries of one priority wins is not defined, so they differ.
	bit := pick(g, 0, 159, 160, 207, 208, 255)
	match := pipeline.IDMatch{Port: port, Value: h.And(bits(bit)), Mask: bits(bit, 77), Priority: int32(3 + bit)}
	if g.IntN(4) == 0 {
		match.Priority += pipeline.CPUPort
		if g.IntN(2) == 0 {
			return pipeline.BoundKey(p.HighFirst, match), pipeline.PortCall(p.FirstIs, port)
		}
		return pipeline.BoundKey(p.HighLast, match), pipeline.PortCall(p.LastIs, port)
	}
	forward, veto := p.IDCalls(port)
	return p.IDKey(match), pick(g, forward, veto)
}

func (g generator) damage(e *p4v1.TableEntry) {
	m, action := pick(g, e.Match...), e.Action.Action
	spell := func(b *[]byte) {
		*b = pick(g, append(make([]byte, 1+g.IntN(40)), *b...), slices.Concat([]byte{1}, make([]byte, 32), *b))
	}
	switch g.IntN(12) {
	case 0:
		e.TableId = pick(g, 0, action.ActionId, pick(g, g.p.Tables...).ID)
	case 1:
		e.Priority = pick[int32](g, 0, 1000+g.Int32N(1<<20))
	case 2:
		e.Match = append(e.Match, m)
	case 3:
		m.FieldId += 7
	case 4:
		m.Exact, m.Ternary = nil, nil
	case 5:
		if m.Exact != nil {
			spell(&m.Exact.Value)
		} else {
			spell(pick(g, &m.Ternary.Value, &m.Ternary.Mask))
		}
	case 6:
		if m.Ternary != nil {
			m.Ternary.Mask = pick(g, nil, []byte{0}, []byte{2})
		} else {
			m.Exact.Value = nil
		}
	case 7:
		action.ActionId = pick(g, 0, e.TableId, pick(g, g.p.Actions...).ID)
	case 8:
		if len(action.Params) > 0 {
			spell(&pick(g, action.Params...).Value)
		} else {
			action.Params = []*p4v1.Param{{ParamId: 1, Value: []byte{1}}}
		}
	case 9:
		e.Action = pick(g, nil, &p4v1.TableAction{})
	case 10:
		e.IsDefaultAction = true
	case 11:
		e.CounterData = &p4v1.CounterData{PacketCount: 5, ByteCount: 500}
	}
}
