package controller_test

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
)

// A live controller gives ports their IDs one by one, as it finds them, where the
// offline planner sees the whole network at once.
func TestDiscoveredFabricDoesAsWellAsThePlan(t *testing.T) {
	for _, name := range []string{"grid:12x12", "Geant2012", "UsCarrier", "Cogentco", "Kdl"} {
		t.Run(name, func(t *testing.T) {
			if name != "grid:12x12" {
				testenv.Long(t)
				name = testenv.Data(t, "zoo/graphml/"+name+".graphml")
			}
			bubble(t, func(t *testing.T) {
				f := fabrictest.Start(t, name, declaredOnly, slowProbes)
				hosts, random := hostNames(f), rand.New(rand.NewPCG(4, 4))
				specs := make([]controller.FlowSpec, 200)
				for i := range specs {
					random.Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
					specs[i] = spec(fmt.Sprint("f", i), hosts[0], append([]string{}, hosts[1:33]...)...)
				}
				live, _, err := f.Controller.CreateFlows(t.Context(), specs)
				must(t, err)
				offline, _, err := controller.PlanOffline(f.Topology, specs, planner.Options{})
				must(t, err)

				var crossings [2]float64
				for side, flows := range [2][]controller.Flow{live, offline} {
					for _, flow := range flows {
						if flow.Status.Strays+len(flow.Status.Unreachable) > 0 {
							t.Errorf("flow %s: %+v; want no stray and nobody missed", flow.Name, flow.Status)
						}
						crossings[side] += float64(flow.Status.Transmissions)
					}
				}
				ratio := crossings[0] / crossings[1]
				if t.Logf("live traffic is %.4f of the plan's", ratio); ratio > 1.01 {
					t.Error("want at most 1.01")
				}
				for _, flow := range live[:20] {
					f.Expect(flow, flow.Receivers...)
				}
			})
		})
	}
}

func TestFreshStartGivesTheIDsOfThePlan(t *testing.T) {
	video := spec("f", "h0", "h3", "h7")
	for _, test := range []struct {
		name, network string
		start         func(t *testing.T, f *fabrictest.Fabric, store *memoryStore)
	}{
		{"private bits", "abilene", nil},
		{"fitted IDs", "grid:10x10", nil},
		{"a flow before discovery", "abilene", func(_ *testing.T, f *fabrictest.Fabric, _ *memoryStore) {
			f.Restart()
			f.Create(video)
		}},
		{"a crash during discovery", "abilene", func(t *testing.T, f *fabrictest.Fabric, store *memoryStore) {
			f.Restart()
			time.Sleep(200 * time.Millisecond)
			crash(t, f, store)
		}},
		{"a switch that starts late", "abilene", func(_ *testing.T, f *fabrictest.Fabric, _ *memoryStore) {
			f.Fabric.Switch("s4").SetControl(embedded.ControlCut)
			f.Restart()
			time.Sleep(15 * time.Second)
			f.Fabric.Switch("s4").SetControl(embedded.ControlUp)
			time.Sleep(5 * time.Second)
		}},
	} {
		t.Run(test.name, func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				f, store := fabrictest.New(t, test.network), &memoryStore{}
				store.use(&f.Config)
				slowProbes(&f.Config)
				f.Config.Planner.Seed = 7
				if test.start == nil {
					f.Restart()
				} else {
					test.start(t, f, store)
				}
				f.SettleAt(len(f.Topology.Links))

				planned, ids, err := controller.PlanOffline(f.Topology, []controller.FlowSpec{video}, f.Config.Planner)
				must(t, err)
				if _, live := f.Controller.Model(); !reflect.DeepEqual(live, ids) {
					t.Error("the link IDs are not those of the plan")
				}
				flow := f.Create(video)
				if got, want := flow.Status.Headers, planned[0].Status.Headers; !slices.Equal(got, want) {
					t.Errorf("the headers are %v, and the plan's %v", got, want)
				}
				f.Expect(flow, "h3", "h7")
			})
		})
	}
}
