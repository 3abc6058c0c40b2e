//go:build linux

package cni

import (
	"context"
	"log"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/agent"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs"
	"github.com/yesno-sdn/yesno/internal/testutil/ovstest"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// With this variable set, the test binary is a Linux switch with that socket.
const asSwitch = "AS_YESNO_SWITCH"

func TestMain(m *testing.M) {
	if socket := os.Getenv(asSwitch); socket != "" {
		log.Fatal(agent.Run(context.Background(), agent.Config{
			Name: agent.DefaultName, Socket: socket, MaxFlows: 1024, Logger: slog.Default(),
			Interfaces: []control.Interface{{Name: "east", Port: 1}, {Name: "west", Port: 2}},
		}))
	}
	m.Run()
}

// testSwitch is a node's switch, as a test sees it without the plugin.
type testSwitch interface {
	// start starts it, with the ports east and west.
	start() dataplane.Driver
	// sample returns its sample configuration, and the keys that lead the plugin to it.
	sample() (file string, settings keys)
	containerPorts() int
	removePort(name string)
}

var newNode = map[string]func(*testing.T) *node{ovsDriver: newBridgeNode, linuxDriver: newLinuxNode}

type testBridge struct{ *ovstest.Node }

func newBridgeNode(t *testing.T) *node {
	n := ovstest.Start(t)
	return &node{Wires: n.Wires, testSwitch: testBridge{n}, Dir: n.Dir, Process: n.Process}
}

func (b testBridge) start() dataplane.Driver {
	return must(ovs.New(ovs.Config{Address: b.AddBridge(bridgeName, map[uint32]string{1: "east", 2: "west"})}))
}

func (b testBridge) sample() (string, keys) { return "10-yesno.conflist", keys{"ovsdb": b.Database()} }

func (b testBridge) containerPorts() int {
	return strings.Count("\n"+b.Vsctl("list-ports %s", bridgeName), "\nyn")
}

func (b testBridge) removePort(name string) { b.Vsctl("del-port %s", name) }

func (b testBridge) expectNoRules(t *testing.T) {
	t.Helper()
	switchtest.Eventually(t, "rules for flows and host ports", 0, func() int {
		rules := b.Run("ovs-ofctl", "-OOpenFlow14", "--no-stats", "dump-flows", bridgeName)
		return strings.Count(rules, "table=3,") - 1 + strings.Count(rules, "table=74,")
	})
}

type testLinuxSwitch struct {
	t       *testing.T
	wires   *switchtest.Wires
	socket  string
	process *exec.Cmd
}

func newLinuxNode(t *testing.T) *node {
	testenv.Require(t, "ebpf")
	dir := must(os.MkdirTemp("", "sw")) // t.TempDir can be too long for a socket
	t.Cleanup(func() { os.RemoveAll(dir) })
	s := &testLinuxSwitch{t: t, wires: switchtest.NewWires(t), socket: filepath.Join(dir, "socket")}
	resident := exec.Command("sleep", "infinity") // the switch's process comes and goes
	s.wires.Start(resident)
	return &node{Wires: s.wires, testSwitch: s, Dir: dir, Process: resident.Process}
}

func (s *testLinuxSwitch) start() dataplane.Driver {
	s.process = exec.Command(must(os.Executable()))
	s.process.Env = append(os.Environ(), asSwitch+"="+s.socket)
	s.wires.Start(s.process)
	switchtest.Eventually(s.t, "the switch serves", true, func() bool {
		_, err := s.call(control.ListPorts)
		return err == nil
	})
	return &linux.Driver{Address: "unix:" + s.socket}
}

func (s *testLinuxSwitch) kill() {
	must(0, s.process.Process.Kill())
	must(s.process.Process.Wait())
}

func (s *testLinuxSwitch) call(op control.Op, interfaces ...control.Interface) ([]control.Port, error) {
	return linuxSwitch{s.socket}.call(s.t.Context(), op, interfaces...)
}

func (s *testLinuxSwitch) sample() (string, keys) {
	return "10-yesno-linux.conflist", keys{"socket": s.socket}
}

func (s *testLinuxSwitch) containerPorts() int { return len(must(s.call(control.ListPorts))) - 2 }

func (s *testLinuxSwitch) removePort(name string) {
	must(s.call(control.Detach, control.Interface{Name: name}))
}
