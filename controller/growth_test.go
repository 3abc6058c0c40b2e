package controller_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/topology"
)

// matchedPort finds a free port whose IDs, were it given them, would match one
// of a flow's headers at a switch that this copy visits.
func matchedPort(t *testing.T, f *fabrictest.Fabric, flow controller.Flow) topology.Port {
	t.Helper()
	network, ids := f.Controller.Model()
	for number := uint32(20); number < 500; number++ {
		for _, branch := range flow.Status.Tree {
			if branch.To == nil {
				continue
			}
			port := topology.Port{Switch: branch.To.Switch, Number: number}
			grown := network
			grown.Edges = append(slices.Clip(network.Edges), port)
			for _, id := range ids.Extend(grown).IDs(port) {
				if id.Forwards(flow.Status.Headers[branch.Copy]) {
					return port
				}
			}
		}
	}
	t.Fatal("no port would match")
	return topology.Port{}
}

func TestNewPortWaitsForHeadersThatMatchIt(t *testing.T) {
	for _, then := range []string{"nothing", "restart", "delete"} {
		t.Run(then, func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				store := &memoryStore{}
				f := fabrictest.Start(t, "grid:5x5", store.use, classic, declaredOnly, slowProbes)
				h := hostNames(f)
				flow := f.Create(spec("all", h[0], h[1:]...))
				port, ingress := matchedPort(t, f, flow), f.Fabric.Switch(f.Port(h[0]).Switch)

				ingress.SetControl(embedded.ControlCut)
				host, _, err := f.Controller.PutHost(t.Context(), controller.HostSpec{Name: "new", Switch: port.Switch, Port: port.Number})
				must(t, err)
				switch then {
				case "restart":
					crash(t, f, store)
				case "delete":
					must(t, f.Controller.DeleteFlow(t.Context(), "all", ""))
				}
				time.Sleep(5 * time.Second)
				f.Expect(flow, h[1:]...)
				sw, err := f.Controller.Switch(t.Context(), port.Switch)
				must(t, err)
				if got := sw.Ports[len(sw.Ports)-1]; host.Ready || got.Up || !strings.Contains(got.Problem, "waits for headers") {
					t.Errorf("the new port is %+v; want it held", got)
				}

				ingress.SetControl(embedded.ControlUp)
				for range 300 {
					expectNoLeak(t, f, flow)
					time.Sleep(10 * time.Millisecond)
				}
				if host, _ = f.Controller.Host("new"); !host.Ready {
					t.Error("the port is still held")
				}
				if then != "delete" {
					f.Expect(flow, h[1:]...)
				}
			})
		})
	}
}

func TestNewPortWaitsForPacketsOnTheirWay(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		began := time.Now()
		host, _, err := f.Controller.PutHost(t.Context(), controller.HostSpec{Name: "new", Switch: "s4", Port: 30})
		if must(t, err); !host.Ready || time.Since(began) != 50*time.Millisecond {
			t.Errorf("ready is %v after %v of simulated time; want true after 50ms", host.Ready, time.Since(began))
		}
	})
}

func TestGrowthRenumbersNothing(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		flow, before := f.Create(spec("f", "h0", "h3")), portIDs(t, f)

		_, _, err := f.Controller.PutHost(t.Context(), controller.HostSpec{Name: "new", Switch: "s4", Port: 30})
		must(t, err)
		must(t, f.Fabric.Connect(topology.Port{Switch: "s0", Number: 50}, topology.Port{Switch: "s3", Number: 200}))
		f.SettleAt(15)

		after := portIDs(t, f)
		for port, ids := range before {
			if !reflect.DeepEqual(after[port], ids) {
				t.Errorf("port %s was renumbered", port)
			}
		}
		f.Expect(flow, "h3")
		if got := f.Flow("f").Status.Transmissions; got != 1 {
			t.Errorf("the flow crosses %d links; want the new one alone", got)
		}
	})
}

func TestOutgrownIDsAreReplacedWithoutLoss(t *testing.T) {
	for _, crashEvery := range []int{0, 7} {
		t.Run(fmt.Sprint("crash every ", crashEvery), func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				store := &memoryStore{}
				f := fabrictest.Start(t, "ring:8", store.use, declaredOnly, slowProbes)
				h := hostNames(f)
				flow, tables := f.Create(spec("f", h[0], h[2], h[5])), f.Controller.Tables()
				for i := range 300 {
					host := controller.HostSpec{Name: fmt.Sprint("extra", i), Switch: f.Topology.Switches[i%8].Name, Port: uint32(10 + i/8)}
					_, _, err := f.Controller.PutHost(t.Context(), host)
					must(t, err)
					f.Expect(flow, h[2], h[5])
				}
				for step := 1; step <= 60; step++ {
					time.Sleep(100 * time.Millisecond)
					f.Expect(flow, h[2], h[5])
					if crashEvery > 0 && step%crashEvery == 0 {
						crash(t, f, store)
					}
				}
				f.SettleAt(8)
				f.Expect(flow, h[2], h[5])

				if _, ids := f.Controller.Model(); ids.Outgrown() || len(f.Controller.Tables()) != len(ids.Tables()) {
					t.Error("the move is not over")
				}
				for _, old := range tables {
					if f.Flow("f").Status.Headers[0].And(old.SelectMask) == old.Select {
						t.Errorf("the flow is still in table %d", old.Number)
					}
				}
			})
		})
	}
}
