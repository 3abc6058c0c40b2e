package autonet_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
)

const (
	group4, group6 = "239.1.2.3", "ff05::123"
	// membershipTime is two query intervals and the time to answer, and the time
	// until the next check for expiry.
	membershipTime = 2*queryInterval + 10*time.Second + queryInterval/5
)

// stream lets time pass while every flow has packets.
func (f *fabric) stream(duration time.Duration) {
	for end := time.Now().Add(duration); time.Now().Before(end); f.sleep(time.Second) {
		f.locked(func() { f.packets++ })
	}
}

func TestGroupFlowFollowsJoinsAndLeaves(t *testing.T) {
	runForBothVersions(t, group4, group6, func(f *fabric, group string) {
		name := a.groupFlow(group)
		f.wantRelayed(a, a.toGroup(group))
		f.wantFlows(name)
		f.wantRelayed(d, d.Join(group))
		f.wantRelayed(b, b.Report(hosttest.ToExclude, group))
		f.wantRelayed(a, a.Join(group))
		f.wantFlows(name + " b,d")
		f.wantRelayed(a, a.toGroup(group), b, d)
		f.send(d, d.Leave(group))
		f.wantFlows(name + " b")
		f.send(b, b.Report(hosttest.ToInclude, group))
		f.wantFlows(name)
	})
}

func TestSourceFilters(t *testing.T) {
	runForBothVersions(t, group4, group6, func(f *fabric, group string) {
		f.send(c, c.Report(hosttest.Allow, group, a.Address(group)))
		f.send(d, d.Report(hosttest.ToExclude, group, a.Address(group)))
		f.wantRelayed(a, a.toGroup(group), c)
		f.wantRelayed(b, b.toGroup(group), d)
		f.send(c, c.Report(hosttest.Block, group, a.Address(group)))
		f.send(d, d.Report(hosttest.Allow, group, a.Address(group)))
		f.wantFlows(a.groupFlow(group)+" d", b.groupFlow(group)+" d")
	})
}

func TestGroupsThatNeedNoJoinAreFlooded(t *testing.T) {
	runForBothVersions(t, "224.0.0.251", "ff02::1", func(f *fabric, group string) {
		f.wantRelayed(a, a.toGroup(group), b, c, d)
		f.wantFlows()
	})
}

func TestSharedPortKeepsAGroupWhileItsOtherHostsAreAsked(t *testing.T) {
	runForBothVersions(t, group4, group6, func(f *fabric, group string) {
		f.plug(c, e)
		f.send(c, c.Join(group))
		f.send(a, a.toGroup(group))
		f.send(c, c.Leave(group))
		f.sleep(2 * time.Second)
		f.wantPorts(f.takeQueries(group), c, c)
		f.wantFlows(a.groupFlow(group) + " c")
		f.send(e, e.Join(group))
		f.sleep(2 * time.Second)
		f.wantFlows(a.groupFlow(group) + " e")
	})
}

func TestMulticastRouterGetsEveryGroupAndTheReports(t *testing.T) {
	run(t, func(f *fabric) {
		f.send(a, a.toGroup(group4))
		f.send(a, a.toGroup(group6))
		f.wantRelayed(d, d.Query(group4), a, b, c)
		f.wantFlows(a.groupFlow(group4)+" d", a.groupFlow(group6))
		f.wantRelayed(b, b.Join("239.9.9.9"), d)
		f.wantRelayed(b, b.Join("ff05::999"))
		f.stream(250 * time.Second)
		f.wantFlows(a.groupFlow(group4)+" d", a.groupFlow(group6))
		f.stream(queryInterval / 2)
		f.wantFlows(a.groupFlow(group4), a.groupFlow(group6))
	})
}

func TestQueries(t *testing.T) {
	runForBothVersions(t, "224.0.0.1", "ff02::1", func(f *fabric, everyone string) {
		f.send(b, b.toEveryone("a new host"))
		f.sleep(10 * time.Second)
		f.wantPorts(f.takeQueries(everyone), b, b)

		f.send(b, b.toEveryone("a known host"))
		f.locked(func() { f.network.SwitchConnected(1) })
		f.sleep(10 * time.Second)
		f.wantPorts(f.takeQueries(everyone), c, c, d, d)

		f.sleep(queryInterval)
		f.wantPorts(f.takeQueries(everyone), a, b, c, d)
	})
}

func TestRepeatedLeavesCauseOneQueryASecond(t *testing.T) {
	run(t, func(f *fabric) {
		for range 25 {
			f.send(b, b.Leave(group4))
			f.sleep(100 * time.Millisecond)
		}
		f.wantPorts(f.takeQueries(group4), b, b, b)
	})
}

func TestMembershipExpiresUnlessItIsRenewedOrCannotBeHeard(t *testing.T) {
	run(t, func(f *fabric) {
		for _, h := range []host{b, c, d} {
			f.send(h, h.Join(group4))
		}
		f.send(a, a.toGroup(group4))
		f.stream(2 * queryInterval)
		f.wantFlows(a.groupFlow(group4) + " b,c,d")
		f.send(d, d.Join(group4))
		f.stream(membershipTime - 2*queryInterval)
		f.wantFlows(a.groupFlow(group4) + " d")

		f.locked(func() { f.disconnected[1] = true })
		f.stream(2 * membershipTime)
		f.wantFlows(a.groupFlow(group4) + " d")
		f.locked(func() { f.disconnected[1] = false })
		f.stream(membershipTime)
		f.wantFlows(a.groupFlow(group4))
		f.locked(func() {
			if len(f.stored) > 0 {
				f.t.Errorf("still stored: %v", f.stored)
			}
		})
	})
}

func TestLimitsOnGroupsAndSourcesAreCounted(t *testing.T) {
	run(t, func(f *fabric) {
		var sources []string
		for i := range hostnet.MaxGroupSources + 1 {
			sources = append(sources, netip.AddrFrom4([4]byte{10, 9, 0, byte(i)}).String())
		}
		f.send(b, b.Report(hosttest.Allow, group4, sources...))
		f.wantDrops("sources", 1)
		f.wantRelayed(a, a.toGroup(group4), b)

		for i := range hostnet.MaxGroups + 2 {
			f.send(d, d.Join(netip.AddrFrom4([4]byte{239, 0, byte(i >> 8), byte(i)}).String()))
		}
		f.wantDrops("groups", 2)
	}, func(config *autonet.Config) { config.Changed = func(autonet.StationID) {} })
}
