package dataplane

import (
	"fmt"
	"net/netip"
)

// FlowKey selects frames at their ingress. Exactly one of IP and MAC is set.
//
// When several keys match a frame, the first of these kinds takes it: IP with
// protocol and port, IP with protocol, IP alone, then the same three for MAC,
// and last IP with Source. LaterFragments counts as a port. Within each kind, a key
// for one VLAN comes before one for any.
type FlowKey struct {
	// InPort is the port that the frame arrives on.
	InPort uint32
	// IP is the IPv4 or IPv6 destination.
	IP netip.Addr
	// Source is the IP source. It goes with IP alone, and is usually unset.
	Source netip.Addr
	// MAC is the Ethernet destination.
	MAC [6]byte
	// Protocol is the IP protocol, or 0 for any frame.
	Protocol uint8
	// DstPort is the TCP, UDP or SCTP destination port, or 0 for any.
	DstPort uint16
	// VLAN is any VLAN unless it is set.
	VLAN VLANMatch
	// LaterFragments selects only the fragments of datagrams other than the first,
	// which have no port. It needs a Protocol, and no DstPort. To it, every later
	// fragment of IPv6 has protocol 44. Whether those also match other keys by their
	// own protocol is left to the switch.
	LaterFragments bool
}

// HasDestination reports whether a key has an IP or MAC destination.
func HasDestination(k FlowKey) bool { return k.IP.IsValid() || k.MAC != [6]byte{} }

// KeysFor returns the keys without a source that match a frame, in the order in
// which a switch tries them. Their InPort is not set.
func KeysFor(h *Headers) []FlowKey {
	keys := make([]FlowKey, 0, 12)
	for _, key := range [...]FlowKey{{IP: h.DestinationIP}, {MAC: h.Destination}} {
		if !HasDestination(key) {
			continue
		}
		withProtocol, withPort := key, key
		withProtocol.Protocol, withPort.Protocol, withPort.DstPort = h.Protocol, h.Protocol, h.Port
		if withPort.LaterFragments = h.LaterFragment; h.LaterFragment && h.DestinationIP.Is6() {
			withPort.Protocol = ProtocolFragment
		}
		for _, anyVLAN := range [...]FlowKey{withPort, withProtocol, key} {
			inVLAN := anyVLAN
			inVLAN.VLAN = InVLAN(h.VLAN)
			keys = append(keys, inVLAN, anyVLAN)
		}
	}
	return keys
}

// Rank returns the place of a key's kind in the order in which a switch tries them.
func Rank(k FlowKey) (rank int) {
	switch {
	case k.Source.IsValid():
		rank = 6
	case k.DstPort != 0 || k.LaterFragments:
	case k.Protocol != 0:
		rank = 1
	default:
		rank = 2
	}
	if !k.IP.IsValid() {
		rank += 3
	}
	if k.VLAN == AnyVLAN {
		return 2*rank + 1
	}
	return 2 * rank
}

// KeyError says what is wrong with a key.
type KeyError struct {
	// Field is the part of a flow's match that is at fault: "destination",
	// "source", "protocol", "port" or "vlan".
	Field   string
	Message string
}

func (e *KeyError) Error() string { return e.Message }

// CheckKey returns a [*KeyError] for a key that no switch can hold. The range of
// InPort depends on the switch, and is left to its driver.
func CheckKey(k FlowKey) error {
	switch {
	case k.IP.IsValid() == (k.MAC != [6]byte{}):
		return &KeyError{"destination", "a flow matches either an IP address or a MAC address"}
	case k.IP.Zone() != "" || k.Source.Zone() != "":
		return &KeyError{"destination", "a flow's address cannot have a zone"}
	case k.Source.IsValid() && (k.Source.BitLen() != k.IP.BitLen() || k.Protocol != 0):
		return &KeyError{"source", "a source address goes with an IP destination of the same family, and no protocol"}
	case hasUnmatchablePort(k):
		return &KeyError{"port", fmt.Sprintf("IP protocol %d has no ports to match", k.Protocol)}
	case k.LaterFragments && (k.Protocol == 0 || k.DstPort != 0):
		return &KeyError{"port", "later fragments are matched by a protocol, and no port"}
	case k.VLAN != AnyVLAN && k.VLAN != InVLAN(uint16(k.VLAN)):
		return &KeyError{"vlan", fmt.Sprintf("%#x is no match for a VLAN", uint16(k.VLAN))}
	}
	return nil
}

// CheckProtocol returns a [*KeyError] for a protocol and port that no frame could
// enter a flow by. A key that has no destination yet is taken to get an IPv4 one.
func CheckProtocol(k FlowKey) error {
	switch {
	case hasUnmatchablePort(k):
		return &KeyError{"port", "a port needs the protocol udp, tcp or sctp"}
	case k.Protocol == ProtocolIGMP:
		return &KeyError{"protocol", "IGMP always goes to the controller, so no flow can match it"}
	case k.Protocol == ProtocolICMP && k.IP.Is6():
		return &KeyError{"protocol", "an IPv6 destination takes icmpv6, not icmp"}
	case k.Protocol == ProtocolICMPv6 && (k.IP.Is4() || !HasDestination(k)):
		return &KeyError{"protocol", "an IPv4 destination takes icmp, not icmpv6"}
	}
	return nil
}

// hasUnmatchablePort reports whether a key has a port, and a protocol without ports.
func hasUnmatchablePort(k FlowKey) bool { return k.DstPort != 0 && !hasPorts(k.Protocol) }

func hasPorts(protocol uint8) bool {
	return protocol == ProtocolTCP || protocol == ProtocolUDP || protocol == ProtocolSCTP
}
