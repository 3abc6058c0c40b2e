//go:build linux

package cni

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/containernetworking/cni/pkg/types"
	"golang.org/x/sync/errgroup"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// TestCluster drives the plugin through libcni, as a runtime does.
func TestCluster(t *testing.T) {
	testenv.Require(t, "root")
	plugins := buildPlugins(t)
	for _, driver := range []string{ovsDriver, linuxDriver} {
		t.Run(driver, func(t *testing.T) { testCluster(t, startCluster(t, plugins, driver)) })
	}
}

func testCluster(t *testing.T, c *cluster) {
	for _, test := range []struct {
		name string
		run  func(*testing.T, *cluster)
		// only is the one driver to run it with, if any.
		only string
	}{
		{"Traffic", testTraffic, ""},
		{"Offloads", testOffloads, ""},
		{"VLANs", testVLANs, ""},
		{"NoVLAN", testNoVLAN, ""},
		{"Cycles", testCycles, ""},
		{"FailedAdd", testFailedAdd, ovsDriver},
		{"FailedAdd", testFailedAddOnLinux, linuxDriver},
		{"Check", testCheck, ""},
		{"Del", testDel, ""},
		{"GC", testGC, ""},
		{"Status", testStatus, ""},
		{"StoppedProcess", testStoppedProcess, linuxDriver},
		{"DistributionIPAM", testDistributionIPAM, ovsDriver},
		{"SharedSettings", testSharedSettings, ovsDriver},
		{"Configurations", testConfigurations, ovsDriver},
	} {
		if test.only != "" && test.only != c.driver {
			continue
		}
		if !t.Run(test.name, func(t *testing.T) { test.run(t, c); c.expectNothing(t) }) {
			break // what it left would fail the rest
		}
	}
}

func fail(t *testing.T, what string, err error, code uint, text string) {
	t.Helper()
	if coded, ok := errors.AsType[*types.Error](err); !ok || coded.Code != code || !strings.Contains(err.Error(), text) {
		t.Errorf("%s: got %#v (%v), want code %d with %q", what, coded, err, code, text)
	}
}

func remove(t *testing.T, containers ...*container) {
	t.Helper()
	for _, c := range containers {
		succeed(t, "DEL", c.del())
	}
}

func testCycles(t *testing.T, c *cluster) {
	peer := c.nodes[0].attached(t, nil)
	cycles := func(n, atOnce int) {
		var group errgroup.Group
		group.SetLimit(atOnce)
		for i := range n {
			group.Go(func() error {
				box := c.nodes[i%3].newContainer(t, nil)
				defer box.stop()
				if err := box.add(); err != nil {
					return err
				}
				// A refused connection takes a packet each way, and so makes flows.
				err := within(box.process, func() error {
					_, err := net.DialTimeout("tcp", net.JoinHostPort(peer.address(ipv4).String(), "9"), 30*time.Second)
					return err
				})
				if !strings.Contains(fmt.Sprint(err), "refused") {
					return fmt.Errorf("cycle %d: reaching the peer: %w", i, err)
				}
				return box.del()
			})
		}
		succeed(t, "cycles", group.Wait())
	}
	if c.driver == ovsDriver {
		cycles(10, 1)
		cycles(90, 9)
	} else {
		cycles(18, 9)
	}
	c.expect(t, 1)
	remove(t, peer)
}

