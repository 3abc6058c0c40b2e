//go:build linux

package agent

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/datapath"
)

// This is the part of [portTable] that keeps the tunnels. They share one VXLAN device, which has
// the switch's program like any port, and like the tap a filter with no port number.

// maxPortsBesideTunnels leaves room for a tunnel to every switch that may yet join.
const maxPortsBesideTunnels = datapath.MaxPorts - (dataplane.MaxTunnelSwitches - 1)

func tunnelDeviceName(owner string) string { return fmt.Sprintf("%.12s-vx", owner) }

// findTunnelDevice returns nil if the switch has none.
func findTunnelDevice(owner string) (*netlink.Vxlan, error) {
	link, err := findLink(tunnelDeviceName(owner))
	if link == nil {
		return nil, err
	}
	a, err := filterOn(link) // none, if a process was killed as it made the device
	device, ok := link.(*netlink.Vxlan)
	if err == nil && (!ok || !device.FlowBased || a != nil && a.owner != owner) {
		return nil, fmt.Errorf("%w: %s", errNameTaken, link.Attrs().Name)
	}
	return device, err
}

var errNameTaken = errors.New("another interface has the name that the tunnels need")

func removeTunnelDevice(owner string) error {
	device, err := findTunnelDevice(owner)
	if device != nil {
		return netlink.LinkDel(device)
	} else if errors.Is(err, errNameTaken) {
		return nil
	}
	return err
}

// readyTunnelDevice returns the switch's device, which it makes or repairs if need be.
func readyTunnelDevice(owner string, udpPort uint16, program *ebpf.Program) (*netlink.Vxlan, error) {
	device, err := findTunnelDevice(owner)
	if device != nil && device.Port != int(udpPort) {
		device, err = nil, netlink.LinkDel(device)
	}
	if device == nil && err == nil {
		device, err = addTunnelDevice(owner, udpPort)
	}
	if err != nil {
		return nil, err
	}
	a := &attachment{link: device, owner: owner}
	if held, err := filterOn(device); err != nil {
		return nil, err
	} else if held == nil {
		if err := a.install(program); err != nil {
			return nil, err
		}
	}
	return device, a.turnOffOffloads(true, func() error { return nil })
}

// raiseTunnelDevice has the device take packets. It reports a queue on it, where the copies of a
// packet would wait while the next changes the key that they share.
func raiseTunnelDevice(device *netlink.Vxlan) error {
	if err := netlink.LinkSetUp(device); errors.Is(err, unix.EADDRINUSE) {
		return portInUse(uint16(device.Port))
	} else if err != nil {
		return err
	}
	qdiscs, _ := netlink.QdiscList(device) // the next audit looks again
	for _, q := range qdiscs {
		if q.Attrs().Parent == netlink.HANDLE_ROOT && q.Type() != "noqueue" {
			return fmt.Errorf("%s has a %s qdisc, which sends packets to the wrong nodes: put that on the interface beneath", device.Name, q.Type())
		}
	}
	return nil
}

func portInUse(udpPort uint16) error {
	return fmt.Errorf("UDP port %d is in use on its machine: give the controller another tunnel_port", udpPort)
}

func addTunnelDevice(owner string, udpPort uint16) (*netlink.Vxlan, error) {
	name := tunnelDeviceName(owner)
	// It does not learn, since a device that does drops frames whose source is no host's address.
	switch err := netlink.LinkAdd(&netlink.Vxlan{LinkAttrs: netlink.LinkAttrs{Name: name, TxQLen: -1}, FlowBased: true, Port: int(udpPort)}); {
	case errors.Is(err, unix.EEXIST):
		return nil, portInUse(udpPort)
	case errors.Is(err, unix.EOPNOTSUPP):
		return nil, fmt.Errorf("its kernel lacks the module vxlan: %w", err)
	case err != nil:
		return nil, fmt.Errorf("making interface %s: %w", name, err)
	}
	device, err := findTunnelDevice(owner)
	if device != nil {
		_ = netlink.LinkSetIP6AddrGenMode(device, noLinkLocalAddress) // fails without IPv6
	}
	return device, err
}

// setTunnels gives the switch the tunnels of a rule, and returns their MTU.
func (t *portTable) setTunnels(rule dataplane.TunnelRule) (mtu int, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !rule.Local.IsValid() {
		t.tunnels = datapath.Tunnels{}
		return 0, errors.Join(t.publishLocked(), removeTunnelDevice(t.name))
	}
	if err := t.checkTunnelsLocked(rule); err != nil {
		return 0, err
	}
	device, err := readyTunnelDevice(t.name, rule.UDPPort, t.dp.Program())
	if err != nil {
		return 0, err
	}
	t.tunnels = datapath.Tunnels{Index: device.Index, Local: rule.Local, Peers: rule.Peers}
	if err := t.publishLocked(); err != nil {
		return 0, err
	}
	if err := raiseTunnelDevice(device); err != nil { // only now does the program keep strangers out
		return 0, err
	}
	if mtu, err = mtuBeneath(rule); err != nil {
		return 0, err
	}
	if mtu -= dataplane.TunnelOverhead(rule.Local); mtu != device.MTU {
		_ = netlink.LinkSetMTU(device, mtu) // only for people to see: the program's packets are not held to it
	}
	return mtu, nil
}

func (t *portTable) checkTunnelsLocked(rule dataplane.TunnelRule) error {
	if len(t.ports)+len(rule.Peers) > datapath.MaxPorts {
		return fmt.Errorf("it has no room for %d tunnels beside its %d ports", len(rule.Peers), len(t.ports))
	}
	for number, peer := range rule.Peers {
		if p := t.ports[number]; p != nil {
			return fmt.Errorf("port %d is needed for a tunnel, and is interface %s", number, p.Name)
		}
		if !dataplane.IsTunnelPort(number) || peer.BitLen() != rule.Local.BitLen() {
			return fmt.Errorf("port %d cannot be a tunnel from %s to %s", number, rule.Local, peer)
		}
	}
	return nil
}

// mtuBeneath returns the least MTU of the interfaces that lead to the peers. With no peer in reach,
// it is that of the interface with the local address.
func mtuBeneath(rule dataplane.TunnelRule) (mtu int, err error) {
	own, err := interfaceWith(rule.Local)
	if err != nil {
		return 0, err
	}
	leading := map[int]bool{}
	for _, peer := range rule.Peers {
		if routes, _ := netlink.RouteGetWithOptions(peer.AsSlice(), &netlink.RouteGetOptions{SrcAddr: rule.Local.AsSlice()}); len(routes) > 0 {
			leading[routes[0].LinkIndex] = true
		}
	}
	if len(leading) == 0 {
		leading[own] = true
	}
	const largestPacket = 1<<16 - 1
	mtu = largestPacket
	for index := range leading {
		link, err := netlink.LinkByIndex(index)
		if err != nil {
			return 0, err
		}
		mtu = min(mtu, link.Attrs().MTU)
	}
	return mtu, nil
}

// interfaceWith returns the index of the interface that has an address.
func interfaceWith(address netip.Addr) (int, error) {
	all, err := listAddresses(nil)
	if err != nil {
		return 0, err
	}
	for _, a := range all {
		if a.IP.Equal(net.IP(address.AsSlice())) {
			return a.LinkIndex, nil
		}
	}
	return 0, fmt.Errorf("no interface of the machine has the address %s", address)
}

// CheckAddress returns an error unless the machine has an address.
func CheckAddress(address netip.Addr) error {
	_, err := interfaceWith(address)
	return err
}
