//go:build linux

package linux_test

import (
	"math/bits"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The hosts' work is timed with the switches', so they do as little as they can. Go's own sockets
// would wake another thread for each packet, which costs more than a switch does.

const (
	streamPort = 5000
	// batch is how many packets one system call sends. Two batches are in flight, which fits BMv2's queues.
	batch = 16
	// packetsPerRound is how many packets one side is timed for, before it is the other's turn.
	packetsPerRound = 128 * batch
	// payloadLength makes frames of 64 bytes.
	payloadLength = 18
)

// messages is what sendmmsg and recvmmsg take.
type messages [batch]struct {
	unix.Msghdr
	_ uint32
}

func newMessages() *messages {
	all, payload := new(messages), &unix.Iovec{Base: &make([]byte, payloadLength)[0]}
	payload.SetLen(payloadLength)
	for i := range all {
		all[i].Iov = payload
		all[i].SetIovlen(1)
	}
	return all
}

// pass sends or receives so many packets.
func (c *chain) pass(call uintptr, socket int, m *messages, count int) {
	for done := 0; done < count; {
		n, _, errno := unix.Syscall6(call, uintptr(socket), uintptr(unsafe.Pointer(&m[done])), uintptr(count-done), 0, 0, 0)
		if errno == 0 {
			done += int(n)
		} else if errno != unix.EINTR {
			c.t.Fatalf("a packet was lost: %v", errno)
		}
	}
}

func (c *chain) socketOn(host *machine) (fd int) {
	check(c.t, host.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	c.t.Cleanup(func() { unix.Close(fd) })
	check(c.t, unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 30}))
	check(c.t, unix.Bind(fd, &unix.SockaddrInet4{Port: streamPort}))
	return fd
}

// pump returns a function that sends a round of small UDP packets to the addresses in turn, and
// waits for each at a socket of every receiver.
func (c *chain) pump(to ...netip.Addr) func() {
	sender := c.socketOn(c.sender)
	var receivers []int
	for i, host := range c.receivers {
		if receivers = append(receivers, c.socketOn(host)); to[0].IsMulticast() {
			check(c.t, unix.SetsockoptIPMreq(receivers[i], unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreq{Multiaddr: to[0].As4()}))
		}
	}
	destinations := make([]unix.RawSockaddrInet4, len(to))
	for i, address := range to {
		destinations[i] = unix.RawSockaddrInet4{Family: unix.AF_INET, Port: bits.ReverseBytes16(streamPort), Addr: address.As4()}
	}
	out, in, next := newMessages(), newMessages(), 0
	return func() {
		for sent := 0; sent <= packetsPerRound; sent += batch {
			for i := range out {
				out[i].Name, out[i].Namelen = (*byte)(unsafe.Pointer(&destinations[next])), unix.SizeofSockaddrInet4
				next = (next + 1) % len(destinations)
			}
			c.pass(unix.SYS_SENDMMSG, sender, out, min(batch, packetsPerRound-sent))
			for _, receiver := range receivers {
				c.pass(unix.SYS_RECVMMSG, receiver, in, min(batch, sent))
			}
		}
	}
}
