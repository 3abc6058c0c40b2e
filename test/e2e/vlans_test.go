//go:build linux

package e2e

import (
	"net/netip"
	"time"
)

// Parts of TestEthernet: VLANs.

func testTaggedMulticast(l *lab) { l.expectTaggedMulticast("h0.10", "h2.10", "239.10.0.1", 2000) }

// The untagged packet, from the same address, gives the sender a flow to the group.
func testTaggedMulticastAfterUntagged(l *lab) {
	const group = "239.10.0.2"
	source := l.ipv4("h1.10")
	remove := l.addAddress("h1", source)
	l.sendFrom("h1", source, netip.MustParseAddr(group))
	remove()
	l.awaitFlow("auto:h1-"+source.String()+"-"+group, anyFlow)
	l.expectTaggedMulticast("h1.10", "h3.10", group, 2000)
}

// expectTaggedMulticast sends to a group in VLAN 10 at 1,000 packets a second. Its member
// must get them all, and no other host any: not even one that joins in another VLAN.
func (l *lab) expectTaggedMulticast(sender, member, group string, packets int) {
	l.t.Helper()
	s := l.newStream(sender, group)
	s.listen(member, "blue")
	s.tap(without(l.hostNames(), parentOf(member))...)

	// Another sender shows that the join has taken effect, and leaves this one no flow.
	scout := l.newStream("trunk.10", group)
	scout.listen(member)
	stop := scout.run(pace)
	scout.reach(member)
	stop()

	s.sendBeside(packets, 1000, member)
	s.expectNoLeak()
}

// These pings fill the MTU, so the links must have room for the header and a tag.
func testVLANPing(l *lab) {
	l.ping("h0.10", l.ipv4("h3.10"), "-M", "do", "-s", "1472")
	l.ping("h3.10", l.ipv6("h2.10"), "-M", "do", "-s", "1452")
}

// testVLANPorts checks that hosts reach each other within a VLAN, whether their ports
// are tagged or not, and that a declared port has nothing to do with other VLANs.
func testVLANPorts(l *lab) {
	l.ping("red1", l.ipv4("red2"), "-M", "do", "-s", "1472")
	l.ping("red2", l.ipv6("trunk.10"), "-M", "do", "-s", "1452")
	l.ping("h0.10", l.ipv4("red1"))
	l.ping("blue", l.ipv4("h0.20"))

	broadcasts := []struct {
		from string
		to   []string
		// barred lists the hosts on whose wires it must not be.
		barred []string
	}{
		{"red1", []string{"red2", "trunk.10", "h0.10"}, []string{"red1", "blue"}},
		{"trunk.10", []string{"red1", "red2", "h0.10"}, []string{"trunk", "blue", "h0.20"}},
		{"blue", []string{"h0.20"}, []string{"red1", "red2", "trunk", "h0.10"}},
		{"h1", []string{"h0"}, []string{"red1", "red2", "blue", "trunk"}},
		{"trunk.20", nil, l.hostNames()},
		{"trunk", nil, l.hostNames()},
	}
	var streams []*stream
	for _, b := range broadcasts {
		s := l.newStream(b.from, "255.255.255.255")
		s.listen(b.to...)
		s.tap(b.barred...)
		streams = append(streams, s)
	}
	const packets = 16
	for range packets {
		for i, s := range streams {
			check(l.t, s.send())
			s.awaitBacklog(0, broadcasts[i].to...)
		}
	}
	time.Sleep(drainTime)
	for i, s := range streams {
		s.expectOnce(0, packets, broadcasts[i].to...)
		s.expectNoLeak()
	}
}
