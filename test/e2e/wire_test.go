//go:build linux

package e2e

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// This file reads and writes frames on hosts' wires, and gives hosts VLAN interfaces.

// device returns the name of a host's interface.
func device(host string) string { return host + "-eth0" }

// direction selects the frames that a packet socket reads.
type direction int

const (
	incoming direction = iota
	bothWays
)

// packetSocket opens a socket on a host's interface. Linux takes the VLAN tag off a
// frame that it receives, so only a filter can tell the frame's VLAN.
func (l *lab) packetSocket(host string, reads direction, filter ...unix.SockFilter) *os.File {
	l.t.Helper()
	return l.packetSocketOn(host, device(host), reads, filter...)
}

// packetSocketOn is like packetSocket, on any interface of any node.
func (l *lab) packetSocketOn(host, name string, reads direction, filter ...unix.SockFilter) *os.File {
	l.t.Helper()
	var fd int
	l.in(host, func() error {
		wire, err := net.InterfaceByName(name)
		if err != nil {
			return err
		}
		// With no protocol it receives nothing until it is bound.
		if fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
			return err
		}
		if reads == incoming {
			err = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
		}
		if len(filter) > 0 {
			program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
			err = errors.Join(err, unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &program))
		}
		everything := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		return errors.Join(err, enlargeBuffer(fd), unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: wire.Index}))
	})
	socket := os.NewFile(uintptr(fd), host)
	l.t.Cleanup(func() { socket.Close() })
	return socket
}

// A test that is short of CPU must not lose packets in its own sockets.
func enlargeBuffer(socket int) error {
	return unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20)
}

// readEach passes on each packet from a socket, until that is closed.
func readEach(socket io.Reader, take func([]byte)) {
	for buffer := make([]byte, 1<<14); ; {
		n, err := socket.Read(buffer)
		if err != nil {
			return
		}
		take(buffer[:n])
	}
}

// capture keeps the wanted frames on a host's wire, and returns a function that lists them.
func (l *lab) capture(host string, reads direction, wanted func(frame []byte) bool) func() [][]byte {
	l.t.Helper()
	var mu sync.Mutex
	var frames [][]byte
	go readEach(l.packetSocket(host, reads), func(frame []byte) {
		if wanted(frame) {
			mu.Lock()
			defer mu.Unlock()
			frames = append(frames, slices.Clone(frame))
		}
	})
	return func() [][]byte {
		mu.Lock()
		defer mu.Unlock()
		return frames
	}
}

// awaitFrames waits until a capture has so many frames.
func (l *lab) awaitFrames(captured func() [][]byte, want int, what string) {
	l.t.Helper()
	await(l.t, func() error {
		if got := len(captured()); got < want {
			return fmt.Errorf("there are %d %s, want %d", got, what, want)
		}
		return nil
	})
}

// Offsets in an untagged frame.
const (
	sourceMACAt  = 6
	etherTypeAt  = 12
	ipv4IDAt     = 18
	ipv4SourceAt = 26
	udpPortAt    = 36 // the destination port, over IPv4
	ipv6SourceAt = 22
	ipv6BodyAt   = 54
)

func hasType(frame []byte, etherType uint16) bool {
	return binary.BigEndian.Uint16(frame[etherTypeAt:]) == etherType
}

func isIPv4(frame []byte, protocol byte) bool {
	return hasType(frame, unix.ETH_P_IP) && len(frame) >= udpPortAt+2 && frame[23] == protocol
}

func isIPv6(frame []byte, nextHeader byte) bool {
	return hasType(frame, unix.ETH_P_IPV6) && len(frame) > ipv6BodyAt && frame[20] == nextHeader
}

// addVLAN gives a host an interface in a VLAN, with the host's MAC address, and returns
// it as a node named HOST.VLAN. It has a network namespace of its own, so that no packet
// can take the untagged way. No subtest may be running.
func (l *lab) addVLAN(host string, id uint16) (node string) {
	l.t.Helper()
	node = fmt.Sprintf("%s.%d", host, id)
	holder := start(l.t, exec.Command("unshare", "--net", "sh", "-c", "echo ready; exec sleep infinity"))
	holder.awaitText(l.t, "ready")
	pid := fmt.Sprint(holder.cmd.Process.Pid)
	l.Namespaces[node] = "/proc/" + pid + "/ns"
	l.sysctl(node, "ipv4/ip_forward", "0")
	l.sysctl(node, "ipv6/conf/default/accept_dad", "0")
	l.sysctl(node, "ipv6/conf/default/accept_ra", "0")

	name := device(node)
	if l.on(host, "ip", "link", "add", "link", device(host), "name", name, "netns", pid, "type", "vlan", "id", fmt.Sprint(id)).Run() != nil {
		l.relayVLAN(host, node, id)
	}
	l.ip(node,
		fmt.Sprintf("link set %s address %s txqueuelen 10000 up", name, l.host(host).MAC),
		fmt.Sprintf("address add %v/8 broadcast + dev %s", l.ipv4(node), name),
		fmt.Sprintf("address add %v/64 dev %s", l.ipv6(node), name),
		"route add default dev "+name)
	return node
}

// parentOf returns the host of a node that addVLAN made, and any other node as it is.
func parentOf(node string) string {
	host, _, _ := strings.Cut(node, ".")
	return host
}

// relayVLAN stands in for a kernel's missing 8021q module. It gives a node a TAP
// interface, and moves frames between that and one VLAN of a host's wire.
func (l *lab) relayVLAN(host, node string, id uint16) {
	l.t.Helper()
	var fd int
	l.in(node, func() error {
		request, err := unix.NewIfreq(device(node))
		if err != nil {
			return err
		}
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
		if fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err != nil {
			return err
		}
		return unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	})
	tap := os.NewFile(uintptr(fd), node)
	l.t.Cleanup(func() { tap.Close() })

	const hasTag, tag = 0xfffff000 + 48, 0xfffff000 + 44 // SKF_AD_VLAN_TAG_PRESENT and SKF_AD_VLAN_TAG
	wire := l.packetSocket(host, incoming, []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_ABS, K: hasTag},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: 0, Jt: 4},
		{Code: unix.BPF_LD | unix.BPF_ABS, K: tag},
		{Code: unix.BPF_ALU | unix.BPF_AND, K: 0xfff},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: uint32(id), Jf: 1},
		{Code: unix.BPF_RET, K: 1 << 16},
		{Code: unix.BPF_RET, K: 0},
	}...)

	// A frame that cannot be written is lost, which the test that sent it sees.
	go readEach(wire, func(frame []byte) { _, _ = tap.Write(frame) })
	go readEach(tap, func(frame []byte) {
		_, _ = wire.Write(slices.Insert(frame, etherTypeAt, 0x81, 0x00, byte(id>>8), byte(id)))
	})
}
