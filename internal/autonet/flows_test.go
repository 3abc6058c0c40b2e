package autonet_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
)

func TestFlowLastsWhileItHasPackets(t *testing.T) {
	run(t, func(f *fabric) {
		f.plug(c)
		f.send(a, a.toHost(c))
		f.stream(5 * idleTimeout)
		f.locked(func() {
			if silent := time.Since(f.hosts[a.MAC].LastSeen); silent > idleTimeout/5 {
				f.t.Errorf("its sender seems to have been silent for %v", silent)
			}
		})
		f.sleep(idleTimeout - time.Second)
		f.wantFlows("auto:a-c c")
		f.sleep(idleTimeout / 2)
		f.wantFlows()
	})
}

func TestFlowIsKeptWhileItsCounterCannotBeRead(t *testing.T) {
	run(t, func(f *fabric) {
		f.plug(c)
		f.send(a, a.toHost(c))
		f.locked(func() { f.countersFail = true })
		f.sleep(2 * idleTimeout)
		f.locked(func() { f.countersFail, f.disconnected[0] = false, true })
		f.sleep(2 * idleTimeout)
		f.wantFlows("auto:a-c c")
		f.locked(func() { f.disconnected[0] = false })
		f.sleep(idleTimeout / 5)
		f.wantFlows()
	})
}

func TestPacketsOfADeclaredFlowDoNotKeepTheFlowThatItOverrides(t *testing.T) {
	run(t, func(f *fabric) {
		f.plug(c)
		f.send(a, a.toHost(c))
		f.wantFlows("auto:a-c c")
		f.locked(func() { f.declaredFlows[rule{a.at, dataplane.FlowKey{MAC: c.MAC}}] = nil })
		f.stream(2 * idleTimeout)
		f.wantFlows()
	})
}

func TestDeletedFlowIsMadeAgainByTheNextFrame(t *testing.T) {
	run(t, func(f *fabric) {
		f.plug(c)
		f.send(a, a.toHost(c))
		f.locked(func() {
			f.Remove("auto:a-c")
			f.network.FlowDeleted("AUTO:a-c")
			f.network.FlowDeleted("auto:unknown")
		})
		f.send(a, a.toHost(c))
		f.wantFlows("auto:a-c c")
	})
}

func TestHostThatMovesLosesItsFlowsAndKeepsItsGroups(t *testing.T) {
	run(t, func(f *fabric) {
		f.send(c, c.Join(group4))
		f.send(a, a.toGroup(group4))
		f.send(a, a.toHost(c))
		f.send(c, c.toHost(a))
		f.wantFlows(a.groupFlow(group4)+" c", "auto:a-c c", "auto:c-a a")

		f.plug(c.on(d))
		f.wantFlows(a.groupFlow(group4) + " c")
		f.wantRelayed(a, a.toGroup(group4), d)
		f.plug(c.on(a))
		f.wantFlows(a.groupFlow(group4))

		renamed := c
		renamed.name = "tv"
		f.declare(renamed)
		f.locked(func() { f.network.HostChanged(c.MAC) })
		f.wantFlows(a.groupFlow(group4) + " tv")

		f.locked(func() {
			delete(f.hosts, c.MAC)
			f.network.HostChanged(c.MAC)
			if groups, _ := f.network.Summary(autonet.Host{Name: c.name, MAC: c.MAC}); len(groups) > 0 || len(f.stored) > 0 {
				f.t.Errorf("a host that is gone has the groups %v, and %v is stored", groups, f.stored)
			}
		})
		f.wantFlows(a.groupFlow(group4))
		f.wantRelayed(a, a.toGroup(group4))
	})
}

func TestLimitsOnFlows(t *testing.T) {
	run(t, func(f *fabric) {
		// A port may have a tenth of the flows, and here that is one.
		f.plug(c, d)
		f.send(a, a.toHost(c))
		f.wantRelayed(a, a.toHost(d), d)
		f.wantFlows("auto:a-c c")
		f.wantDrops("automatic_flows", 1)

		for i := range 10 {
			h := newHost(fmt.Sprintf("%c", 'f'+i), 0, uint32(10+i))
			f.wantRelayed(h, h.toHost(c), c)
		}
		f.wantDrops("automatic_flows", 2)
	}, func(config *autonet.Config) { config.MaxFlows = 10 })
}

func TestRestore(t *testing.T) {
	run(t, func(before *fabric) {
		before.send(b, b.Report(hosttest.Allow, group4, a.IPv4))
		before.send(d, d.Join(group4))
		before.send(a, a.toGroup(group4))
		before.send(a, a.toHost(b))
		before.send(a, a.toHost(d))
		before.send(d, d.toHost(b))

		f := start(before.t)
		f.plug(a, b) // d is gone
		f.locked(func() {
			for id, station := range before.stored {
				if restored := f.network.RestoreStation(id, station); restored != (id == b.id()) {
					f.t.Errorf("restoring %s gave %v", station.MAC, restored)
				}
			}
			for _, flow := range before.flows {
				f.Put(flow)
				f.network.RestoreFlow(flow, map[string]autonet.MAC{"a": a.MAC, "d": d.MAC}[flow.Source])
			}
			if groups, _ := f.network.Summary(f.hosts[b.MAC]); !slices.Equal(groups, []netip.Addr{addr(group4)}) {
				f.t.Errorf("b has the groups %v", groups)
			}
		})
		f.wantFlows(a.groupFlow(group4)+" b", "auto:a-b b")

		f.send(c, c.Join(group4))
		f.wantRelayed(d, d.toGroup(group4), c) // b still wants a's packets alone
		f.wantFlows(a.groupFlow(group4)+" b,c", "auto:a-b b", d.groupFlow(group4)+" c")
		f.sleep(2 * idleTimeout)
		f.wantFlows()
	})
}
