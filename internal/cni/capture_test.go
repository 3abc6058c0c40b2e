//go:build linux

package cni

import (
	"encoding/binary"
	"net"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

// capture is a packet socket on a container's interface. It gets frames that the
// container's own stack would ignore, and gets them without their VLAN tag.
type capture struct {
	socket int
	// frames holds the start of each frame that has been read.
	frames [][]byte
}

func (c *container) capture(t *testing.T) *capture {
	p := &capture{}
	succeed(t, "capture", within(c.process, func() (err error) {
		p.socket = must(unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0))
		must(0, unix.SetsockoptInt(p.socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20))
		must(0, unix.SetsockoptInt(p.socket, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1))
		everything := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		return unix.Bind(p.socket, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: must(net.InterfaceByName("eth0")).Index})
	}))
	t.Cleanup(func() { unix.Close(p.socket) })
	return p
}

// has reports whether a frame that matches has arrived so far.
func (p *capture) has(matches func(frame []byte) bool) bool {
	for {
		frame := make([]byte, 64)
		if _, err := unix.Read(p.socket, frame); err != nil {
			return slices.ContainsFunc(p.frames, matches)
		}
		p.frames = append(p.frames, frame)
	}
}

func sentBy(c *container) func([]byte) bool {
	return func(frame []byte) bool {
		return net.HardwareAddr(frame[6:12]).String() == c.result.Interfaces[containerEnd].Mac
	}
}

func sentTo(address net.IP) func([]byte) bool {
	return func(frame []byte) bool {
		if v4 := address.To4(); v4 != nil {
			return v4.Equal(frame[30:34])
		}
		return address.Equal(frame[38:54])
	}
}
