package switchtest

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

const (
	typeIPv4 = dataplane.TypeIPv4
	typeARP  = dataplane.TypeARP
	typeIPv6 = dataplane.TypeIPv6
	typeLLDP = dataplane.TypeLLDP
	typeNSH  = dataplane.TypeNSH
	// typeOther is set aside for experiments, so no switch looks inside it.
	typeOther = 0x88b5

	icmp, igmp, tcp, udp, icmpv6, sctp = 1, 2, 6, 17, 58, 132
)

var (
	lldpMAC = [6]byte{0x01, 0x80, 0xc2, 0, 0, 0x0e}
	// TargetMAC is the destination of the frames that [Packet] builds.
	TargetMAC = [6]byte{2, 0, 0, 0, 0, 0xb}
	// senderMAC is the source of every frame that is built here.
	senderMAC    = [6]byte{2, 0, 0, 0, 0, 0xa}
	strangerMAC  = [6]byte{2, 0, 0, 0, 0, 0xc}
	broadcastMAC = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

	be = binary.BigEndian
)

// ethernet returns a frame, padded to the least length.
func ethernet(to [6]byte, etherType uint16, payload []byte) []byte {
	frame := slices.Concat(to[:], senderMAC[:], be.AppendUint16(nil, etherType), payload)
	return append(frame, make([]byte, max(0, 60-len(frame)))...)
}

// tagged returns a frame in VLAN 7, with priority 1.
func tagged(frame []byte) []byte { return withTag(1<<13|7, frame) }

// withTag adds an 802.1Q tag: a VLAN, with a priority in the top three bits.
func withTag(control uint16, frame []byte) []byte {
	return slices.Concat(frame[:12], []byte{0x81, 0x00}, be.AppendUint16(nil, control), frame[12:])
}

func isTagged(frame []byte) bool {
	return len(frame) >= 18 && (be.Uint16(frame[12:]) == 0x8100 || be.Uint16(frame[12:]) == 0x88a8)
}

// tagInside moves a tag from a frame's wrapping, or from either of two, to the host's frame.
func tagInside(frame []byte) []byte {
	const wrapping, innerTypeAt = 38, 4 + 38 + 12
	if isTagged(frame) && len(frame) >= innerTypeAt && be.Uint16(frame[16:]) == typeNSH {
		frame = slices.Concat(frame[:12], frame[16:innerTypeAt], frame[12:16], frame[innerTypeAt:])
	}
	if len(frame) > wrapping && be.Uint16(frame[12:]) == typeNSH {
		return slices.Concat(frame[:wrapping], tagInside(frame[wrapping:]))
	}
	return frame
}

func sentTo(mac [6]byte, frame []byte) []byte { return slices.Concat(mac[:], frame[6:]) }

func sentBy(mac [6]byte, frame []byte) []byte { return slices.Concat(frame[:6], mac[:], frame[12:]) }

// arpFrom returns a broadcast ARP request with this sender's address.
func arpFrom(ip string) []byte {
	return ethernet(broadcastMAC, typeARP, slices.Concat([]byte{0, 1, 8, 0, 6, 4, 0, 1},
		senderMAC[:], netip.MustParseAddr(ip).AsSlice(), make([]byte, 6), []byte{10, 0, 0, 2}))
}

// ICMPv6 types of neighbour discovery.
const routerSolicitation, routerAdvertisement, solicitation, advertisement = 133, 134, 135, 136

// discovery returns a message of neighbour discovery for all nodes, with no options.
func discovery(kind byte, source, target string) []byte {
	body := slices.Concat([]byte{kind, 7: 0}, netip.MustParseAddr(target).AsSlice())
	frame := Packet{From: netip.MustParseAddr(source), To: netip.MustParseAddr("ff02::1"), Protocol: icmpv6}.ipv6(body)
	frame[14+7] = 255 // the hop limit
	return sentTo([6]byte{0x33, 0x33, 5: 1}, frame)
}

// multicast returns a packet for an IP group, with the group's MAC address.
func multicast(group string, p Packet) []byte {
	p.To = netip.MustParseAddr(group)
	ip := p.To.As16()
	if p.To.Is4() {
		return sentTo([6]byte{1, 0, 0x5e, ip[13] & 0x7f, ip[14], ip[15]}, p.Frame())
	}
	return sentTo([6]byte{0x33, 0x33, ip[12], ip[13], ip[14], ip[15]}, p.Frame())
}

