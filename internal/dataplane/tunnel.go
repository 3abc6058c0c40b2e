package dataplane

import "net/netip"

// TunnelDriver is a [Driver] whose switch can make links over an IP network. No other driver is
// given [Rules.Tunnels].
type TunnelDriver interface {
	Driver
	// SupportsTunnels is asked once, before any Connect.
	SupportsTunnels() bool
}

// TunnelRule gives a switch ports that are VXLAN tunnels (RFC 7348). The zero rule has none.
//
// A tunnel's port always has carrier, and is like any other but in one way: without a Fabric
// rule it takes only LLDP. The switch drops VXLAN packets that come from no peer, or have another
// [TunnelVNI]. It does not let its own be fragmented.
type TunnelRule struct {
	// Local is the source of the switch's packets. The peers are of its IP version.
	Local netip.Addr
	// UDPPort is where all the switches listen.
	UDPPort uint16
	// Peers holds the address of each tunnel's far end, by port. It has fewer than [MaxTunnelSwitches].
	Peers map[uint32]netip.Addr
}

const (
	// DefaultTunnelPort is the UDP port that IANA has assigned to VXLAN.
	DefaultTunnelPort = 4789
	// TunnelVNI is the network identifier in every tunnel's packets.
	TunnelVNI = 'y'<<8 | 'n'
	// MaxTunnelSwitches is how many switches of a fabric may have tunnels. Each has one to every other.
	MaxTunnelSwitches = 64
	// FirstTunnelPort begins the MaxTunnelSwitches port numbers that such a switch keeps for them.
	FirstTunnelPort = 65001
)

// IsTunnelPort reports whether a number is one of those that are kept for tunnels.
func IsTunnelPort(port uint32) bool {
	return port >= FirstTunnelPort && port < FirstTunnelPort+MaxTunnelSwitches
}

// TunnelOverhead returns how much less a tunnel's MTU is than that of the network beneath it.
func TunnelOverhead(local netip.Addr) int {
	const ipv4, ipv6, udp, vxlan = 20, 40, 8, 8
	if local.Is4() {
		return ipv4 + udp + vxlan + EthernetLength
	}
	return ipv6 + udp + vxlan + EthernetLength
}

// TunnelReports hears how a switch's tunnels are. The [Events] that the controller gives a
// [TunnelDriver] implement it. It may be called from any goroutine.
type TunnelReports interface {
	// TunnelStatus is called during each write that has Rules.Tunnels. mtu is that of the tunnels, or
	// 0 if it is not known. problem says why they may not work, or is "". It does not fail the write.
	TunnelStatus(mtu int, problem string)
}
