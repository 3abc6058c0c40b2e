package controller_test

import (
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
	"github.com/yesno-sdn/yesno/topology"
)

// answerQueries has a host send a report for each query of the group's family that
// its port hears, until stop is called.
func (l *lan) answerQueries(p *peer, group string, report []byte) (stop func()) {
	return l.Listen(func(port topology.Port, frame []byte) {
		f := hostnet.Parse(frame)
		if port == p.port && f.Kind == hostnet.Query && f.SourceIP.Is4() == (p.Address(group) == p.IPv4) {
			l.Fabric.Fabric.Send(p.port, slices.Clone(report))
		}
	})
}

func TestGroupsReachTheirMembers(t *testing.T) {
	bothFamilies(t, func(t *testing.T, group string) {
		l := startLAN(t, slowStore)
		a, b, c, d := l.h[0], l.h[1], l.h[2], l.h[3]
		l.expect(a, l.multicast(a, group))
		l.expectSwitched(a, l.multicast(a, group))

		l.expect(c, c.Report(hosttest.ToExclude, group))
		l.expect(b, b.Report(hosttest.ToExclude, group)) // a sender too
		l.stream(b, func() []byte { return l.multicast(b, group) }, c)
		l.expectSwitched(a, l.multicast(a, group), b, c)

		if host, _ := l.Controller.Host(c.name); !slices.Equal(host.Groups, []string{group}) {
			t.Errorf("%s is listed in groups %v", c.name, host.Groups)
		}

		l.expect(d, d.Report(hosttest.ToInclude, group)) // from which its link-local address is learned
		before := writes(l.Fabric)
		l.expect(d, d.Join(group))
		l.expectSwitched(a, l.multicast(a, group), b, c, d)
		l.expectSwitched(b, l.multicast(b, group), c, d)
		l.expect(c, c.Report(hosttest.ToInclude, group))
		l.expect(d, d.Leave(group))
		l.expectSwitched(a, l.multicast(a, group), b)
		l.expectSwitched(b, l.multicast(b, group))
		if got := written(l.Fabric, before); !slices.Equal(got, []string{a.port.Switch, b.port.Switch}) {
			t.Errorf("switches %v were written; want the senders'", got)
		}
	})
}

func TestSourceFilters(t *testing.T) {
	bothFamilies(t, func(t *testing.T, group string) {
		l := startLAN(t)
		a, b, member := l.h[0], l.h[1], l.h[2]
		for _, step := range []struct {
			record       byte
			source       *peer
			fromA, fromB []*peer
		}{
			{hosttest.Allow, a, []*peer{member}, nil},
			{hosttest.Allow, b, []*peer{member}, []*peer{member}},
			{hosttest.Block, a, nil, []*peer{member}},
			{hosttest.ToExclude, b, []*peer{member}, nil},
			{hosttest.Block, a, nil, nil},
			{hosttest.Allow, b, nil, []*peer{member}},
			{hosttest.ToInclude, a, []*peer{member}, nil},
		} {
			l.expect(member, member.Report(step.record, group, step.source.Address(group)))
			l.expect(a, l.multicast(a, group), step.fromA...)
			l.expect(b, l.multicast(b, group), step.fromB...)
		}
	})
}

func TestLinkLocalGroupsReachEveryone(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a, b := l.h[0], l.h[1]
		l.expect(b, b.Report(hosttest.ToExclude, "ff02::fb"))
		l.expectFlood(a, l.multicast(a, "ff02::fb"))
		l.expect(b, b.Join("224.0.0.251"))
		l.expectFlood(a, l.multicast(a, "224.0.0.251"))

		// It shares a MAC address with 224.0.0.251.
		l.expect(b, b.JoinV1("239.0.0.251"))
		l.expect(a, l.multicast(a, "239.0.0.251"), b)
		l.expectFlood(a, l.multicast(a, "224.0.0.251"))
	})
}

