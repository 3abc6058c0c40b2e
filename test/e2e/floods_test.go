//go:build linux

package e2e

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/topology"
)

// Parts of TestEthernet: frames that ride the spanning tree.

func testHeavyBroadcast(l *lab) {
	others := without(plainHosts, "h0")
	s := l.newStream("h0", "10.255.255.255")
	s.listen(others...)
	s.sendBeside(9000, 3000, others...)
}

// testFloods sends 200 packets to broadcast, and to VRRP's groups.
func testFloods(l *lab) {
	var streams []*stream
	for _, flood := range [][2]string{{"h0", "255.255.255.255"}, {"h1", "224.0.0.18"}, {"h3", "ff02::12"}} {
		s := l.newStream(flood[0], flood[1])
		s.listen(without(plainHosts, s.source)...)
		s.tap(s.source) // a flood must not come back
		s.run(pace)
		streams = append(streams, s)
	}
	for _, s := range streams {
		s.pass(200 - s.count())
		s.expect(0, 200, without(plainHosts, s.source)...)
		s.expectNoLeak()
	}
}

func testFirstPing(l *lab) {
	l.ping("h4", l.ipv4("h5"))
	l.ping("h4", l.ipv6("h5"))
}

// testControllerReturns starts the controller under broadcast, and unicast that has no flow.
func testControllerReturns(l *lab) {
	streams := []*stream{l.newStream("h4", l.ipv4("h5").String()), l.newStream("h5", l.ipv6("h4").String())}
	owners := []string{"h5", "h4"}
	for i, s := range streams {
		s.listen(owners[i])
		s.tap(without(l.hostNames(), owners[i])...)
		s.run(pace)
	}
	for i, s := range streams {
		s.expect(0, s.pass(20), owners[i])
	}

	others := without(plainHosts, "h1")
	broadcast := l.newStream("h1", "10.255.255.255")
	broadcast.listen(others...)
	broadcast.run(pace)

	l.startController()
	for i, s := range streams {
		name := fmt.Sprintf("auto:%s-%s", s.source, owners[i])
		l.awaitFlow(name, func(f controller.Flow) bool { return f.Status.Traffic != nil && f.Status.Traffic.Packets >= 20 })
	}
	l.awaitLinks(len(l.Links))
	for i, s := range streams {
		s.expect(0, s.pass(20), owners[i])
		s.expectNoLeak()
	}
	broadcast.expect(0, broadcast.count(), others...)
}

// testTreeLinkCut cuts a link that broadcasts cross, and restores it. They may be lost
// until the tree is mended, and never come twice.
func testTreeLinkCut(l *lab) {
	others := without(plainHosts, "h0")
	s := l.newStream("h0", "10.255.255.255")
	s.listen(others...)
	s.tap("h0")
	before := l.crossings()
	s.run(pace)
	s.expect(0, s.pass(30), others...)
	after := l.crossings()
	busiest := slices.MaxFunc(l.Links, func(a, b topology.Link) int {
		return (after[a.A] - before[a.A]) - (after[b.A] - before[b.A])
	})
	if n := after[busiest.A] - before[busiest.A]; n < 30 {
		l.t.Fatalf("no link carried the broadcasts: the busiest had %d packets", n)
	}

	l.setLink(busiest, "down")
	l.awaitLinks(len(l.Links) - 1)
	mended := s.reach(others...)
	s.pass(20)
	l.t.Logf("broadcasts stopped for %v", s.outage(others...))
	l.setLink(busiest, "up")
	l.awaitLinks(len(l.Links))
	s.expect(mended, s.pass(30), others...)
	s.expectNoLeak()
}

// crossings returns how many packets have crossed each link, by either of its ends.
func (l *lab) crossings() map[topology.Port]int {
	l.t.Helper()
	var traffic struct{ Links []controller.LinkTraffic }
	l.call(http.MethodGet, "/v1/traffic", nil, &traffic)
	packets := map[topology.Port]int{}
	for _, link := range traffic.Links {
		n := int(link.AToB.Packets + link.BToA.Packets)
		packets[link.A], packets[link.B] = n, n
	}
	return packets
}
