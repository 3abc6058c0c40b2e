//go:build linux

package cni

import (
	"os"
	"strings"
	"testing"

	"github.com/containernetworking/cni/pkg/types"

	"github.com/yesno-sdn/yesno/internal/dataplane/linux/agent"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

func TestLinuxDefaults(t *testing.T) {
	c := must(parseConfig([]byte(`{"driver": "linux"}`)))
	if c.node != (linuxSwitch{agent.DefaultSocket(agent.DefaultName)}) || c.Switch != must(os.Hostname()) {
		t.Errorf("got %s, named %s", c.node, c.Switch)
	}
}

func TestAlias(t *testing.T) {
	o := owner{"cni-ab", types.GCAttachment{ContainerID: "c1", IfName: "eth0"}}
	long := owner{"cni-ab", types.GCAttachment{ContainerID: strings.Repeat("c", 240), IfName: "eth0"}}
	for alias, want := range map[string]owner{
		"yesno-cni cni-ab c1 eth0": o, formatAlias(long): {scope: "cni-ab"}, "": {}, "the uplink to s2": {},
	} {
		if got := parseAlias(alias); got != want {
			t.Errorf("%q: got %+v, want %+v", alias, got, want)
		}
	}
}

func FuzzParseAlias(f *testing.F) {
	f.Add("yesno-cni cni-ab c1 eth0")
	f.Fuzz(func(t *testing.T, alias string) {
		if o := parseAlias(alias); len(alias) <= maxAlias && parseAlias(formatAlias(o)) != o {
			t.Errorf("%+v changes when written as %q", o, formatAlias(o))
		}
	})
}

func TestNumberFor(t *testing.T) {
	first := numberFor("yn1", nil)
	if first < firstPort || first >= firstPort+portCount || first == numberFor("yn2", nil) {
		t.Errorf("yn1 gets %d, and yn2 %d", first, numberFor("yn2", nil))
	}
	if got := numberFor("yn1", []control.Port{{Number: first, Interface: "yn3"}}); got != first+1 {
		t.Errorf("with %d taken, got %d", first, got)
	}
	if got := numberFor("yn1", []control.Port{{Number: 7, Interface: "yn1"}}); got != 7 {
		t.Errorf("port 7 became %d", got)
	}
}

func testFailedAddOnLinux(t *testing.T, c *cluster) {
	n := c.nodes[0]
	fail(t, "no such switch", n.newContainer(t, keys{"switch": "node9"}).add(), types.ErrInternal, "node9")
	fail(t, "too large", n.newContainer(t, keys{"mtu": 1501}).add(), types.ErrInvalidNetworkConfig, "links of 1581")
	fail(t, "too small for IPv6", n.newContainer(t, keys{"mtu": 1279}).add(), types.ErrInvalidNetworkConfig, "needs 1280")
	// This fails last of all, after the port and the host have been made.
	unroutable := n.ipam(keys{"subnet": "10.9.0.0/24", "routes": []keys{{"dst": "10.1.0.0/16", "gw": "10.2.0.1"}}})
	fail(t, "a bad route", n.newContainer(t, keys{"ipam": unroutable}).add(), types.ErrInternal, "failed to add route")
	if left := c.inventory(); left != (inventory{}) {
		t.Fatalf("they left %+v", left)
	}
	remove(t, n.attached(t, keys{"mtu": 1279, "ipam": n.ipam(keys{"subnet": "10.9.0.0/24"})}))

	// The switch still has the port of a container that died with no DEL.
	died := n.attached(t, keys{"ipam": keys{}})
	died.stop()
	switchtest.Eventually(t, "veths", 0, func() int { return c.inventory().veths })
	again := n.newContainer(t, keys{"ipam": keys{}})
	again.conf.ContainerID = died.conf.ContainerID
	succeed(t, "ADD of the same attachment", again.add())
	succeed(t, "CHECK", again.check())
	remove(t, again)
}

func testStoppedProcess(t *testing.T, c *cluster) {
	n := c.nodes[0]
	s := n.testSwitch.(*testLinuxSwitch)
	kept, deleted, stale := n.attached(t, nil), n.attached(t, nil), n.attached(t, nil)
	s.kill()
	fail(t, "ADD", n.newContainer(t, nil).add(), types.ErrTryAgainLater, "not running")
	fail(t, "STATUS", n.status(nil), types.ErrLimitedConnectivity, "not running")
	remove(t, deleted)

	s.start()
	c.expect(t, 2)
	succeed(t, "CHECK", kept.check())
	succeed(t, "GC", n.gc(t, kept))
	c.expect(t, 1)
	remove(t, kept, stale)
}
