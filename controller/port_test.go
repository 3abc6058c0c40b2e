package controller_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// classic makes headers that new ports are likely to match.
func classic(config *controller.Config) { config.Planner.Profile = planner.Classic }

func register(t *testing.T, f *fabrictest.Fabric, name string, at topology.Port) controller.Host {
	t.Helper()
	host, _, err := f.Controller.PutHost(t.Context(), controller.HostSpec{Name: name, Switch: at.Switch, Port: at.Number})
	must(t, err)
	return host
}

func TestRefusedFlowHoldsUpNoPort(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "grid:5x5", classic, declaredOnly, slowProbes)
		h := hostNames(f)
		f.Fabric.Switch(f.Port(h[0]).Switch).LimitFlows(1)
		f.Create(spec("fits", h[0], h[1]))
		flow := f.Create(spec("all", h[0], h[1:]...))
		wantState(t, f, "all", controller.FlowFailed, "refused it")

		if !register(t, f, "new", matchedPort(t, f, flow)).Ready {
			t.Error("the port waits for a header that no switch has")
		}
	})
}

func TestHeadersAvoidARemovedPortWhileItForwards(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "grid:5x5", classic, declaredOnly, slowProbes)
		c, ctx, h := f.Controller, t.Context(), hostNames(f)
		port := matchedPort(t, f, f.Create(spec("all", h[0], h[1:]...)))
		must(t, c.DeleteFlow(ctx, "all", ""))
		register(t, f, "old", port)

		f.Fabric.Switch(port.Switch).SetControl(embedded.ControlCut)
		must(t, c.DeleteHost(ctx, "old"))
		time.Sleep(time.Second)
		flow := f.Create(spec("all", h[0], h[1:]...))
		f.Expect(flow, h[1:]...)

		f.Fabric.Switch(port.Switch).SetControl(embedded.ControlUp)
		time.Sleep(3 * time.Second)
		f.Expect(flow, h[1:]...)
		if network, _ := c.Model(); len(network.Edges) != len(h) {
			t.Errorf("the model has %d host ports; want %d, without the removed one", len(network.Edges), len(h))
		}
	})
}

func TestPendingLinkGoesDownWithItsSwitch(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		f := fabrictest.Start(t, "abilene", store.use, declaredOnly)
		store.fail(errors.New("disk full")) // so that the link stays pending
		must(t, f.Fabric.Connect(topology.Port{Switch: "s0", Number: 8}, topology.Port{Switch: "s3", Number: 8}))
		time.Sleep(3 * time.Second)
		if got := f.Controller.Status().Links; got[controller.LinkPending] != 1 {
			t.Fatalf("links %v; want one pending", got)
		}

		f.Fabric.Switch("s3").Stop()
		store.fail(nil)
		time.Sleep(3 * time.Second)
		if got := f.Controller.Status().Links; got[controller.LinkPending] != 0 {
			t.Errorf("links %v; want none pending", got)
		}
		f.Fabric.Switch("s3").Restart()
		f.SettleAt(15)
	})
}

func TestPortThatTheSwitchCannotHaveStallsNothing(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly, func(config *controller.Config) {
			config.Hosts = append(config.Hosts, controller.HostSpec{Name: "typo", Switch: "s0", Port: 1000})
		})
		f.Create(spec("from", "typo", "h3"))
		wantState(t, f, "from", controller.FlowFailed, "1 to 509")
		flow := f.Create(spec("to", "h0", "h3", "typo"))
		f.Expect(flow, "h3")
		if got := flow.Status.Unreachable; len(got) != 1 || !strings.Contains(got[0].Reason, "no port 1000") {
			t.Errorf("unreachable %+v; want typo, for its port", got)
		}
	})
}

func TestDeadNeighboursHoldUpNoPort(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		f := fabrictest.Start(t, "ring:6", store.use, declaredOnly)
		h := hostNames(f)
		flow := f.Create(spec("f", h[3], h[0], h[4]))
		// Nobody is left to test the link between these two.
		dead := []*embedded.Switch{f.Fabric.Switch(f.Port(h[3]).Switch), f.Fabric.Switch(f.Port(h[4]).Switch)}
		for _, sw := range dead {
			sw.Stop()
		}
		time.Sleep(3 * time.Second)
		crash(t, f, store)
		time.Sleep(20 * time.Second)

		if !register(t, f, "new", topology.Port{Switch: f.Port(h[0]).Switch, Number: 9}).Ready {
			t.Error("the port waits for switches that cannot reach it")
		}
		for _, sw := range dead {
			sw.Restart()
		}
		f.SettleAt(6)
		f.Expect(flow, h[0], h[4])
	})
}
