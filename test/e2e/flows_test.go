//go:build linux

package e2e

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/topology"
)

// pace is the time between packets. Software switches on a busy machine can
// keep up with it.
const pace = 10 * time.Millisecond

func TestFlowsOnAbilene(t *testing.T) {
	overlapKinds(t, allKinds, func(t *testing.T, kind string) { testFlows(t, kind, abilene(), 5) })
}

func TestFlowsOnGeant(t *testing.T) {
	testenv.Long(t)
	forKinds(t, allKinds, func(t *testing.T, kind string) { testFlows(t, kind, zoo(t, "Geant2012"), 16) })
}

func TestFlowsOnCogent(t *testing.T) {
	testenv.Long(t)
	testFlows(t, ovs, zoo(t, "Cogentco"), 32)
}

// testFlows takes a fabric from discovery through multicast, a join and a leave
// to TCP. Automatic flows are off, so that every packet and entry is the test's.
func testFlows(t *testing.T, kind, spec string, receiverCount int) {
	l := startLab(t, kind, spec, "--declared-only")
	l.expectDiscovered()

	hosts := l.hostNames()
	mathrand.New(mathrand.NewPCG(1, 2)).Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
	source, guest, receivers := hosts[0], hosts[1], hosts[2:2+receiverCount]
	ingress := l.host(source).Port.Switch

	empty := l.tables()
	flow := l.createFlow(controller.FlowSpec{Name: "tv", Source: source, Receivers: receivers})
	l.expectChanged(empty, ingress)
	if flow.Status.Strays != 0 {
		t.Errorf("the flow has %d strays", flow.Status.Strays)
	}

	s := l.newStream(source, flow.Match.Destination)
	s.listen(receivers...)
	s.listen(guest)
	s.tap(without(hosts, append(slices.Clone(receivers), guest)...)...)
	stop := s.run(pace)
	s.expect(0, s.pass(40), receivers...)
	if got := len(s.at(guest)); got > 0 {
		t.Errorf("%s got %d packets before it was a receiver", guest, got)
	}

	before := l.tables()
	l.setReceiver(http.MethodPut, flow.Name, guest)
	s.expect(s.reach(guest), s.pass(20), guest)
	l.expectChanged(before, ingress)

	before = l.tables()
	l.setReceiver(http.MethodDelete, flow.Name, guest)
	s.awaitSilence(guest)
	l.expectChanged(before, ingress)

	s.expect(0, s.count(), receivers...)
	s.expectNoLeak()
	stop()
	l.awaitFlow(flow.Name, func(f controller.Flow) bool {
		return f.Status.Traffic != nil && f.Status.Traffic.Packets == uint64(s.count())
	})

	l.call(http.MethodDelete, "/v1/flows/"+flow.Name, nil, nil)
	l.awaitLinks(len(l.Links))
	l.expectChanged(empty)

	for _, pair := range [][2]string{{source, guest}, {guest, source}} {
		from, to := pair[0], pair[1]
		match := &controller.Match{Destination: l.ipv4(to).String(), Protocol: "tcp"}
		l.createFlow(controller.FlowSpec{Source: from, Receivers: []string{to}, Match: match})
		output(t, l.on(from, "ip", "neighbour", "add", match.Destination, "lladdr", l.host(to).MAC, "dev", from+"-eth0"))
	}
	l.expectTCP(source, guest, l.ipv4(guest))
	l.expectChanged(empty, ingress, l.host(guest).Port.Switch)
}

// expectDiscovered checks that the controller knows exactly the file's links.
func (l *lab) expectDiscovered() {
	l.t.Helper()
	name := func(link topology.Link) string {
		a, b := link.A.String(), link.B.String()
		return min(a, b) + "--" + max(a, b)
	}
	var known controller.Topology
	l.call(http.MethodGet, "/v1/topology", nil, &known)
	var got, want []string
	for _, link := range known.Links {
		got = append(got, name(link.Link))
	}
	for _, link := range l.Links {
		want = append(want, name(link))
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		l.t.Errorf("discovered links %v, want %v", got, want)
	}
	if len(known.Hosts) != len(l.Hosts) {
		l.t.Errorf("the controller knows hosts %v, want the file's %d", known.Hosts, len(l.Hosts))
	}
}

