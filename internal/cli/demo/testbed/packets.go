package testbed

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"sync"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/topology"
)

// Deliveries says where test packets left the fabric.
type Deliveries struct {
	// Intact counts, by port, those that arrived byte for byte as sent, but for
	// the tag that a port in a VLAN adds or removes.
	Intact map[topology.Port]int
	// Damaged counts the others.
	Damaged int
}

// Send sends packets from a flow's source that match the flow, and returns
// where the switches delivered them.
func (b *Bed) Send(flow controller.Flow, packets int) (Deliveries, error) {
	got := Deliveries{Intact: map[topology.Port]int{}}
	source, err := b.Controller.Host(flow.Source)
	if err != nil {
		return got, err
	}
	if source.Switch == "" {
		return got, fmt.Errorf("the port of host %s is not known", source.Name)
	}
	b.mu.Lock()
	b.serial++
	payload := fmt.Appendf(nil, "yesno test packet %020d", b.serial)
	b.mu.Unlock()
	frame, err := Frame(source, *flow.Match, payload)
	if err != nil {
		return got, err
	}
	wantAt := b.expected(source, frame)

	var mu sync.Mutex
	open := true
	stop := b.Listen(func(port topology.Port, received []byte) {
		mu.Lock()
		defer mu.Unlock()
		switch {
		case !open || !bytes.Contains(received, payload):
		case bytes.Equal(received, wantAt(port)):
			got.Intact[port]++
		default:
			got.Damaged++
		}
	})
	defer stop()
	for range packets {
		b.Fabric.Send(topology.Port{Switch: source.Switch, Number: source.Port}, bytes.Clone(frame))
	}
	mu.Lock()
	defer mu.Unlock()
	open = false
	return got, nil
}

// expected returns a function that gives a host's frame as it should leave by a port.
func (b *Bed) expected(source controller.Host, frame []byte) func(topology.Port) []byte {
	if dataplane.VLANOf(frame) == 0 {
		frame = dataplane.WithVLAN(frame, source.VLAN)
	}
	untagged := map[topology.Port]dataplane.PortVLANs{}
	if vlan := dataplane.VLANOf(frame); vlan != 0 {
		for _, h := range b.Controller.Hosts() {
			if h.VLAN == vlan {
				untagged[topology.Port{Switch: h.Switch, Number: h.Port}] = dataplane.PortVLANs{Untagged: vlan}
			}
		}
	}
	return func(port topology.Port) []byte { return untagged[port].Transmit(frame) }
}

// testPort is the transport port of test packets where the match names none: the
// discard service's.
const testPort = 9

var protocols = map[string]layers.IPProtocol{
	"": layers.IPProtocolUDP, "udp": layers.IPProtocolUDP, "tcp": layers.IPProtocolTCP, "sctp": layers.IPProtocolSCTP,
	"icmp": layers.IPProtocolICMPv4, "icmpv6": layers.IPProtocolICMPv6,
}

// Frame returns an Ethernet frame that a host could send and that match selects.
// The match must be filled in, as the controller returns it.
func Frame(from controller.Host, match controller.Match, payload []byte) ([]byte, error) {
	protocol, named := protocols[match.Protocol]
	if !named {
		number, err := strconv.ParseUint(match.Protocol, 10, 8)
		if err != nil {
			return nil, fmt.Errorf("the match's protocol: %w", err)
		}
		protocol = layers.IPProtocol(number)
	}
	ethernet := &layers.Ethernet{EthernetType: layers.EthernetTypeIPv4}
	var err error
	if ethernet.SrcMAC, err = net.ParseMAC(cmp.Or(from.MAC, "02:00:00:00:00:00")); err != nil {
		return nil, err
	}
	destination, err := netip.ParseAddr(match.Destination)
	if err == nil {
		ethernet.DstMAC = macFor(destination)
	} else if ethernet.DstMAC, err = net.ParseMAC(match.Destination); err != nil {
		return nil, fmt.Errorf("the match's destination: %w", err)
	} else if destination = netip.MustParseAddr("192.0.2.1"); protocol == layers.IPProtocolICMPv6 {
		destination = netip.MustParseAddr("2001:db8::1")
	}

	source := sourceAddress(from, match, destination).AsSlice()
	var network interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: 64, Protocol: protocol, SrcIP: source, DstIP: destination.AsSlice()}
	if destination.Is6() {
		ethernet.EthernetType = layers.EthernetTypeIPv6
		network = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: protocol, SrcIP: source, DstIP: destination.AsSlice()}
	}

	stack := []gopacket.SerializableLayer{ethernet, network}
	switch port := cmp.Or(match.Port, testPort); protocol {
	case layers.IPProtocolUDP:
		udp := &layers.UDP{SrcPort: testPort, DstPort: layers.UDPPort(port)}
		stack, err = append(stack, udp), udp.SetNetworkLayerForChecksum(network)
	case layers.IPProtocolTCP:
		tcp := &layers.TCP{SrcPort: testPort, DstPort: layers.TCPPort(port)}
		stack, err = append(stack, tcp), tcp.SetNetworkLayerForChecksum(network)
	case layers.IPProtocolSCTP:
		stack = append(stack, &layers.SCTP{SrcPort: testPort, DstPort: layers.SCTPPort(port)})
	default: // the payload alone
	}
	if err != nil {
		return nil, err
	}
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buffer, options, append(stack, gopacket.Payload(payload))...); err != nil {
		return nil, err
	}
	return dataplane.WithVLAN(buffer.Bytes(), tagFor(from, match)), nil
}

// tagFor returns the VLAN to tag a frame with, or 0 for no tag.
func tagFor(from controller.Host, match controller.Match) uint16 {
	if anyVLAN := match.VLAN == 0 && !match.Untagged; anyVLAN && from.VLAN == 0 && len(from.Trunk) > 0 {
		return from.Trunk[0] // its port would drop an untagged frame
	}
	return match.VLAN
}

// macFor returns a group's MAC address (RFC 1112, RFC 2464), or else a unicast
// one that no host has.
func macFor(ip netip.Addr) net.HardwareAddr {
	if !ip.IsMulticast() {
		return net.HardwareAddr{0x02, 0xff, 0xff, 0xff, 0xff, 0xff}
	}
	mac := hostnet.GroupMAC(ip)
	return mac[:]
}

func sourceAddress(from controller.Host, match controller.Match, destination netip.Addr) netip.Addr {
	for _, text := range append([]string{match.Source}, from.Addresses...) {
		if ip, err := netip.ParseAddr(text); err == nil && ip.Is4() == destination.Is4() {
			return ip
		}
	}
	if destination.Is4() {
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}
