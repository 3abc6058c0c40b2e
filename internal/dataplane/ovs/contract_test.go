//go:build linux

package ovs

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/yesno-sdn/yesno/internal/testutil/ovstest"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const bridge = "br"

// startBridge starts a bridge with the ports of the contract test.
func startBridge(t testing.TB) (*ovstest.Node, switchtest.Harness) {
	t.Helper()
	node := ovstest.Start(t)
	interfaces := map[uint32]string{}
	for _, port := range switchtest.Ports {
		interfaces[port] = switchtest.Interface(port)
	}
	driver := newDriver(t, Config{Address: node.AddBridge(bridge, interfaces)})
	return node, switchtest.Harness{Driver: driver, Wiring: node, SetCarrier: node.SetCarrier, Settle: func() { node.Run("ovs-appctl", "revalidator/purge") }}
}

func newDriver(t testing.TB, config Config) *Driver {
	t.Helper()
	driver, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	return driver
}

func TestContract(t *testing.T) {
	_, harness := startBridge(t)
	switchtest.Contract(t, harness)
}

// TestContract empties the datapath's cache after a write, which is quick. This
// leaves the cache for Open vSwitch to correct, as in real use.
func TestContractWithRevalidation(t *testing.T) {
	testenv.Long(t)
	node, harness := startBridge(t)
	node.Vsctl("set open_vswitch . other_config:max-revalidator=100")
	harness.Settle = func() {
		for range 2 { // the first round may have begun before the write
			node.Run("ovs-appctl", "revalidator/wait")
		}
	}
	switchtest.Contract(t, harness)
}
