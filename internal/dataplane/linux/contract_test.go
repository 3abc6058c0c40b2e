//go:build linux

package linux_test

import (
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/internal/testutil/vmtest"
)

func TestContract(t *testing.T) { switchtest.Contract(t, startSwitch(t).harness()) }

// Each kernel has a verifier and helpers of its own, and Debian's is the oldest that is supported.
func TestOnDebianKernel(t *testing.T) {
	testenv.Long(t)
	vmtest.OnDebianKernel(t, func(t *testing.T) {
		t.Run("Contract", TestContract)
		t.Run("Tunnels", TestTunnels)
		t.Run("OddFrames", TestOddFrames)
		t.Run("Restart", TestForwardingOutlivesTheProcess)
		t.Run("Remove", TestRemoveGivesInterfacesBack)
		t.Run("Ports", TestPortsComeAndGo)
		t.Run("Offloads", TestHostsWithOffloads)
	})
}
