// Package hosttest makes the frames that hosts send, for tests. It shares no code
// with the package that reads them.
package hosttest

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
)

// Everyone is the broadcast address.
var Everyone = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

// Types of the records in IGMPv3 and MLDv2 reports.
const (
	IsInclude = iota + 1
	IsExclude
	ToInclude
	ToExclude
	Allow
	Block
)

// Flags of a neighbour advertisement.
const (
	Router    = 0x80
	Solicited = 0x40
	Override  = 0x20
)

// Host is a sender of frames. Its methods take addresses as text, and use the
// family of the one given.
type Host struct {
	MAC        [6]byte
	IPv4, IPv6 string
}

var be = binary.BigEndian

func ip(text string) []byte { return netip.MustParseAddr(text).AsSlice() }

func is4(text string) bool { return netip.MustParseAddr(text).Is4() }

func u16(n int) []byte { return be.AppendUint16(nil, uint16(n)) }

func checksum(parts ...[]byte) []byte {
	return be.AppendUint16(nil, gopacket.FoldChecksum(gopacket.ComputeChecksum(slices.Concat(parts...), 0)))
}

// Address returns the host's address in the family of another.
func (h Host) Address(like string) string {
	if is4(like) {
		return h.IPv4
	}
	return h.IPv6
}

// As returns the host with one of its addresses replaced.
func (h Host) As(address string) Host {
	if is4(address) {
		h.IPv4 = address
	} else {
		h.IPv6 = address
	}
	return h
}

// MACOf returns the Ethernet address of a group, and otherwise Everyone.
func MACOf(address string) [6]byte {
	switch b := ip(address); {
	case !netip.MustParseAddr(address).IsMulticast():
		return Everyone
	case is4(address):
		return [6]byte{1, 0, 0x5e, b[1] & 0x7f, b[2], b[3]}
	default:
		return [6]byte{0x33, 0x33, b[12], b[13], b[14], b[15]}
	}
}

// Ethernet returns a frame of any type.
func (h Host) Ethernet(to [6]byte, etherType int, payload ...[]byte) []byte {
	return slices.Concat(to[:], h.MAC[:], u16(etherType), slices.Concat(payload...))
}

// Tagged returns a frame with a VLAN tag added.
func Tagged(frame []byte, vlan int) []byte {
	return slices.Concat(frame[:12], u16(0x8100), u16(vlan), frame[12:])
}

// IP returns a packet of any protocol.
func (h Host) IP(to [6]byte, address string, protocol, hopLimit byte, payload []byte) []byte {
	if !is4(address) {
		return h.Ethernet(to, 0x86dd, []byte{0x60, 0, 0, 0}, u16(len(payload)), []byte{protocol, hopLimit}, ip(h.IPv6), ip(address), payload)
	}
	header := slices.Concat([]byte{0x45, 0}, u16(20+len(payload)), []byte{0, 0, 0, 0, hopLimit, protocol, 0, 0}, ip(h.IPv4), ip(address))
	copy(header[10:], checksum(header))
	return h.Ethernet(to, 0x0800, header, payload)
}

// UDP returns a datagram without a checksum.
func (h Host) UDP(to [6]byte, address string, port int, payload string) []byte {
	return h.IP(to, address, 17, 64, slices.Concat(u16(port), u16(port), u16(8+len(payload)), u16(0), []byte(payload)))
}

// ICMPv6 returns a message, with a router alert when its hop limit is 1.
func (h Host) ICMPv6(to [6]byte, address string, kind, hopLimit byte, body ...[]byte) []byte {
	message := append([]byte{kind, 0, 0, 0}, slices.Concat(body...)...)
	copy(message[2:], checksum(ip(h.IPv6), ip(address), u16(len(message)), u16(58), message))
	if hopLimit == 1 {
		return h.IP(to, address, 0, hopLimit, append([]byte{58, 0, 5, 2, 0, 0, 1, 0}, message...))
	}
	return h.IP(to, address, 58, hopLimit, message)
}

// IGMP returns a message of any type.
func (h Host) IGMP(address string, kind, code byte, body ...[]byte) []byte {
	message := append([]byte{kind, code, 0, 0}, slices.Concat(body...)...)
	copy(message[2:], checksum(message))
	return h.IP(MACOf(address), address, 2, 1, message)
}

