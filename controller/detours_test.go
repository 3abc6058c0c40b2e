package controller_test

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

func noFastReroute(config *controller.Config) { config.NoFastReroute = true }

// protectionAt returns the protection of the link at a port.
func protectionAt(t *testing.T, f *fabrictest.Fabric, port topology.Port) controller.LinkProtection {
	t.Helper()
	all := f.Controller.Detours()
	i := slices.IndexFunc(all, func(p controller.LinkProtection) bool { return p.A == port || p.B == port })
	if i < 0 {
		t.Fatalf("there is no link at %v", port)
	}
	return all[i]
}

func wantProtection(t *testing.T, f *fabrictest.Fabric, port topology.Port, state controller.ProtectionState, problem string) {
	t.Helper()
	if got := protectionAt(t, f, port); got.State != state || !strings.Contains(got.Problem, problem) || problem == "" && got.Problem != "" {
		t.Errorf("the link at %v is %s, with problem %q; want %s and %q", port, got.State, got.Problem, state, problem)
	}
}

// startMeasured starts a fabric, and waits until its links have been probed at full size.
func startMeasured(t *testing.T, top string, configure ...func(*controller.Config)) *fabrictest.Fabric {
	f := fabrictest.Start(t, top, configure...)
	time.Sleep(time.Second)
	return f
}

func TestSwitchesTakeDetoursWithoutTheController(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		h := hostNames(f)
		var flows []controller.Flow
		for _, source := range h {
			flows = append(flows, f.Create(spec("from-"+source, source, slices.DeleteFunc(slices.Clone(h), func(r string) bool { return r == source })...)))
		}
		if got := f.Controller.Status().Protection; got[controller.Protected] != 14 {
			t.Fatalf("the links are %v; want all 14 protected", got)
		}
		must(t, f.Stop())
		for i, first := range f.Topology.Links {
			must(t, f.Fabric.SetCarrier(first.A, false))
			for _, flow := range flows {
				f.Expect(flow, flow.Receivers...)
			}
			for _, second := range f.Topology.Links[:i] {
				must(t, f.Fabric.SetCarrier(second.A, false))
				for _, flow := range flows {
					expectNoLeak(t, f, flow)
				}
				must(t, f.Fabric.SetCarrier(second.A, true))
			}
			must(t, f.Fabric.SetCarrier(first.A, true))
		}
	})
}

func TestFloodsTakeDetours(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		l.stopController()
		for _, link := range l.Topology.Links {
			must(t, l.Fabric.Fabric.SetCarrier(link.A, false))
			l.expect(l.h[0], l.broadcast(l.h[0]), l.others(l.h[0])...)
			must(t, l.Fabric.Fabric.SetCarrier(link.A, true))
		}
	})
}

func TestFloodsLoseNothingAsTheirTreeLeavesADetour(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := lanOf(t, startMeasured(t, "ring:4"))
		for _, link := range l.Topology.Links[:2] { // the tree has at least one of them
			for _, up := range []bool{false, true} {
				must(t, l.Fabric.Fabric.SetCarrier(link.A, up))
				for range 60 {
					l.expectFlood(l.h[0], l.broadcast(l.h[0]))
					time.Sleep(30 * time.Millisecond)
				}
			}
			l.SettleAt(4)
		}
	})
}

