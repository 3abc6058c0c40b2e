package server

import (
	"context"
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

// meteredSwitch is a driver and its session, with every optional ability.
type meteredSwitch struct{ controller.Session }

func (s meteredSwitch) Connect(context.Context, uint64, controller.Events) (controller.Session, error) {
	return s, nil
}
func (meteredSwitch) SupportsEthernet() bool                        { return true }
func (meteredSwitch) SupportsDetours() bool                         { return true }
func (meteredSwitch) FloodsDropped(context.Context) (uint64, error) { return 7, nil }

func TestFenceKeepsADriversAbilities(t *testing.T) {
	leads := func() error { return nil }
	var driver controller.EthernetDriver = fencedDriver{meteredSwitch{}, leads}
	plain := fencedDriver{struct{ controller.Driver }{meteredSwitch{}}, leads}
	if !driver.SupportsEthernet() || plain.SupportsEthernet() {
		t.Errorf("a driver with Ethernet says %v, and one without says %v", driver.SupportsEthernet(), plain.SupportsEthernet())
	}
	session, err := driver.Connect(t.Context(), 1, ignoreEvents{})
	if err != nil {
		t.Fatal(err)
	}
	if dropped, err := session.(controller.FloodCounter).FloodsDropped(t.Context()); dropped != 7 || err != nil {
		t.Errorf("the switch has dropped %d floods, %v", dropped, err)
	}
}

// detourlessSwitch has the method, and says no.
type detourlessSwitch struct{ meteredSwitch }

func (detourlessSwitch) SupportsDetours() bool { return false }

func TestFencePassesOnSupportsDetours(t *testing.T) {
	for inner, want := range map[controller.Driver]bool{
		meteredSwitch{}:    true,
		detourlessSwitch{}: false,
		struct{ controller.Driver }{meteredSwitch{}}: false,
	} {
		var fenced controller.DetourDriver = fencedDriver{Driver: inner}
		if got := fenced.SupportsDetours(); got != want {
			t.Errorf("%T: got %v, want %v", inner, got, want)
		}
	}
}
