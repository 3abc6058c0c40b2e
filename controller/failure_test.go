package controller_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/topology"
)

// slowProbes makes simulated seconds cheap on large fabrics.
func slowProbes(config *controller.Config) { config.Timing.ProbeInterval = 500 * time.Millisecond }

func hostNames(f *fabrictest.Fabric) (names []string) {
	for _, h := range f.Topology.Hosts {
		names = append(names, h.Name)
	}
	return names
}

// firstLink returns the port by which a flow first leaves for another switch.
func firstLink(t testing.TB, flow controller.Flow) topology.Port {
	t.Helper()
	i := slices.IndexFunc(flow.Status.Tree, func(b controller.Branch) bool { return b.To != nil })
	if i < 0 {
		t.Fatalf("flow %s crosses no link", flow.Name)
	}
	return flow.Status.Tree[i].From
}

// expectNoLeak sends a packet, which may be lost but must reach nobody twice and
// nobody but the flow's receivers.
func expectNoLeak(t *testing.T, f *fabrictest.Fabric, flow controller.Flow) {
	t.Helper()
	got, err := f.Send(flow, 1)
	must(t, err)
	for port, count := range got.Intact {
		if count > 1 || !slices.ContainsFunc(flow.Receivers, func(name string) bool { return f.Port(name) == port }) {
			t.Fatalf("flow %s reached %s %d times", flow.Name, port, count)
		}
	}
}

func wantState(t *testing.T, f *fabrictest.Fabric, name string, state controller.FlowState, problem string) {
	t.Helper()
	if got := f.Flow(name).Status; got.State != state || !strings.Contains(got.Problem, problem) {
		t.Errorf("flow %s is %s, with problem %q; want %s and %q", name, got.State, got.Problem, state, problem)
	}
}

func TestLinkFailureMovesOnlyItsFlowsAndBack(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "ring:6", declaredOnly, noFastReroute)
		h := hostNames(f)
		hit, spared := f.Create(spec("hit", h[0], h[1])), f.Create(spec("spared", h[3], h[4]))
		cut, before := firstLink(t, hit), writes(f)

		must(t, f.Fabric.SetLink(cut, false))
		time.Sleep(300 * time.Millisecond)
		f.Expect(hit, h[1])
		if got := written(f, before); !slices.Equal(got, []string{cut.Switch}) {
			t.Errorf("switches %v were written; want the ingress alone", got)
		}
		if got := f.Flow("hit").Status.Transmissions; got != 5 {
			t.Errorf("the new path has %d links; want 5", got)
		}
		if s := f.Controller.Status(); s.LinkFailures != 1 || s.FlowsRepaired != 1 {
			t.Errorf("%d failures and %d repairs; want 1 and 1", s.LinkFailures, s.FlowsRepaired)
		}

		time.Sleep(5 * time.Second)
		must(t, f.Fabric.SetLink(cut, true))
		for range 400 {
			f.Expect(hit, h[1])
			time.Sleep(5 * time.Millisecond)
		}
		if got := f.Flow("hit").Status.Headers; !slices.Equal(got, hit.Status.Headers) {
			t.Errorf("headers %v; want the first ones again, %v", got, hit.Status.Headers)
		}
		f.Expect(spared, h[4])
	})
}

func TestLateEchoesOnSeveralLinksMakeAllPatient(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "ring:8", declaredOnly)
		stall := func(link int, d time.Duration) uint64 {
			must(t, f.Fabric.SetLink(f.Topology.Links[link].A, false))
			time.Sleep(d)
			must(t, f.Fabric.SetLink(f.Topology.Links[link].A, true))
			time.Sleep(time.Second)
			return f.Controller.Status().LinkFailures
		}
		stall(0, 70*time.Millisecond)
		stall(2, 70*time.Millisecond)
		if got := stall(4, 600*time.Millisecond); got != 0 {
			t.Errorf("%d failures while the fabric was busy; want none", got)
		}
		time.Sleep(10 * time.Second)
		stall(0, 70*time.Millisecond) // one link alone says nothing of the others
		if got := stall(6, 300*time.Millisecond); got != 1 {
			t.Errorf("%d failures once it was calm; want 1", got)
		}
	})
}

func TestFlappingLinkIsDamped(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "ring:4", declaredOnly)
		h := hostNames(f)
		flow := f.Create(spec("f", h[0], h[1]))
		cut := firstLink(t, flow)
		for range 30 {
			must(t, f.Fabric.SetLink(cut, false))
			time.Sleep(time.Second)
			must(t, f.Fabric.SetLink(cut, true))
			time.Sleep(time.Second)
		}
		// Holds of 0.25, 0.5, … 32 s add up to more than the minute.
		if got := f.Controller.Status().LinkFailures; got < 2 || got > 8 {
			t.Errorf("30 flaps were %d failures; want 2 to 8", got)
		}
		f.SettleAt(4)
		f.Expect(flow, h[1])
	})
}