func TestSuspectLinkIsDetouredByOneWriteAtEachEnd(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := startMeasured(t, "ring:6", declaredOnly)
		h := hostNames(f)
		flow := f.Create(spec("f", h[0], h[2]))
		cut := flow.Status.Tree[1].From
		before, events := writes(f), f.Controller.Events(t.Context())

		must(t, f.Fabric.SetLink(cut, false))
		began := time.Now()
		for protectionAt(t, f, cut).State != controller.DetourInUse {
			time.Sleep(time.Millisecond)
			synctest.Wait()
		}
		if took := time.Since(began); took > 160*time.Millisecond {
			t.Errorf("the detour was taken after %v of simulated time; want two probe intervals and a quarter at most", took)
		}
		link := protectionAt(t, f, cut)
		before[link.A.Switch]++
		before[link.B.Switch]++
		if got := writes(f); !maps.Equal(got, before) {
			t.Errorf("the switches have had %v writes; want %v", got, before)
		}
		if s := f.Controller.Status(); s.LinkFailures != 0 || s.FlowsRepaired != 0 || s.DetoursTaken != 1 || s.Protection[controller.DetourInUse] != 1 {
			t.Errorf("the status is %+v; want one detour in use, and no failure yet", s)
		}

		if got := <-events; got.Kind != "detour" || got.State != "in_use" || got.Name != linkName(topology.Link{A: link.A, B: link.B}) {
			t.Errorf("the first event is %+v", got)
		}

		// From now on no packet is lost, as the flow moves away and back.
		for step := range 1000 {
			if step == 500 {
				if got := f.Flow("f").Status.Transmissions; got != 4 {
					t.Errorf("the flow crosses %d links; want the 4 of a proper tree", got)
				}
				wantProtection(t, f, cut, controller.Unprotected, "it is not up")
				wantProtection(t, f, firstLink(t, flow), controller.Unprotected, "no other path")
				must(t, f.Fabric.SetLink(cut, true))
			}
			f.Expect(flow, h[2])
			time.Sleep(5 * time.Millisecond)
		}
		if s := f.Controller.Status(); s.Protection[controller.Protected] != 6 || s.DetoursTaken != 1 || f.Flow("f").Status.Transmissions != 2 {
			t.Errorf("the status is %+v; want all as at first", s)
		}
	})
}

func TestFalseSuspicionMovesNoFlow(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := startMeasured(t, "ring:6", declaredOnly)
		flow := f.Create(spec("f", "h0", "h1"))
		cut := firstLink(t, flow)
		must(t, f.Fabric.SetLink(cut, false))
		for protectionAt(t, f, cut).State != controller.DetourInUse {
			time.Sleep(time.Millisecond)
		}
		must(t, f.Fabric.SetLink(cut, true))
		for range 200 {
			time.Sleep(time.Millisecond)
			f.Expect(flow, "h1")
		}
		wantProtection(t, f, cut, controller.Protected, "")
		crossed := f.Fabric.Frames(cut)
		if f.Expect(flow, "h1"); f.Fabric.Frames(cut) != crossed+1 || f.Controller.Status().LinkFailures != 0 {
			t.Error("the flow has not returned to its link, or the link was taken down")
		}
	})
}

func TestLinkThatIsStuckOnItsDetourIsTakenDown(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := startMeasured(t, "grid:3x3", declaredOnly)
		flow := f.Create(spec("f", "h0", "h2"))
		cut := flow.Status.Tree[1].From
		must(t, f.Fabric.SetLink(cut, false))
		for protectionAt(t, f, cut).State != controller.DetourInUse {
			time.Sleep(time.Millisecond)
		}
		synctest.Wait()
		detour := protectionAt(t, f, cut).Path
		f.Fabric.Switch(cut.Switch).SetControl(embedded.ControlCut)
		must(t, f.Fabric.SetLink(cut, true))
		time.Sleep(time.Second)
		f.Expect(flow, "h2")

		must(t, f.Fabric.SetLink(detour[1], false))
		time.Sleep(5 * time.Second)
		f.Expect(flow, "h2")
		f.Fabric.Switch(cut.Switch).SetControl(embedded.ControlUp)
		must(t, f.Fabric.SetLink(detour[1], true))
		f.SettleAt(12)
		wantProtection(t, f, cut, controller.Protected, "")
	})
}

