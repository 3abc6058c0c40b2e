package capture

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

// Wrapped is a host's frame on its way through the fabric.
type Wrapped struct {
	Header planner.Header
	// Flood is set for a frame that follows a spanning tree. Its Header holds only
	// the tree's ID, and no filter.
	Flood *Flood
	TTL   int
	// Detour is set for a frame that is wrapped twice, to go round a link. The other
	// fields are those of the frame inside.
	Detour *Detour
	// NoDetour is the mark of a flow that keeps to its own tree.
	NoDetour bool
	// Inner is the host's frame, as far as it was captured.
	Inner []byte
	// Padding counts the zero digits that [ParseHex] put before a short header.
	Padding int
}

// Flood names the spanning tree that a frame follows.
type Flood struct {
	// Tree is text in JSON, where a reader of floats would round it.
	Tree uint64 `json:"tree,string"`
}

func (f Flood) String() string { return fmt.Sprint("flood on tree ", f.Tree) }

// Detour is the second wrapping of a frame that goes round a link.
type Detour struct {
	Header planner.Header `json:"header"`
	// TTL is how many links the detour has left, counting the one that the frame is on.
	TTL int `json:"ttl"`
}

// HeaderDigits is the length of a whole header in hex.
const HeaderDigits = 64

// Unwrap reports false for a frame that is not in the fabric's format.
func Unwrap(frame []byte) (Wrapped, bool) {
	var detour *Detour
	w, ok := readWrapping(frame)
	if ok && w.IsOnDetour() {
		detour = &Detour{w.Header(), w.TTL()}
		w, ok = readWrapping(w.Inner())
	}
	if !ok || w.IsOnDetour() { // no frame is wrapped three times
		return Wrapped{}, false
	}
	wrapped := Wrapped{Header: w.Header(), TTL: w.TTL(), Detour: detour, NoDetour: !w.MayDetour(), Inner: w.Inner()}
	if tree, ok := w.Tree(); ok {
		wrapped.Flood = &Flood{tree}
	}
	return wrapped, true
}

// readWrapping reads a frame's outermost wrapping, wherever its VLAN tag is.
func readWrapping(frame []byte) (w dataplane.Wrapped, ok bool) {
	w = dataplane.MoveTagInside(frame)
	return w, dataplane.IsWrapped(w) && w.IsReadable()
}

// ErrNotHex is the error of [ParseHex] for text that has other characters.
var ErrNotHex = errors.New("not hexadecimal")

// ParseHex reads a header of up to 64 digits, or a wrapped frame, whose Inner is
// then not nil. Spaces, colons and underscores may stand between the digits.
func ParseHex(text string) (Wrapped, error) {
	digits := strings.Join(strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return strings.ContainsRune(" \t\r\n:_", r) }), "")
	digits = strings.TrimPrefix(digits, "0x")
	if digits == "" || strings.Trim(digits, "0123456789abcdef") != "" {
		return Wrapped{}, ErrNotHex
	}
	var header planner.Header
	if header.UnmarshalText([]byte(digits)) == nil {
		return Wrapped{Header: header, Padding: HeaderDigits - len(digits)}, nil
	}
	frame, err := hex.DecodeString(digits)
	if wrapped, ok := Unwrap(frame); ok && err == nil {
		return wrapped, nil
	}
	return Wrapped{}, fmt.Errorf("%d hex digits are too many for a header, which has 64, and are not a frame wrapped in NSH", len(digits))
}

// Describe sums up a host's frame, as "10.0.0.1:5000 > 239.1.1.1:5001 udp vlan 10".
func Describe(frame []byte) string {
	if vlan := dataplane.VLANOf(frame); vlan != 0 {
		return fmt.Sprint(describePacket(frame), " vlan ", vlan)
	}
	return describePacket(frame)
}

func describePacket(frame []byte) string {
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
	ethernet, ok := packet.LinkLayer().(*layers.Ethernet)
	if !ok {
		return "cut short"
	}
	var from, to net.IP
	var protocol layers.IPProtocol
	switch ip := packet.NetworkLayer().(type) {
	case *layers.IPv4:
		from, to, protocol = ip.SrcIP, ip.DstIP, ip.Protocol
	case *layers.IPv6:
		from, to, protocol = ip.SrcIP, ip.DstIP, ip.NextHeader
		if ip.HopByHop != nil {
			protocol = ip.HopByHop.NextHeader
		}
	}
	if to == nil {
		return fmt.Sprintf("%v > %v type 0x%04x", ethernet.SrcMAC, ethernet.DstMAC, dataplane.ParseHeaders(frame, 0).EtherType)
	}
	name := strings.ToLower(protocol.String())
	if strings.HasPrefix(name, "unknown") {
		name = "protocol " + strconv.Itoa(int(protocol))
	}
	if transport := packet.TransportLayer(); transport != nil {
		if source, destination := transport.TransportFlow().Endpoints(); len(destination.Raw()) == 2 {
			return net.JoinHostPort(from.String(), source.String()) + " > " + net.JoinHostPort(to.String(), destination.String()) + " " + name
		}
	}
	return fmt.Sprintf("%v > %v %s", from, to, name)
}
