package controller_test

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
	"github.com/yesno-sdn/yesno/topology"
)

func TestUnicastIsSetUpWithoutLoss(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, slowStore)
		a, b, before := l.h[0], l.h[2], writes(l.Fabric)
		l.stream(a, func() []byte { return l.unicast(a, b) }, b)
		l.wantAutomatic("auto:h0-h2")
		l.expectSwitched(a, a.Ethernet(b.MAC, 0x88b5, []byte("not IP")), b)
		if got := written(l.Fabric, before); !slices.Equal(got, []string{a.port.Switch}) {
			t.Errorf("switches %v were written; want the sender's alone", got)
		}

		// Nor is any lost while a new host's port is being opened.
		sender, receiver := stranger(1, a, 5), stranger(2, b, 5)
		l.stream(sender, func() []byte { return l.unicast(sender, b) }, b)
		l.expectFlood(receiver, receiver.Announce(receiver.IPv4))
		l.stream(a, func() []byte { return l.unicast(a, receiver) }, receiver)
		l.expectSwitched(sender, l.unicast(sender, b), b)
		l.expectSwitched(a, l.unicast(a, receiver), receiver)

		// A host on the same port has had the frame.
		near := stranger(3, a, a.port.Number)
		l.expect(near, l.unicast(near, a))
		l.expectSwitched(near, l.unicast(near, a))
	})
}

func TestFloodsReachEveryHostOnce(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := lanOf(t, fabrictest.Start(t, "abilene", noHosts))
		client, server := l.h[0], l.h[7]
		l.expectFlood(client, client.As("0.0.0.0").UDP(hosttest.Everyone, "255.255.255.255", 67, "discover"))
		l.expect(server, server.UDP(client.MAC, client.IPv4, 68, "offer"), client)
		for _, frame := range [][]byte{
			l.multicast(client, "224.0.0.251"),
			l.multicast(client, "ff02::1"),
			l.multicast(client, "ff02::fb"),
			hosttest.Tagged(l.multicast(client, "224.0.0.251"), 7),
			l.unicast(client, l.h[3]), // which has not spoken
			client.Ethernet([6]byte{0x01, 0x1b, 0x19}, 0x88f7, []byte("not IP")),
		} {
			l.expectFlood(client, frame)
			l.expectFlood(client, frame) // a repeat is no echo
		}
		l.expect(client, client.Ethernet([6]byte{0x01, 0x80, 0xc2, 0, 0, 2}, 0x8809, []byte("LACP")))
	})
}

func TestFloodsDoNotLoopThroughUnknownLinks(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, unpinned)
		a := l.h[0]
		broadcast := func() {
			t.Helper()
			l.expectFlood(a, l.datagram(a, hosttest.Everyone, "10.255.255.255"))
			l.wantPlace(a, a.port)
		}
		port := func(host int, number uint32) topology.Port { return stranger(0, l.h[host], number).port }
		broadcast()
		for _, ends := range [][2]topology.Port{{port(0, 5), port(2, 5)}, {port(1, 5), port(3, 5)}, {port(1, 6), port(1, 7)}} {
			must(t, l.Fabric.Fabric.Connect(ends[0], ends[1]))
			broadcast()
		}
		cut := l.Topology.Links[0].A
		for _, up := range []bool{false, true} {
			must(t, l.Fabric.Fabric.SetLink(cut, up))
			for range 50 {
				broadcast()
				time.Sleep(250 * time.Millisecond)
			}
		}
		if s := l.Controller.Status(); s.Hosts != len(l.h) || s.Links[controller.LinkUp] != 6 {
			t.Errorf("%d hosts and links %v; want no new host, and 6 links up", s.Hosts, s.Links)
		}
	})
}