// expectTCP checks that a megabyte goes from one host to another and back.
func (l *lab) expectTCP(from, to string, address netip.Addr) {
	l.t.Helper()
	var listener *net.TCPListener
	var conn net.Conn
	l.in(to, func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
		return err
	})
	defer listener.Close()
	go func() {
		if echo, err := listener.Accept(); err == nil {
			_, _ = io.Copy(echo, echo) // the reader below sees any failure
			echo.Close()
		}
	}()
	l.in(from, func() (err error) {
		conn, err = net.DialTimeout("tcp", listener.Addr().String(), waitLimit)
		return err
	})
	defer conn.Close()
	check(l.t, conn.SetDeadline(time.Now().Add(waitLimit)))

	sent, got := make([]byte, 1<<20), make([]byte, 1<<20)
	rand.Read(sent)
	go func() { _, _ = conn.Write(sent) }()
	if n, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, sent) {
		l.t.Errorf("TCP from %s to %v brought back %d bytes, equal: %t, error: %v", from, address, n, bytes.Equal(got, sent), err)
	}
}

// With random IDs, a tree to 75 hosts is too much for one header.
func TestProfiles(t *testing.T) {
	t.Parallel()
	// These labs are costly, so each profile has only one of the two with Linux switches.
	for profile, kinds := range map[string][]string{"paper": {ovs, bmv2, linux}, "classic": {ovs, bmv2, all}} {
		t.Run(profile, func(t *testing.T) {
			overlapKinds(t, kinds, func(t *testing.T, kind string) {
				testCopies(startLab(t, kind, crowdedRing(t, 5, 20), "--declared-only", "--profile", profile))
			})
		})
	}
}

// Planned IDs need several copies only where ports outnumber the header's bits.
func TestCopiesWithPlannedIDs(t *testing.T) {
	testenv.Long(t)
	forKinds(t, allKinds, func(t *testing.T, kind string) {
		testCopies(startLab(t, kind, crowdedRing(t, 6, 60), "--declared-only"))
	})
}

// crowdedRing writes a topology with many hosts on few switches.
func crowdedRing(t *testing.T, switches, hostsEach int) string {
	ring, err := topology.Load(fmt.Sprint("ring:", switches))
	check(t, err)
	ring.Hosts = nil
	for i := range switches * hostsEach {
		at := topology.Port{Switch: ring.Switches[i%switches].Name, Number: uint32(4 + i/switches)}
		ring.Hosts = append(ring.Hosts, topology.Host{Name: fmt.Sprint("h", i), Port: at})
	}
	return writeTopology(t, ring)
}

// testCopies sends to all hosts but every fourth, in several copies.
func testCopies(l *lab) {
	var receivers, others []string
	for i, host := range l.hostNames() {
		if i%4 == 0 {
			others = append(others, host)
		} else {
			receivers = append(receivers, host)
		}
	}
	source := others[0]
	flow := l.createFlow(controller.FlowSpec{Source: source, Receivers: receivers})
	if len(flow.Status.Headers) < 2 {
		l.t.Fatalf("the flow has %d headers, so it tests no copies", len(flow.Status.Headers))
	}
	s := l.newStream(source, flow.Match.Destination)
	s.listen(receivers...)
	s.tap(others...)
	stop := s.run(4 * pace)
	s.expect(0, s.pass(16), receivers...)
	s.expectNoLeak()
	stop()

	// The links carried just what the planner's model said they would.
	await(l.t, func() error {
		var traffic struct{ Links []controller.LinkTraffic }
		l.call(http.MethodGet, "/v1/traffic", nil, &traffic)
		var crossings uint64
		for _, link := range traffic.Links {
			crossings += link.AToB.Packets + link.BToA.Packets
		}
		if want := uint64(s.count() * flow.Status.Transmissions); crossings != want {
			return fmt.Errorf("packets crossed links %d times, want %d", crossings, want)
		}
		return nil
	})
}
