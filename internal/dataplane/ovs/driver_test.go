//go:build linux

package ovs

import (
	"context"
	"errors"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs/openflow"
	"github.com/yesno-sdn/yesno/internal/testutil/ovstest"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

func wantError(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestAddresses(t *testing.T) {
	t.Setenv("OVS_RUNDIR", "/run/x")
	for address, want := range map[string]string{
		"Br0": "unix /run/x/Br0.mgmt", "unix:/a:b": "unix /a:b", "TCP:[::1]:6653": "tcp [::1]:6653", "tcp:node1:1": "tcp node1:1",
	} {
		if d := newDriver(t, Config{Address: address}); d.network+" "+d.address != want {
			t.Errorf("%s is %s %s, want %s", address, d.network, d.address, want)
		}
	}
	for address, want := range map[string]string{
		"": "a bridge's name", "../br0": "a bridge's name", "unix:": "unix:PATH", "ptcp:6653": "tcp:HOST:PORT",
		"127.0.0.1:6653": "tcp:HOST:PORT", "tcp:node1": "want tcp:HOST:PORT", "tcp::1": "want tcp:HOST:PORT",
		"ssl:node1:65536": "1 to 65535", "ssl:node1:1": "needs a key",
	} {
		_, err := New(Config{Address: address})
		wantError(t, err, want)
	}
}

// inside dials from within a node's namespace.
type inside struct {
	node   *ovstest.Node
	driver *Driver
}

func (i inside) Connect(ctx context.Context, term uint64, events dataplane.Events) (s dataplane.Session, err error) {
	err = i.node.Do(func() error { s, err = i.driver.Connect(ctx, term, events); return err })
	return s, err
}

func TestEachKindOfAddress(t *testing.T) {
	node, harness := startBridge(t)
	check := func(t *testing.T, config Config) {
		harness.Driver = inside{node, newDriver(t, config)}
		b := switchtest.NewBench(t, harness)
		b.Sync(plainRules())
		expectStream(b, "through "+config.Address)
	}
	t.Run("name", func(t *testing.T) {
		t.Setenv("OVS_RUNDIR", node.Dir)
		check(t, Config{Address: bridge})
	})
	t.Run("tcp", func(t *testing.T) {
		node.Vsctl("set-controller %s ptcp:6653:127.0.0.1", bridge)
		check(t, Config{Address: "tcp:127.0.0.1:6653"})
	})
	t.Run("ssl", func(t *testing.T) {
		if _, err := exec.LookPath("openssl"); err != nil {
			t.Skip("ovs-pki needs openssl")
		}
		file := func(name string) string { return filepath.Join(node.Dir, name) }
		for _, command := range [][]string{{"init"}, {"req+sign", "sw", "switch"}, {"req+sign", "ctl", "controller"}} {
			cmd := node.Command("ovs-pki", append([]string{"--dir=" + file("pki"), "--log=" + file("pki.log")}, command...)...)
			cmd.Dir = node.Dir
			if out, err := cmd.CombinedOutput(); err != nil {
				t.Fatalf("%s: %v\n%s", cmd, err, out)
			}
		}
		switchCA, controllerCA := file("pki/switchca/cacert.pem"), file("pki/controllerca/cacert.pem")
		node.Vsctl("set-ssl %s %s %s -- set-controller %s pssl:6654:127.0.0.1", file("sw-privkey.pem"), file("sw-cert.pem"), controllerCA, bridge)
		const address = "ssl:127.0.0.1:6654"
		check(t, Config{address, file("ctl-privkey.pem"), file("ctl-cert.pem"), switchCA})

		for want, config := range map[string]Config{
			"unknown authority": {address, file("ctl-privkey.pem"), file("ctl-cert.pem"), controllerCA},
			"the switch":        {address, file("sw-privkey.pem"), file("sw-cert.pem"), switchCA},
		} {
			_, err := inside{node, newDriver(t, config)}.Connect(t.Context(), switchtest.NextTerm(), new(carriers))
			wantError(t, err, want)
		}
		_, err := New(Config{address, file("ctl-privkey.pem"), file("ctl-cert.pem"), file("pki.log")})
		wantError(t, err, "holds no PEM certificate")
	})
	t.Run("no OpenFlow 1.4", func(t *testing.T) {
		node.Vsctl("set bridge %s protocols=OpenFlow13,OpenFlow15", bridge)
		t.Setenv("OVS_RUNDIR", node.Dir)
		_, err := newDriver(t, Config{Address: bridge}).Connect(t.Context(), switchtest.NextTerm(), new(carriers))
		wantError(t, err, "add OpenFlow14")
	})
}

// carriers keeps the last status of each port. While it is locked, it holds up
// the session's reader.
type carriers struct {
	sync.Mutex
	up map[uint32]bool
}

func (c *carriers) Frame(uint32, []byte) {}

func (c *carriers) PortStatus(port uint32, up bool) {
	c.Lock()
	defer c.Unlock()
	if c.up == nil {
		c.up = map[uint32]bool{}
	}
	c.up[port] = up
}

func (c *carriers) get() (known, up int) {
	c.Lock()
	defer c.Unlock()
	for _, isUp := range c.up {
		if isUp {
			up++
		}
	}
	return len(c.up), up
}

func connect(t testing.TB, driver dataplane.Driver, events dataplane.Events) *session {
	t.Helper()
	s, err := driver.Connect(t.Context(), switchtest.NextTerm(), events)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s.(*session)
}

func TestSessionLife(t *testing.T) {
	node, harness := startBridge(t)
	all := len(switchtest.Ports)

	t.Run("port status", func(t *testing.T) {
		var c carriers
		connect(t, harness.Driver, &c)
		if known, _ := c.get(); known != all {
			t.Fatalf("Connect reported %d ports, want %d", known, all)
		}
		for _, step := range []struct {
			command string
			up      int
		}{
			{"true", all},
			{"ip link set " + switchtest.FarInterface(2) + " down", all - 1},
			{"ip link set " + switchtest.FarInterface(2) + " up", all},
			{"ovs-vsctl del-port " + switchtest.Interface(40), all - 1},
		} {
			words := strings.Fields(step.command)
			node.Run(words[0], words[1:]...)
			switchtest.Eventually(t, "ports up after "+step.command, step.up, func() int { _, up := c.get(); return up })
		}
	})

	t.Run("a paused leader cannot write", func(t *testing.T) {
		var c carriers
		old := connect(t, harness.Driver, &c)
		c.Lock()
		node.Vsctl("del-port %s", switchtest.Interface(9)) // its reader stops at this event
		connect(t, harness.Driver, new(carriers))
		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		defer cancel()
		err := old.Apply(ctx, plainRules())
		c.Unlock()
		<-old.Done()
		if err == nil || !errors.Is(old.Err(), openflow.ErrNotMaster) {
			t.Errorf("Apply gave %v, and the session ended with %v", err, old.Err())
		}
		if flows := ofctl(node, "dump-flows", "ip,nw_dst="+group.String()); strings.Contains(flows, "cookie") {
			t.Errorf("it wrote %s", flows)
		}
	})

	t.Run("a hung switch", func(t *testing.T) {
		s := connect(t, harness.Driver, new(carriers))
		signal := func(signal syscall.Signal) {
			if err := node.Process.Signal(signal); err != nil {
				t.Fatal(err)
			}
		}
		signal(syscall.SIGSTOP)
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		err := s.Apply(ctx, manyFlows(3000))
		signal(syscall.SIGCONT)
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("Apply: %v", err)
		}
		if _, err := s.Sync(t.Context(), plainRules()); err != nil {
			t.Errorf("Sync afterwards: %v", err)
		}
		signal(syscall.SIGKILL)
		<-s.Done()
		wantError(t, s.Err(), "the switch")
	})
}