// Wrap returns a frame as it crosses a link. It is written from RFC 8300, and
// shares nothing with the switches.
func Wrap(h planner.Header, ttl int, frame []byte) []byte {
	b := h.Bytes()
	const words, mdType, nextEthernet = 6, 1, 3
	return slices.Concat(b[:12], be.AppendUint16(nil, typeNSH),
		be.AppendUint16(nil, uint16(ttl<<6|words)), []byte{mdType, nextEthernet}, b[12:], frame)
}

// wrapFlood is like Wrap, for a frame on a tree.
func wrapFlood(tree uint64, ttl int, frame []byte) []byte {
	wrapped := Wrap(planner.Header{}, ttl, frame)
	wrapped[14] |= 0x10 // the unassigned flag, after the version and the O bit
	be.PutUint64(wrapped[30:], tree)
	return wrapped
}

// noDetour returns a wrapped frame with NSH's O bit set.
func noDetour(wrapped []byte) []byte { return edited(wrapped, 14, wrapped[14]|0x20) }

// wrapDetour is like Wrap, for a wrapped frame that is on a detour.
func wrapDetour(h planner.Header, ttl int, wrapped []byte) []byte {
	twice := Wrap(h, ttl, wrapped)
	twice[14] |= 0x30
	return twice
}

// Bits returns the header with these bits set; 0 is the least significant.
func Bits(positions ...int) (h planner.Header) {
	for _, p := range positions {
		h[3-p/64] |= 1 << (p % 64)
	}
	return h
}

// Packet describes an IPv4 or IPv6 packet to [TargetMAC].
type Packet struct {
	// From defaults to a fixed address of To's version.
	From, To netip.Addr
	// Protocol defaults to UDP.
	Protocol uint8
	// Port is the destination port, or the ICMP type.
	Port uint16
	// Options adds an IPv4 option, or a hop-by-hop header.
	Options bool
	// Fragment is 1 for a first fragment, and 2 for a later one, whose data
	// look just the same.
	Fragment int
	Payload  []byte
}

// Frame builds the packet.
func (p Packet) Frame() []byte {
	if p.Protocol == 0 {
		p.Protocol = udp
	}
	body := slices.Concat(make([]byte, 24), p.Payload)
	switch p.Protocol {
	case tcp, udp, sctp:
		be.PutUint16(body, 4000)
		be.PutUint16(body[2:], p.Port)
		be.PutUint16(body[4:], uint16(len(body))) // UDP's length
		body[12] = 5 << 4                         // TCP's data offset
	default:
		body[0] = byte(p.Port)
	}
	if p.To.Is4() {
		return p.ipv4(body)
	}
	return p.ipv6(body)
}

func (p Packet) ipv4(body []byte) []byte {
	ip := &layers.IPv4{
		Version: 4, TTL: 9, Protocol: layers.IPProtocol(p.Protocol), SrcIP: []byte{10, 0, 0, 1}, DstIP: p.To.AsSlice(),
	}
	if p.From.IsValid() {
		ip.SrcIP = p.From.AsSlice()
	}
	if p.Options {
		ip.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
	}
	if p.Fragment > 0 {
		ip.Flags, ip.FragOffset = layers.IPv4MoreFragments, uint16(p.Fragment-1)*100
	}
	return ethernet(TargetMAC, typeIPv4, serialize(ip, body))
}

func (p Packet) ipv6(body []byte) []byte {
	next := p.Protocol
	if p.Fragment > 0 {
		offsetAndMore := be.AppendUint16(nil, uint16(p.Fragment-1)*100<<3|1)
		next, body = 44, slices.Concat([]byte{next, 0}, offsetAndMore, []byte{0, 0, 0, 1}, body)
	}
	if p.Options {
		next, body = 0, slices.Concat([]byte{next, 0, 5, 2, 0, 0, 1, 0}, body)
	}
	if !p.From.IsValid() {
		p.From = netip.MustParseAddr("fd00::1")
	}
	ip := &layers.IPv6{Version: 6, HopLimit: 9, NextHeader: layers.IPProtocol(next), SrcIP: p.From.AsSlice(), DstIP: p.To.AsSlice()}
	return ethernet(TargetMAC, typeIPv6, serialize(ip, body))
}

func serialize(ip gopacket.SerializableLayer, body []byte) []byte {
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buffer, options, ip, gopacket.Payload(body)); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}
