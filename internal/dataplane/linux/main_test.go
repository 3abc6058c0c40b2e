//go:build linux

package linux_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/cli"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// With this variable set, the test binary is yesno-controller.
const asCommand = "AS_YESNO_CONTROLLER"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		os.Exit(cli.Main())
	}
	goleak.VerifyTestMain(m)
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// machine is a network namespace with the wires of the contract test, and perhaps a switch's process.
type machine struct {
	*switchtest.Wires
	t       testing.TB
	socket  string
	process *exec.Cmd
}

func newMachine(t testing.TB) *machine {
	t.Helper()
	testenv.Require(t, "root", "ebpf")
	return on(t, switchtest.NewWires(t))
}

// on returns a machine in a namespace that is there already.
func on(t testing.TB, wires *switchtest.Wires) *machine {
	t.Helper()
	dir, err := os.MkdirTemp("", "sw") // that of t.TempDir may be too long for a socket
	check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return &machine{Wires: wires, t: t, socket: filepath.Join(dir, "socket")}
}

// startSwitch starts a switch with the ports of the contract test.
func startSwitch(t testing.TB, flags ...string) *machine {
	t.Helper()
	m := newMachine(t)
	for _, port := range switchtest.Ports {
		flags = append(flags, strconv.Itoa(int(port))+"="+switchtest.Interface(port))
	}
	m.start(flags...)
	return m
}

func (m *machine) command(args ...string) *exec.Cmd {
	self, err := os.Executable()
	check(m.t, err)
	cmd := exec.CommandContext(m.t.Context(), self, slices.Concat([]string{"switch", "--socket", m.socket}, args)...)
	cmd.Env = append(os.Environ(), asCommand+"=1", "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	return cmd
}

// start starts the switch's process, and waits until it serves.
func (m *machine) start(args ...string) {
	m.t.Helper()
	m.process = m.command(args...)
	m.Start(m.process)
	switchtest.Eventually(m.t, "the switch serves", true, func() bool {
		conn, err := control.Dial(m.t.Context(), "unix:"+m.socket, nil)
		if err == nil {
			conn.Close()
		}
		return err == nil
	})
}

// stop sends the process a signal, and waits for its end.
func (m *machine) stop(signal unix.Signal) {
	m.t.Helper()
	check(m.t, m.process.Process.Signal(signal))
	m.awaitExit()
}

func (m *machine) awaitExit() {
	m.t.Helper()
	switchtest.Eventually(m.t, "the process has ended", true, func() bool {
		var info unix.Siginfo
		return unix.Waitid(unix.P_PID, m.process.Process.Pid, &info, unix.WEXITED|unix.WNOWAIT|unix.WNOHANG, nil) == nil && info.Signo != 0
	})
}

func (m *machine) try(cmd *exec.Cmd) (output string, err error) {
	err = m.Do(func() error {
		printed, err := cmd.CombinedOutput()
		output = string(printed)
		return err
	})
	return output, err
}

func (m *machine) must(cmd *exec.Cmd) string {
	m.t.Helper()
	output, err := m.try(cmd)
	if err != nil {
		m.t.Fatalf("%v: %v\n%s", cmd, err, output)
	}
	return output
}

// run runs a line of shell on the machine.
func (m *machine) run(line string) string {
	m.t.Helper()
	return m.must(exec.Command("sh", "-ec", line))
}

// refuses checks that a command fails, and says this.
func (m *machine) refuses(cmd *exec.Cmd, want string) {
	m.t.Helper()
	if output, err := m.try(cmd); err == nil || !strings.Contains(output, want) {
		m.t.Errorf("%v ended with %v, and printed %q; want a failure with %q", cmd.Args[1:], err, output, want)
	}
}

func (m *machine) driver() *linux.Driver { return &linux.Driver{Address: "unix:" + m.socket} }

func (m *machine) harness() switchtest.Harness {
	return switchtest.Harness{Driver: m.driver(), Wiring: m, SetCarrier: m.SetCarrier}
}

// ports returns what `switch ports` lists.
func (m *machine) ports() []control.Port {
	m.t.Helper()
	var listed struct{ Ports []control.Port }
	check(m.t, json.Unmarshal([]byte(m.must(m.command("ports", "--json"))), &listed))
	return listed.Ports
}

// listener is the [dataplane.Events] of a test that looks at no frame.
type listener struct{ carrier sync.Map }

func (*listener) Frame(uint32, []byte)              {}
func (l *listener) PortStatus(port uint32, up bool) { l.carrier.Store(port, up) }

// connect takes control of a switch until the test ends.
func connect(t testing.TB, driver dataplane.Driver, events dataplane.Events) dataplane.Session {
	t.Helper()
	session, err := driver.Connect(t.Context(), switchtest.NextTerm(), events)
	check(t, err)
	t.Cleanup(func() { session.Close() })
	return session
}