func TestFlowsThatMustKeepToTheirTreeWait(t *testing.T) {
	for name, route := range map[string]controller.Route{
		"avoided switch": {AvoidSwitches: []string{"s3"}}, "avoided link": {AvoidLinks: []string{"s3--s4"}}, "whole tree": {Links: []string{"s0--s1", "s1--s2"}},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				store := &memoryStore{}
				f := fabrictest.Start(t, "ring:6", store.use, declaredOnly)
				flow := f.Create(spec("f", "h0", "h2"))
				cut, steered := flow.Status.Tree[1].From, flow.FlowSpec
				// The route leaves the headers as they are, and changes only the mark.
				steered.Route = &route
				flow, _, err := f.Controller.ReplaceFlow(t.Context(), steered, "")
				must(t, err)
				waypoint := spec("waypoint", "h0", "h2")
				waypoint.Route = &controller.Route{Waypoints: []string{"s1"}}
				free := f.Create(waypoint)
				// The link's switches keep their detour if they never hear that fast reroute is off.
				f.Config.NoFastReroute = name == "whole tree"
				f.Fabric.Switch("s1").SetControl(embedded.ControlCut)
				f.Fabric.Switch("s2").SetControl(embedded.ControlCut)
				crash(t, f, store)
				f.SettleAt(5)
				must(t, f.Stop())

				must(t, f.Fabric.SetCarrier(cut, false))
				f.Expect(flow)
				for _, link := range f.Topology.Links {
					if n := f.Fabric.Frames(link.A) + f.Fabric.Frames(link.B); n > 0 && link.A != firstLink(t, flow) || n > 1 {
						t.Errorf("%d frames crossed %v", n, link.A)
					}
				}
				f.Expect(free, "h2")
			})
		})
	}
}

func TestDetourStaysWhileAnIngressCannotBeWritten(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := startMeasured(t, "ring:6", declaredOnly)
		flow := f.Create(spec("f", "h0", "h2"))
		cut := flow.Status.Tree[1].From
		f.Fabric.Switch("s0").SetControl(embedded.ControlCut)
		must(t, f.Fabric.SetLink(cut, false))
		time.Sleep(8 * time.Second)
		f.Expect(flow, "h2")
		wantProtection(t, f, cut, controller.DetourInUse, "")

		// The cable may have been moved to a host, so the link's rules cannot stay for ever.
		time.Sleep(2500 * time.Millisecond)
		wantProtection(t, f, cut, controller.Unprotected, "it is not up")
		f.Expect(flow)
	})
}

func TestDetourOutlastsTheLastFlowToLeaveIt(t *testing.T) {
	for _, hang := range []time.Duration{1100 * time.Millisecond, 1600 * time.Millisecond, 2100 * time.Millisecond} {
		t.Run(hang.String(), func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				f := startMeasured(t, "ring:6", declaredOnly)
				cut := f.Create(spec("f", "h0", "h3")).Status.Tree[2].From
				f.Fabric.Switch("s0").SetControl(embedded.ControlHung)
				must(t, f.Fabric.SetLink(cut, false))
				time.Sleep(hang)
				f.Fabric.Switch("s0").SetControl(embedded.ControlUp)
				time.Sleep(900 * time.Millisecond)
				if got := protectionAt(t, f, cut).State; got != controller.DetourInUse {
					t.Errorf("the link is %s, while packets may be on their way", got)
				}
			})
		})
	}
}

func TestSuspicionNeedsBothSwitches(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := startMeasured(t, "ring:4", declaredOnly)
		link := f.Topology.Links[0]
		f.Fabric.Switch(link.B.Switch).SetControl(embedded.ControlCut)
		time.Sleep(time.Second)
		must(t, f.Fabric.SetLink(link.A, false))
		for f.Controller.Status().DetoursTaken == 0 {
			time.Sleep(time.Millisecond)
		}
		if f.Controller.Status().LinkFailures != 1 {
			t.Error("the detour was taken on suspicion")
		}
	})
}

