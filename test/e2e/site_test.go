//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/containernetworking/plugins/pkg/ns"
	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/topology"
)

const (
	// siteMTU is that of a site's network, and siteHostMTU what tunnels leave of it for hosts.
	siteMTU     = 1500
	siteHostMTU = siteMTU - 130
	// siteFullSize is the UDP payload that fills a host's packet.
	siteFullSize = siteHostMTU - 28
)

// site is a routed network of namespaces, made without Mininet. Each machine has a subnet of
// its own at one router, which forwards no multicast. In the machine the uplink is called
// "uplink", and in the router it has the machine's name.
type site struct {
	*lab
	// owner is the test that the namespaces and processes last for.
	owner     testing.TB
	addresses map[string]netip.Addr // of the machines
	ports     map[string][]string   // the interfaces that each node's switch is given
	agents    map[string]*process   // the last `switch --join` of each node
	// joinFlags are added to each `switch --join`.
	joinFlags []string
	veths     int
}

// newSite makes the router and the controller's machine.
func newSite(t testing.TB) *site {
	testenv.Require(t, "root")
	l := &lab{api: api{t: t}, Topology: &topology.Topology{}, dir: filepath.Dir(labDir(t)), Namespaces: map[string]string{}}
	s := &site{
		lab: l, owner: t, joinFlags: []string{"--max-flows", "1024"},
		addresses: map[string]netip.Addr{}, ports: map[string][]string{}, agents: map[string]*process{},
	}
	s.addMachine("router")
	s.sysctl("router", "ipv4/ip_forward", "1")
	s.addMachine("controller")
	s.addUplink("controller")
	return s
}

// addNamespace makes a network namespace, which a descriptor keeps until the test ends.
func (s *site) addNamespace(name string) {
	s.t.Helper()
	var held *os.File
	check(s.t, ns.WithNetNSPath("/proc/thread-self/ns/net", func(ns.NetNS) (err error) {
		if err = unix.Unshare(unix.CLONE_NEWNET); err == nil {
			held, err = os.Open("/proc/thread-self/ns/net")
		}
		return err
	}))
	s.owner.Cleanup(func() { held.Close() })
	s.Namespaces[name] = filepath.Join(s.dir, name)
	check(s.t, os.Mkdir(s.Namespaces[name], 0o700))
	check(s.t, os.Symlink(fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), held.Fd()), s.Namespaces[name]+"/net"))
	s.sysctl(name, "ipv4/ip_forward", "0")
}

// addMachine makes a namespace whose interfaces send no IPv6 of their own.
func (s *site) addMachine(name string) {
	s.t.Helper()
	s.addNamespace(name)
	s.sysctl(name, "ipv6/conf/default/disable_ipv6", "1")
}

// addVeth joins two namespaces, and runs further lines of the ip command in the second.
func (s *site) addVeth(a, aDevice, b, bDevice string, mtu int, lines ...string) {
	s.t.Helper()
	// Where the two ends have the same index, Linux holds back news of the carrier.
	s.veths++
	index := 1000 + 2*s.veths
	s.ip(a, fmt.Sprintf("link add name %s index %d mtu %d up type veth peer name %s index %d mtu %[3]d netns %[6]s/net",
		aDevice, index, mtu, bDevice, index+1, s.Namespaces[b]))
	s.ip(b, append([]string{"link set lo up", "link set dev " + bDevice + " up"}, lines...)...)
}

// addUplink gives a machine the next subnet.
func (s *site) addUplink(machine string) {
	s.t.Helper()
	address := netip.AddrFrom4([4]byte{10, 1, byte(len(s.addresses)), 2})
	s.addresses[machine] = address
	s.addVeth("router", machine, machine, "uplink", siteMTU,
		fmt.Sprintf("address add %v/24 dev uplink", address), fmt.Sprint("route add default via ", address.Prev()))
	s.ip("router", fmt.Sprintf("address add %v/24 dev %s", address.Prev(), machine))
}

// addHost makes a host with the next address. Its interface on the machine has its name.
func (s *site) addHost(name, machine string, mtu int) {
	s.t.Helper()
	number := len(s.Hosts) + 1
	host := topology.Host{Name: name, Port: topology.Port{Switch: machine}, Addresses: []netip.Prefix{
		netip.MustParsePrefix(fmt.Sprintf("10.0.0.%d/24", number)), netip.MustParsePrefix(fmt.Sprintf("fd00::%x/64", number)),
	}}
	s.Hosts = append(s.Hosts, host)
	s.addNamespace(name)
	s.sysctl(name, "ipv6/conf/default/accept_dad", "0")
	s.sysctl(name, "ipv6/conf/default/accept_ra", "0")
	s.addVeth(machine, name, name, device(name), mtu,
		fmt.Sprintf("address add %v broadcast + dev %s", host.Addresses[0], device(name)),
		fmt.Sprintf("address add %v dev %s", host.Addresses[1], device(name)),
		"route add default dev "+device(name))
}

// addNodes makes machines n0, n1 and so on, with hosts h0, h1 and so on. They have yet to join.
func (s *site) addNodes(count int) (nodes, hosts []string) {
	s.t.Helper()
	testenv.Require(s.t, "ebpf")
	for i := range count {
		node, host := fmt.Sprint("n", i), fmt.Sprint("h", i)
		s.addMachine(node)
		s.addUplink(node)
		s.addHost(host, node, siteHostMTU)
		s.ports[node] = []string{host}
		nodes, hosts = append(nodes, node), append(hosts, host)
	}
	return nodes, hosts
}

// silence has a machine's uplink drop everything in both directions, and keep its carrier.
func (s *site) silence(machine string) { s.qdisc(machine, "add", "pfifo", "limit", "0") }

// restore undoes silence.
func (s *site) restore(machine string) { s.qdisc(machine, "delete") }

func (s *site) qdisc(machine, verb string, kind ...string) {
	s.t.Helper()
	for _, end := range [][2]string{{"router", machine}, {machine, "uplink"}} {
		output(s.t, s.on(end[0], append([]string{"tc", "qdisc", verb, "dev", end[1], "root"}, kind...)...))
	}
}

// finishFrames turns off an interface's offloads, so that it sends only what a wire could carry.
func (s *site) finishFrames(node, name string) {
	s.t.Helper()
	s.setFeature(node, name, "tx", "off", "tso", "off", "tx-udp-segmentation", "off", "tx-gso-list", "off")
}

func (s *site) setFeature(node, name string, settings ...string) {
	s.t.Helper()
	output(s.t, s.on(node, append([]string{"ethtool", "--features", name}, settings...)...))
}
