package dataplane

import (
	"context"
	"net/netip"
	"slices"
)

// EthernetDriver is a [Driver] whose switch has VLANs, rules for fragments, and floods.
// The controller gives any other driver only what these types' zero values mean:
// no [Rules.Flood] or [Rules.Stations], no [PortRule.VLANs], and no [FlowKey.VLAN] or
// [FlowKey.LaterFragments]. A fabric with such a driver is flooded by the controller.
type EthernetDriver interface {
	Driver
	// SupportsEthernet is asked once, before any Connect.
	SupportsEthernet() bool
}

// FloodRule lets a switch forward by itself the frames that match no flow.
//
// A frame from a host port is flooded when Send is set, it matches no flow, its
// sender is trusted (see [StationRule]), and [Headers.FloodClass] gives it a class. The
// switch then does all of this, unless the class is over Rate:
//
//   - It wraps the frame as [WrapFlood] does, and sends it by the links of tree Send.
//   - It delivers the frame to its other host ports that carry the VLAN: to all of
//     them for a group address, and otherwise to those that have a station with the
//     destination's MAC address in that VLAN. It leaves out those with
//     NoFloods. A host port is one with a [PortRule] that is not Fabric, IDs or none.
//   - It sends the controller a copy through [Copies], unless the class is over CopyRate.
//
// A wrapped flood that arrives by one of the links of its tree goes on by the others,
// and is delivered to host ports in the same way. Any other is dropped. Link IDs play
// no part. The TTL works as for flows.
type FloodRule struct {
	// Trees has at most [MaxTrees], with different IDs.
	Trees []Tree
	// Send is the ID of the one of Trees that hosts' frames take, or 0 for none.
	// A change is atomic for packets.
	Send uint64
	// Rate bounds the frames a second of each class from each host port, with a burst
	// of a second's worth. CopyRate bounds their copies likewise. A switch without
	// meters ignores both. Neither is 0 while Send is set.
	Rate, CopyRate int
	// Shared holds the addresses that any station may claim: at most [MaxShared]
	// prefixes, each without host bits. They may overlap.
	Shared []netip.Prefix
}

// Tree is one switch's part of a spanning tree.
type Tree struct {
	// ID is not 0.
	ID uint64
	// Links holds ports. One that has no Fabric rule is ignored while that lasts.
	Links []uint32
	// RenewTTL makes the tree's frames leave with a full TTL, whatever but 0 they
	// came with. A tree may be longer than the TTL allows.
	RenewTTL bool
}

// Limits on what one switch is given.
const (
	MaxTrees    = 3
	MaxShared   = 66
	MaxStations = 16384
	// MaxClaims bounds the addresses of all stations together.
	MaxClaims = 32768
)

// StationKey is a MAC address at a host port.
type StationKey struct {
	Port uint32
	VLAN VLANMatch
	MAC  [6]byte
}

// StationRule tells a switch of a host on one of its own ports.
//
// A frame is trusted when a rule has its arrival port, VLAN and source MAC address,
// and its [Headers.Claim], if it makes one, is among the Addresses of such a rule or
// in [FloodRule.Shared]. A port may have two rules for one frame, one of them for
// [AnyVLAN]. A rule for a port that is no host port has no effect while that lasts.
type StationRule struct {
	StationKey
	Addresses []netip.Addr
}

// FloodClass is a kind of flooded frame. Each has rate limits of its own, so that
// one cannot starve another.
type FloodClass uint8

// The classes. A frame is in the first that fits.
const (
	// ClassNeighbour is ARP, and ICMPv6 of types 133 to 136.
	ClassNeighbour FloodClass = iota
	// ClassUnicast is for one MAC address.
	ClassUnicast
	// ClassRouting has one of the [RoutingProtocols].
	ClassRouting
	// ClassOther is all other broadcast and multicast.
	ClassOther
	// FloodClasses is the number of classes.
	FloodClasses = iota
)

// RoutingProtocols lists the IP protocols whose loss would make routers fail over:
// OSPF, PIM and VRRP.
var RoutingProtocols = []uint8{89, 103, 112}