func TestDetourDoesNotStayForAFlowThatCannotTakeIt(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := startMeasured(t, "ring:6", declaredOnly)
		steered := spec("f", "h0", "h2")
		steered.Route = &controller.Route{AvoidSwitches: []string{"s4"}}
		cut := f.Create(steered).Status.Tree[1].From
		f.Fabric.Switch("s0").SetControl(embedded.ControlCut)
		must(t, f.Fabric.SetLink(cut, false))
		time.Sleep(1500 * time.Millisecond)
		wantProtection(t, f, cut, controller.Unprotected, "it is not up")
	})
}

func TestDetoursAreAsPlannedOfflineAndSurviveARestart(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		f := fabrictest.Start(t, "fat-tree:4", store.use, declaredOnly)
		_, ids, err := controller.PlanOffline(f.Topology, nil, f.Config.Planner)
		must(t, err)
		planned, err := controller.DetoursOffline(f.Topology, ids)
		must(t, err)
		for _, want := range planned {
			got := protectionAt(t, f, want.A)
			if got.State != controller.Protected || len(got.Path) != 3 || got.A == want.A && !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v; want %+v", got, want)
			}
		}

		// Neither flows nor hosts touch them.
		entries := f.Fabric.Switch(f.Topology.Links[0].A.Switch).Entries().Detours
		f.Create(spec("f", hostNames(f)[0], hostNames(f)[1:]...))
		before := writes(f)
		_, _, err = f.Controller.PutHost(t.Context(), controller.HostSpec{Name: "new", Switch: f.Topology.Switches[0].Name, Port: 30})
		must(t, err)
		f.SettleAt(32)
		if got := written(f, before); len(got) != 1 || entries == 0 || f.Fabric.Switch(f.Topology.Links[0].A.Switch).Entries().Detours != entries {
			t.Errorf("a new host had %v written", got)
		}

		before = writes(f)
		crash(t, f, store)
		f.SettleAt(32)
		if got := written(f, before); got != nil || f.Controller.Status().Protection[controller.Protected] != 32 {
			t.Errorf("a restart wrote %v, and left %v", got, f.Controller.Status().Protection)
		}
	})
}

// matchedByDetour finds two free ports which, as a link, would pass the detour that starts at a port.
func matchedByDetour(t *testing.T, f *fabrictest.Fabric, start topology.Port) topology.Link {
	network, ids := f.Controller.Model()
	ways, err := mustPlanner(t, network, ids).Detours(start)
	must(t, err)
	for number := uint32(20); number < 500; number++ {
		for _, on := range ways[0].Path[1:] {
			link := topology.Link{A: topology.Port{Switch: on.Switch, Number: number}, B: topology.Port{Switch: ways[0].To.Switch, Number: 10}}
			grown := network
			grown.Links = append(slices.Clip(network.Links), link)
			if slices.ContainsFunc(ids.Extend(grown).IDs(link.A), func(id planner.ID) bool { return id.Forwards(ways[0].Header) }) {
				return link
			}
		}
	}
	t.Fatal("no port would match")
	return topology.Link{}
}

func mustPlanner(t *testing.T, network planner.Network, ids *planner.Allocation) *planner.Planner {
	p, err := planner.New(network, ids)
	must(t, err)
	return p
}

func TestNewLinkWaitsForDetoursThatMatchIt(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "ring:30", classic, declaredOnly, slowProbes)
		start := f.Topology.Links[0].A
		link := matchedByDetour(t, f, start)
		f.Fabric.Switch(start.Switch).SetControl(embedded.ControlCut)
		must(t, f.Fabric.Connect(link.A, link.B))
		time.Sleep(40 * time.Second)
		sw, err := f.Controller.Switch(t.Context(), link.A.Switch)
		must(t, err)
		if got := sw.Ports[len(sw.Ports)-1]; got.Up || !strings.Contains(got.Problem, "waits for headers on switch "+start.Switch) {
			t.Errorf("the new port is %+v; want it held", got)
		}
		f.Fabric.Switch(start.Switch).SetControl(embedded.ControlUp)
		f.SettleAt(31)
		wantProtection(t, f, link.A, controller.Protected, "")
	})
}

