package controller_test

import (
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
)

func TestCutCostsASteeredFlowOnlyTheReceiverBehindIt(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "ring:8", declaredOnly)
		c, ctx, h := f.Controller, t.Context(), hostNames(f)
		steered := spec("f", h[0], h[3], h[6])
		steered.Route = &controller.Route{Waypoints: []string{f.Port(h[2]).Switch}}
		flow := f.Create(steered)
		f.Expect(flow, h[3], h[6])

		// After this cut, the only way on from the waypoint to h[5] or h[6] is back through the source.
		for _, branch := range flow.Status.Tree {
			if branch.To != nil && branch.From.Switch == f.Port(h[4]).Switch {
				must(t, f.Fabric.SetLink(branch.From, false))
			}
		}
		time.Sleep(time.Second)
		f.Expect(flow, h[3])
		wantState(t, f, "f", controller.FlowPartial, "")

		_, err := c.AddReceiver(ctx, "f", h[5], "")
		wantRefusal(t, err, controller.ErrInvalid, "route", `receiver "`+h[5]+`"`)
		_, err = c.AddReceiver(ctx, "f", h[4], "")
		must(t, err)
		_, err = c.RemoveReceiver(ctx, "f", h[3], "")
		must(t, err)
		f.Expect(flow, h[4])

		steered.Name = "new"
		_, _, err = c.CreateFlows(ctx, []controller.FlowSpec{steered})
		wantRefusal(t, err, controller.ErrInvalid, "flows[0].route", `receiver "`+h[6]+`"`)
	})
}
