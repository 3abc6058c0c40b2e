package controller

import (
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/discovery"
)

// tunnelEnd is a switch's part in the mesh. It is zero for a switch that has no tunnels.
type tunnelEnd struct {
	address netip.Addr
	// port is the number that the tunnel to this switch has on every other.
	port uint32
	// stale means that the switch must be given its tunnels again.
	stale bool
	// mtu and problem are what the switch has last reported.
	mtu     int
	problem string
}

func (n *node) hasTunnels() bool { return n.tunnels.address.IsValid() }

// isForTunnel reports whether the port is kept for a tunnel, and so can have no host and no cable.
func (l location) isForTunnel() bool { return l.node.hasTunnels() && dataplane.IsTunnelPort(l.number) }

// mesh keeps a tunnel between each two switches that have a tunnel address.
//
// A tunnel is a link from the moment that both its switches are known, so one that never works
// shows as down. Probes bring it up, as they do a cable.
type mesh struct {
	network *network
	udpPort uint16
}

func (m mesh) members() []*node {
	return slices.DeleteFunc(slices.Clone(m.network.nodes), func(n *node) bool { return !n.hasTunnels() })
}

// checkAddress returns an error unless a switch, which need not be in the network yet, can have this address.
func (m mesh) checkAddress(n *node, address netip.Addr) error {
	const path = "tunnel_address"
	if driver, ok := n.driver.(TunnelDriver); !ok || !driver.SupportsTunnels() {
		return refuse(ErrInvalid, path, "the driver of switch %s makes no tunnels", n.Name)
	}
	if !address.IsGlobalUnicast() || address.Is4In6() || address.Zone() != "" {
		return refuse(ErrInvalid, path, "%s is not an address at which other machines can reach this one", address)
	}
	others := without(m.members(), n)
	if len(others) >= dataplane.MaxTunnelSwitches {
		return refuse(ErrLimit, path, "the fabric has its limit of %d switches with tunnels", dataplane.MaxTunnelSwitches)
	}
	for _, other := range others {
		switch theirs := other.tunnels.address; {
		case theirs == address:
			return refuse(ErrConflict, path, "switch %s already has the address %s", other.Name, address)
		case theirs.Is4() != address.Is4():
			return refuse(ErrConflict, path, "all tunnels use one version of IP, and switch %s has the address %s", other.Name, theirs)
		}
	}
	return nil
}

// configure gives the switches of the configuration their addresses.
func (m mesh) configure(switches []SwitchConfig) error {
	for i, sw := range switches {
		if n := m.network.nodes[i]; sw.TunnelAddress.IsValid() {
			if err := m.checkAddress(n, sw.TunnelAddress); err != nil {
				return within("switches", i, err)
			}
			n.tunnels.address = sw.TunnelAddress
		}
	}
	return nil
}

// number gives each member that has no port number its stored one, or else the lowest that is free.
func (m mesh) number(stored map[string]uint32) {
	members, taken := m.members(), map[uint32]bool{}
	for _, n := range members {
		if port := stored[n.Name]; n.tunnels.port == 0 && dataplane.IsTunnelPort(port) && !taken[port] {
			n.tunnels.port = port
		}
		taken[n.tunnels.port] = true
	}
	for _, n := range members {
		for port := uint32(dataplane.FirstTunnelPort); n.tunnels.port == 0; port++ {
			if !taken[port] {
				n.tunnels.port, taken[port] = port, true
			}
		}
	}
}

// tunnelBetween returns the link that two members' tunnel is.
func tunnelBetween(a, b *node) discovery.Link {
	return discovery.Between(discovery.End{Switch: a.index, Port: b.tunnels.port}, discovery.End{Switch: b.index, Port: a.tunnels.port})
}

// fitsMesh reports whether a stored link is one of the mesh's tunnels, or a cable that is in the way of none.
func fitsMesh(a, b location, isTunnel bool) bool {
	if isTunnel {
		return a.number == b.node.tunnels.port && b.number == a.node.tunnels.port
	}
	return !a.isForTunnel() && !b.isForTunnel()
}

// update adds the tunnels that are missing, and has every member told of its own.
func (m mesh) update() {
	m.number(nil)
	members := m.members()
	for i, n := range members {
		for _, other := range members[:i] {
			if id := tunnelBetween(n, other); m.network.linkAt(id) == nil && !n.isRetired && !other.isRetired {
				l := m.network.addLink(id)
				l.isTunnel, l.rulesRemoved = true, true
				m.network.monitor.AddTunnel(id, false)
			}
		}
		n.tunnels.stale = true
		n.work.Notify()
	}
}

// addTo adds a switch's tunnels to a write, if that needs them.
func (m mesh) addTo(w *write, n *node) {
	if !n.hasTunnels() || !w.isSync && !n.tunnels.stale {
		return
	}
	rule := &TunnelRule{Local: n.tunnels.address, UDPPort: m.udpPort, Peers: map[uint32]netip.Addr{}}
	for _, p := range n.ports {
		if p.link != nil && p.link.isTunnel {
			rule.Peers[p.number] = p.link.peer(p).node.tunnels.address
		}
	}
	w.rules.Tunnels, n.tunnels.stale = rule, false
}

// record returns the members' port numbers, by name.
func (m mesh) record() map[string]uint32 {
	ports := map[string]uint32{}
	for _, n := range m.members() {
		ports[n.Name] = n.tunnels.port
	}
	return ports
}
