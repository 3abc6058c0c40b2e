package controller_test

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
)

// laterFragment returns a fragment of a UDP datagram other than the first.
func (l *lan) laterFragment(from *peer, mac [6]byte, address string) []byte {
	l.serial++
	data := binary.BigEndian.AppendUint64(nil, uint64(l.serial))
	if netip.MustParseAddr(address).Is6() {
		return from.IP(mac, address, 44, 64, append([]byte{17, 0, 5, 0, 0, 0, 0, 1}, data...))
	}
	frame := from.IP(mac, address, 17, 64, data)
	frame[20] = 1 // the offset
	return frame
}

func TestLaterFragmentsReachTheFlowsThatTheyMayBelongTo(t *testing.T) {
	bothFamilies(t, func(t *testing.T, group string) {
		store := &memoryStore{}
		l := startLAN(t, store.use)
		a, b, c, d, member := l.h[0], l.h[1], l.h[2], l.h[3], stranger(1, l.h[2], 5)
		later := func() []byte { return l.laterFragment(a, hosttest.MACOf(group), group) }
		l.plugIn(member)
		l.expect(member, member.Join(group))

		l.Create(matching(spec("one", a.name, b.name, c.name), group, "udp", 5000))
		l.expect(a, later(), b, c)
		l.expect(a, tagged(later(), 10), b, c)
		l.Create(matching(spec("two", a.name, c.name, d.name), group, "udp", 5001))
		l.expect(a, later(), b, c, d)
		if _, total, _, _ := l.Controller.Flows(controller.FlowQuery{}); total != 2 || l.Controller.Topology().Switches[0].Flows != 2 {
			t.Errorf("%d flows are listed; want 2, at one switch", total)
		}

		// A datagram for a third port is the members'.
		l.expect(a, a.UDP(hosttest.MACOf(group), group, 6000, "other"), member)
		l.expect(a, later(), b, c, d, member)
		l.expect(a, tagged(later(), 10), b, c, d)
		l.expect(member, member.Leave(group))
		l.expect(a, later(), b, c, d)

		for _, link := range l.Topology.Links {
			must(t, l.Fabric.Fabric.SetLink(link.A, false))
			l.SettleAt(3)
			l.expect(a, later(), b, c, d)
			must(t, l.Fabric.Fabric.SetLink(link.A, true))
			l.SettleAt(4)
		}
		crash(t, l.Fabric, store)
		for range 20 {
			l.expect(a, later(), b, c, d)
			time.Sleep(50 * time.Millisecond)
		}

		must(t, l.Controller.DeleteFlow(t.Context(), "one", ""))
		l.expect(a, later(), c, d)
		must(t, l.Controller.DeleteFlow(t.Context(), "two", ""))
		l.expectSwitched(a, later())
	})
}

func TestLaterFragmentsOfUnicast(t *testing.T) {
	bothFamilies(t, func(t *testing.T, like string) {
		l := startLAN(t)
		a, owner, mirror, byMAC := l.h[0], l.h[1], l.h[2], l.h[3]
		address := owner.Address(like)
		later := func() []byte { return l.laterFragment(a, owner.MAC, address) }
		l.Create(matching(spec("mirror", a.name, mirror.name), address, "udp", 7000))
		l.expect(a, later(), mirror)
		l.expect(a, l.datagram(a, owner.MAC, address), owner)
		l.expect(a, later(), mirror, owner)

		l.Create(matching(spec("mac", a.name, byMAC.name), owner.spec(controller.HostSpec{}).MAC, "udp", 7001))
		l.expect(a, later(), mirror, owner, byMAC)
		l.expect(a, l.laterFragment(a, owner.MAC, stranger(1, a, 0).Address(like)), owner, byMAC)

		// No datagram gets past this one to the flows for the MAC address.
		l.Create(matching(spec("rest", a.name, mirror.name), address, "", 0))
		l.expect(a, later(), mirror)
	})
}

func TestRuleForFragmentsFollowsItsSource(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, unpinned, declaredOnly)
		a, b := l.h[0], l.h[1]
		l.plugIn(a, b)
		const group = "239.1.1.1"
		l.Create(matching(spec("one", a.name, b.name), group, "udp", 5000))
		left := &peer{a.Host, a.name, a.port}
		a.port = stranger(0, l.h[2], 5).port
		l.plugIn(a)
		l.stopController()
		l.expect(a, l.laterFragment(a, hosttest.MACOf(group), group), b)
		l.expect(left, l.laterFragment(left, hosttest.MACOf(group), group))
	})
}

