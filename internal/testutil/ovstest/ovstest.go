//go:build linux

// Package ovstest runs a private Open vSwitch for tests.
package ovstest

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// Node is an ovsdb-server and an ovs-vswitchd, in a network namespace and a run
// directory of their own.
type Node struct {
	*switchtest.Wires
	// Dir is the run directory.
	Dir string
	// Process is ovs-vswitchd.
	Process *os.Process

	t        testing.TB
	datapath string
}

// Start starts a node with the userspace datapath and no bridge, and stops it when
// the test ends.
func Start(t testing.TB) *Node {
	t.Helper()
	return start(t, "netdev", "--disable-system")
}

// StartOnKernel is like [Start], with the kernel's datapath. Package vmtest provides
// a kernel that has one.
func StartOnKernel(t testing.TB) *Node {
	t.Helper()
	return start(t, "system")
}

func start(t testing.TB, datapath string, options ...string) *Node {
	t.Helper()
	testenv.Require(t, "ovs", "root")
	dir, err := os.MkdirTemp("", "ovs") // t.TempDir can be too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	n := &Node{Wires: switchtest.NewWires(t), Dir: dir, t: t, datapath: datapath}
	n.Run("ovsdb-tool", "create")
	n.Start(n.Command("ovsdb-server", "--remote=p"+n.Database(), "-vconsole:warn", "-vsyslog:off"))
	switchtest.Eventually(t, "ovsdb-server's socket", nil, func() error {
		_, err := os.Stat(filepath.Join(dir, "db.sock"))
		return err
	})
	n.Vsctl("--retry --no-wait init")
	vswitchd := n.Command("ovs-vswitchd", append(options, "--pidfile", "-vconsole:warn", "-vsyslog:off")...)
	n.Start(vswitchd)
	n.Process = vswitchd.Process
	return n
}

// Database returns the address of the node's database.
func (n *Node) Database() string { return "unix:" + filepath.Join(n.Dir, "db.sock") }

// Command returns a command in which Open vSwitch's tools find this node.
func (n *Node) Command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env = append(os.Environ(), "OVS_RUNDIR="+n.Dir, "OVS_DBDIR="+n.Dir, "OVS_LOGDIR="+n.Dir, "OVS_SYSCONFDIR="+n.Dir)
	return cmd
}

// Run runs a program in the node's namespace, and returns its output.
func (n *Node) Run(program string, args ...string) string {
	n.t.Helper()
	var out []byte
	cmd := n.Command(program, args...)
	if err := n.Do(func() (err error) { out, err = cmd.CombinedOutput(); return err }); err != nil {
		n.t.Fatalf("%.300s: %v\n%s", cmd, err, out)
	}
	return strings.TrimSpace(string(out))
}

// Purge empties the datapath's cache, so that packets see the latest rules. No traffic
// may be running.
func (n *Node) Purge() {
	n.t.Helper()
	// A purge passes over an entry that another thread is looking at.
	switchtest.Eventually(n.t, "the datapath's cache", "", func() string {
		n.appctl("revalidator/purge")
		return n.appctl("dpctl/dump-flows")
	})
}

// appctl does the work of ovs-appctl, since a virtual machine is slow to start a program.
func (n *Node) appctl(command string) string {
	n.t.Helper()
	conn, err := net.Dial("unix", filepath.Join(n.Dir, fmt.Sprintf("ovs-vswitchd.%d.ctl", n.Process.Pid)))
	if err != nil {
		n.t.Fatal(err)
	}
	defer conn.Close()
	var reply struct{ Result, Error string }
	if _, err = fmt.Fprintf(conn, `{"id":0,"method":%q,"params":[]}`, command); err == nil {
		err = json.NewDecoder(conn).Decode(&reply)
	}
	if err == nil && reply.Error != "" {
		err = errors.New(reply.Error)
	}
	if err != nil {
		n.t.Fatalf("%s: %v", command, err)
	}
	return reply.Result
}

// Vsctl runs ovs-vsctl with arguments that are separated by spaces.
func (n *Node) Vsctl(format string, args ...any) string {
	n.t.Helper()
	return n.Run("ovs-vsctl", strings.Fields("--timeout=60 -vsyslog:off "+fmt.Sprintf(format, args...))...)
}

// AddBridge adds a bridge with interfaces by port, and returns its address.
func (n *Node) AddBridge(name string, interfaces map[uint32]string) string {
	n.t.Helper()
	commands := fmt.Sprintf("add-br %s -- set bridge %[1]s datapath_type=%s fail_mode=secure", name, n.datapath)
	for port, device := range interfaces {
		commands += fmt.Sprintf(" -- add-port %s %s -- set interface %[2]s ofport_request=%d", name, device, port)
	}
	n.Vsctl("%s", commands)
	return "unix:" + filepath.Join(n.Dir, name+".mgmt")
}
