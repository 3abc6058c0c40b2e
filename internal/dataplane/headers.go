package dataplane

import (
	"net/netip"
	"slices"
)

const (
	tagLength  = 4
	ipv4Length = 20
	ipv6Length = 40

	ipv6HopByHop           = 0
	ipv6Routing            = 43
	ipv6DestinationOptions = 60
)

// Headers holds the fields of a host's frame that a switch looks at.
type Headers struct {
	Source, Destination [6]byte
	// VLAN is 0 for an untagged frame.
	VLAN uint16
	// EtherType is the one after the VLAN tag, if there is a tag.
	EtherType uint16

	// These are zero unless the frame is IP.
	SourceIP, DestinationIP netip.Addr
	Protocol                uint8
	HopLimit                uint8
	// Port is the TCP, UDP or SCTP destination port. Later fragments have none.
	Port uint16
	// LaterFragment marks a fragment other than the first.
	LaterFragment bool
	// BadHeaderLength marks an IPv4 header whose own length is impossible.
	BadHeaderLength bool

	// Payload follows the last header that was read. It is nil when that cannot be
	// found, and may end in the link's padding.
	Payload []byte
	padding int
}

// ParseHeaders reads a frame of at least [EthernetLength] bytes, past one VLAN tag
// and at most so many IPv6 extension headers.
//
// It takes no more care than a switch does. A packet library would refuse frames
// that a switch puts into a flow, and the two would then disagree.
func ParseHeaders(frame []byte, maxExtensions int) (h Headers) {
	h.Destination, h.Source = [6]byte(frame), [6]byte(frame[6:])
	h.EtherType, h.Payload = be.Uint16(frame[etherTypeAt:]), frame[EthernetLength:]
	if hasTag(frame) {
		h.VLAN = VLANOf(frame)
		h.EtherType, h.Payload = be.Uint16(h.Payload[2:]), h.Payload[tagLength:]
	}
	switch packet := h.Payload; {
	case h.EtherType == TypeIPv4 && len(packet) >= ipv4Length:
		h.Payload = h.parseIPv4(packet)
	case h.EtherType == TypeIPv6 && len(packet) >= ipv6Length:
		h.Payload = h.parseIPv6(packet, maxExtensions)
	}
	if len(h.Payload) >= 4 && hasPorts(h.Protocol) {
		h.Port = be.Uint16(h.Payload[2:])
	}
	return h
}

func (h *Headers) parseIPv4(packet []byte) (payload []byte) {
	h.HopLimit, h.Protocol = packet[8], packet[9]
	h.SourceIP, h.DestinationIP = netip.AddrFrom4([4]byte(packet[12:])), netip.AddrFrom4([4]byte(packet[16:]))
	h.padding = len(packet) - int(be.Uint16(packet[2:]))
	length := 4 * int(packet[0]&0xf)
	h.BadHeaderLength = length < ipv4Length || length > len(packet)
	h.LaterFragment = !h.BadHeaderLength && be.Uint16(packet[6:])&0x1fff != 0
	if h.BadHeaderLength || h.LaterFragment {
		return nil
	}
	return packet[length:]
}

func (h *Headers) parseIPv6(packet []byte, maxExtensions int) (payload []byte) {
	h.Protocol, h.HopLimit = packet[6], packet[7]
	h.SourceIP, h.DestinationIP = netip.AddrFrom16([16]byte(packet[8:])), netip.AddrFrom16([16]byte(packet[24:]))
	payload = packet[ipv6Length:]
	h.padding = len(payload) - int(be.Uint16(packet[4:]))
	for i := 0; i < maxExtensions && isExtension(h.Protocol); i++ {
		if len(payload) < 8 {
			return nil
		}
		length := 8 + 8*int(payload[1])
		if h.Protocol == ProtocolFragment {
			length, h.LaterFragment = 8, be.Uint16(payload[2:])>>3 != 0
		}
		if length > len(payload) {
			return nil
		}
		if h.Protocol, payload = payload[0], payload[length:]; h.LaterFragment {
			return nil
		}
	}
	return payload
}

func isExtension(protocol uint8) bool {
	return protocol == ipv6HopByHop || protocol == ipv6Routing || protocol == ProtocolFragment || protocol == ipv6DestinationOptions
}

// Message returns the IP payload without padding, or nil when it is cut short.
func (h *Headers) Message() []byte {
	if h.padding < 0 || h.padding > len(h.Payload) {
		return nil
	}
	return h.Payload[:len(h.Payload)-h.padding]
}

// ICMPv6 types of neighbour discovery.
const (
	routerSolicitation = 133 + iota
	routerAdvertisement
	neighbourSolicitation
	neighbourAdvertisement
)

// MLDTypes lists the ICMPv6 types of MLD.
var MLDTypes = []uint8{130, 131, 132, 143}

// SignallingTypes lists the ICMPv6 types of MLD, and of neighbour solicitations and
// advertisements.
var SignallingTypes = append([]uint8{neighbourSolicitation, neighbourAdvertisement}, MLDTypes...)

func (h *Headers) isICMPv6(types ...uint8) bool {
	return h.EtherType == TypeIPv6 && h.Protocol == ProtocolICMPv6 && len(h.Payload) >= 4 && slices.Contains(types, h.Payload[0])
}

// IsMembership reports whether the frame is IGMP or MLD.
func (h *Headers) IsMembership() bool {
	return h.EtherType == TypeIPv4 && h.Protocol == ProtocolIGMP && !h.BadHeaderLength || h.isICMPv6(MLDTypes...)
}

// IsSignalling reports whether the frame is IGMP, MLD, ARP, or a neighbour
// solicitation or advertisement.
func (h *Headers) IsSignalling() bool {
	return h.IsMembership() || h.EtherType == TypeARP || h.isICMPv6(neighbourSolicitation, neighbourAdvertisement)
}
