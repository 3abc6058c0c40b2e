package hostnet

import (
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// Querier is the source address of the controller's queries.
var Querier = MAC{0x02, 'y', 'e', 's', 'n', 0x03}

// The IP sources of queries, unless others are set. The lowest address wins the election
// of a querier, and 0.0.0.0 takes no part, so these leave a real router its role.
var (
	DefaultQuerierIPv4 = netip.IPv4Unspecified()
	DefaultQuerierIPv6 = netip.MustParseAddr("fe80::ffff:ffff:ffff:ffff")
)

// Robustness is how many queries in a row a member must miss to be dropped.
const Robustness = 2

// Flags of a neighbour advertisement.
const (
	flagRouter    = 0x80
	flagSolicited = 0x40
	flagOverride  = 0x20
)

func serialize(from, to MAC, etherType layers.EthernetType, stack ...gopacket.SerializableLayer) []byte {
	ethernet := &layers.Ethernet{SrcMAC: from[:], DstMAC: to[:], EthernetType: etherType}
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buffer, options, append([]gopacket.SerializableLayer{ethernet}, stack...)...); err != nil {
		panic(err) // only for an address of the wrong length
	}
	return buffer.Bytes()
}

func icmpv6(from, to MAC, ip *layers.IPv6, kind uint8, body gopacket.SerializableLayer) []byte {
	ip.Version, ip.NextHeader = 6, layers.IPProtocolICMPv6
	icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(kind, 0)}
	_ = icmp.SetNetworkLayerForChecksum(ip) // fails only for a layer that is not IP
	return serialize(from, to, layers.EthernetTypeIPv6, ip, icmp, body)
}

// Answer returns the ARP reply or neighbour advertisement that the owner of an
// address would send for a Request, which either asks for that address or claims it.
// It is in the request's VLAN.
func (f *Frame) Answer(ip netip.Addr, owner MAC, router bool) []byte {
	return dataplane.WithVLAN(f.untaggedAnswer(ip, owner, router), f.VLAN)
}

func (f *Frame) untaggedAnswer(ip netip.Addr, owner MAC, router bool) []byte {
	if ip.Is4() {
		asker := netip.IPv4Unspecified()
		if f.Claim.IsValid() {
			asker = f.Claim
		}
		return serialize(owner, f.Source, layers.EthernetTypeARP, &layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPReply,
			SourceHwAddress: owner[:], SourceProtAddress: ip.AsSlice(),
			DstHwAddress: f.Source[:], DstProtAddress: asker.AsSlice(),
		})
	}
	advertisement := &layers.ICMPv6NeighborAdvertisement{
		Flags:         flagOverride,
		TargetAddress: ip.AsSlice(),
		Options:       layers.ICMPv6Options{{Type: layers.ICMPv6OptTargetAddress, Data: owner[:]}},
	}
	if router {
		advertisement.Flags |= flagRouter
	}
	to, toMAC := allNodes, GroupMAC(allNodes) // for an asker with no address to answer to
	if f.Claim.IsValid() && f.Claim != ip {
		to, toMAC = f.Claim, f.Source
		advertisement.Flags |= flagSolicited
	}
	header := &layers.IPv6{HopLimit: onLinkHopLimit, SrcIP: ip.AsSlice(), DstIP: to.AsSlice()}
	return icmpv6(owner, toMAC, header, layers.ICMPv6TypeNeighborAdvertisement, advertisement)
}

// NewQuery returns an IGMPv3 or MLDv2 query, which hosts of earlier versions
// answer too. An unspecified group asks for all the groups of its family. Hosts
// are given wait to answer, at most 12.7 s, and told the interval between queries.
// source is of the group's family, and for IPv6 link-local, or hosts ignore the query.
func NewQuery(source, group netip.Addr, wait, interval time.Duration) []byte {
	to := group
	if group.Is4() {
		if group.IsUnspecified() {
			to = allSystems
		}
		// gopacket cannot write IGMP.
		message := []byte{byte(layers.IGMPMembershipQuery), byte(min(max(wait/(100*time.Millisecond), 1), 127)), 0, 0}
		message = append(append(message, group.AsSlice()...), Robustness, intervalCode(interval), 0, 0)
		be.PutUint16(message[2:], gopacket.FoldChecksum(gopacket.ComputeChecksum(message, 0)))
		return serialize(Querier, GroupMAC(to), layers.EthernetTypeIPv4, &layers.IPv4{
			Version: 4, TOS: 0xc0, TTL: 1, Protocol: layers.IPProtocolIGMP,
			SrcIP: source.AsSlice(), DstIP: to.AsSlice(),
			Options: []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}, // router alert
		}, gopacket.Payload(message))
	}

	if group.IsUnspecified() {
		to = allNodes
	}
	alert := &layers.IPv6HopByHop{Options: []*layers.IPv6HopByHopOption{
		{OptionType: 5, OptionData: []byte{0, 0}}, // router alert, for MLD
		{OptionType: 1}, // padding
	}}
	alert.NextHeader = layers.IPProtocolICMPv6
	header := &layers.IPv6{HopLimit: 1, SrcIP: source.AsSlice(), DstIP: to.AsSlice(), HopByHop: alert}
	return icmpv6(Querier, GroupMAC(to), header, layers.ICMPv6TypeMLDv1MulticastListenerQueryMessage,
		&layers.MLDv2MulticastListenerQueryMessage{
			MaximumResponseCode:        uint16(min(max(wait.Milliseconds(), 1), 12_700)),
			MulticastAddress:           group.AsSlice(),
			QueriersRobustnessVariable: Robustness,
			QueriersQueryIntervalCode:  intervalCode(interval),
		})
}

// intervalCode gives seconds as they are up to 127, and from there as a 3-bit
// exponent and a 4-bit mantissa.
func intervalCode(interval time.Duration) uint8 {
	seconds := min(max(int64(interval/time.Second), 1), 0x1f<<10)
	if seconds < 0x80 {
		return uint8(seconds)
	}
	exponent := 0
	for seconds>>(exponent+3) > 0x1f {
		exponent++
	}
	return uint8(0x80 | exponent<<4 | int(seconds>>(exponent+3))&0xf)
}
