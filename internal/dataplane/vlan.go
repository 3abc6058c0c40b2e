package dataplane

import (
	"fmt"
	"slices"
)

// A frame's VLAN is the ID in its outermost 802.1Q or 802.1ad tag. A frame with no
// tag, or with a tag that only carries a priority, is in VLAN 0.
const (
	// MaxVLAN is the highest VLAN that can be declared. A tag has room for one more.
	MaxVLAN  = 4094
	vlanMask = 0xfff
	// MaxPortVLANs bounds the VLANs in the rules of all of a switch's ports together.
	MaxPortVLANs = 16384
)

// VLANMatch selects the frames of one VLAN, or of all.
type VLANMatch uint16

// AnyVLAN matches every frame, tagged or not.
const AnyVLAN VLANMatch = 0

// InVLAN returns the match for one VLAN; 0 for untagged frames.
func InVLAN(id uint16) VLANMatch { return VLANMatch((vlanMask + 1) | id&vlanMask) }

// ID returns the one VLAN that is matched. ok is false for [AnyVLAN].
func (m VLANMatch) ID() (id uint16, ok bool) { return uint16(m) & vlanMask, m != AnyVLAN }

// Matches reports whether the frames of a VLAN are selected.
func (m VLANMatch) Matches(id uint16) bool { return m == AnyVLAN || m == InVLAN(id) }

func (m VLANMatch) String() string {
	switch id, one := m.ID(); {
	case !one:
		return "any VLAN"
	case id == 0:
		return "untagged"
	default:
		return fmt.Sprint("VLAN ", id)
	}
}

// PortVLANs is the VLANs of a host port. The zero value passes every VLAN, and leaves
// tags as they are. Any other passes only those that it names, in both directions.
//
// Inside the fabric a frame always has its VLAN's tag. So a frame of VLAN 0 that
// arrives is put into Untagged: it gets an 802.1Q tag, or its priority tag gets the
// ID. It is dropped if there is no Untagged. A frame that leaves in Untagged loses its
// tag. LLDP and the frames that the controller sends are left alone.
type PortVLANs struct {
	// Untagged is the VLAN of the port's untagged frames, or 0.
	Untagged uint16
	// Tagged is sorted, and does not hold Untagged or 0.
	Tagged []uint16
}

// IsZero reports whether the port passes every VLAN.
func (v PortVLANs) IsZero() bool { return v.Len() == 0 }

// Len returns how many VLANs are named.
func (v PortVLANs) Len() int { return int(min(v.Untagged, 1)) + len(v.Tagged) }

// All lists the VLANs that are named.
func (v PortVLANs) All() []uint16 {
	if v.Untagged == 0 {
		return v.Tagged
	}
	return append([]uint16{v.Untagged}, v.Tagged...)
}

// Equal reports whether two ports have the same VLANs.
func (v PortVLANs) Equal(other PortVLANs) bool {
	return v.Untagged == other.Untagged && slices.Equal(v.Tagged, other.Tagged)
}

// Carries reports whether the port passes a VLAN.
func (v PortVLANs) Carries(id uint16) bool {
	_, tagged := slices.BinarySearch(v.Tagged, id)
	return tagged || v.IsZero() || id != 0 && id == v.Untagged
}

// Receive returns a frame that arrived on the port as the fabric has it, or nil if
// the port drops it. Receiving the result again changes nothing. frame is not changed.
func (v PortVLANs) Receive(frame []byte) []byte {
	switch id := VLANOf(frame); {
	case v.Carries(id):
		return frame
	case id == 0 && v.Untagged != 0 && len(frame) >= EthernetLength:
		return WithVLAN(frame, v.Untagged)
	}
	return nil
}

// Transmit returns a frame as it leaves by the port, or nil if the port does not carry
// its VLAN. frame is not changed.
func (v PortVLANs) Transmit(frame []byte) []byte {
	switch id := VLANOf(frame); {
	case !v.Carries(id):
		return nil
	case id != 0 && id == v.Untagged:
		return slices.Concat(frame[:etherTypeAt], frame[etherTypeAt+tagLength:])
	}
	return frame
}

func hasTag(frame []byte) bool {
	return len(frame) >= EthernetLength+tagLength && (HasType(frame, TypeVLAN) || HasType(frame, TypeServiceVLAN))
}

// VLANOf returns a frame's VLAN.
func VLANOf(frame []byte) uint16 {
	if !hasTag(frame) {
		return 0
	}
	return be.Uint16(frame[EthernetLength:]) & vlanMask
}

// WithVLAN returns a frame of VLAN 0 as it is in another VLAN. frame is not changed.
func WithVLAN(frame []byte, id uint16) []byte {
	switch {
	case id == 0:
		return frame
	case hasTag(frame):
		frame = slices.Clone(frame)
		be.PutUint16(frame[EthernetLength:], be.Uint16(frame[EthernetLength:])|id)
		return frame
	}
	return slices.Concat(frame[:etherTypeAt], be.AppendUint16(be.AppendUint16(nil, TypeVLAN), id), frame[etherTypeAt:])
}
