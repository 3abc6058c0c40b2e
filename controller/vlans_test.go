package controller_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
)

var tagged = hosttest.Tagged

// expectEach sends a frame, and checks what each host hears of it. It does not look at
// ports without hosts, to which the controller floods too.
func (l *lan) expectEach(from *peer, frame []byte, want map[*peer][]byte) {
	l.t.Helper()
	heard := l.send(from, frame)
	for _, p := range l.h {
		if want[p] != nil {
			l.wantHeard(heard, want[p], false, p)
		} else if len(heard[p.port]) > 0 {
			l.t.Fatalf("%s heard %x; want nothing", p.name, heard[p.port])
		}
	}
}

func TestGroupsAreKeptApartByVLAN(t *testing.T) {
	bothFamilies(t, func(t *testing.T, group string) {
		l := startLAN(t, (&memoryStore{}).use)
		a, member, plain := l.h[0], l.h[1], l.h[2]
		l.expect(member, tagged(member.Join(group), 10))
		l.expect(plain, plain.Join(group))
		for range 2 {
			l.expect(a, l.multicast(a, group), plain)
			l.stream(a, func() []byte { return tagged(l.multicast(a, group), 10) }, member)
			l.expectSwitched(a, tagged(l.multicast(a, group), 10), member)
			l.expect(a, tagged(l.multicast(a, group), 20))
			l.Restart()
			l.SettleAt(4)
		}
		flow := l.Flow("auto:h0-" + a.Address(group) + "-" + group + "-vlan10")
		host, err := l.Controller.Host(member.name)
		if must(t, err); flow.Match.VLAN != 10 || !slices.Equal(host.HeardIn, []uint16{10}) || !slices.Equal(host.Groups, []string{group}) {
			t.Errorf("the flow matches %+v, and its member is %+v", flow.Match, host)
		}
	})
}

func TestOneMACAddressMayBeAtAnotherPortInEachVLAN(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, (&memoryStore{}).use)
		a, in10, in20 := l.h[0], stranger(1, l.h[1], 5), stranger(1, l.h[2], 5) // as two VRRP masters are
		in20.name += ".20"
		l.send(in10, tagged(in10.Announce(in10.IPv4), 10))
		l.send(in20, tagged(in20.Announce(in20.IPv4), 20))
		check := func() {
			t.Helper()
			l.expect(a, tagged(l.unicast(a, in10), 10), in10)
			l.expect(a, tagged(l.unicast(a, in20), 20), in20)
		}
		l.stopController()
		check()
		l.Restart()
		l.SettleAt(4)
		check()
		check()
		l.wantPlace(in10, in10.port)
		l.wantPlace(in20, in20.port)
		_, err := l.Controller.Host(in10.IPv4)
		wantRefusal(t, err, controller.ErrNotFound, "", "2 hosts in different VLANs")
	})
}

func TestAccessAndTrunkPorts(t *testing.T) {
	for _, mode := range []string{"with the controller", "without it", "relayed"} {
		t.Run(mode, func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				l := startLAN(t, func(c *controller.Config) {
					c.Hosts[1].VLAN, c.Hosts[2].VLAN, c.Hosts[3].Trunk = 10, 20, []uint16{30, 10}
					if mode == "relayed" {
						floodedByController(c)
					}
				})
				open, in10, in20, trunk := l.h[0], l.h[1], l.h[2], l.h[3]
				if mode == "without it" {
					l.stopController()
				}
				for range 2 { // the second time, unicast has its flows
					frame := l.broadcast(in10)
					l.expectEach(in10, frame, map[*peer][]byte{open: tagged(frame, 10), trunk: tagged(frame, 10)})
					l.expectEach(in10, tagged(l.broadcast(in10), 20), nil)
					frame = l.broadcast(trunk)
					l.expectEach(trunk, tagged(frame, 10), map[*peer][]byte{open: tagged(frame, 10), in10: frame})
					l.expectEach(trunk, tagged(l.broadcast(trunk), 20), nil)
					l.expectEach(trunk, l.broadcast(trunk), nil)
					l.expectEach(open, l.broadcast(open), nil)
					frame = l.unicast(open, in20)
					l.expectEach(open, tagged(frame, 20), map[*peer][]byte{in20: frame})
					frame = l.unicast(in20, open)
					l.expectEach(in20, frame, map[*peer][]byte{open: tagged(frame, 20)})
				}
			})
		})
	}
}