func (h Host) mld(address string, kind byte, body ...[]byte) []byte {
	linkLocal := netip.AddrFrom16([16]byte(slices.Concat([]byte{0xfe, 0x80}, make([]byte, 8), h.MAC[:])))
	return h.As(linkLocal.String()).ICMPv6(MACOf(address), address, kind, 1, body...)
}

func (h Host) arp(to [6]byte, operation int, targetMAC [6]byte, target string) []byte {
	return h.Ethernet(to, 0x0806, []byte{0, 1, 8, 0, 6, 4}, u16(operation), h.MAC[:], ip(h.IPv4), targetMAC[:], ip(target))
}

// Ask returns an ARP request or a neighbour solicitation, to everyone who may
// have the address.
func (h Host) Ask(target string) []byte {
	if is4(target) {
		return h.arp(Everyone, 1, [6]byte{}, target)
	}
	group := netip.AddrFrom16([16]byte(append(ip("ff02::1:ff00:0")[:13], ip(target)[13:]...))).String()
	var option []byte
	if h.IPv6 != "::" {
		option = append([]byte{1, 1}, h.MAC[:]...)
	}
	return h.ICMPv6(MACOf(group), group, 135, 255, make([]byte, 4), ip(target), option)
}

// AskDirectly returns a request to the one host that is thought to have the address.
func (h Host) AskDirectly(to [6]byte, target string) []byte {
	if is4(target) {
		return h.arp(to, 1, [6]byte{}, target)
	}
	return h.ICMPv6(to, target, 135, 255, make([]byte, 4), ip(target), []byte{1, 1}, h.MAC[:])
}

// Probe returns a request that asks whether an address is free.
func (h Host) Probe(target string) []byte { return h.As("0.0.0.0").As("::").Ask(target) }

// Answer returns an ARP reply, or a neighbour advertisement with these flags.
func (h Host) Answer(to [6]byte, address string, flags byte) []byte {
	if is4(address) {
		return h.arp(to, 2, to, address)
	}
	return h.ICMPv6(to, address, 136, 255, []byte{flags, 0, 0, 0}, ip(h.IPv6), []byte{2, 1}, h.MAC[:])
}

// Announce returns a gratuitous ARP request or an unsolicited advertisement.
func (h Host) Announce(address string) []byte {
	if h = h.As(address); is4(address) {
		return h.Ask(address)
	}
	return h.Answer(MACOf("ff02::1"), "ff02::1", Override)
}

// AdvertiseRouter returns a router advertisement.
func (h Host) AdvertiseRouter() []byte {
	return h.ICMPv6(MACOf("ff02::1"), "ff02::1", 134, 255, []byte{64, 0, 7, 8}, make([]byte, 8))
}

// Report returns an IGMPv3 or MLDv2 report of one record.
func (h Host) Report(kind byte, group string, sources ...string) []byte {
	body := slices.Concat(u16(0), u16(1), []byte{kind, 0}, u16(len(sources)), ip(group))
	for _, source := range sources {
		body = append(body, ip(source)...)
	}
	if is4(group) {
		return h.IGMP("224.0.0.22", 0x22, 0, body)
	}
	return h.mld("ff02::16", 143, body)
}

// JoinV1 returns an IGMPv1 report.
func (h Host) JoinV1(group string) []byte { return h.IGMP(group, 0x12, 0, ip(group)) }

// Join returns an IGMPv2 or MLDv1 report.
func (h Host) Join(group string) []byte {
	if is4(group) {
		return h.IGMP(group, 0x16, 0, ip(group))
	}
	return h.mld(group, 131, make([]byte, 4), ip(group))
}

// Leave returns an IGMPv2 leave or an MLDv1 done.
func (h Host) Leave(group string) []byte {
	if is4(group) {
		return h.IGMP("224.0.0.2", 0x17, 0, ip(group))
	}
	return h.mld("ff02::2", 132, make([]byte, 4), ip(group))
}

// Query returns an IGMPv2 or MLDv1 general query, in the family of an address.
func (h Host) Query(like string) []byte {
	if is4(like) {
		return h.IGMP("224.0.0.1", 0x11, 100, make([]byte, 4))
	}
	return h.mld("ff02::1", 130, u16(10_000), make([]byte, 18))
}