// A hub between two ports passes everything but probes, as a bridge does.
func TestFloodsDieOutInASegmentOnTwoPorts(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a := stranger(1, l.h[0], 5)
		far := stranger(0, l.h[2], 5).port
		l.Listen(func(port topology.Port, frame []byte) {
			if other, ok := map[topology.Port]topology.Port{a.port: far, far: a.port}[port]; ok {
				l.Fabric.Fabric.Send(other, slices.Clone(frame))
			}
		})
		for range 3 {
			frame := l.datagram(a, hosttest.Everyone, "10.255.255.255")
			l.forget()
			l.Fabric.Fabric.Send(a.port, slices.Clone(frame))
			l.Fabric.Fabric.Send(far, slices.Clone(frame))
			time.Sleep(3 * time.Second)
			if heard, _ := l.forget(); len(heard[l.h[1].port]) > 2 || len(heard[l.h[1].port]) == 0 {
				t.Fatalf("a host heard the broadcast %d times; want it once or twice", len(heard[l.h[1].port]))
			}
		}
	})
}

func TestFloodsOfOnePortAreBounded(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, floodedByController)
		scanner, other := l.h[0], l.h[1]
		var scan [][]byte
		for i := range 3000 {
			scan = append(scan, scanner.Ask(fmt.Sprintf("10.7.%d.%d", i>>8, i&0xff)))
		}
		got, dropped := len(l.send(scanner, scan...)[other.port]), int(l.Controller.Status().FramesDropped)
		if got != 200 || dropped != len(scan)-got {
			t.Errorf("%d requests were flooded and %d dropped; want 200 and the rest", got, dropped)
		}
		l.expectFlood(other, other.Ask("10.7.0.1"))
	})
}

func TestDeclaredFlowsComeFirst(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a, b, c := l.h[0], l.h[1], l.h[2]
		l.expect(b, b.Join("239.1.1.1"))
		l.expect(a, l.multicast(a, "239.1.1.1"), b)
		l.expect(a, l.unicast(a, b), b)

		l.Create(matching(spec("group", a.name, c.name), "239.1.1.1", "", 0))
		l.Create(matching(spec("mac", a.name, c.name), net.HardwareAddr(b.MAC[:]).String(), "", 0))
		l.expect(a, l.multicast(a, "239.1.1.1"), c)
		l.expect(a, l.unicast(a, b), c)
		l.expect(a, a.AskDirectly(b.MAC, b.IPv4), c)
		l.expect(a, a.Join("239.1.1.1")) // which would silence other members
		wantState(t, l.Fabric, "auto:h0-h1", controller.FlowOverridden, "flow mac")

		must(t, l.Controller.DeleteFlow(t.Context(), "mac", ""))
		l.expectSwitched(a, l.unicast(a, b), b)
		must(t, l.Controller.DeleteFlow(t.Context(), "auto:h0-h1", ""))
		l.expect(a, l.unicast(a, b), b)
		l.expectSwitched(a, l.unicast(a, b), b)
	})
}

func TestDeclaredFlowLeaksNothingBeforeItIsInstalled(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		l := startLAN(t, unpinned, store.use)
		a, receiver, member := l.h[0], l.h[1], l.h[2]
		const group = "239.1.1.1"
		l.plugIn(receiver, member)
		l.expect(member, member.Join(group))
		l.Create(matching(spec("group", a.name, receiver.name), group, "udp", 5000))
		l.Create(matching(spec("all", a.name, receiver.name), "10.255.255.255", "", 0))
		check := func() {
			t.Helper()
			l.expect(a, a.UDP(hosttest.MACOf(group), group, 6000, fmt.Sprint("of no flow", l.serial)), member)
			l.stream(a, func() []byte { return l.multicast(a, group) }, receiver)
			l.expect(a, l.datagram(a, hosttest.Everyone, "10.255.255.255"), receiver)
		}

		// Its first frame is what shows where its source is, or has gone.
		l.stream(a, func() []byte { return l.multicast(a, group) }, receiver)
		check()
		a.port = stranger(0, l.h[3], 5).port
		l.stream(a, func() []byte { return l.multicast(a, group) }, receiver)
		check()

		store.fail(errors.New("disk full")) // so the next port stays closed
		a.port.Number++
		check()
		store.fail(nil)
		l.SettleAt(4)

		l.Fabric.Fabric.Switch(receiver.port.Switch).LimitFlows(0)
		a.port = stranger(0, receiver, 5).port
		check()
	})
}

