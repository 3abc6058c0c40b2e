//go:build linux

package agent

import (
	"fmt"
	"math"

	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/datapath"
)

// packetSocket sends the controller's frames.
type packetSocket struct {
	fd      int
	tap     int // its index
	dp      *datapath.Datapath
	tunnels tunnelSocket
}

func openPacketSocket(tap *tap, dp *datapath.Datapath) (*packetSocket, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	if err := enlargeSendBuffer(fd); err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("enlarging a packet socket's buffer: %w", err)
	}
	return &packetSocket{fd: fd, tap: tap.link.Attrs().Index, dp: dp}, nil
}

// The frames that wait at one slow port count against their socket, and must not hold up the
// others. Each port's own queue bounds them, and counts what it drops.
func enlargeSendBuffer(fd int) error {
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, math.MaxInt32/2)
}

// send may lose the frame, as any link may.
func (s *packetSocket) send(port uint32, frame []byte) {
	if s.tunnels.send(port, frame) {
		return
	}
	index := s.dp.InterfaceOf(port)
	if port == dataplane.Loopback {
		index, frame = s.tap, datapath.LabelLoopback(frame)
	}
	if index != 0 {
		_ = unix.Sendto(s.fd, frame, 0, &unix.SockaddrLinklayer{Ifindex: index})
	}
}

func (s *packetSocket) close() {
	unix.Close(s.fd)
	_ = s.tunnels.set(dataplane.TunnelRule{}) // only opening can fail
}
