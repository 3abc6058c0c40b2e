//go:build linux

package datapath

import (
	"encoding/binary"
	"math/bits"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

const isTunnel = uint32(bpfSlotFlagIS_TUNNEL)

// Tunnels is a switch's tunnels. The zero value is none.
type Tunnels struct {
	// Index is that of the VXLAN device.
	Index int
	Local netip.Addr
	// Peers holds the far ends, by port.
	Peers map[uint32]netip.Addr
}

// In a tunnel's key, Linux has an IPv4 address in the processor's byte order.
func encodeEndpoint(ip netip.Addr) bpfAddress {
	a := encodeAddress(ip.AsSlice())
	if ip.Is4() {
		a.Word[0] = bits.ReverseBytes32(a.Word[0])
	}
	return a
}

func decodeEndpoint(a bpfAddress, flags uint32) netip.Addr {
	var bytes []byte
	if flags&unix.BPF_F_TUNINFO_IPV6 == 0 {
		bytes = binary.BigEndian.AppendUint32(nil, a.Word[0])
	} else {
		bytes, _ = binary.Append(nil, binary.LittleEndian, a.Word) // words have a fixed size
	}
	ip, _ := netip.AddrFromSlice(bytes)
	return ip
}

// setTunnelsLocked gives each peer's port a slot that leads to it.
func (l *live) setTunnelsLocked(t Tunnels) error {
	l.state.TunnelDevice, l.state.TunnelFlags = uint32(t.Index), unix.BPF_F_DONT_FRAGMENT
	if t.Local.Is6() {
		l.state.TunnelFlags |= unix.BPF_F_TUNINFO_IPV6
	}
	for port, peer := range t.Peers {
		slot, err := l.slotForLocked(port)
		if err != nil {
			return err
		}
		key := &l.state.TunnelKeys[slot]
		key.Vni, key.Remote, key.Local = dataplane.TunnelVNI, encodeEndpoint(peer), encodeEndpoint(t.Local)
		l.state.Slots[slot].Ifindex = uint32(t.Index) | isTunnel
		l.down().set(slot, false)
	}
	return nil
}

// Tunnels returns the tunnels that the program has, which may be from an earlier process.
// Local is known only if there is a peer.
func (d *Datapath) Tunnels() Tunnels {
	l := d.live
	l.mu.Lock()
	defer l.mu.Unlock()
	t := Tunnels{Index: int(l.state.TunnelDevice), Peers: map[uint32]netip.Addr{}}
	for port, slot := range l.slots {
		if key := &l.state.TunnelKeys[slot]; l.state.Slots[slot].Ifindex&isTunnel != 0 {
			t.Local, t.Peers[port] = decodeEndpoint(key.Local, l.state.TunnelFlags), decodeEndpoint(key.Remote, l.state.TunnelFlags)
		}
	}
	return t
}

// Strangers returns how many VXLAN packets have been dropped because they came from no peer.
func (d *Datapath) Strangers() (uint64, error) {
	sum, err := d.countersOf(int(bpfLimitSTRANGERS))
	return sum.Received.Packets, err
}
