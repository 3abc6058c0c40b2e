//go:build linux

package linux_test

import (
	"bytes"
	"crypto/rand"
	"net"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

// relay is a controller that sends each frame that it gets out of another switch.
type relay struct {
	listener
	to dataplane.Session
}

func (r *relay) Frame(_ uint32, frame []byte) { r.to.Send(outPort, frame) }

// The hosts leave checksums and segmentation to their interfaces. With receive offload off, they
// still check each checksum that has been filled in.
func TestHostsWithOffloads(t *testing.T) {
	c := newChain(newMachine(t), 3, 1)
	c.receivers[0].run("ethtool -K eth rx off")
	drivers, data := c.startLinux(), make([]byte, 1<<20)
	rand.Read(data)
	expectTCP := func(what string, rules []dataplane.Rules) {
		t.Helper()
		c.program(drivers, rules)
		for _, address := range []string{"10.0.0.2", "fd00::2"} {
			from, to := c.dial(address)
			received := make([]byte, len(data))
			if transfer(t, from, to, data, received); !bytes.Equal(received, data) {
				t.Errorf("%s: TCP to %s changed the data", what, address)
			}
			// TCP would get by on single segments if the large ones were lost.
			raw, err := from.(*net.TCPConn).SyscallConn()
			check(t, err)
			check(t, raw.Control(func(fd uintptr) {
				if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err != nil || info.Bytes_retrans > uint64(len(data)/4) {
					t.Errorf("%s: TCP to %s has %+v, %v", what, address, info, err)
				}
			}))
		}
	}
	edit := func(rules dataplane.Rules, port uint32) *dataplane.PortRule {
		return &rules.Ports[slices.IndexFunc(rules.Ports, func(p dataplane.PortRule) bool { return p.Port == port })]
	}
	rules := c.rules(ids{1})
	expectTCP("plain", rules)

	edit(rules[0], inPort).VLANs.Untagged, edit(rules[2], outPort).VLANs.Untagged = 10, 10
	expectTCP("in a VLAN", rules)

	// The first switch's frames for a port that it lacks go round, by its real link.
	const missing = 9
	round := switchtest.Bits(200)
	first := edit(rules[0], outPort)
	detoured := dataplane.PortRule{Port: missing, Fabric: true, IDs: first.IDs, Detour: dataplane.Detour{Header: round, Via: outPort, Hops: 1, Active: true}}
	first.IDs = nil
	rules[0].Ports = append(rules[0].Ports, detoured)
	rules[1].Ports = append(rules[1].Ports, dataplane.PortRule{Port: missing, Fabric: true, DetourEnd: dataplane.DetourEnd{Header: round, From: inPort}})
	expectTCP("on a detour", rules)

	// A packet-in is a finished frame too, which the controller can send on.
	rules = c.rules(ids{1})
	rules[0].Flows = nil
	c.program(drivers, rules)
	connect(t, drivers[0], &relay{to: connect(t, drivers[2], &listener{})})
	var receiver net.PacketConn
	check(t, c.receivers[0].Do(func() (err error) { receiver, err = net.ListenPacket("udp4", "10.0.0.2:5000"); return err }))
	defer receiver.Close()
	check(t, c.sender.Do(func() error {
		conn, err := net.Dial("udp4", "10.0.0.2:5000")
		if err != nil {
			return err
		}
		defer conn.Close()
		_, err = conn.Write(data[:1000])
		return err
	}))
	check(t, receiver.SetReadDeadline(time.Now().Add(30*time.Second)))
	received := make([]byte, 2000)
	if n, _, err := receiver.ReadFrom(received); err != nil || !bytes.Equal(received[:n], data[:1000]) {
		t.Errorf("a datagram that the controller relayed arrived as %d bytes: %v", n, err)
	}
}
