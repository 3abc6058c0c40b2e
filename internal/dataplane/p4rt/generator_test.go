//go:build linux

package p4rt_test

import (
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

// generator makes random rules, frames and updates, from pools so small that they meet.
type generator struct {
	*rand.Rand
	p *pipeline.Pipeline
}

func pick[T any](g generator, from ...T) T { return from[g.IntN(len(from))] }

var (
	senderMAC = [6]byte(frameTo(0)[6:])
	allMAC    = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
)

func (g generator) address(six bool) netip.Addr {
	if six {
		return netip.MustParseAddr(pick(g, "::ffff:239.0.0.1", "::", "fd00::1", "fd00::1", "ff02::1", "ff05::1"))
	}
	return netip.MustParseAddr(pick(g, "239.0.0.0", "239.0.0.1", "0.0.0.0", "10.0.0.1", "10.0.0.1", "224.0.0.18"))
}

func (g generator) vlan() dataplane.VLANMatch {
	return pick(g, dataplane.AnyVLAN, dataplane.AnyVLAN, dataplane.InVLAN(0), dataplane.InVLAN(5), dataplane.InVLAN(6))
}

func (g generator) tree() uint64 { return pick[uint64](g, 1, 2, 1<<63|1) }

func (g generator) packet() switchtest.Packet {
	six := g.IntN(2) == 0
	return switchtest.Packet{
		From: g.address(six), To: g.address(six), Protocol: pick[uint8](g, 1, 2, 6, 17, 17, 17, 44, 58, 58, 58, 60, 112, 132),
		Port: pick[uint16](g, 53, 53, 53, 131, 134, 135, 136), Options: g.IntN(3) == 0, Fragment: pick(g, 0, 0, 0, 1, 2),
	}
}

// flood returns a rule whose rates no test reaches, since two switches' clocks differ.
func (g generator) flood() *dataplane.FloodRule {
	rule := &dataplane.FloodRule{Rate: 1<<20 + g.IntN(2), CopyRate: 1 << 20}
	for _, id := range []uint64{g.tree(), 3}[:pick(g, 0, 1, 1, 2, 2, 2)] {
		links := slices.DeleteFunc(slices.Clone(switchtest.Ports), func(uint32) bool { return g.IntN(4) == 0 })
		rule.Trees = append(rule.Trees, dataplane.Tree{ID: id, Links: links, RenewTTL: g.IntN(2) == 0})
		rule.Send = id
	}
	for range g.IntN(3) {
		ip := g.address(g.IntN(2) == 0)
		rule.Shared = append(rule.Shared, must(ip.Prefix(g.IntN(ip.BitLen()+1))))
	}
	return rule
}

func (g generator) station() dataplane.StationRule {
	key := dataplane.StationKey{Port: pick(g, switchtest.Ports...), VLAN: g.vlan(), MAC: pick(g, senderMAC, senderMAC, switchtest.TargetMAC)}
	return dataplane.StationRule{StationKey: key, Addresses: []netip.Addr{g.address(false), g.address(true)}[g.IntN(2):]}
}

func (g generator) rules() dataplane.Rules {
	rules := dataplane.Rules{Ports: switchtest.RandomPorts(g.Rand)[g.IntN(2):], Flood: g.flood()}
	for i, port := range rules.Ports {
		rules.Ports[i].NoFloods = !port.Fabric && g.IntN(6) == 0
		if other := pick(g, switchtest.Ports...); port.Fabric && other != port.Port {
			rules.Ports[i].Detour = dataplane.Detour{Header: switchtest.RandomHeader(g.Rand), Via: other, Hops: 1 + g.IntN(63), Active: g.IntN(2) == 0}
			rules.Ports[i].DetourEnd = dataplane.DetourEnd{Header: bits(int(port.Port)), From: other}
		}
		if !port.Fabric && g.IntN(2) == 0 {
			rules.Ports[i].VLANs = pick(g, dataplane.PortVLANs{Untagged: 5}, dataplane.PortVLANs{Untagged: 6, Tagged: []uint16{5}},
				dataplane.PortVLANs{Tagged: []uint16{5, 6}})
		}
	}
	for range 30 {
		rules.Stations = append(rules.Stations, g.station())
	}
	for range 60 {
		p := g.packet()
		flow := dataplane.FlowRule{Key: dataplane.FlowKey{InPort: pick[uint32](g, 1, 8, 40), IP: p.To, VLAN: g.vlan()}}
		if g.IntN(3) == 0 {
			flow.Key.IP, flow.Key.MAC = netip.Addr{}, switchtest.TargetMAC
		}
		switch kind := g.IntN(8); {
		case kind < 1:
			flow.Key.Protocol, flow.Key.LaterFragments = pick[uint8](g, 17, 44), true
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
		flow.NoDetour = g.IntN(4) == 0
		rules.Flows = append(rules.Flows, flow)
	}
	return rules
}

func (g generator) frame() []byte {
	frame := g.packet().Frame()
	if g.IntN(8) == 0 {
		frame = slices.Concat(frame[:12], []byte{8, 6, 0, 1, 8, 0, 6, 4, 0, 1}, senderMAC[:], g.address(false).AsSlice(), make([]byte, 28))
	} else if g.IntN(2) == 0 {
		copy(frame[len(frame)-16:], g.address(true).AsSlice()) // the target of an advertisement
	}
	destination := pick(g, switchtest.TargetMAC, switchtest.TargetMAC, allMAC, allMAC, [6]byte{1, 0x80, 0xc2, 5: pick[byte](g, 0, 1, 15, 16)})
	copy(frame, destination[:])
	if g.IntN(3) == 0 {
		frame = g.wrap(g.tag(frame))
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
	frame = g.tag(frame)
	if g.IntN(4) == 0 {
		// Linux drops a tagged frame of under 20 bytes, and a port may take a tag off.
		n := 24 + g.IntN(len(frame)-24)
		if !endsInWrapping(frame, n) {
			frame = frame[:n]
		}
	}
	return frame
}

// endsInWrapping reports whether a frame that is cut to n bytes would be a wrapping, or
// several, round less than 24 bytes.
func endsInWrapping(frame []byte, n int) bool {
	w := dataplane.MoveTagInside(frame)
	return n >= dataplane.Overhead && dataplane.IsWrapped(w) &&
		(n < dataplane.Overhead+24 || endsInWrapping(w[dataplane.Overhead:], n-dataplane.Overhead))
}

func (g generator) tag(frame []byte) []byte {
	for range pick(g, 0, 0, 0, 0, 1, 1, 2) {
		frame = slices.Insert(frame, 12, pick(g, []byte{0x81, 0, 0, 5}, []byte{0x88, 0xa8, 0x30, 6}, []byte{0x81, 0, 0xa0, 0})...)
	}
	return frame
}

// wrap returns a frame as a flow, a flood or a detour has it on a link.
func (g generator) wrap(frame []byte) []byte {
	ttl := pick(g, 0, 1, 2, 63)
	switch g.IntN(6) {
	case 0, 1:
		w := dataplane.Wrapped(switchtest.Wrap(switchtest.RandomHeader(g.Rand), ttl, frame))
		if g.IntN(3) == 0 {
			w.ForbidDetours()
		}
		return w
	case 2:
		return dataplane.WrapDetour(switchtest.RandomHeader(g.Rand), ttl, g.wrap(frame))
	case 3:
		return dataplane.WrapDetour(bits(int(pick(g, switchtest.Ports...))), 1, g.wrap(frame))
	}
	w := dataplane.WrapFlood(pick(g, g.tree(), 3), frame)
	for w.TTL() > ttl {
		w.DecrementTTL()
	}
	return w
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
	vlan, station, nothing := pick[uint16](g, 5, 6), g.station(), pipeline.Call{Action: p.NoAction}
	fields := pipeline.Fields{Port: port, MAC: station.MAC, VLAN: station.VLAN}
	switch g.IntN(14) {
	case 5:
		return pipeline.VLANKey(p.InVLANs, port, pick(g, 0, vlan)), pick(g, nothing, p.VLANCall(vlan))
	case 6:
		return pipeline.VLANKey(p.OutVLANs, port, vlan), pick(g, nothing, pipeline.Call{Action: p.Untag})
	case 7:
		return pipeline.LinkKey(p.InLinks, g.tree(), port), pipeline.Call{Action: pick(g, p.FollowTree, p.RenewTTL)}
	case 8:
		return pick(g, pipeline.LinkKey(p.OutLinks, g.tree(), port), fields.Key(p.Receivers)), nothing
	case 9:
		return fields.Key(p.Senders), pipeline.Call{Action: p.Trust}
	case 0:
		return pipeline.PortKey(p.OutPorts, port), pipeline.Call{Action: pick(g, p.ToHost, p.ToVLANs, p.ToFabric, p.ToDetour)}
	case 1:
		return pipeline.PortKey(p.InPorts, port), pipeline.Call{Action: pick(g, p.FromFabric, p.FromHost, p.FromVLANs)}
	case 2:
		return p.CopyKey(1<<30, 1+g.Uint32N(3)), pipeline.HeaderCall(p.SetHeader, h)
	case 3, 4:
		return flowEntry(g.IntN(3)), pick(g, pipeline.HeaderCall(p.Wrap, h), pipeline.CopiesCall(p.WrapCopies, 1<<30, 2+g.IntN(3)), pipeline.Call{Action: p.Drop})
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
		m.Exact, m.Ternary, m.Lpm = nil, nil, nil
	case 5:
		if m.Exact != nil {
			spell(&m.Exact.Value)
		} else if m.Lpm != nil {
			spell(&m.Lpm.Value)
		} else {
			spell(pick(g, &m.Ternary.Value, &m.Ternary.Mask))
		}
	case 6:
		if m.Ternary != nil {
			m.Ternary.Mask = pick(g, nil, []byte{0}, []byte{2})
		} else if m.Lpm != nil {
			m.Lpm.PrefixLen = pick[int32](g, -1, 0, 5, 15, 17)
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
