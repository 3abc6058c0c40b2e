//go:build linux

package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/http"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/controller"
)

const (
	vxlanPort = 4789
	// vxlanAt is where the VXLAN header begins, in a frame on an uplink.
	vxlanAt = 14 + 20 + 8
)

// tunnelsAmong returns how many tunnels the controller lays between so many nodes.
func tunnelsAmong(nodes int) int { return nodes * (nodes - 1) / 2 }

// TestLabOverIP runs a lab whose switches share only a router.
func TestLabOverIP(t *testing.T) {
	overlap(t)
	l := startNetwork(t, linux, "ring:10", "--over-ip")
	l.Links, l.tunnels = nil, tunnelsAmong(len(l.Switches))
	l.startController()
	l.run("tunnels", testTunnelsProtected)
	l.run("unicast", testUnicastOverIP)
	l.run("relays", testRelayedFlow)
	l.run("outsider", testOutsiderIgnored)
	l.run("prompt", testUplinkAndSwitchReturn)
	l.run("small-path", testSmallPathReported)
}

func (a api) topology() (known controller.Topology) {
	a.t.Helper()
	a.call(http.MethodGet, "/v1/topology", nil, &known)
	return known
}

func testTunnelsProtected(l *lab) {
	await(l.t, func() error {
		for _, link := range l.topology().Links {
			if !link.Tunnel || link.State != controller.LinkUp || link.Protection != controller.Protected || link.Problem != "" {
				return fmt.Errorf("a link is %+v, want a protected tunnel", link)
			}
		}
		return nil
	})
}

func testUnicastOverIP(l *lab) {
	hosts := l.hostNames()
	for i, from := range hosts {
		l.ping(from, l.ipv4(hosts[(i+3)%len(hosts)]), "-M", "do", "-s", fmt.Sprint(fullSize))
	}
	l.expectTCP(hosts[0], hosts[5], l.ipv4(hosts[5]))
	l.expectTCP(hosts[7], hosts[2], l.ipv6(hosts[2]))
	if got := shapeOf(l.awaitFlow("auto:"+hosts[0]+"-"+hosts[5], anyFlow)); got.depth != 1 {
		l.t.Errorf("unicast crosses %d tunnels, want 1", got.depth)
	}
}

// shape describes the tree of a flow.
type shape struct {
	// copies is the most that one switch sends to others, and depth the most links on a path.
	copies, depth int
	// relays is the switches, other than the ingress, that send to others.
	relays []string
}

func shapeOf(flow controller.Flow) (s shape) {
	next := map[string][]string{}
	for _, branch := range flow.Status.Tree {
		if branch.To != nil {
			next[branch.From.Switch] = append(next[branch.From.Switch], branch.To.Switch)
		}
	}
	var walk func(sw string, depth int)
	walk = func(sw string, depth int) {
		children := next[sw]
		delete(next, sw) // several copies may cross one switch
		s.copies, s.depth = max(s.copies, len(children)), max(s.depth, depth)
		if depth > 0 && len(children) > 0 {
			s.relays = append(s.relays, sw)
		}
		for _, child := range children {
			walk(child, depth+1)
		}
	}
	if flow.Status.Ingress != nil {
		walk(flow.Status.Ingress.Switch, 0)
	}
	return s
}

func testRelayedFlow(l *lab) {
	hosts := l.hostNames()
	source, other := hosts[0], hosts[4]
	receivers := without(hosts, source, other)
	flow := l.createFlow(controller.FlowSpec{Source: source, Receivers: receivers})
	if got := shapeOf(flow); len(got.relays) == 0 || got.copies > 6 || got.depth > 3 || flow.Status.Transmissions != len(receivers) {
		l.t.Errorf("the tree is %+v with %d transmissions, want relays and one for each receiver", got, flow.Status.Transmissions)
	}
	s := l.newStream(source, flow.Match.Destination)
	s.listen(receivers...)
	s.tap(other)
	s.run(pace)
	s.expect(0, s.pass(40), receivers...)
	s.expectNoLeak()
}

// testOutsiderIgnored takes a frame from a tunnel, and sends it again: from the router, which is no
// node, and then from the node that sent it, to show that nothing else is wrong with it.
func testOutsiderIgnored(l *lab) {
	from, to := l.Hosts[0], l.Hosts[1]
	flow := l.createFlow(controller.FlowSpec{Source: from.Name, Receivers: []string{to.Name}})
	s := l.newStream(from.Name, flow.Match.Destination)
	s.tap(l.hostNames()[1:]...)

	var frame []byte
	s.read(l.packetSocketOn(to.Port.Switch, "uplink", incoming), func(got []byte) {
		if frame == nil && isTunnelled(got) && bytes.Contains(got, s.mark) {
			frame = slices.Clone(got)
		}
	})
	awaitCopies := func(want int) {
		await(l.t, func() error {
			s.mu.Lock()
			defer s.mu.Unlock()
			if frame == nil || s.frames[to.Name] < want {
				return fmt.Errorf("%s has %d copies, want %d", to.Name, s.frames[to.Name], want)
			}
			return nil
		})
	}
	sendAgain := func(node string) {
		l.in(node, func() error {
			conn, err := net.DialUDP("udp4", nil, &net.UDPAddr{IP: frame[ipv4SourceAt+4:][:4], Port: vxlanPort})
			if err != nil {
				return err
			}
			defer conn.Close()
			_, err = conn.Write(frame[vxlanAt:])
			return err
		})
	}
	check(l.t, s.send())
	awaitCopies(1)
	for range 5 {
		sendAgain("router")
	}
	sendAgain(from.Port.Switch)
	awaitCopies(2)
	time.Sleep(drainTime)
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.frames) != 1 || s.frames[to.Name] != 2 {
		l.t.Errorf("hosts got %v, want only the node's two frames at %s", s.frames, to.Name)
	}
}

func testUplinkAndSwitchReturn(l *lab) {
	s, receivers := l.streamToAll(l.Hosts[0].Name, pace)
	s.reach(receivers...)
	for _, c := range []struct{ sw, fail, mend string }{
		{"s1", "link s1 router down", "link s1 router up"},
		{"s2", "switch s2 stop", "switch s2 start"},
	} {
		l.prompt(c.fail)
		s.awaitSilence(l.hostOn(c.sw))
		s.reach(without(receivers, l.hostOn(c.sw))...)
		l.prompt(c.mend)
		l.awaitLinks(l.tunnels)
		s.expect(s.reach(receivers...), s.pass(20), receivers...)
	}
}

// testSmallPathReported lowers the MTU of the router's port to one switch, which that cannot see.
func testSmallPathReported(l *lab) {
	const sw = "s3"
	l.controller.stop(syscall.SIGTERM) // the next one probes at once
	l.ip("router", "link set to-"+sw+" mtu 1500")
	l.startController()
	await(l.t, func() error {
		for _, link := range l.topology().Links {
			if (link.Problem != "") != (link.A.Switch == sw || link.B.Switch == sw) {
				return fmt.Errorf("the tunnel from %v to %v has problem %q", link.A, link.B, link.Problem)
			}
		}
		return nil
	})
	if got, want := l.status().LinksTooSmall, len(l.Switches)-1; got != want {
		l.t.Errorf("the status has %d links too small, want %d", got, want)
	}
}

// isTunnelled reports whether a frame on an uplink is one of a tunnel.
func isTunnelled(frame []byte) bool {
	return isIPv4(frame, unix.IPPROTO_UDP) && binary.BigEndian.Uint16(frame[udpPortAt:]) == vxlanPort
}
