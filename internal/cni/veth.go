//go:build linux

package cni

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"

	"github.com/containernetworking/cni/pkg/types"
	current "github.com/containernetworking/cni/pkg/types/100"
	"github.com/containernetworking/plugins/pkg/ip"
	"github.com/containernetworking/plugins/pkg/ipam"
	"github.com/containernetworking/plugins/pkg/netlinksafe"
	"github.com/containernetworking/plugins/pkg/ns"
	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Places in the Interfaces of the result that makeVeth returns.
const nodeEnd, containerEnd = 0, 1

// makeVeth makes the pair, with the container's end down. It makes nothing when
// either name is taken.
func makeVeth(container ns.NetNS, ifName, port string, mtu int) (*current.Result, error) {
	var outer, inner net.Interface
	err := container.Do(func(node ns.NetNS) (err error) {
		if _, err := netlinksafe.LinkByName(ifName); err == nil {
			return fmt.Errorf("the container already has an interface %s", ifName)
		}
		outer, inner, err = ip.SetupVethWithName(ifName, port, mtu, "", node)
		return err
	})
	return &current.Result{CNIVersion: current.ImplementedSpecVersion, Interfaces: []*current.Interface{
		nodeEnd:      {Name: port, Mac: outer.HardwareAddr.String(), Mtu: mtu},
		containerEnd: {Name: ifName, Mac: inner.HardwareAddr.String(), Mtu: mtu, Sandbox: container.Path()},
	}}, err
}

// setIPv6 changes a setting of an interface, unless the kernel has no IPv6.
func setIPv6(ifName, setting, value string) error {
	err := os.WriteFile("/proc/sys/net/ipv6/conf/"+ifName+"/"+setting, []byte(value), 0o644)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return err
}

// isolateFromNode stops the node's own network stack from using a port. With the
// userspace datapath the kernel still sees the port's frames, and would answer them.
func isolateFromNode(port string) error {
	link, err := netlinksafe.LinkByName(port)
	if err == nil {
		err = errors.Join(netlink.LinkSetARPOff(link), setIPv6(port, "disable_ipv6", "1"))
	}
	if err != nil {
		return fmt.Errorf("setting up %s: %w", port, err)
	}
	return nil
}

// macFor derives a MAC from an address, so that when the address goes to a new
// container, what its neighbours have cached is still right. The same address has
// another MAC in each VLAN, since the controller lets only one host declare a MAC.
func macFor(address net.IP, vlan uint16) net.HardwareAddr {
	v4 := address.To4()
	switch {
	case v4 != nil && vlan == 0:
		return append(net.HardwareAddr{0x0a, 'y'}, v4...)
	case v4 != nil:
		return append(net.HardwareAddr{byte(vlan>>8)<<4 | 0x06, byte(vlan)}, v4...)
	case vlan != 0:
		address = binary.BigEndian.AppendUint16(slices.Clone(address), vlan)
	}
	sum := sha256.Sum256(address)
	return append(net.HardwareAddr{0x0e}, sum[:5]...)
}

// configure brings the container's end up as result describes it. It runs in
// the container's namespace.
func configure(result *current.Result, keepOffloads bool) error {
	end := result.Interfaces[containerEnd]
	link, err := netlinksafe.LinkByName(end.Name)
	if err != nil {
		return err
	}
	mac, err := net.ParseMAC(end.Mac)
	if err != nil {
		return err
	}
	if err := netlink.LinkSetHardwareAddr(link, mac); err != nil {
		return fmt.Errorf("setting the MAC to %s: %w", mac, err)
	}
	if !keepOffloads {
		if err := disableOffloads(end.Name); err != nil {
			return fmt.Errorf("turning off checksum offload: %w", err)
		}
	}
	// Skip duplicate address detection, which takes a second: the controller has
	// already refused any duplicate. Where /proc/sys is read-only, it just runs.
	_ = setIPv6(end.Name, "accept_dad", "0")
	if err := ipam.ConfigureIface(end.Name, result); err != nil {
		return err
	}
	if !slices.ContainsFunc(result.IPs, func(c *current.IPConfig) bool { return c.Address.IP.To4() != nil }) {
		return nil
	}
	// Without a route, a program cannot send to a group or join one.
	groups := &net.IPNet{IP: net.IPv4(224, 0, 0, 0), Mask: net.CIDRMask(4, 32)}
	err = netlink.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Dst: groups, Scope: netlink.SCOPE_LINK})
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("adding a route to %s: %w", groups, err)
	}
	return nil
}

// disableOffloads makes the container finish its own checksums, which
// Open vSwitch does not. Segmentation offload depends on them, and goes too.
func disableOffloads(ifName string) error {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return err
	}
	defer tool.Close()
	return tool.Change(ifName, map[string]bool{"tx-checksum-ip-generic": false, "tx-checksum-sctp": false})
}

// checkContainerEnd runs in the container's namespace. It returns the MAC of
// the interface, whose peer must be the node's interface with index peer.
func checkContainerEnd(want *current.Interface, peer int, addresses []*current.IPConfig, routes []*types.Route) (string, error) {
	link, index, err := ip.GetVethPeerIfindex(want.Name)
	if err != nil {
		return "", err
	}
	mac := link.Attrs().HardwareAddr.String()
	switch {
	case index != peer:
		return "", fmt.Errorf("%s is not the other end of the switch's port", want.Name)
	case link.Attrs().Flags&net.FlagRunning == 0:
		return "", fmt.Errorf("%s is down", want.Name)
	case want.Mac != "" && want.Mac != mac:
		return "", fmt.Errorf("%s has MAC %s, not %s", want.Name, mac, want.Mac)
	}
	return mac, errors.Join(ip.ValidateExpectedInterfaceIPs(want.Name, addresses), ip.ValidateExpectedRoute(routes))
}

func isMissing(err error) bool {
	_, notFound := errors.AsType[netlink.LinkNotFoundError](err)
	return notFound || errors.Is(err, unix.ENODEV)
}

// removeVeth removes both ends. The kernel may be doing the same, if the
// container's namespace has just gone.
func removeVeth(port string) error {
	link, err := netlinksafe.LinkByName(port)
	if err == nil {
		err = netlink.LinkDel(link)
	}
	if err != nil && !isMissing(err) {
		return fmt.Errorf("removing %s: %w", port, err)
	}
	return nil
}

func vethIsGone(port string) bool {
	_, err := netlinksafe.LinkByName(port)
	return isMissing(err)
}