func TestRefusedRuleForFragmentsIsReported(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, declaredOnly)
		l.Fabric.Fabric.Switch("s0").LimitFlows(1)
		l.Create(matching(spec("one", "h0", "h1"), "239.1.1.1", "udp", 5000))
		wantState(t, l.Fabric, "one", controller.FlowInstalled, "refused its rule for fragments")
	})
}

func TestLaterFragmentsSkipAHostThatOnlyProbed(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a, owner, prober := l.h[0], l.h[1], l.h[2]
		const address = "10.5.5.5"
		l.send(prober, prober.Probe(address))
		l.send(owner, owner.Announce(address))
		l.expect(a, l.unicast(a, prober), prober)
		l.Create(matching(spec("f", a.name, owner.name), address, "udp", 7000))
		l.expect(a, l.laterFragment(a, owner.MAC, address), owner)
	})
}

func TestLaterFragmentsSkipTheSameAddressInAnotherVLAN(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a, owner, twin := l.h[0], l.h[1], l.h[2]
		l.send(twin, tagged(twin.Announce(owner.IPv4), 20))
		l.expect(a, l.unicast(a, twin), twin)
		l.Create(matching(spec("f", a.name, owner.name), owner.IPv4, "udp", 7000))
		l.expect(a, l.laterFragment(a, owner.MAC, owner.IPv4), owner)
	})
}

func TestLaterFragmentsFollowAnAddressThatMoves(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a, old, heir, mirror := l.h[0], l.h[1], l.h[2], l.h[3]
		const address = "10.5.5.5"
		l.send(old, old.Announce(address))
		l.expect(a, l.unicast(a, old), old)
		l.expect(a, l.unicast(a, heir), heir)
		l.Create(matching(spec("f", a.name, mirror.name), address, "udp", 7000))
		l.send(heir, heir.Announce(address))
		time.Sleep(time.Minute)
		l.expectSwitched(a, l.datagram(a, heir.MAC, address), heir)
		l.expect(a, l.laterFragment(a, heir.MAC, address), mirror, heir)
	})
}

func TestLaterFragmentsLeaveTheFlowsOfAnOldOwner(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a, old, heir, tap := l.h[0], l.h[1], l.h[2], l.h[3]
		const address = "10.5.5.5"
		l.send(old, old.Announce(address))
		l.Create(matching(spec("mac", a.name, heir.name, tap.name), old.spec(controller.HostSpec{}).MAC, "", 0))
		l.Create(matching(spec("f", a.name, heir.name), address, "udp", 7000))
		l.send(heir, heir.Announce(address))
		must(t, l.Controller.DeleteFlow(t.Context(), "mac", ""))
		time.Sleep(time.Minute)
		l.expect(a, l.laterFragment(a, heir.MAC, address), heir)
	})
}

func TestLaterFragmentsAreRelayedWhileTheSourcePortOpens(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, unpinned)
		a, b, member := l.h[0], l.h[1], l.h[2]
		l.plugIn(l.h...)
		const group = "239.1.1.1"
		l.send(member, member.Join(group))
		l.Create(matching(spec("one", a.name, b.name), group, "udp", 5000))
		a.port = stranger(0, l.h[3], 5).port
		l.expect(a, l.multicast(a, group), b)
		l.expect(a, l.laterFragment(a, hosttest.MACOf(group), group), b)
	})
}

func TestRulesForFragmentsDoNotDisplaceFlows(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, declaredOnly)
		l.Fabric.Fabric.Switch("s0").LimitFlows(20)
		var specs []controller.FlowSpec
		for i := range 20 {
			specs = append(specs, matching(spec(fmt.Sprint("f", i), "h0", "h1"), fmt.Sprint("239.1.1.", i+1), "udp", 5000))
		}
		_, _, err := l.Controller.CreateFlows(t.Context(), specs)
		must(t, err)
		count := func() (installed int) {
			for _, s := range specs {
				if l.Flow(s.Name).Status.State == controller.FlowInstalled {
					installed++
				}
			}
			return installed
		}
		before := count()
		l.Fabric.Fabric.Switch("s0").Stop()
		time.Sleep(time.Second)
		l.Fabric.Fabric.Switch("s0").Restart()
		time.Sleep(20 * time.Second)
		if after := count(); after != before {
			t.Errorf("%d flows were installed, and %d after the switch restarted", before, after)
		}
	})
}