func TestDetoursMoveToNewLinkIDs(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "ring:8", declaredOnly, slowProbes)
		flow, tables := f.Create(spec("f", "h0", "h2", "h5")), f.Controller.Tables()
		for i := range 300 {
			_, _, err := f.Controller.PutHost(t.Context(), controller.HostSpec{Name: fmt.Sprint("extra", i), Switch: fmt.Sprint("s", i%8), Port: uint32(10 + i/8)})
			must(t, err)
		}
		cut := firstLink(t, flow)
		for range 80 {
			time.Sleep(100 * time.Millisecond)
			synctest.Wait()
			must(t, f.Fabric.SetCarrier(cut, false))
			f.Expect(flow, "h2", "h5")
			must(t, f.Fabric.SetCarrier(cut, true))
		}
		if slices.ContainsFunc(f.Controller.Tables(), func(now planner.Table) bool { return now.Number == tables[0].Number }) {
			t.Error("the old IDs are still installed")
		}
	})
}

func TestLinksThatAreTooSmallAreReported(t *testing.T) {
	for _, c := range []struct {
		hosts, link int
		off         bool
		problem     string
	}{
		{0, 1580, false, ""},
		{0, 1579, false, "on a detour: its MTU is below 1580"},
		{0, 1538, false, "on a detour: its MTU is below 1580"},
		{0, 1538, true, ""},
		{0, 1537, true, "hosts' full-size frames: its MTU is below 1538"},
		{9000, 1580, false, "hosts' full-size frames: its MTU is below 9038, and detours need 9080"},
		{1400, 1500, false, ""},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				f := fabrictest.New(t, "ring:4")
				f.Config.MTU, f.Config.NoFastReroute = c.hosts, c.off
				small := f.Topology.Links[0]
				must(t, f.Fabric.SetMTU(small.B, c.link))
				f.Restart()
				f.SettleAt(4)
				time.Sleep(time.Second)
				for _, l := range f.Controller.Topology().Links {
					want := ""
					if linkName(l.Link) == linkName(small) {
						want = c.problem
					} else if tooSmall := strings.Contains(l.ProtectionProblem, "is too small"); !c.off && tooSmall != (c.problem != "") {
						t.Errorf("the protection of %s has problem %q", linkName(l.Link), l.ProtectionProblem)
					}
					if !strings.Contains(l.Problem, want) || (l.Problem == "") != (want == "") || l.State != controller.LinkUp {
						t.Errorf("got %+v; want it up, with problem %q", l, want)
					}
				}
				if got := f.Controller.Status().LinksTooSmall; got != min(len(c.problem), 1) {
					t.Errorf("%d links are counted as too small", got)
				}
				must(t, f.Fabric.SetMTU(small.B, 0))
				time.Sleep(31 * time.Second)
				if got := f.Controller.Status().LinksTooSmall; got != 0 {
					t.Errorf("%d links are still counted as too small", got)
				}
			})
		})
	}
}

