package dataplane

import (
	"encoding/binary"
	"slices"

	"github.com/yesno-sdn/yesno/planner"
)

// Port numbers begin at 1.
const (
	// MaxPort is the highest port of any switch: the last of OpenFlow's 16-bit range.
	MaxPort = 0xfeff
	// MaxUnlistedPort is the highest port of a switch that does not list its ports.
	// That is a P4 switch, whose next port leads to the controller.
	MaxUnlistedPort = 509
)

// EtherTypes.
const (
	TypeIPv4        = 0x0800
	TypeARP         = 0x0806
	TypeVLAN        = 0x8100
	TypeIPv6        = 0x86dd
	TypeServiceVLAN = 0x88a8
	TypeLLDP        = 0x88cc
	TypeNSH         = 0x894f
)

// IP protocol numbers.
const (
	ProtocolICMP     = 1
	ProtocolIGMP     = 2
	ProtocolTCP      = 6
	ProtocolUDP      = 17
	ProtocolFragment = 44
	ProtocolICMPv6   = 58
	ProtocolSCTP     = 132
)

// Destination addresses of the LLDP frames that test a link from one end.
var (
	EchoRequest = [6]byte{0x02, 'y', 'e', 's', 'n', 0x01}
	EchoReply   = [6]byte{0x02, 'y', 'e', 's', 'n', 0x02}
)

// The ingress wraps a host's frame in Ethernet and NSH (RFC 8300):
//
//	 0  the header's first 12 bytes, as the two MAC addresses
//	12  TypeNSH
//	14  NSH's first word: version, flags, TTL and format
//	18  the header's other 20 bytes, as NSH's service path and context
//	38  the host's frame
//
// NSH's two flags, O and the unassigned one, say what the frame is:
//
//	00  a flow's
//	01  a flood: the header's last 8 bytes are the ID of a [Tree], and the others are zero
//	10  a flow's, which may take no [Detour]
//	11  on a detour: in place of a host's frame it holds a wrapped one
//
// A switch that cannot wrap a tagged frame moves the tag to the outer Ethernet header,
// at byte 12. Every switch reads both forms: see [MoveTagInside].
const (
	// EthernetLength is the length of an Ethernet header with no VLAN tag.
	EthernetLength = 14
	// Overhead is how many bytes the wrapping adds to a frame.
	Overhead = 38
	// DetourOverhead is the most that a frame grows by: two wrappings, and a VLAN tag.
	DetourOverhead = 2*Overhead + tagLength

	etherTypeAt  = 12
	nshWordAt    = 14
	headerRestAt = 18

	floodFlag    = 1 << 28
	noDetourFlag = 1 << 29
	detourFlags  = floodFlag | noDetourFlag

	ttlShift = 22
	ttlMask  = 0x3f
	// nshFormat is a length of 6 words, MD type 1 and next protocol Ethernet.
	nshFormat = 0x060103
)

var be = binary.BigEndian

// HasType reports whether a frame's outermost EtherType is the given one.
func HasType(frame []byte, etherType uint16) bool {
	return len(frame) >= EthernetLength && be.Uint16(frame[etherTypeAt:]) == etherType
}

// Wrapped is a frame between two switches. It has at least [Overhead] bytes.
type Wrapped []byte

// Wrap returns a host's frame as it leaves its ingress switch.
func Wrap(h planner.Header, frame []byte) Wrapped {
	b := h.Bytes()
	w := append(make([]byte, 0, Overhead+len(frame)), b[:etherTypeAt]...)
	w = be.AppendUint16(w, TypeNSH)
	w = be.AppendUint32(w, planner.MaxHops<<ttlShift|nshFormat)
	return append(append(w, b[etherTypeAt:]...), frame...)
}

// WrapFlood returns a host's frame as it leaves its ingress switch on a tree.
func WrapFlood(tree uint64, frame []byte) Wrapped {
	w := Wrap(planner.Header{3: tree}, frame)
	be.PutUint32(w[nshWordAt:], w.nshWord()|floodFlag)
	return w
}

// WrapDetour returns a wrapped frame as it starts on a detour of so many links.
func WrapDetour(h planner.Header, hops int, frame Wrapped) Wrapped {
	w := Wrap(h, frame)
	be.PutUint32(w[nshWordAt:], detourFlags|uint32(hops)<<ttlShift|nshFormat)
	return w
}

// MoveTagInside returns a wrapped frame whose outer Ethernet header has a VLAN tag
// with that tag in the host's frame, and any other frame as it is. frame is not changed.
func MoveTagInside(frame []byte) []byte {
	const tagEnd, innerTypeAt = etherTypeAt + tagLength, Overhead + tagLength + etherTypeAt
	if !hasTag(frame) || be.Uint16(frame[tagEnd:]) != TypeNSH || len(frame) < innerTypeAt+2 {
		return frame
	}
	return slices.Concat(frame[:etherTypeAt], frame[tagEnd:innerTypeAt], frame[etherTypeAt:tagEnd], frame[innerTypeAt:])
}

// IsWrapped reports whether a frame is NSH, and long enough to be a [Wrapped].
func IsWrapped(frame []byte) bool { return len(frame) >= Overhead && HasType(frame, TypeNSH) }

func (w Wrapped) nshWord() uint32 { return be.Uint32(w[nshWordAt:]) }

// HasFormat reports whether the bits after the TTL are those that [Wrap] writes.
// A P4 switch drops any other.
func (w Wrapped) HasFormat() bool { return w.nshWord()&(1<<ttlShift-1) == nshFormat }

// IsReadable is like HasFormat for a reader of captures: it ignores the bits that
// RFC 8300 leaves unassigned, and checks the version.
func (w Wrapped) IsReadable() bool { return w.nshWord()&0xc03f0fff == nshFormat }

// Header returns the yes-no filter that the frame carries.
func (w Wrapped) Header() planner.Header {
	var b [32]byte
	copy(b[:etherTypeAt], w)
	copy(b[etherTypeAt:], w[headerRestAt:])
	return planner.HeaderFromBytes(b)
}

// Tree returns the ID of a flood's tree. ok is false for any other frame.
func (w Wrapped) Tree() (id uint64, ok bool) {
	return w.Header()[3], w.nshWord()&detourFlags == floodFlag
}

// IsOnDetour reports whether the frame was made by [WrapDetour].
func (w Wrapped) IsOnDetour() bool { return w.nshWord()&detourFlags == detourFlags }

// MayDetour reports whether the frame may be sent round a link.
func (w Wrapped) MayDetour() bool { return w.nshWord()&noDetourFlag == 0 }

// ForbidDetours marks a flow's frame, in place, as one that keeps to its own tree.
func (w Wrapped) ForbidDetours() { be.PutUint32(w[nshWordAt:], w.nshWord()|noDetourFlag) }

// RenewTTL makes the TTL full again, in place.
func (w Wrapped) RenewTTL() { be.PutUint32(w[nshWordAt:], w.nshWord()|ttlMask<<ttlShift) }

// TTL returns how many more switches may take the frame.
func (w Wrapped) TTL() int { return int(w.nshWord() >> ttlShift & ttlMask) }

// DecrementTTL lowers the TTL, which must not be zero, in place.
func (w Wrapped) DecrementTTL() { be.PutUint32(w[nshWordAt:], w.nshWord()-1<<ttlShift) }

// Inner returns the host's frame, or on a detour the wrapped one.
func (w Wrapped) Inner() []byte { return w[Overhead:] }
