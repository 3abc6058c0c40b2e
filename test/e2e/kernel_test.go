//go:build linux

package e2e

import (
	"os"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/internal/testutil/vmtest"
)

// onKernel runs a test where Open vSwitch has its kernel datapath.
func onKernel(t *testing.T, test func(t *testing.T)) {
	const binaryVariable = "YESNO_BUILT" // a virtual machine would take minutes to build it
	if vmtest.Inside() {
		binaryPath = os.Getenv(binaryVariable)
	}
	requireLab(t, ovs)
	testenv.Require(t, "kernel")
	vmtest.Run(t, test, binaryVariable+"="+program(t))
}

// TestKernelVLAN pings between Linux's own VLAN interfaces, across three bridges of a
// ring. The kernel holds a frame's tag apart from it, which userspace does not.
func TestKernelVLAN(t *testing.T) {
	overlap(t)
	onKernel(t, func(t *testing.T) {
		l := startLab(t, ovs, "ring:4", "--datapath", "kernel")
		from, to := l.addVLAN("h0", 10), l.addVLAN("h2", 10)
		if got := l.ip(from, "link show type vlan"); !strings.Contains(got, device(from)) {
			t.Fatalf("%s is not an interface of the 8021q module", device(from))
		}
		// With -w, ping would send more to make up for a loss. These fill the MTU.
		got := output(t, l.on(from, "ping", "-n", "-c", "20", "-i", "0.1", "-W", "30", "-M", "do", "-s", "1472", l.ipv4(to).String()))
		if !strings.Contains(got, "20 packets transmitted, 20 received, 0% packet loss") {
			t.Errorf("ping printed:\n%s", got)
		}
		l.awaitFlow("auto:h0-h2-vlan10", anyFlow)
		l.ping(from, l.ipv6(to), "-M", "do", "-s", "1452") // by that flow, and no longer the tree
	})
}

// TestKernelHosts runs the hosts' tests in the virtual machine, where a lab takes the
// kernel datapath by default. Each gets a machine of its own.
func TestKernelHosts(t *testing.T) {
	testenv.Long(t)
	for _, c := range []struct {
		name string
		run  func(*testing.T)
	}{
		{"OrdinaryHosts", TestOrdinaryHosts},
		{"Ethernet", TestEthernet},
		{"MinuteWithoutController", TestMinuteWithoutController},
		{"DetoursWithoutController", TestDetoursWithoutController},
	} {
		t.Run(c.name, func(t *testing.T) {
			onKernel(t, func(t *testing.T) {
				if !vmtest.Inside() {
					t.Skipf("Test%s itself uses this machine's kernel datapath", c.name)
				}
				allKinds = []string{ovs}
				c.run(t)
			})
		})
	}
}