func TestSilentMembersTimeOut(t *testing.T) {
	bothFamilies(t, func(t *testing.T, group string) {
		l := startLAN(t, quickly)
		a, loyal, silent, cutOff := l.h[0], l.h[1], l.h[2], l.h[3]
		for _, p := range l.h[1:] {
			l.expect(p, p.Report(hosttest.ToExclude, group))
		}
		for _, p := range []*peer{loyal, cutOff} {
			l.answerQueries(p, group, p.Report(hosttest.IsExclude, group))
		}
		l.Fabric.Fabric.Switch(cutOff.port.Switch).SetControl(embedded.ControlCut)
		l.send(a, l.multicast(a, group))
		for second := range 30 {
			switch frame := l.multicast(a, group); {
			case second < 10: // two intervals, and the time to answer
				l.expect(a, frame, loyal, silent, cutOff)
			case second > 10:
				l.expect(a, frame, loyal, cutOff)
			}
			time.Sleep(time.Second)
		}
	})
}

func TestMembersFromBeforeTheControllerAreFound(t *testing.T) {
	bothFamilies(t, func(t *testing.T, group string) {
		l := startLAN(t, noHosts)
		a, member := l.h[0], l.h[2]
		l.answerQueries(member, group, member.Report(hosttest.IsExclude, group))
		l.Restart()
		l.SettleAt(4)
		l.expect(a, l.multicast(a, group), member)
	})
}

func TestLeavingASharedPort(t *testing.T) {
	bothFamilies(t, func(t *testing.T, group string) {
		l := startLAN(t, quickly)
		a, first, second := l.h[0], stranger(1, l.h[2], 5), stranger(2, l.h[2], 5)
		pass := func(d time.Duration, to ...*peer) {
			t.Helper()
			for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(200 * time.Millisecond) {
				l.expect(a, l.multicast(a, group), to...)
			}
		}
		l.expect(first, first.Report(hosttest.ToExclude, group))
		l.expect(second, second.Report(hosttest.ToExclude, group))
		l.expect(first, first.Report(hosttest.ToInclude, group))
		pass(time.Second, second)
		l.expect(second, second.Report(hosttest.ToInclude, group))
		pass(time.Second)

		// In early versions one host answers for both, and the other's join may be missed.
		l.expect(first, first.Join(group))
		stop := l.answerQueries(first, group, first.Join(group))
		pass(5*time.Second, first)
		stop()
		stop = l.answerQueries(second, group, second.Join(group))
		l.expect(first, first.Leave(group))
		pass(5*time.Second, second)

		// A host that has kept quiet is a member still.
		l.expect(first, first.Join(group))
		pass(15*time.Second, second)
		stop()
		must(t, l.Controller.DeleteHost(t.Context(), second.name))
		pass(time.Second, first)

		// One that has left without a word does not hold the port.
		l.expect(second, second.Join(group))
		l.expect(second, second.Leave(group))
		time.Sleep(3200 * time.Millisecond)
		pass(time.Second)
	})
}

func TestMulticastRoutersGetReportsAndAllGroups(t *testing.T) {
	bothFamilies(t, func(t *testing.T, group string) {
		l := startLAN(t, quickly, func(c *controller.Config) { c.Timing.ProbeInterval = 4 * time.Second })
		a, member, router, snooper := l.h[0], l.h[1], l.h[2], l.h[3]
		l.expect(a, l.multicast(a, group))
		l.expectFlood(snooper, snooper.As("0.0.0.0").Query("0.0.0.0"))
		l.expectFlood(router, router.Query(group))
		l.expect(member, member.Join(group), router)
		l.expect(router, router.Join(group))
		l.expectSwitched(a, l.multicast(a, group), member, router)
		l.expect(router, router.Leave(group))
		l.expect(member, l.multicast(member, group), router)
		l.expectSwitched(a, l.multicast(a, group), member, router)

		// One that is not the querier shows itself by PIM alone.
		allPIM := map[string]string{a.IPv4: "224.0.0.13", a.IPv6: "ff02::d"}[a.Address(group)]
		for range 2 {
			l.send(snooper, snooper.IP(hosttest.MACOf(allPIM), allPIM, 103, 1, []byte{0x20, 0, 0, 0}))
		}
		if got := l.automatic(); len(got) != 2 {
			t.Errorf("the flows are %v; want none for the hellos", got)
		}
		time.Sleep(125 * time.Second)
		l.expect(a, l.multicast(a, group), router, snooper)
		time.Sleep(140 * time.Second)
		l.expect(a, l.multicast(a, group))
	})
}