func TestDeclaredOnlyLearnsAndDoesNothingElse(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, declaredOnly, quickly)
		a, b, learned := l.h[0], l.h[1], stranger(1, l.h[2], 5)
		l.expect(a, a.Ask(b.IPv4))
		l.expect(b, b.Join("239.1.1.1"))
		l.expect(a, l.multicast(a, "239.1.1.1"))
		l.expect(a, l.unicast(a, b))
		l.expect(learned, learned.Announce(learned.IPv4))
		l.expect(learned, learned.Probe(a.IPv4))

		l.Create(matching(spec("arp", a.name, learned.IPv4), "ff:ff:ff:ff:ff:ff", "", 0))
		l.Create(matching(spec("nd", a.name, b.name), b.IPv6, "", 0))
		l.expect(a, a.Ask(b.IPv4), learned)
		l.expect(a, a.AskDirectly(b.MAC, b.IPv6), b)
		l.expect(a, a.Announce(b.IPv4))
		time.Sleep(10 * time.Second)
		if _, queries := l.forget(); len(queries) > 0 {
			t.Errorf("%d ports were sent queries", len(queries))
		}
		l.wantAutomatic()
	})
}

func TestIdleFlowsAndSilentHostsExpire(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, quickly)
		a, b, hung := l.h[0], l.h[1], l.h[2]
		idle, busy, named, sink := stranger(1, a, 5), stranger(2, a, 6), stranger(3, a, 7), stranger(4, b, 5)
		l.plugIn(idle, busy, named, sink)
		for _, p := range []*peer{idle, named, sink, hung} {
			l.expect(p, l.unicast(p, a), a)
		}
		l.Create(spec("declared", b.name, named.name))
		l.Fabric.Fabric.Switch(hung.port.Switch).SetControl(embedded.ControlHung)
		pass := func(seconds int) {
			for range seconds {
				l.expect(busy, l.unicast(busy, sink), sink)
				time.Sleep(time.Second)
			}
		}
		pass(8)
		if got := l.automatic(); len(got) != 5 {
			t.Fatalf("the flows are %v; want all 5 until the timeout", got)
		}
		pass(7)
		l.wantAutomatic("auto:"+busy.name+"-"+sink.name, "auto:h2-h0")
		l.wantPlace(idle, idle.port)

		pass(40)
		l.wantPlace(idle, topology.Port{})
		for _, p := range []*peer{busy, named, sink, b} {
			l.wantPlace(p, p.port)
		}
		if got := l.Flow("auto:" + busy.name + "-" + sink.name).Status.Traffic.Packets; got < 50 {
			t.Errorf("the busy flow has counted %d packets; want it never to have been made anew", got)
		}
	})
}

func TestMovedHostIsFollowed(t *testing.T) {
	bothFamilies(t, func(t *testing.T, group string) {
		l := startLAN(t, slowStore)
		a, mover := l.h[0], stranger(1, l.h[1], 5)
		l.expect(mover, mover.Report(hosttest.ToExclude, group))
		for _, beside := range []*peer{l.h[1], l.h[2], a} {
			mover.port = stranger(0, beside, 5).port
			l.expectFlood(mover, mover.Announce(mover.Address(group)))
			l.stream(a, func() []byte { return l.unicast(a, mover) }, mover)
			l.stream(mover, func() []byte { return l.unicast(mover, a) }, a)
			l.stream(a, func() []byte { return l.multicast(a, group) }, mover)
			l.expectSwitched(a, l.unicast(a, mover), mover)
			time.Sleep(3 * time.Second)
		}
	})
}

