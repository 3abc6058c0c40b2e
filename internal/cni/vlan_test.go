//go:build linux

package cni

import (
	"fmt"
	"net"
	"slices"
	"testing"

	"github.com/containernetworking/cni/pkg/types"

	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

func TestMACFor(t *testing.T) {
	v4, v6 := net.ParseIP("10.1.2.3"), net.ParseIP("fd00::1")
	for vlan, want := range map[uint16]string{0: "0a:79:0a:01:02:03", 1: "06:01:0a:01:02:03", 4094: "f6:fe:0a:01:02:03"} {
		if got := macFor(v4, vlan).String(); got != want {
			t.Errorf("in VLAN %d got %s, want %s", vlan, got, want)
		}
	}
	if got, want := macFor(v6, 0).String(), "0e:68:46:5f:2b:de"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if a, b := macFor(v6, 1), macFor(v6, 2); slices.Equal(a, b) || len(a) != 6 || a[0] != 0x0e {
		t.Errorf("in two VLANs got %s and %s", a, b)
	}
}

// inVLAN attaches a container to a network of a VLAN, or of none for 0. Its addresses
// end in host, whatever the network.
func (n *node) inVLAN(t *testing.T, vlan, host int) *container {
	t.Helper()
	v4, v6 := fmt.Sprint("10.9.0.", host), fmt.Sprint("fd09::", host)
	changes := keys{"name": fmt.Sprint("vlan", vlan), "ipam": n.ipam(keys{"ranges": [][]keys{
		{{"subnet": "10.9.0.0/24", "rangeStart": v4, "rangeEnd": v4}}, {{"subnet": "fd09::/64", "rangeStart": v6, "rangeEnd": v6}},
	}})}
	if vlan != 0 {
		// With its tag and the header, a packet of this size fills a link.
		changes["vlan"], changes["fastReroute"], changes["mtu"] = vlan, false, 1538
	}
	return n.attached(t, changes)
}

// testVLANs gives two networks the same addresses and groups, on the same nodes.
func testVLANs(t *testing.T, c *cluster) {
	needPing(t)
	var networks [2][]*container
	captures := map[*container]*capture{}
	for i, vlan := range []int{10, 4094} {
		for host, n := range c.nodes[:2] {
			box := n.inVLAN(t, vlan, 2+host)
			networks[i], captures[box] = append(networks[i], box), box.capture(t)
			for _, group := range groups {
				box.join(t, group)
			}
		}
	}
	for _, network := range networks {
		from, to := network[0], network[1]
		for family, group := range groups {
			succeed(t, "ping", from.ping(to.address(family)))
			transfer(t, from, to, family)
			multicast(t, group, from, network[1:])
		}
	}
	for i, network := range networks {
		for j, box := range network {
			if !captures[box].has(sentBy(network[1-j])) {
				t.Errorf("container %d of network %d has not heard its neighbour", j, i)
			}
			if other := networks[1-i]; captures[box].has(sentBy(other[0])) || captures[box].has(sentBy(other[1])) {
				t.Errorf("container %d of network %d has heard the other network", j, i)
			}
		}
	}

	box := networks[0][0]
	succeed(t, "CHECK", box.check())
	spec := must(c.controller.Host(box.result.Interfaces[containerEnd].Mac)).HostSpec
	spec.VLAN = 11
	_, _, err := c.controller.PutHost(t.Context(), spec)
	succeed(t, "changing the VLAN", err)
	fail(t, "CHECK", box.check(), types.ErrInternal, "in VLAN 11")
	remove(t, slices.Concat(networks[:]...)...)
}

// testNoVLAN checks what the manual says of a network with no VLAN beside one that has one.
func testNoVLAN(t *testing.T, c *cluster) {
	plain := []*container{c.nodes[0].inVLAN(t, 0, 2), c.nodes[1].inVLAN(t, 0, 3)}
	tagged := []*container{c.nodes[0].inVLAN(t, 10, 2), c.nodes[1].inVLAN(t, 10, 3)}
	atPlain, atTagged := plain[1].capture(t), tagged[1].capture(t)
	for family := range groups {
		transfer(t, plain[0], plain[1], family)
		transfer(t, tagged[0], tagged[1], family)
	}
	if atTagged.has(sentBy(plain[0])) {
		t.Error("the VLAN has heard the network with none")
	}
	switchtest.Eventually(t, "a port with no VLAN gets a VLAN's floods", true, func() bool { return atPlain.has(sentBy(tagged[0])) })
	remove(t, slices.Concat(plain, tagged)...)
}
