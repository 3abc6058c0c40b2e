//go:build linux

package e2e

import (
	"fmt"
	"net"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// This file builds the baseline of BenchmarkTargetOverIP: on each node a Linux bridge with a VXLAN
// device, which learns unicast addresses and sends a copy of all else to every other node.

const (
	headEndDevice = "head-end"
	// headEndMTU is what VXLAN alone leaves for hosts.
	headEndMTU = siteMTU - 50
	// headEndPort keeps it apart from our tunnels, on the same uplinks.
	headEndPort = 8472
)

// headEndHost returns the name of the baseline's host on a node.
func headEndHost(node string) string { return "b" + node[1:] }

// addHeadEnd builds the baseline on the nodes, and returns its hosts.
func (s *site) addHeadEnd(nodes []string) (hosts []string) {
	for _, node := range nodes {
		hosts = append(hosts, headEndHost(node))
		s.addHost(headEndHost(node), node, headEndMTU)
		// Where this module is loaded, it would slow the bridges down.
		output(s.t, s.on(node, "sh", "-c", "for f in /proc/sys/net/bridge/bridge-nf-call-*; do [ ! -e $f ] || echo 0 > $f; done"))
		s.addBridge(node)
		s.editPeers(node, netlink.NeighAppend, without(nodes, node)...)
	}
	return hosts
}

func (s *site) addBridge(node string) {
	s.ip(node,
		"link add bridge up type bridge",
		fmt.Sprintf("link add %s mtu %d master bridge up type vxlan id 1 local %v dstport %d",
			headEndDevice, headEndMTU, s.addresses[node], headEndPort),
		"link set dev "+headEndHost(node)+" master bridge")
}

// editPeers adds or removes the entries by which a node sends copies to others.
func (s *site) editPeers(node string, edit func(*netlink.Neigh) error, peers ...string) {
	s.in(node, func() error {
		link, err := netlink.LinkByName(headEndDevice)
		for _, peer := range peers {
			if err == nil {
				err = edit(&netlink.Neigh{
					LinkIndex: link.Attrs().Index, Family: unix.AF_BRIDGE, Flags: netlink.NTF_SELF, State: netlink.NUD_PERMANENT,
					HardwareAddr: make(net.HardwareAddr, 6), IP: s.addresses[peer].AsSlice(),
				})
			}
		}
		return err
	})
}

// leaveHeadEnd takes one of the nodes out of the baseline.
func (s *site) leaveHeadEnd(node string, nodes []string) {
	for _, other := range without(nodes, node) {
		s.editPeers(other, netlink.NeighDel, node)
	}
	s.ip(node, "link delete "+headEndDevice, "link delete bridge")
}

// joinHeadEnd undoes leaveHeadEnd. It writes straight to each node's kernel, in their order,
// where a real network would need a control plane.
func (s *site) joinHeadEnd(node string, nodes []string) {
	s.addBridge(node)
	s.editPeers(node, netlink.NeighAppend, without(nodes, node)...)
	for _, other := range without(nodes, node) {
		s.editPeers(other, netlink.NeighAppend, node)
	}
}

// copyOffloads gives the baseline's VXLAN device on a node the offloads that ours has.
func (s *site) copyOffloads(node string) {
	s.in(node, func() error {
		tool, err := ethtool.NewEthtool()
		if err != nil {
			return err
		}
		defer tool.Close()
		states, err := tool.FeaturesWithState("yesno0-vx")
		if err != nil {
			return err
		}
		wanted := map[string]bool{}
		for name, state := range states {
			if state.Available {
				wanted[name] = state.Active
			}
		}
		return tool.Change(headEndDevice, wanted)
	})
}
