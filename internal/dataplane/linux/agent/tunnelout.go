//go:build linux

package agent

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// tunnelSocket sends the controller's frames by tunnels. A packet socket cannot tell the VXLAN
// device where to send, so this writes the VXLAN header itself. It is safe for concurrent use.
type tunnelSocket struct {
	mu     sync.Mutex
	rule   dataplane.TunnelRule
	conn   *net.UDPConn // nil without tunnels
	buffer []byte
}

// set takes the switch's latest tunnels. The zero rule closes the socket.
func (s *tunnelSocket) set(rule dataplane.TunnelRule) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conn != nil && rule.Local != s.rule.Local {
		s.conn.Close()
		s.conn = nil
	}
	if s.rule = rule; s.conn != nil || !rule.Local.IsValid() {
		return nil
	}
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		// Its probes find out how large a frame passes, so they must not be fragmented either.
		level, option, value := unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE
		if rule.Local.Is6() {
			level, option, value = unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE
		}
		return errors.Join(raw.Control(func(fd uintptr) {
			err = errors.Join(unix.SetsockoptInt(int(fd), level, option, value), enlargeSendBuffer(int(fd)))
		}), err)
	}}
	conn, err := config.ListenPacket(context.Background(), "udp", netip.AddrPortFrom(rule.Local, 0).String())
	if err != nil {
		return fmt.Errorf("opening a socket for probes: %w", err)
	}
	s.conn, _ = conn.(*net.UDPConn)
	return nil
}

// send reports whether the port is a tunnel. It may lose the frame, as any link may.
func (s *tunnelSocket) send(port uint32, frame []byte) bool {
	const hasVNI = 0x08 << 56
	s.mu.Lock()
	defer s.mu.Unlock()
	peer, isTunnel := s.rule.Peers[port]
	if isTunnel && s.conn != nil {
		s.buffer = append(binary.BigEndian.AppendUint64(s.buffer[:0], hasVNI|dataplane.TunnelVNI<<8), frame...)
		_, _ = s.conn.WriteToUDPAddrPort(s.buffer, netip.AddrPortFrom(peer, s.rule.UDPPort))
	}
	return isTunnel
}
