package controller_test

import (
	"encoding/binary"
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
