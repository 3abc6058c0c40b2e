package controller

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"strconv"
	"strings"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

var protocolNames = map[uint8]string{
	dataplane.ProtocolICMP: "icmp", dataplane.ProtocolIGMP: "igmp", dataplane.ProtocolTCP: "tcp",
	dataplane.ProtocolUDP: "udp", dataplane.ProtocolICMPv6: "icmpv6", dataplane.ProtocolSCTP: "sctp",
}

func parseProtocol(text string) (uint8, bool) {
	for number, name := range protocolNames {
		if strings.EqualFold(text, name) {
			return number, true
		}
	}
	number, err := strconv.ParseUint(text, 10, 8)
	return uint8(number), err == nil && number > 0
}

// parseMatch returns the key of a match, without its port. With no destination,
// the key has none either.
func parseMatch(m *Match) (key FlowKey, err error) {
	if m == nil {
		return key, nil
	}
	if destination := strings.TrimSpace(m.Destination); destination != "" {
		ip, isIP := parseIP(destination)
		mac, isMAC := parseMAC(destination)
		switch {
		case isIP && !ip.IsUnspecified():
			key.IP = ip
		case isMAC && mac != [6]byte{}:
			key.MAC = mac
		case strings.Contains(destination, "/"):
			return key, refuse(ErrInvalid, "match.destination", "%s is a prefix, and a flow matches one address", quote(destination))
		default:
			return key, refuse(ErrInvalid, "match.destination", "%s is not a usable IPv4, IPv6 or MAC address", quote(destination))
		}
	}
	var ok bool
	if protocol := strings.TrimSpace(m.Protocol); protocol != "" {
		if key.Protocol, ok = parseProtocol(protocol); !ok {
			return key, refuse(ErrInvalid, "match.protocol",
				"%s is not udp, tcp, sctp, icmp, icmpv6 or a number from 1 to 255", quote(protocol))
		}
	}
	if m.Source != "" {
		if key.Source, ok = parseIP(m.Source); !ok {
			return key, refuse(ErrInvalid, "match.source", "%s is not an IP address", quote(m.Source))
		}
	}
	key.DstPort = m.Port
	return key, checkProtocol(key)
}

// checkProtocol refuses a key that no frame could enter by.
func checkProtocol(key FlowKey) error {
	if bad, ok := errors.AsType[*dataplane.KeyError](dataplane.CheckProtocol(key)); ok {
		return refuse(ErrInvalid, "match."+bad.Field, "%s", bad.Message)
	}
	return nil
}

// matchOf returns a key as users see it.
func matchOf(k FlowKey) *Match {
	m := &Match{Port: k.DstPort}
	if k.IP.IsValid() {
		m.Destination = k.IP.String()
	} else if dataplane.HasDestination(k) {
		m.Destination = formatMAC(k.MAC)
	}
	if k.Source.IsValid() {
		m.Source = k.Source.String()
	}
	if m.Protocol = protocolNames[k.Protocol]; m.Protocol == "" && k.Protocol != 0 {
		m.Protocol = strconv.Itoa(int(k.Protocol))
	}
	return m
}

// Free groups begin in the organisation-local scope (RFC 2365), and stop short
// of 239.255.0.0/16, where hosts' own protocols live.
const (
	firstGroup = 239<<24 | 192<<16
	groupCount = 63 << 16
)

// groupPool hands out multicast groups that no flow uses.
type groupPool struct {
	users map[uint32]int32 // by offset from firstGroup
	last  uint32           // the offset last handed out
}

func groupOffset(ip netip.Addr) (uint32, bool) {
	if !ip.Is4() {
		return 0, false
	}
	offset := binary.BigEndian.Uint32(ip.AsSlice()) - firstGroup
	return offset, offset < groupCount
}

func (p *groupPool) take(ip netip.Addr) {
	if offset, ok := groupOffset(ip); ok {
		if p.users == nil {
			p.users = map[uint32]int32{}
		}
		p.users[offset]++
	}
}

func (p *groupPool) release(ip netip.Addr) {
	if offset, ok := groupOffset(ip); ok {
		if p.users[offset]--; p.users[offset] == 0 {
			delete(p.users, offset)
		}
	}
}

// next returns a group that neither p nor inUse has, and takes it. Going on from
// the last one leaves a deleted flow's group unused for as long as possible.
func (p *groupPool) next(inUse *groupPool) (netip.Addr, bool) {
	for range groupCount {
		p.last = (p.last + 1) % groupCount
		if p.users[p.last] == 0 && inUse.users[p.last] == 0 {
			var bytes [4]byte
			binary.BigEndian.PutUint32(bytes[:], firstGroup+p.last)
			p.take(netip.AddrFrom4(bytes))
			return netip.AddrFrom4(bytes), true
		}
	}
	return netip.Addr{}, false
}
