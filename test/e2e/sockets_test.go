//go:build linux

package e2e

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// datagramSize is the payload of a benchmark's packets.
const datagramSize = 1200

// plainSocket is a blocking UDP socket for benchmarks. The hosts' work is timed with the switches', and
// Go's own sockets would wake another thread for each packet.
type plainSocket struct {
	t       testing.TB
	host    string
	fd      int
	port    int
	payload []byte
	close   func()
}

func (l *lab) plainSocket(host string, port int) *plainSocket {
	l.t.Helper()
	p := &plainSocket{t: l.t, host: host, port: port, payload: make([]byte, datagramSize)}
	l.in(host, func() (err error) {
		p.fd, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	})
	p.close = sync.OnceFunc(func() { unix.Close(p.fd) })
	l.t.Cleanup(p.close)
	check(l.t, errors.Join(
		unix.SetsockoptTimeval(p.fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 30}),
		unix.SetsockoptInt(p.fd, unix.IPPROTO_IP, unix.IP_MULTICAST_LOOP, 0),
		unix.Bind(p.fd, &unix.SockaddrInet4{Port: port})))
	return p
}

func (p *plainSocket) join(group netip.Addr) {
	check(p.t, unix.SetsockoptIPMreq(p.fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreq{Multiaddr: group.As4()}))
}

// send sends a packet to the same port at an address.
func (p *plainSocket) send(to netip.Addr) {
	check(p.t, unix.Sendto(p.fd, p.payload, 0, &unix.SockaddrInet4{Port: p.port, Addr: to.As4()}))
}

// receive waits for a packet.
func (p *plainSocket) receive() {
	p.retry(func() error {
		_, err := unix.Read(p.fd, p.payload)
		return err
	})
}

// stampArrivals has the kernel note when each packet reaches the host, for receiveStamped.
func (p *plainSocket) stampArrivals() {
	check(p.t, unix.SetsockoptInt(p.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1))
}

// receiveStamped waits for a packet, and returns when it arrived.
func (p *plainSocket) receiveStamped() time.Time {
	control := make([]byte, unix.CmsgSpace(16))
	p.retry(func() error {
		_, _, _, _, err := unix.Recvmsg(p.fd, p.payload, control, 0)
		return err
	})
	stamp := control[unix.CmsgLen(0):]
	return time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
}

func (p *plainSocket) retry(receive func() error) {
	err := receive()
	for errors.Is(err, unix.EINTR) {
		err = receive()
	}
	if err != nil {
		p.t.Fatalf("a packet for %s was lost: %v", p.host, err)
	}
}

// drain discards the packets that have come, and returns how many.
func (p *plainSocket) drain() (count int) {
	for ; ; count++ {
		if _, _, err := unix.Recvfrom(p.fd, p.payload, unix.MSG_DONTWAIT); err != nil {
			return count
		}
	}
}
