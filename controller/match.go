package controller

import (
	"errors"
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
	switch {
	case m.VLAN != 0 && m.Untagged:
		return key, refuse(ErrInvalid, "match.untagged", "a flow matches either a VLAN or untagged frames")
	case m.VLAN != 0 || m.Untagged:
		key.VLAN = dataplane.InVLAN(m.VLAN)
	}
	if m.VLAN != 0 {
		if err := checkVLAN("match.vlan", m.VLAN); err != nil {
			return key, err
		}
	}
	key.DstPort = m.Port
	return key, checkProtocol(key)
}

func checkVLAN(path string, id uint16) error {
	if id < 1 || id > dataplane.MaxVLAN {
		return refuse(ErrInvalid, path, "%d is not a VLAN from 1 to %d", id, dataplane.MaxVLAN)
	}
	return nil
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
	if id, one := k.VLAN.ID(); one {
		m.VLAN, m.Untagged = id, id == 0
	}
	if k.Source.IsValid() {
		m.Source = k.Source.String()
	}
	if m.Protocol = protocolNames[k.Protocol]; m.Protocol == "" && k.Protocol != 0 {
		m.Protocol = strconv.Itoa(int(k.Protocol))
	}
	return m
}