func TestSwitchWithoutControlChannelStaysInItsTrees(t *testing.T) {
	for name, control := range map[string]embedded.Control{"cut": embedded.ControlCut, "hung": embedded.ControlHung} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				f := fabrictest.Start(t, "ring:6", declaredOnly)
				h := hostNames(f)
				flow, transit := f.Create(spec("f", h[0], h[2])), f.Fabric.Switch(f.Port(h[1]).Switch)

				transit.SetControl(control)
				time.Sleep(time.Minute)
				f.Expect(flow, h[2])
				if got := f.Flow("f").Status; got.Transmissions != 2 || f.Controller.Status().LinkFailures != 0 {
					t.Errorf("status %+v; want the same path and no failure", got)
				}

				transit.Stop() // now it does not forward either
				time.Sleep(2 * time.Second)
				f.Expect(flow, h[2])
			})
		})
	}
}

func TestPartitionNamesTheUnreachable(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "line:4", declaredOnly)
		h := hostNames(f)
		flow, middle := f.Create(spec("f", h[0], h[1], h[3])), f.Fabric.Switch(f.Port(h[2]).Switch)

		middle.Stop()
		f.SettleAt(1)
		f.Expect(flow, h[1])
		wantState(t, f, "f", controller.FlowPartial, "")
		if got := f.Flow("f").Status.Unreachable; len(got) != 1 || got[0].Host != h[3] || got[0].Reason == "" {
			t.Errorf("unreachable %+v; want %s, with a reason", got, h[3])
		}
		_, _, err := f.Controller.CreateFlows(t.Context(), []controller.FlowSpec{spec("g", h[2], h[0])})
		wantRefusal(t, err, controller.ErrUnavailable, "flows[0].source", "is not connected")

		middle.Restart()
		f.SettleAt(3)
		f.Expect(flow, h[1], h[3])
		wantState(t, f, "f", controller.FlowInstalled, "")
	})
}

func TestSwitchesAreRepaired(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "triangle", declaredOnly)
		h := hostNames(f)
		flow, ingress := f.Create(spec("f", h[0], h[1])), f.Fabric.Switch(f.Port(h[0]).Switch)
		want := ingress.Entries()

		ingress.Restart()
		time.Sleep(time.Second)
		f.SettleAt(3)
		f.Expect(flow, h[1])

		for seed := range uint64(8) {
			repaired := f.Controller.Status().EntriesRepaired
			if !ingress.Tamper(seed) {
				t.Fatal("nothing to tamper with")
			}
			time.Sleep(40 * time.Second)
			f.SettleAt(3)
			f.Expect(flow, h[1])
			if got := ingress.Entries(); got != want || f.Controller.Status().EntriesRepaired == repaired {
				t.Errorf("seed %d: entries %+v; want %+v, and the repair counted", seed, got, want)
			}
		}
	})
}

func TestTroubledSwitchStallsNoOther(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		f.Fabric.Switch("s0").SetControl(embedded.ControlHung)
		f.Fabric.Switch("s1").LimitFlows(1)

		f.Create(spec("hung", "h0", "h5"))
		wantState(t, f, "hung", controller.FlowPending, "s0 has not answered")

		began := time.Now()
		f.Expect(f.Create(spec("fits", "h1", "h5")), "h5")
		full := f.Create(spec("full", "h1", "h6"))
		wantState(t, f, "full", controller.FlowFailed, "s1 refused it")
		if waited := time.Since(began); waited > 0 {
			t.Errorf("other switches waited %v of simulated time", waited)
		}

		must(t, f.Controller.DeleteFlow(t.Context(), "fits", ""))
		f.Fabric.Switch("s0").SetControl(embedded.ControlUp)
		f.SettleAt(14)
		f.Expect(full, "h6")
		f.Expect(f.Flow("hung"), "h5")
		if got := f.Controller.Status().Flows; got[controller.FlowInstalled] != 2 || got[controller.FlowPending]+got[controller.FlowFailed] != 0 {
			t.Errorf("flows by state %v; want 2 installed", got)
		}
	})
}

func TestSilentSwitchesGiveUpTheirTurnToConnect(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.New(t, "line:100")
		for _, sw := range f.Topology.Switches[:99] {
			f.Fabric.Switch(sw.Name).SetControl(embedded.ControlHung)
		}
		f.Restart()
		time.Sleep(501 * time.Millisecond)
		if got := f.Controller.Status().SwitchesConnected; got != 1 {
			t.Errorf("%d switches are connected; want the one that answers", got)
		}
	})
}

func TestRecabledPortsBecomeNewLinks(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "ring:6", declaredOnly)
		h := hostNames(f)
		flow := f.Create(spec("f", h[0], h[1], h[4]))
		one, other := f.Topology.Links[0], f.Topology.Links[3]
		must(t, f.Fabric.Disconnect(one.A))
		must(t, f.Fabric.Disconnect(other.A))
		time.Sleep(400 * time.Millisecond)
		must(t, f.Fabric.Connect(one.A, other.A))
		must(t, f.Fabric.Connect(one.B, other.B))
		for range 400 {
			expectNoLeak(t, f, flow)
			time.Sleep(10 * time.Millisecond)
		}
		f.SettleAt(6)
		f.Expect(flow, h[1], h[4])
		if got := len(f.Controller.Topology().Links); got != 6 {
			t.Errorf("%d links are known; want 6, with the old ones gone", got)
		}
	})
}
