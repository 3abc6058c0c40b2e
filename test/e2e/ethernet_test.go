//go:build linux

package e2e

import (
	"maps"
	"syscall"
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/topology"
)

// The Ethernet tests share a ring of four switches, with these hosts:
//
//	s0  h0  h4
//	s1  h1      red1 (untagged in VLAN 10)  blue (untagged in VLAN 20)
//	s2  h2  h5  red2 (untagged in VLAN 10)
//	s3  h3      trunk (VLANs 10 and 30)
//
// The ports of h0 to h5 pass every VLAN. h4 and h5 send each other nothing until the
// controller is dead, so they have no flow.
var (
	plainHosts = []string{"h0", "h1", "h2", "h3", "h4", "h5"}
	vlanPorts  = map[string]map[string]any{
		"red1": {"vlan": 10}, "red2": {"vlan": 10}, "blue": {"vlan": 20}, "trunk": {"trunk": []int{10, 30}},
	}
)

// Addresses in the controller's config.
const (
	querierIPv4    = "10.0.0.254"
	querierIPv6    = "fe80::fe"
	virtualAddress = "10.0.0.100"
	dhcpPool       = "10.0.1.0/28"
)

func startEthernet(t *testing.T, kind string) *lab {
	ring, err := topology.Load("ring:4")
	check(t, err)
	add := func(name, sw string, port uint32) {
		ring.Hosts = append(ring.Hosts, topology.Host{Name: name, Port: topology.Port{Switch: sw, Number: port}})
	}
	add("h4", "s0", 4)
	add("h5", "s2", 4)
	add("red1", "s1", 4)
	add("blue", "s1", 5)
	add("red2", "s2", 5)
	add("trunk", "s3", 4)

	l := startNetwork(t, kind, writeTopology(t, ring))
	l.configure(func(config map[string]any) {
		config["shared_addresses"] = []string{virtualAddress, dhcpPool}
		config["querier"] = map[string]any{"ipv4": querierIPv4, "ipv6": querierIPv6}
		// Few probes pile up in a switch that the heavy streams leave short of CPU.
		config["timing"] = map[string]any{"query_interval": "2s", "probe_interval": "200ms"}
		for _, entry := range config["hosts"].([]any) {
			host := entry.(map[string]any)
			maps.Copy(host, vlanPorts[host["name"].(string)])
		}
	})
	l.startController()
	return l
}

// TestEthernet checks what hosts expect of an Ethernet: with the controller, while it is
// dead, and as it returns.
func TestEthernet(t *testing.T) {
	overlapKinds(t, allKinds, func(t *testing.T, kind string) {
		l := startEthernet(t, kind)
		for _, host := range []string{"h0", "h1", "h2", "h3", "trunk"} {
			l.addVLAN(host, 10)
		}
		l.addVLAN("h0", 20)
		l.addVLAN("trunk", 20)

		l.together(map[string]func(*lab){
			"tagged-multicast":                testTaggedMulticast,
			"tagged-multicast-after-untagged": testTaggedMulticastAfterUntagged,
			"vrrp-beside-tagged-multicast":    testVRRPBesideTaggedMulticast,
			"querier":                         testQuerier,
			"moved-address":                   testMovedAddress,
			"defence":                         testDefence,
			"vlan-ping":                       testVLANPing,
			"vlan-ports":                      testVLANPorts,
		})
		l.run("fragments", testFragments)
		l.run("heavy-broadcast", testHeavyBroadcast)
		l.run("tree-link-cut", testTreeLinkCut)

		l.awaitLinks(len(l.Links))
		l.expectNoFlow("auto:h4-h5", "auto:h5-h4")
		l.controller.stop(syscall.SIGKILL)
		l.together(map[string]func(*lab){
			"killed-floods":     testFloods,
			"killed-first-ping": testFirstPing,
			"killed-defence":    testDefence,
			"killed-vlan-ports": testVLANPorts,
			"killed-keepalived": func(l *lab) { testKeepalived(l, 4) },
			"killed-avahi":      func(l *lab) { testAvahi(l, 2) },
			"killed-dnsmasq":    func(l *lab) { testDnsmasq(l, 2) },
		})
		l.run("controller-returns", testControllerReturns)
	})
}

// In a minute, hosts' neighbour entries go stale and must be confirmed.
func TestMinuteWithoutController(t *testing.T) {
	testenv.Long(t)
	overlapKinds(t, allKinds, func(t *testing.T, kind string) {
		l := startEthernet(t, kind)
		l.controller.stop(syscall.SIGKILL)
		l.together(map[string]func(*lab){
			"keepalived": func(l *lab) { testKeepalived(l, 60) },
			"avahi":      func(l *lab) { testAvahi(l, 60) },
			"dnsmasq":    func(l *lab) { testDnsmasq(l, 60) },
		})
	})
}