func TestRemovedHostLeavesNothing(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		l := startLAN(t, store.use)
		a, guest := l.h[0], stranger(1, l.h[1], 5)
		const group = "239.1.1.1"
		l.plugIn(guest)
		l.expect(guest, guest.Join(group))
		l.expect(a, l.multicast(a, group), guest)

		// Its groups outlive its being given a name.
		_, _, err := l.Controller.PutHost(t.Context(), controller.HostSpec{Name: "pod/guest", MAC: guest.name})
		must(t, err)
		l.expectSwitched(a, l.multicast(a, group), guest)
		l.expect(a, l.unicast(a, guest), guest)
		l.expect(guest, l.unicast(guest, a), a)
		l.expect(guest, l.multicast(guest, group))

		must(t, l.Controller.DeleteHost(t.Context(), "pod/guest"))
		name := "auto:h0-" + a.IPv4 + "-" + group
		l.wantAutomatic(name)
		if got := l.Flow(name).Receivers; len(got) > 0 {
			t.Errorf("the group still has receivers %v", got)
		}
		l.SettleAt(4)
		l.expectSwitched(a, l.multicast(a, group))
		must(t, store.Load(t.Context(), func(r controller.Record) error {
			if text := r.Key + string(r.Value); strings.Contains(text, guest.name) || strings.Contains(text, "guest") {
				t.Errorf("the store still has %s", text)
			}
			return nil
		}))
	})
}

func TestOnePortCannotTakeAllFlows(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, func(c *controller.Config) { c.Limits.AutomaticFlows, c.Limits.HostsPerPort = 30, 8 })
		a, b := l.h[0], l.h[1]
		l.plugIn(stranger(1, l.h[2], 5))
		for i := range 10 {
			forged := stranger(i+1, l.h[2], 5)
			l.send(forged, l.multicast(forged, "239.1.1.1"), l.multicast(forged, "239.1.1.2"))
		}
		if flows, hosts := len(l.automatic()), len(l.Controller.Hosts())-len(l.h); flows != 3 || hosts != 8 {
			t.Errorf("the port has %d flows and %d hosts; want 3 and 8", flows, hosts)
		}
		past := stranger(1, l.h[2], 5)
		l.stream(past, func() []byte { return l.unicast(past, b) }, b)
		l.expect(a, l.unicast(a, b), b)
		l.expectSwitched(a, l.unicast(a, b), b)
	})
}

func TestRestartKeepsAutomaticFlows(t *testing.T) {
	bothFamilies(t, func(t *testing.T, group string) {
		store := &memoryStore{}
		l := startLAN(t, noHosts, store.use)
		a, b, c, picky := l.h[0], l.h[1], l.h[2], l.h[3]
		l.plugIn(l.h...)
		l.expect(b, b.Join(group))
		l.expect(c, c.Report(hosttest.ToExclude, group, b.Address(group)))
		l.expect(picky, picky.Report(hosttest.Allow, group, b.Address(group)))
		traffic := func() {
			t.Helper()
			l.expect(a, l.multicast(a, group), b, c)
			l.expect(a, l.unicast(a, b), b)
		}
		traffic()
		traffic()
		l.SettleAt(4)
		flows, before := l.automatic(), writes(l.Fabric)
		if len(flows) != 2 {
			t.Fatalf("the flows are %v; want one of each kind", flows)
		}

		crash(t, l.Fabric, store)
		for range 100 {
			traffic()
			time.Sleep(50 * time.Millisecond)
		}
		l.wantAutomatic(flows...)
		if got := written(l.Fabric, before); len(got) > 0 {
			t.Errorf("switches %v were written", got)
		}
		l.expect(b, l.multicast(b, group), picky)

		l.Config.DeclaredOnly = true
		l.Restart()
		l.SettleAt(4)
		l.wantAutomatic()
		l.expect(a, l.multicast(a, group))
	})
}
