package hostnet

import (
	"net"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// Kind says what a frame is for.
type Kind int

// The kinds of frame.
const (
	// Invalid is a runt, or a message of the kinds below that hosts would discard.
	Invalid Kind = iota
	Data
	// RouterDiscovery is a router solicitation or advertisement.
	RouterDiscovery
	// Request is an ARP request or a neighbour solicitation.
	Request
	// Reply is an ARP reply or a neighbour advertisement.
	Reply
	// Report is an IGMP or MLD report, leave or done.
	Report
	// Query is an IGMP or MLD query.
	Query
)

// Role says whether a frame declares its sender to be an IPv6 router or a host. Most
// frames leave that Unsaid.
type Role int

// The roles.
const (
	Unsaid Role = iota
	Host
	Router
)

// Frame is a frame that has been read.
type Frame struct {
	dataplane.Headers
	Kind Kind
	// Claim is the address, if any, that receivers would bind to ClaimMAC. A Request
	// without one asks whether Target is free.
	Claim    netip.Addr
	ClaimMAC MAC
	// Target is the address that a Request asks for.
	Target netip.Addr
	Role   Role
	// Records is what a Report says of snooped groups.
	Records []Record
}

const (
	protocolPIM = 103
	// onLinkHopLimit is the hop limit that shows a message to have passed no router.
	onLinkHopLimit = 255
	// igmpLength is that of the shortest IGMP message, and of a report's head.
	igmpLength = 8
)

// Parse reads a frame.
func Parse(frame []byte) *Frame {
	if len(frame) < dataplane.EthernetLength {
		return &Frame{}
	}
	f := &Frame{Headers: ParseHeaders(frame), Kind: Data}
	switch {
	case f.EtherType == dataplane.TypeARP:
		f.Kind = f.readARP()
	case f.SourceIP.Is4() && f.Protocol == dataplane.ProtocolIGMP:
		f.Kind = f.readIGMP(f.Message())
	case f.SourceIP.Is4In6() || f.DestinationIP.Is4In6():
		f.Kind = Invalid // an IPv4-mapped address would be mistaken for IPv4
	case f.SourceIP.Is6() && f.Protocol == dataplane.ProtocolICMPv6 && len(f.Payload) > 0:
		f.Kind = f.readICMPv6(f.Message())
	}
	return f
}

// FromMulticastRouter reports whether the sender has shown itself to route
// groups. Queries with no source address come from switches (RFC 4541).
func (f *Frame) FromMulticastRouter() bool {
	isPIM := f.Protocol == protocolPIM && f.DestinationIP.IsLinkLocalMulticast()
	return (f.Kind == Query || isPIM) && !f.SourceIP.IsUnspecified()
}

func address(ip net.IP) netip.Addr {
	a, _ := netip.AddrFromSlice(ip)
	return a
}

func decodes(layer interface {
	DecodeFromBytes([]byte, gopacket.DecodeFeedback) error
}, data []byte) bool {
	return layer.DecodeFromBytes(data, gopacket.NilDecodeFeedback) == nil
}

func (f *Frame) readARP() Kind {
	var arp layers.ARP
	if !decodes(&arp, f.Payload) || arp.Protocol != layers.EthernetTypeIPv4 || arp.HwAddressSize != 6 || arp.ProtAddressSize != 4 {
		return Invalid
	}
	f.claim(address(arp.SourceProtAddress), MAC(arp.SourceHwAddress))
	switch arp.Operation {
	case layers.ARPRequest:
		f.Target = address(arp.DstProtAddress)
		return Request
	case layers.ARPReply:
		return Reply
	}
	return Invalid
}

func (f *Frame) claim(ip netip.Addr, mac MAC) {
	if !ip.IsUnspecified() {
		f.Claim, f.ClaimMAC = ip, mac
	}
}

func checksumIsValid(message []byte, pseudoHeader uint32) bool {
	return gopacket.FoldChecksum(gopacket.ComputeChecksum(message, pseudoHeader)) == 0
}

func (f *Frame) readIGMP(message []byte) Kind {
	if len(message) < igmpLength || !checksumIsValid(message, 0) {
		return Invalid
	}
	switch group := address(message[4:8]); layers.IGMPType(message[0]) {
	case layers.IGMPMembershipQuery:
		return Query
	case layers.IGMPMembershipReportV1:
		f.record(JoinV1, group, nil)
	case layers.IGMPMembershipReportV2:
		f.record(Join, group, nil)
	case layers.IGMPLeaveGroup:
		f.record(Leave, group, nil)
	case layers.IGMPMembershipReportV3:
		// gopacket keeps the records before a damaged one, and reports no error.
		var report layers.IGMP
		if !decodes(&report, message) || len(report.GroupRecords) != int(report.NumberOfGroupRecords) {
			return Invalid
		}
		for _, r := range report.GroupRecords {
			f.filterRecord(RecordType(r.Type), r.MulticastAddress, r.SourceAddresses)
		}
	default:
		return Data // RFC 4541 has unknown types flooded
	}
	return Report
}

func (f *Frame) filterRecord(kind RecordType, group net.IP, sources []net.IP) {
	if kind >= IsInclude && kind <= Block {
		f.record(kind, address(group), sources)
	}
}

func (f *Frame) record(kind RecordType, group netip.Addr, sources []net.IP) {
	if !Snooped(group) {
		return
	}
	r := Record{Type: kind, Group: group}
	for _, source := range sources {
		r.Sources = append(r.Sources, address(source))
	}
	f.Records = append(f.Records, r)
}

func (f *Frame) readICMPv6(message []byte) Kind {
	var read func(kind uint8, body []byte) Kind
	switch f.Payload[0] {
	case layers.ICMPv6TypeRouterSolicitation, layers.ICMPv6TypeRouterAdvertisement,
		layers.ICMPv6TypeNeighborSolicitation, layers.ICMPv6TypeNeighborAdvertisement:
		read = f.readDiscovery
	case layers.ICMPv6TypeMLDv1MulticastListenerQueryMessage, layers.ICMPv6TypeMLDv1MulticastListenerReportMessage,
		layers.ICMPv6TypeMLDv1MulticastListenerDoneMessage, layers.ICMPv6TypeMLDv2MulticastListenerReportMessageV2:
		read = f.readMLD
	default:
		return Data
	}
	sum := gopacket.ComputeChecksum(f.SourceIP.AsSlice(), uint32(len(message))+uint32(f.Protocol))
	if len(message) < 4 || !checksumIsValid(message, gopacket.ComputeChecksum(f.DestinationIP.AsSlice(), sum)) {
		return Invalid
	}
	return read(message[0], message[4:])
}

func (f *Frame) readDiscovery(kind uint8, body []byte) Kind {
	var (
		rs layers.ICMPv6RouterSolicitation
		ra layers.ICMPv6RouterAdvertisement
		ns layers.ICMPv6NeighborSolicitation
		na layers.ICMPv6NeighborAdvertisement
	)
	switch {
	case f.HopLimit != onLinkHopLimit:
	case kind == layers.ICMPv6TypeRouterSolicitation && decodes(&rs, body):
		f.claim(f.SourceIP, f.linkAddress(rs.Options, layers.ICMPv6OptSourceAddress))
		return RouterDiscovery
	case kind == layers.ICMPv6TypeRouterAdvertisement && decodes(&ra, body):
		f.claim(f.SourceIP, f.linkAddress(ra.Options, layers.ICMPv6OptSourceAddress))
		f.Role = Router
		return RouterDiscovery
	case kind == layers.ICMPv6TypeNeighborSolicitation && decodes(&ns, body):
		f.claim(f.SourceIP, f.linkAddress(ns.Options, layers.ICMPv6OptSourceAddress))
		f.Target = address(ns.TargetAddress)
		return Request
	case kind == layers.ICMPv6TypeNeighborAdvertisement && decodes(&na, body):
		f.claim(address(na.TargetAddress), f.linkAddress(na.Options, layers.ICMPv6OptTargetAddress))
		if f.Role = Host; na.Router() {
			f.Role = Router
		}
		return Reply
	}
	return Invalid
}

// linkAddress returns the MAC address in an option, or else the sender's.
func (f *Frame) linkAddress(options layers.ICMPv6Options, kind layers.ICMPv6Opt) MAC {
	for _, option := range options {
		if option.Type == kind && len(option.Data) >= len(MAC{}) {
			return MAC(option.Data)
		}
	}
	return f.Source
}

func (f *Frame) readMLD(kind uint8, body []byte) Kind {
	var (
		v1 layers.MLDv1Message
		v2 layers.MLDv2MulticastListenerReportMessage
	)
	switch {
	case kind == layers.ICMPv6TypeMLDv2MulticastListenerReportMessageV2:
		if !decodes(&v2, body) {
			return Invalid
		}
		for _, r := range v2.MulticastAddressRecords {
			f.filterRecord(RecordType(r.RecordType), r.MulticastAddress, r.SourceAddresses)
		}
	case !decodes(&v1, body):
		return Invalid
	case kind == layers.ICMPv6TypeMLDv1MulticastListenerReportMessage:
		f.record(Join, address(v1.MulticastAddress), nil)
	case kind == layers.ICMPv6TypeMLDv1MulticastListenerDoneMessage:
		f.record(Leave, address(v1.MulticastAddress), nil)
	case f.SourceIP.IsLinkLocalUnicast():
		return Query
	default:
		return Invalid
	}
	return Report
}
