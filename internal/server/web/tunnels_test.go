package web_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// absentNode is the driver of a switch with tunnels that never connects.
type absentNode struct{}

func (absentNode) SupportsTunnels() bool { return true }

func (absentNode) Connect(context.Context, uint64, controller.Events) (controller.Session, error) {
	return nil, errors.New("it is off")
}

func TestNodesAppearWithTheirTunnels(t *testing.T) {
	testenv.Require(t, "chromium")
	f := fabrictest.New(t, "line:2")
	f.Config = controller.Config{
		DeclaredOnly: true, NoFastReroute: true,
		NewDriver: func(controller.SwitchSpec) (controller.Driver, error) { return absentNode{}, nil },
	}
	f.Restart()
	p := tabFor(t, server.Handler(f.Controller, server.Options{}))
	p.open("/")
	p.says("#notice", "No switch has been added yet")
	for i := range 5 {
		if _, _, err := f.Controller.PutSwitch(t.Context(), controller.SwitchSpec{Name: fmt.Sprint("n", i), TunnelAddress: fmt.Sprint("192.0.2.", i+1)}); err != nil {
			t.Fatal(err)
		}
	}
	p.until(`state.network.links.length === 10 && state.network.nodes.every(({ x, y }) => Math.abs(Math.hypot(x, y) - 1) < 1e-9)`)
	p.clickMap("n0", "n1")
	p.says("#link-card", "Tunnel 192.0.2.1 – 192.0.2.2")
	if err := f.Controller.DeleteSwitch(t.Context(), "n1"); err != nil {
		t.Fatal(err)
	}
	p.until(`state.network.links.length === 6 && !$('#link-card')`)
	p.clickMap("n2")
	p.says("#switch-card", "Tunnels end at 192.0.2.3")
}