func TestEachVLANHasItsOwnAddresses(t *testing.T) {
	bothFamilies(t, func(t *testing.T, like string) {
		l := startLAN(t)
		owner, rival, twin := l.h[0], l.h[1], stranger(1, l.h[2], 5)
		address := owner.Address(like)
		twin.IPv4, twin.IPv6 = owner.IPv4, owner.IPv6
		l.declare(twin, controller.HostSpec{VLAN: 10})
		l.h = append(l.h, twin)
		claim := answerTo(l.h[3], &peer{Host: rival.As(address)}, like)
		l.expect(rival, claim)
		l.expect(rival, tagged(claim, 10))
		l.expect(rival, tagged(claim, 20), l.h[3])

		// Once its declared host uses it in a VLAN, it is defended there too.
		l.send(owner, tagged(owner.Announce(address), 20))
		l.expect(rival, tagged(claim, 20))
	})
}

func TestFlowsMatchVLANs(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, declaredOnly, (&memoryStore{}).use)
		a, access := l.h[0], stranger(1, l.h[2], 5)
		l.declare(access, controller.HostSpec{VLAN: 20})
		const group = "239.1.1.1"
		inVLAN := func(flow controller.FlowSpec, match controller.Match) controller.Flow {
			match.Destination, flow.Match = group, &match
			return l.Create(flow)
		}
		inVLAN(spec("any", a.name, "h1", access.name), controller.Match{})
		inVLAN(spec("untagged", a.name, "h3"), controller.Match{Untagged: true})
		status := inVLAN(spec("ten", a.name, "h2", access.name), controller.Match{VLAN: 10}).Status
		if want := []controller.Unreachable{{Host: access.name, Reason: "its port carries none of the flow's VLANs"}}; !slices.Equal(status.Unreachable, want) {
			t.Errorf("the status is %+v; want %v", status, want)
		}
		inVLAN(spec("outside", access.name, "h2"), controller.Match{VLAN: 10})
		wantState(t, l.Fabric, "outside", controller.FlowPending, "leave out the flow's match: VLAN 10")

		l.h = append(l.h, access)
		for range 2 {
			frame := l.multicast(a, group)
			l.expect(a, frame, l.h[3])
			l.expect(a, tagged(frame, 10), l.h[2])
			l.expect(a, tagged(frame, 30), l.h[1])
			l.expectEach(a, tagged(frame, 20), map[*peer][]byte{l.h[1]: tagged(frame, 20), access: frame})
			l.Restart()
			l.SettleAt(4)
		}

		l.declare(access, controller.HostSpec{Trunk: []uint16{10}})
		l.SettleAt(4)
		l.expect(a, tagged(l.multicast(a, group), 10), l.h[2], access)
		wantState(t, l.Fabric, "outside", controller.FlowInstalled, "")
	})
}

func TestDeclaredFlowForAnyVLANOverridesTheAutomaticOnesOfEach(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a, b, c := l.h[0], l.h[1], l.h[2]
		l.expect(a, tagged(l.unicast(a, b), 10), b)
		l.Create(matching(spec("mac", a.name, c.name), b.spec(controller.HostSpec{}).MAC, "", 0))
		l.expect(a, tagged(l.unicast(a, b), 10), c)
		wantState(t, l.Fabric, "auto:h0-h1-vlan10", controller.FlowOverridden, "flow mac")
		must(t, l.Controller.DeleteFlow(t.Context(), "mac", ""))
		l.expectSwitched(a, tagged(l.unicast(a, b), 10), b)
	})
}

