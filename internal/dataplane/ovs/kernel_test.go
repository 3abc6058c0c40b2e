//go:build linux

package ovs

import (
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/ovstest"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/internal/testutil/vmtest"
)

// startKernelBridge is like startBridge, on the kernel datapath.
func startKernelBridge(t *testing.T) switchtest.Harness {
	t.Helper()
	node := ovstest.StartOnKernel(t)
	interfaces := map[uint32]string{}
	for _, port := range switchtest.Ports {
		interfaces[port] = switchtest.Interface(port)
	}
	return switchtest.Harness{
		Driver: newDriver(t, Config{Address: node.AddBridge(bridge, interfaces)}), Wiring: node, OuterTags: true,
		Settle: node.Purge, SetCarrier: node.SetCarrier,
	}
}

func TestKernelContract(t *testing.T) {
	testenv.Long(t)
	testenv.Require(t, "ovs")
	vmtest.Run(t, func(t *testing.T) { switchtest.Contract(t, startKernelBridge(t)) })
}
