//go:build linux

package switchtest

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// BMv2 is a simple_switch_grpc on wires of its own.
type BMv2 struct {
	*Wires
	// Address is where it serves P4Runtime, as "unix:" and a path.
	Address string
	Process *os.Process
}

// StartBMv2 starts a switch with no pipeline, with any further options of the
// target, and stops it when the test ends.
func StartBMv2(t testing.TB, options ...string) *BMv2 {
	t.Helper()
	testenv.Require(t, "bmv2")
	interfaces := map[uint32]string{}
	for _, port := range Ports {
		interfaces[port] = Interface(port)
	}
	return NewWires(t).StartBMv2(interfaces, options...)
}

// StartBMv2 is like the function of that name, on any interfaces of the namespace, by port.
func (w *Wires) StartBMv2(interfaces map[uint32]string, options ...string) *BMv2 {
	const program = "simple_switch_grpc"
	t := w.t
	t.Helper()
	dir, err := os.MkdirTemp("", "bmv2") // t.TempDir can be too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	socket := filepath.Join(dir, "p4runtime")
	s := &BMv2{Wires: w, Address: "unix:" + socket}

	args := []string{"--no-p4", "--device-id", "1", "--log-console", "--log-level", "warn"}
	for port, name := range interfaces {
		args = append(args, "--interface", fmt.Sprintf("%d@%s", port, name))
	}
	// In builds with nanomsg, switches would otherwise share a file in /tmp.
	if help, _ := exec.Command(program, "--help").CombinedOutput(); bytes.Contains(help, []byte("--notifications-addr")) {
		args = append(args, "--notifications-addr", "ipc://"+filepath.Join(dir, "notifications"))
	}
	args = append(args, "--", "--grpc-server-addr", s.Address)
	if !slices.Contains(options, "--cpu-port") {
		args = append(args, "--cpu-port", "510")
	}
	cmd := exec.Command(program, append(args, options...)...)
	s.Start(cmd)
	s.Process = cmd.Process
	Eventually(t, "connecting to BMv2", nil, func() error {
		conn, err := net.Dial("unix", socket)
		if err == nil {
			conn.Close()
		}
		return err
	})
	return s
}

// Harness returns the switch with its driver.
func (s *BMv2) Harness() Harness {
	return Harness{Driver: p4rt.New(p4rt.Config{Address: s.Address}), Wiring: s}
}