func TestBadVLANsAreRefused(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, floodedByController)
		all := make([]uint16, 4094)
		for i := range all {
			all[i] = uint16(i + 1)
		}
		for port := range uint32(4) {
			l.declare(stranger(int(port)+1, l.h[1], 5+port), controller.HostSpec{Trunk: all})
		}
		on := func(sw string, port uint32, vlan uint16, trunk ...uint16) controller.HostSpec {
			return controller.HostSpec{Name: "x", MAC: "06:00:00:00:09:09", Switch: sw, Port: port, VLAN: vlan, Trunk: trunk}
		}
		for _, test := range []struct {
			spec       controller.HostSpec
			kind       error
			path, text string
		}{
			{on("s2", 5, 4095), controller.ErrInvalid, "vlan", "4095 is not a VLAN from 1 to 4094"},
			{on("s2", 5, 0, 7, 0), controller.ErrInvalid, "trunk[1]", "0 is not a VLAN"},
			{on("s2", 5, 7, 7), controller.ErrInvalid, "trunk[0]", "both tagged and untagged"},
			{on("", 0, 7), controller.ErrInvalid, "vlan", "needs its switch and port"},
			{on("s2", l.h[2].port.Number, 7), controller.ErrConflict, "vlan", `host "h2" is declared on port`},
			{on("s1", 9, 0, all[:9]...), controller.ErrLimit, "trunk", "16385 VLANs in all"},
			{on("s0", 5, 7), controller.ErrInvalid, "vlan", "does not support VLANs"},
		} {
			_, _, err := l.Controller.PutHost(t.Context(), test.spec)
			wantRefusal(t, err, test.kind, test.path, test.text)
		}
		for path, match := range map[string]controller.Match{"vlan": {VLAN: 4095}, "untagged": {VLAN: 1, Untagged: true}} {
			flow := spec("f", "h1", "h2")
			flow.Match = &match
			_, _, err := l.Controller.ReplaceFlow(t.Context(), flow, "")
			wantRefusal(t, err, controller.ErrInvalid, fmt.Sprint("match.", path), "VLAN")
		}
		flow := spec("plain", "h0", "h2")
		flow.Match = &controller.Match{VLAN: 7}
		l.Create(flow)
		wantState(t, l.Fabric, "plain", controller.FlowPending, "does not support VLANs")
	})
}

func TestReservedVLANIsCarriedAndNotStored(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, (&memoryStore{}).use)
		l.expect(l.h[0], tagged(l.unicast(l.h[0], l.h[1]), 4095), l.h[1])
		l.stopController()
		l.Restart()
	})
}

func TestVLANsHoldWhileAPortOpens(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, declaredOnly)
		p, b := stranger(1, l.h[2], 5), l.h[1]
		l.declare(p, controller.HostSpec{VLAN: 10})
		l.Create(matching(spec("f", p.name, b.name), "239.1.1.1", "", 0))
		p.port.Number = 6
		done := make(chan struct{})
		go func() { l.declare(p, controller.HostSpec{VLAN: 10}); close(done) }()
		leaked := 0
		for range 100 {
			leaked += len(l.send(p, tagged(l.multicast(p, "239.1.1.1"), 20))[b.port])
		}
		if <-done; leaked > 0 {
			t.Errorf("%d frames of VLAN 20 entered by an access port of VLAN 10", leaked)
		}
	})
}

func TestOthersCannotUseUpAHostsVLANs(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, func(c *controller.Config) { c.Limits.HostsPerPort = 4 })
		b := l.h[1]
		for i := range 4 {
			from := l.h[2+i%2]
			l.send(from, tagged(l.unicast(from, b), 10+i))
		}
		l.send(b, tagged(b.Join("239.1.1.1"), 20))
		l.expect(l.h[0], tagged(l.multicast(l.h[0], "239.1.1.1"), 20), b)
	})
}