func testFailedAdd(t *testing.T, c *cluster) {
	n := c.nodes[0]
	for _, test := range []struct {
		changes keys
		code    uint
		text    string
	}{
		{keys{"bridge": ""}, types.ErrInvalidNetworkConfig, `"bridge"`},
		{keys{"bridge": "br-none"}, types.ErrInternal, "no bridge named br-none"},
		{keys{"driver": "p4"}, types.ErrInvalidNetworkConfig, `"driver" is "p4"`},
		{keys{"vlan": 0}, types.ErrInvalidNetworkConfig, `"vlan" is 0`},
		{keys{"vlan": 4095}, types.ErrInvalidNetworkConfig, `"vlan" is 4095`},
		{keys{"controller": ""}, types.ErrInvalidNetworkConfig, `"controller"`},
		{keys{"controller": "ftp://127.0.0.1"}, types.ErrInvalidNetworkConfig, "URL"},
		{keys{"mtu": "big"}, types.ErrDecodingFailure, "mtu"},
		{keys{"mtu": 1501}, types.ErrInvalidNetworkConfig, "links of 1581"},
		{keys{"mtu": 1543, "fastReroute": false}, types.ErrInvalidNetworkConfig, "links of 1581"},
		{keys{"tokenFile": filepath.Join(n.Dir, "none")}, types.ErrInvalidNetworkConfig, `"tokenFile"`},
		{keys{"tokenFile": n.write("wrong", "wrong")}, types.ErrInternal, "token"},
		{keys{"caFile": ""}, types.ErrTryAgainLater, "certificate"},
		{keys{"switch": "node9"}, types.ErrInternal, "node9"},
		{keys{"ipam": keys{"type": "host-local"}}, types.ErrInternal, "IPAM plugin host-local"},
		// This fails last of all, after the host has been registered.
		{keys{"ipam": keys{"type": "host-local", "subnet": "10.9.0.0/24", "dataDir": filepath.Join(n.Dir, "ipam"),
			"routes": []keys{{"dst": "10.1.0.0/16", "gw": "10.2.0.1"}}}}, types.ErrInternal, "failed to add route"},
	} {
		fail(t, fmt.Sprint(test.changes), n.newContainer(t, test.changes).add(), test.code, test.text)
		if left := c.inventory(); left != (inventory{}) {
			t.Fatalf("%v left %+v", test.changes, left)
		}
	}

	box := n.newContainer(t, nil)
	c.away.Store(true)
	fail(t, "with no controller", box.add(), types.ErrTryAgainLater, "cannot reach the controller")
	c.away.Store(false)
	c.expect(t, 0)
	succeed(t, "ADD again", box.add())
	fail(t, "a second ADD", box.add(), types.ErrInternal, "already has an interface eth0")
	succeed(t, "CHECK after a second ADD", box.check())
	remove(t, box)

	box.conf.NetNS = namespaceOf(n.Process)
	fail(t, "the node's namespace", box.add(), types.ErrInvalidNetNS, "own namespace")
	box.conf.NetNS = filepath.Join(n.Dir, "none")
	fail(t, "no namespace", box.add(), types.ErrInvalidNetNS, "CNI_NETNS")
}

func testCheck(t *testing.T, c *cluster) {
	n := c.nodes[1]
	for text, damage := range map[string]func(*container) error{
		"is down":              func(box *container) error { return box.run("ip link set eth0 down") },
		"has MAC":              func(box *container) error { return box.run("ip link set eth0 address 02:00:00:00:00:01") },
		"Failed to match addr": func(box *container) error { return box.run("ip -4 address flush eth0") },
		"end of the veth":      func(box *container) error { return box.run("ip link del eth0") },
		"has no port": func(box *container) error {
			n.removePort(box.result.Interfaces[nodeEnd].Name)
			return nil
		},
		"IPAM plugin": func(*container) error { return os.RemoveAll(filepath.Join(n.Dir, "ipam")) },
		"no host": func(box *container) error {
			return c.controller.DeleteHost(t.Context(), must(c.controller.Host(box.address(ipv4).String())).Name)
		},
		"the controller has host": func(box *container) error {
			spec := must(c.controller.Host(box.address(ipv4).String())).HostSpec
			spec.Addresses = spec.Addresses[1:]
			_, _, err := c.controller.PutHost(t.Context(), spec)
			return err
		},
	} {
		box := n.attached(t, nil)
		succeed(t, "CHECK", box.check())
		succeed(t, text, damage(box))
		fail(t, "CHECK", box.check(), types.ErrInternal, text)
		remove(t, box)
	}
}

func testDel(t *testing.T, c *cluster) {
	n := c.nodes[2]
	remove(t, n.newContainer(t, nil))

	box := n.attached(t, nil)
	box.stop()
	remove(t, box, box)
	box.conf.NetNS = ""
	remove(t, box)
	c.expect(t, 0)

	// The next container gets the same address as the one whose host is left.
	one := keys{"ipam": keys{"type": "host-local", "subnet": "10.9.0.0/30", "dataDir": filepath.Join(n.Dir, "ipam")}}
	box = n.attached(t, one)
	c.away.Store(true)
	remove(t, box)
	c.away.Store(false)
	if left := c.inventory(); left != (inventory{hosts: 1}) {
		t.Errorf("a DEL with no controller left %+v", left)
	}
	next := n.attached(t, one)
	if got := c.inventory(); got != (inventory{1, 1, 1, 1}) || next.result.Interfaces[containerEnd].Mac != box.result.Interfaces[containerEnd].Mac {
		t.Errorf("after the next ADD there is %+v, with %v in place of %v", got, next.result, box.result)
	}
	remove(t, next)
}

