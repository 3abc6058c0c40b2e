package controller

import (
	"encoding/binary"
	"net/netip"
)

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
