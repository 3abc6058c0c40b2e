//go:build linux

package linux_test

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

// peers is a second machine, at which a UDP socket stands for each of a switch's peers.
type peers struct {
	*machine // the switch's
	rule     dataplane.TunnelRule
	stranger netip.Addr
	sockets  map[netip.Addr]*net.UDPConn
	onFrame  atomic.Pointer[func(uint32, []byte)]
}

// newPeers gives a machine an uplink, with the first address of a subnet.
func newPeers(t *testing.T, m *machine, subnet string) *peers {
	prefix := netip.MustParsePrefix(subnet)
	local := prefix.Addr().Next()
	a, b := local.Next(), local.Next().Next()
	p := &peers{machine: m, stranger: b.Next(), sockets: map[netip.Addr]*net.UDPConn{}}
	p.rule = dataplane.TunnelRule{Local: local, UDPPort: 4790, Peers: map[uint32]netip.Addr{switchtest.TunnelA: a, switchtest.TunnelB: b}}

	far, thread := newMachine(t), 0
	check(t, far.Do(func() error { thread = unix.Gettid(); return nil }))
	m.run(fmt.Sprintf("ip link add uplink type veth peer uplink netns %d", thread))
	for _, side := range []struct {
		*machine
		addresses []netip.Addr
	}{{m, []netip.Addr{local}}, {far, []netip.Addr{a, b, p.stranger}}} {
		for _, setting := range []string{"disable_ipv6", "accept_dad"} {
			check(t, side.Do(func() error { return os.WriteFile("/proc/sys/net/ipv6/conf/uplink/"+setting, []byte("0"), 0) }))
		}
		side.run("ip link set uplink up")
		for _, address := range side.addresses {
			side.run(fmt.Sprintf("ip address add %s/%d dev uplink nodad 2>/dev/null", address, prefix.Bits()))
		}
	}
	var reading sync.WaitGroup
	t.Cleanup(reading.Wait)
	for port, address := range map[uint32]netip.Addr{switchtest.TunnelA: a, switchtest.TunnelB: b, 0: p.stranger} {
		check(t, far.Do(func() (err error) {
			p.sockets[address], err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, p.rule.UDPPort)))
			return err
		}))
		socket := p.sockets[address]
		t.Cleanup(func() { socket.Close() })
		reading.Go(func() { p.read(port, socket) })
	}
	return p
}

func vxlanHeader(vni uint32) []byte { return binary.BigEndian.AppendUint32([]byte{8, 0, 0, 0}, vni<<8) }

func (p *peers) read(port uint32, socket *net.UDPConn) {
	for {
		packet := make([]byte, 2000)
		n, from, err := socket.ReadFromUDPAddrPort(packet)
		if err != nil {
			return
		}
		if !slices.Equal(packet[:8], vxlanHeader(0x796e)) || from.Addr() != p.rule.Local {
			p.t.Errorf("a packet from %v begins %x", from, packet[:8])
		}
		(*p.onFrame.Load())(port, packet[8:n])
	}
}

func (p *peers) sendFrom(from netip.Addr, vni uint32, frame []byte) {
	_, err := p.sockets[from].WriteToUDPAddrPort(append(vxlanHeader(vni), frame...), netip.AddrPortFrom(p.rule.Local, p.rule.UDPPort))
	check(p.t, err)
}

func (p *peers) Inject(port uint32, frame []byte) error {
	if !dataplane.IsTunnelPort(port) {
		return p.machine.Inject(port, frame)
	}
	p.sendFrom(p.rule.Peers[port], dataplane.TunnelVNI, frame)
	return nil
}

func (p *peers) OnFrame(take func(uint32, []byte)) {
	p.onFrame.Store(&take)
	p.machine.OnFrame(take)
}

func TestTunnels(t *testing.T) {
	for name, subnet := range map[string]string{"IPv4": "192.0.2.0/24", "IPv6": "2001:db8::/64"} {
		t.Run(name, func(t *testing.T) {
			m := startSwitch(t)
			p := newPeers(t, m, subnet)
			restart := func() {
				m.stop(unix.SIGKILL)
				m.start()
			}
			switchtest.TunnelContract(t, switchtest.Harness{Driver: m.driver(), Wiring: p},
				switchtest.Underlay{Rule: p.rule, Stranger: p.stranger, SendFrom: p.sendFrom, Restart: restart})

			listed := m.must(m.command("ports"))
			for _, want := range []string{"tunnel to " + p.rule.Peers[switchtest.TunnelB].String(), "Dropped 4 VXLAN packets"} {
				if !strings.Contains(listed, want) {
					t.Errorf("the list of ports lacks %q:\n%s", want, listed)
				}
			}
			m.refuses(m.command("attach", "65002=wire1"), "kept for a tunnel")
			m.refuses(m.command("attach", "yesno0-vx"), "carries the tunnels")
			if m.must(m.command("remove")); strings.Contains(m.run("ip link"), "yesno0") {
				t.Errorf("remove has left an interface:\n%s", m.run("ip link"))
			}
		})
	}
}

type tunnelListener struct {
	listener
	mtu     int
	problem string
}

func (l *tunnelListener) TunnelStatus(mtu int, problem string) { l.mtu, l.problem = mtu, problem }

func TestTunnelStatus(t *testing.T) {
	m, events := startSwitch(t), &tunnelListener{}
	rule, session := newPeers(t, m, "192.0.2.0/24").rule, connect(t, m.driver(), events)
	expect := func(mtu int, problem string) {
		t.Helper()
		_, err := session.Sync(t.Context(), dataplane.Rules{Tunnels: &rule})
		if check(t, err); events.mtu != mtu || !strings.Contains(events.problem, problem) || (problem == "") != (events.problem == "") {
			t.Errorf("the tunnels have an MTU of %d and the problem %q, want %d and %q", events.mtu, events.problem, mtu, problem)
		}
	}
	m.run("ip link add other up type vxlan id 5 dstport 4790")
	expect(0, "UDP port 4790 is in use")
	m.run("ip link delete other")
	expect(1450, "")
	m.run("ip link set uplink mtu 9000; ip link delete yesno0-vx")
	expect(8950, "")
	m.run("tc qdisc add dev yesno0-vx root pfifo")
	expect(0, "has a pfifo qdisc")
	m.run("tc qdisc delete dev yesno0-vx root; ip address flush dev uplink")
	expect(0, "no interface of the machine has the address 192.0.2.1")

	_, err := session.Sync(t.Context(), dataplane.Rules{})
	if check(t, err); strings.Contains(m.run("ip link"), "yesno0-vx") {
		t.Error("a switch with no tunnels has kept its VXLAN device")
	}
}