// LinkLocalGroups holds the IP groups that are flooded. The others go to their members.
var LinkLocalGroups = []netip.Prefix{netip.MustParsePrefix("224.0.0.0/24"), netip.MustParsePrefix("ff02::/16")}

// IsLinkLocalGroup reports whether an address is in [LinkLocalGroups].
func IsLinkLocalGroup(ip netip.Addr) bool {
	return slices.ContainsFunc(LinkLocalGroups, func(p netip.Prefix) bool { return p.Contains(ip) })
}

// FloodClass returns a frame's class. ok is false for what no switch floods: IGMP and
// MLD, frames for one link, and those for the members of a group.
func (h *Headers) FloodClass() (class FloodClass, ok bool) {
	switch {
	case h.IsMembership() || h.ForOneLink() || h.ForMembers():
		return 0, false
	case h.EtherType == TypeARP || h.isICMPv6(routerSolicitation, routerAdvertisement, neighbourSolicitation, neighbourAdvertisement):
		return ClassNeighbour, true
	case !h.ForMany():
		return ClassUnicast, true
	case slices.Contains(RoutingProtocols, h.Protocol) && !h.BadHeaderLength:
		return ClassRouting, true
	}
	return ClassOther, true
}

// ForMany reports whether the frame's destination is a broadcast or multicast MAC address.
func (h *Headers) ForMany() bool { return h.Destination[0]&1 == 1 }

// ForOneLink reports whether the frame has one of the addresses that IEEE 802.1Q
// keeps to a single link. Spanning tree's own is not counted: bridges around the
// fabric need to hear each other through it.
func (h *Headers) ForOneLink() bool {
	d := h.Destination
	return [5]byte(d[:]) == [5]byte{0x01, 0x80, 0xc2} && d[5] >= 1 && d[5] <= 0xf
}

// ForMembers reports whether the frame is for an IP group that is not link-local.
func (h *Headers) ForMembers() bool {
	group := h.DestinationIP
	return h.ForMany() && !h.BadHeaderLength && group.IsMulticast() && !group.Is4In6() && !IsLinkLocalGroup(group)
}

// Claim returns the address that a frame's receivers would bind to a MAC address: the
// sender's in ARP, the target in a neighbour advertisement, and the IP source in
// ICMPv6 of types 133 to 135. Where the sender's or source address is all zero, as in
// a probe, or the frame is of another kind, it claims none.
//
// ok is false for a frame that is never trusted, since hosts might read another
// claim in it than a switch does: ARP that is cut short or not for Ethernet and IPv4,
// an advertisement that is cut short, and one for the unspecified address.
func (h *Headers) Claim() (ip netip.Addr, ok bool) {
	const arpLength, arpSenderAt, targetAt = 28, 14, 8
	switch p := h.Payload; {
	case h.EtherType == TypeARP:
		if len(p) < arpLength || [6]byte(p) != [6]byte{0, 1, 8, 0, 6, 4} {
			return ip, false
		}
		ip = netip.AddrFrom4([4]byte(p[arpSenderAt:]))
	case h.isICMPv6(neighbourAdvertisement):
		if len(p) < targetAt+16 {
			return ip, false
		}
		ip = netip.AddrFrom16([16]byte(p[targetAt:]))
		return ip, !ip.IsUnspecified()
	case h.isICMPv6(routerSolicitation, routerAdvertisement, neighbourSolicitation):
		ip = h.SourceIP
	}
	if ip.IsUnspecified() {
		return netip.Addr{}, true
	}
	return ip, true
}

// Copies receives the frames that a switch has flooded. The [Events] that the
// controller gives an [EthernetDriver] implement it, under the same terms as Frame.
type Copies interface {
	// Copy delivers a frame that the switch has already forwarded, with its arrival port.
	Copy(port uint32, frame []byte)
}

// FloodCounter is a [Session] whose switch has meters.
type FloodCounter interface {
	// FloodsDropped returns how many frames the switch has dropped for being over
	// [FloodRule.Rate]. The count may fall, as when a port is removed. It is called by
	// the goroutine that calls Sync.
	FloodsDropped(ctx context.Context) (uint64, error)
}
