// Package hostnet reads and writes the frames by which hosts find each other
// and join groups: ARP, neighbour discovery, IGMP and MLD. It knows nothing of
// switches or flows, and does no I/O.
package hostnet

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket/layers"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// MAC is an Ethernet address.
type MAC = [6]byte

// Broadcast is the address of every host.
var Broadcast = MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

// maxExtensions is how many IPv6 extension headers every kind of switch reads past.
const maxExtensions = 2

// ParseHeaders reads a frame's headers as a switch does, and also past a fragment header
// that follows, so that a packet has the same protocol whether or not it is fragmented.
func ParseHeaders(frame []byte) dataplane.Headers {
	h := dataplane.ParseHeaders(frame, maxExtensions)
	if h.Protocol == uint8(layers.IPProtocolIPv6Fragment) {
		return dataplane.ParseHeaders(frame, maxExtensions+1)
	}
	return h
}

var be = binary.BigEndian

// Unrouted reports whether the packet still has a hop limit that hosts begin
// with, so that its source address is most likely its sender's own.
func (f *Frame) Unrouted() bool { return f.HopLimit == 64 || f.HopLimit == 128 || f.HopLimit == 255 }

var (
	allSystems     = netip.MustParseAddr("224.0.0.1")
	allNodes       = netip.MustParseAddr("ff02::1")
	solicitedNodes = netip.MustParsePrefix("ff02::1:ff00:0/104")
	// AllRouters is the group that IPv6 routers join, and hosts do not.
	AllRouters = netip.MustParseAddr("ff02::2")
)

// Snooped reports whether an address is a group whose members are kept track of.
// Hosts need not report 224.0.0.0/24 or ff02::1 (RFC 4541), and solicited-node
// groups carry only neighbour discovery. Other groups in ff02::/16 are flooded too, but
// their members are listed, and those of ff02::2 are routers.
func Snooped(group netip.Addr) bool {
	switch {
	case !group.IsMulticast() || group.Is4In6():
		return false
	case group.Is4():
		return !group.IsLinkLocalMulticast()
	default:
		return group != allNodes && !solicitedNodes.Contains(group)
	}
}

// GroupMAC returns the Ethernet address of an IP group.
func GroupMAC(group netip.Addr) MAC {
	b := group.As16()
	if group.Is4() {
		return MAC{0x01, 0x00, 0x5e, b[13] & 0x7f, b[14], b[15]}
	}
	return MAC{0x33, 0x33, b[12], b[13], b[14], b[15]}
}
