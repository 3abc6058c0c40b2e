//go:build linux

package agent

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// checkInterface returns an error for an interface that cannot be a port, or that the machine's
// own traffic may depend on. A port passes nothing to the machine.
func checkInterface(link netlink.Link, force bool) error {
	attrs := link.Attrs()
	switch {
	case attrs.EncapType != "ether":
		return fmt.Errorf("%s is not an Ethernet interface", attrs.Name)
	case isTap(link):
		return fmt.Errorf("%s is a switch, and cannot be a port", attrs.Name)
	case force:
		return nil
	}
	use, err := useOf(link)
	if err != nil {
		return fmt.Errorf("finding out what uses %s: %w", attrs.Name, err)
	}
	if use != "" {
		return fmt.Errorf("%s %s, and as a port it would cut off that traffic, and any login over it: give --force to take it anyway", attrs.Name, use)
	}
	return nil
}

// listAddresses returns the IP addresses of an interface, or with nil of all.
func listAddresses(link netlink.Link) ([]netlink.Addr, error) {
	for {
		if addresses, err := netlink.AddrList(link, netlink.FAMILY_ALL); !errors.Is(err, netlink.ErrDumpInterrupted) {
			return addresses, err
		}
	}
}

// useOf says what the machine uses an interface for, or "". Every interface that is up has
// a link-local IPv6 address, so that is no sign of use.
func useOf(link netlink.Link) (string, error) {
	addresses, err := listAddresses(link)
	if err != nil {
		return "", err
	}
	for _, a := range addresses {
		if a.IP.To4() != nil || !a.IP.IsLinkLocalUnicast() {
			return "has the IP address " + a.IP.String(), nil
		}
	}
	if route, err := routeBy(link); route != "" || err != nil {
		return "has the route to " + route, err
	}
	links, err := listLinks()
	for _, other := range links {
		switch attrs := other.Attrs(); {
		case attrs.Index == link.Attrs().MasterIndex:
			return "belongs to " + attrs.Name, nil
		// A veth names its peer as its parent, and a parent in another namespace may have any index.
		case attrs.ParentIndex == link.Attrs().Index && attrs.NetNsID < 0 && other.Type() != "veth":
			return "carries the interface " + attrs.Name, nil
		}
	}
	return "", err
}

// routeBy returns the destination of a route that leaves by an interface, in any table, or "".
func routeBy(link netlink.Link) (destination string, err error) {
	index := link.Attrs().Index
	err = netlink.RouteListFilteredIter(netlink.FAMILY_ALL, &netlink.Route{Table: unix.RT_TABLE_UNSPEC}, netlink.RT_FILTER_TABLE, func(r netlink.Route) bool {
		leavesBy := r.LinkIndex == index || slices.ContainsFunc(r.MultiPath, func(hop *netlink.NexthopInfo) bool { return hop.LinkIndex == index })
		isAutomatic := r.Dst != nil && r.Dst.IP.To4() == nil && (r.Dst.IP.IsLinkLocalUnicast() || r.Dst.IP.IsMulticast())
		if leavesBy && !isAutomatic {
			destination = fmt.Sprint(r.Dst)
		}
		return destination == ""
	})
	if errors.Is(err, netlink.ErrDumpInterrupted) {
		err = nil // a router's table is never still
	}
	return destination, err
}