func testGC(t *testing.T, c *cluster) {
	n := c.nodes[0]
	otherNetwork := keys{"name": "other", "ipam": keys{"type": "host-local", "dataDir": filepath.Join(n.Dir, "ipam"),
		"ranges": [][]keys{{{"subnet": "10.9.0.0/24"}}, {{"subnet": "fd09::/64"}}}}}
	kept := []*container{n.attached(t, nil), n.attached(t, otherNetwork), c.nodes[1].attached(t, nil)}
	n.attached(t, nil)
	crashed, halfDeleted := n.attached(t, nil), n.attached(t, nil)
	crashed.stop()
	c.away.Store(true)
	remove(t, halfDeleted)
	c.away.Store(false)

	succeed(t, "GC", n.gc(t, kept[0]))
	c.expect(t, len(kept))
	for _, box := range kept {
		succeed(t, "CHECK after GC", box.check())
	}
	remove(t, kept...)
}

// testDistributionIPAM runs the sample configuration with the host-local of
// Debian's package, which in Debian 12 has neither CNI 1.1 nor GC.
func testDistributionIPAM(t *testing.T, c *cluster) {
	testenv.Require(t, "cni-plugins")
	for _, n := range c.nodes {
		built := n.runtime.Path
		n.runtime.Path = append([]string{"/usr/lib/cni"}, built...)
		t.Cleanup(func() { n.runtime.Path = built })
	}
	testGC(t, c) // which also makes ADDs, CHECKs and DELs
	succeed(t, "STATUS", c.nodes[0].status(nil))
}

// testSharedSettings gives the plugin the token file and the URL as the
// controller's own configuration and documentation have them.
func testSharedSettings(t *testing.T, c *cluster) {
	n := c.nodes[0]
	remove(t, n.attached(t, keys{"tokenFile": n.write("tokens", "# the admins\n"+token+"\nthe-next-token\n")}))
	remove(t, n.attached(t, keys{"controller": fmt.Sprint(n.plugin["controller"], "/v1")}))
}

func testStatus(t *testing.T, c *cluster) {
	n := c.nodes[0]
	succeed(t, "STATUS", n.status(nil))
	fail(t, "no bridge or socket", n.status(keys{"bridge": "br-none", "socket": filepath.Join(n.Dir, "br-none")}), types.ErrLimitedConnectivity, "br-none")
	fail(t, "no switch", n.status(keys{"switch": "node9"}), types.ErrPluginNotAvailable, "node9")
	fail(t, "no token", n.status(keys{"tokenFile": ""}), types.ErrPluginNotAvailable, "token")
	fail(t, "no IPAM plugin", n.status(keys{"ipam": keys{"type": "absent"}}), types.ErrPluginNotAvailable, "absent")
	c.away.Store(true)
	defer c.away.Store(false)
	fail(t, "no controller", n.status(nil), types.ErrLimitedConnectivity, "cannot reach")
}

func testConfigurations(t *testing.T, c *cluster) {
	n := c.nodes[0]
	versions := must(n.runtime.GetVersionInfo(t.Context(), "yesno-cni")).SupportedVersions()
	if want := []string{"0.1.0", "0.2.0", "0.3.0", "0.3.1", "0.4.0", "1.0.0", "1.1.0"}; !slices.Equal(versions, want) {
		t.Errorf("versions %v, want %v", versions, want)
	}
	for _, version := range versions {
		box := n.attached(t, keys{"cniVersion": version})
		if h, err := c.controller.Host(box.address(ipv6).String()); err != nil || !h.Ready {
			t.Errorf("version %s: host %+v, %v", version, h, err)
		}
		remove(t, box)
	}

	const mac = "02:00:00:00:0a:bc"
	box := n.newContainer(t, keys{"ipam": keys{}, "mtu": 1400, "capabilities": keys{"mac": true}, "dns": keys{"domain": "example"},
		"prevResult": keys{"cniVersion": "1.1.0", "interfaces": []keys{{"name": "earlier"}}}})
	box.conf.CapabilityArgs = keys{"mac": strings.ToUpper(mac)}
	succeed(t, "ADD", box.add())
	r := box.result
	if end := r.Interfaces[len(r.Interfaces)-1]; r.Interfaces[0].Name != "earlier" || end.Mac != mac || end.Mtu != 1400 || len(r.IPs) != 0 || r.DNS.Domain != "example" {
		t.Errorf("result %+v, with interface %+v", r, end)
	}
	succeed(t, "CHECK", box.check())
	remove(t, box)
}
