package switchtest

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

// The tunnels of [TunnelContract].
const (
	TunnelA = dataplane.FirstTunnelPort
	TunnelB = dataplane.FirstTunnelPort + dataplane.MaxTunnelSwitches - 1
)

// Underlay is the IP network beneath a switch's tunnels.
type Underlay struct {
	// Rule has the peers of TunnelA and TunnelB. The harness's wiring has those ports too.
	Rule dataplane.TunnelRule
	// Stranger is a further address.
	Stranger netip.Addr
	// SendFrom sends the switch a VXLAN packet from any of these addresses.
	SendFrom func(from netip.Addr, vni uint32, frame []byte)
	// Restart replaces the switch's process, if it has one.
	Restart func()
}

// TunnelContract checks a [dataplane.TunnelDriver] and its switch.
func TunnelContract(t *testing.T, h Harness, u Underlay) {
	b := NewBench(t, h)
	idA, idB := Bits(50, 150), Bits(51, 151)
	header := toward(hostB, linkA).Or(idA).Or(idB)
	rules := usualRules(flowOf(streamKey, header))
	rules.Tunnels = &u.Rule
	expect := func(what string, port uint32, frame []byte, want ...Frame) {
		t.Helper()
		b.Inject(port, frame)
		b.await(func() bool { return len(b.frames) >= len(want) })
		b.flush([]uint32{TunnelA, TunnelB}, b.Session.Send)
		b.Compare(what, b.Collect(len(want), port), want)
	}

	b.Sync(rules)
	expect("a host's frame by a tunnel with no rule", TunnelA, stream)
	expect("a wrapped frame by a tunnel with no rule", TunnelA, Wrap(header, 9, stream))
	hello := ethernet(lldpMAC, typeLLDP, []byte("hello"))
	expect("LLDP", TunnelB, hello, toController(TunnelB, hello))

	a := dataplane.PortRule{Port: TunnelA, Fabric: true, IDs: []planner.ID{{Yes: idA}}}
	rules.Ports = append(rules.Ports, a, dataplane.PortRule{Port: TunnelB, Fabric: true, IDs: []planner.ID{{Yes: idB}}})
	b.Sync(rules)
	if written := b.Sync(rules); written != 0 {
		t.Errorf("the same rules again wrote %d entries", written)
	}
	entered, relayed := Wrap(header, 63, stream), Wrap(header, 8, stream)
	entering := []Frame{{hostB, stream}, {linkA, entered}, {TunnelA, entered}, {TunnelB, entered}}
	expect("a flow's frame", hostA, stream, entering...)
	expect("a frame to relay", TunnelB, Wrap(header, 9, stream), Frame{hostB, stream}, Frame{linkA, relayed}, Frame{TunnelA, relayed})
	expect("a frame for one tunnel", linkB, Wrap(idB, 9, stream), Frame{TunnelB, Wrap(idB, 8, stream)})
	expect("a tagged frame", TunnelA, Wrap(toward(hostC), 9, tagged(stream)), Frame{hostC, tagged(stream)})
	request := ethernet(dataplane.EchoRequest, typeLLDP, []byte("echo"))
	expect("an echo", TunnelB, request, Frame{TunnelB, sentTo(dataplane.EchoReply, request)})

	u.SendFrom(u.Stranger, dataplane.TunnelVNI, Wrap(header, 9, stream))
	u.SendFrom(u.Stranger, dataplane.TunnelVNI, hello)
	u.SendFrom(u.Rule.Peers[TunnelA], dataplane.TunnelVNI+1, Wrap(header, 9, stream))
	expect("frames from a stranger, or with another VNI", TunnelA, Wrap(planner.Header{}, 9, stream))

	u.Restart()
	b.Inject(hostA, stream)
	b.await(func() bool { return len(b.frames) >= len(entering) })
	b.Connect()
	b.Sync(rules)
	b.Compare("a frame after a restart", b.Collect(len(entering)), slices.Clone(entering))

	a.Detour = dataplane.Detour{Header: toward(linkC), Via: TunnelB, Hops: 2, Active: true}
	b.Apply(dataplane.Rules{Ports: []dataplane.PortRule{a}})
	expect("a detour", linkB, Wrap(idA, 9, stream), Frame{TunnelB, wrapDetour(toward(linkC), 2, Wrap(idA, 8, stream))})

	fewer := u.Rule
	fewer.Peers = map[uint32]netip.Addr{TunnelB: u.Rule.Peers[TunnelB]}
	b.Apply(dataplane.Rules{Tunnels: &fewer})
	b.Inject(TunnelA, Wrap(header, 9, stream))
	b.Compare("a frame from a former peer", b.Collect(0, TunnelB), nil)
}
