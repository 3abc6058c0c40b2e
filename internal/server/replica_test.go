package server

import (
	"errors"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/store"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
)

type ignoreEvents struct{}

func (ignoreEvents) Frame(uint32, []byte)    {}
func (ignoreEvents) PortStatus(uint32, bool) {}

// No new leader has reached this switch, so it would take the old one's writes.
func TestDeposedLeaderWritesToNoSwitch(t *testing.T) {
	fabric := fabrictest.New(t, "line:2").Fabric
	var deposed error
	driver := fencedDriver{fabric.Driver("s0"), func() error { return deposed }}
	session, err := driver.Connect(t.Context(), 1, ignoreEvents{})
	if err != nil {
		t.Fatal(err)
	}
	defer session.Close()
	if _, err := session.Sync(t.Context(), controller.Rules{}); err != nil {
		t.Fatal(err)
	}
	deposed = store.ErrDeposed
	before := fabric.Switch("s0").Writes()
	rules := controller.Rules{Flows: []controller.FlowRule{{Key: controller.FlowKey{InPort: 1, MAC: [6]byte{2}}}}}
	_, syncErr := session.Sync(t.Context(), rules)
	_, connectErr := driver.Connect(t.Context(), 1, ignoreEvents{})
	for call, err := range map[string]error{"Sync": syncErr, "Connect": connectErr, "Apply": session.Apply(t.Context(), rules)} {
		if !errors.Is(err, store.ErrDeposed) {
			t.Errorf("%s gave %v", call, err)
		}
	}
	if n := fabric.Switch("s0").Writes() - before; n != 0 {
		t.Errorf("%d entries were written", n)
	}
}