// A detour would drop frames that a suspect link still carries, if the links were sized for one wrapping.
func TestDetourIsTakenOnSuspicionOnlyIfItCarriesAllThatItsLinkDoes(t *testing.T) {
	const jumbo = "set mtu to the hosts' MTU"
	for _, c := range []struct {
		hosts, link, others int
		onSuspicion         bool
		problem             string
	}{
		{0, 1580, 1580, true, ""},
		{0, 1584, 1580, true, ""},
		{0, 1580, 9038, true, ""},
		{0, 1538, 1538, false, "is too small"},
		{0, 9038, 9038, false, jumbo},
		{0, 1600, 1580, false, jumbo},
		{0, 9038, 9296, true, ""},
		{1500, 9038, 9038, true, ""},
		{9000, 9038, 9038, false, "is too small"},
		{9000, 9080, 9080, true, ""},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				f := fabrictest.New(t, "ring:4")
				f.Config.MTU = c.hosts
				cut := f.Topology.Links[0].A
				must(t, f.Fabric.SetMTU(cut, c.link))
				for _, l := range f.Topology.Links[1:] {
					must(t, f.Fabric.SetMTU(l.A, c.others))
				}
				f.Restart()
				f.SettleAt(4)
				time.Sleep(31 * time.Second) // and so links are measured twice
				wantProtection(t, f, cut, controller.Protected, c.problem)
				must(t, f.Fabric.SetLink(cut, false))
				for f.Controller.Status().DetoursTaken == 0 {
					time.Sleep(time.Millisecond)
				}
				if got := f.Controller.Status().LinkFailures == 0; got != c.onSuspicion {
					t.Errorf("the detour was taken on suspicion: %v; want %v", got, c.onSuspicion)
				}
			})
		})
	}
}

func TestLinkThatIsGivenJumboFramesIsNoticed(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.New(t, "ring:3")
		f.Config.Timing.ProbeInterval = time.Second
		for _, l := range f.Topology.Links {
			must(t, f.Fabric.SetMTU(l.A, 1580))
		}
		f.Restart()
		f.SettleAt(3)
		time.Sleep(time.Minute)
		raised := f.Topology.Links[0].A
		wantProtection(t, f, raised, controller.Protected, "")
		must(t, f.Fabric.SetMTU(raised, 9038))
		time.Sleep(11 * time.Minute)
		wantProtection(t, f, raised, controller.Protected, "it passes jumbo frames")
	})
}

func TestFabricsWithoutDetours(t *testing.T) {
	for problem, configure := range map[string]func(*controller.Config){
		"fast reroute is turned off":             noFastReroute,
		"the driver of switch s1 has no detours": func(c *controller.Config) { c.Switches[1].Driver = plainDriver{c.Switches[1].Driver} },
	} {
		t.Run(problem, func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				store := &memoryStore{}
				f := fabrictest.Start(t, "ring:4", store.use)
				configure(&f.Config)
				f.Restart()
				f.SettleAt(4)
				wantProtection(t, f, f.Topology.Links[0].A, controller.Unprotected, problem)
				if got := f.Fabric.Switch("s0").Entries().Detours; got != 0 {
					t.Errorf("a switch holds %d entries for detours", got)
				}
			})
		})
	}
}

func TestHostsMTUIsChecked(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.New(t, "line:2")
		for _, f.Config.MTU = range []int{-1, 67, 9217} {
			wantRefusal(t, f.Start(t.Context()), controller.ErrInvalid, "mtu", "from 68 to 9216")
		}
	})
}

// writeCounter counts the changes that are written to switches.
type writeCounter struct{ atomic.Int64 }

func (*writeCounter) Planned(time.Duration)        {}
func (c *writeCounter) Wrote(time.Duration, error) { c.Add(1) }

// A dead switch never hears that its detours are off.
func TestDeadSwitchDoesNotKeepWritesShort(t *testing.T) {
	bubble(t, func(t *testing.T) {
		var count writeCounter
		f := fabrictest.Start(t, "ring:4", declaredOnly, func(c *controller.Config) { c.Observer = &count })
		f.Fabric.Switch("s2").Stop()
		time.Sleep(15 * time.Second)
		specs := make([]controller.FlowSpec, 600)
		for i := range specs {
			specs[i] = spec(fmt.Sprint("f", i), "h0", "h1")
		}
		before := count.Load()
		_, _, err := f.Controller.CreateFlows(t.Context(), specs)
		if must(t, err); count.Load() != before+1 {
			t.Errorf("the batch took %d writes; want 1", count.Load()-before)
		}
	})
}
