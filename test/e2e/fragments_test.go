//go:build linux

package e2e

import (
	"time"

	"github.com/yesno-sdn/yesno/controller"
)

// testFragments, a part of TestEthernet, sends datagrams of 8,000 bytes into flows that
// name a UDP port. Only the first fragment of each says what its port is.
func testFragments(l *lab) {
	l.together(map[string]func(*lab){
		"ipv4": func(l *lab) {
			l.expectFragments("h0", "239.20.0.1", "h2")
			l.expectFragments("h3", "10.255.255.255", "h2")
			l.expectFragments("h1", "239.20.0.2", "h2", "h3")
		},
		"ipv6": func(l *lab) {
			l.expectFragments("h1", "ff15::20:1", "h3")
			l.expectFragments("h0", "ff15::20:2", "h2", "h3")
		},
	})
}

// expectFragments gives each receiver a flow to its own port of a destination, and sends 100
// datagrams into each. Later fragments may reach the other flows' receivers, but nothing
// may reach any other host, not even one that listens.
func (l *lab) expectFragments(source, destination string, receivers ...string) {
	l.t.Helper()
	const datagrams = 100
	var streams []*stream
	for _, receiver := range receivers {
		// Linux gives up on a datagram when 64 other fragments overtake one of its own. On the
		// kernel datapath they may, while a flow's first packets wait for ovs-vswitchd.
		l.sysctl(receiver, "ipv4/ipfrag_max_dist", "0")
		s := l.newStream(source, destination)
		s.size = 8000
		s.listen(receivers...)
		s.listen("h5")
		s.tap(without(plainHosts, receivers...)...)
		match := &controller.Match{Destination: destination, Protocol: "udp", Port: s.to.Port()}
		l.createFlow(controller.FlowSpec{Source: source, Receivers: []string{receiver}, Match: match})
		streams = append(streams, s)
	}
	for range datagrams {
		for i, s := range streams {
			check(l.t, s.send())
			s.awaitBacklog(1, receivers[i])
		}
	}
	for i, s := range streams {
		s.awaitBacklog(0, receivers[i])
	}
	time.Sleep(drainTime)
	for i, s := range streams {
		s.expectOnce(0, datagrams, receivers[i])
		s.expectNoLeak()
		for _, other := range without(receivers, receivers[i]) {
			if n := len(s.at(other)); n > 0 {
				l.t.Errorf("%s got %d whole datagrams of the flow to %s", other, n, receivers[i])
			}
		}
		s.close()
	}
}
