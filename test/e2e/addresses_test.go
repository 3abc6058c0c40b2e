//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Parts of TestEthernet: ARP and neighbour discovery.

// addAddress gives a host one more address, without a word to other hosts. The host does
// not choose it as a source.
func (l *lab) addAddress(host string, address netip.Addr) (remove func()) {
	l.t.Helper()
	l.ip(host, fmt.Sprintf("address add %v dev %s preferred_lft 0", address, device(host)))
	return func() {
		l.ip(host, fmt.Sprintf("address delete %v/%d dev %s", address, address.BitLen(), device(host)))
	}
}

// sendFrom sends one datagram from one of a host's addresses.
func (l *lab) sendFrom(host string, from, to netip.Addr) {
	l.t.Helper()
	l.in(host, func() error {
		const discard = 9
		conn, err := net.DialUDP("udp", &net.UDPAddr{IP: from.AsSlice()}, &net.UDPAddr{IP: to.AsSlice(), Port: discard})
		if err != nil {
			return err
		}
		defer conn.Close()
		_, err = conn.Write(nil)
		return err
	})
}

// expectOwner checks that a client with an empty cache reaches an address at its owner.
func (l *lab) expectOwner(client string, address netip.Addr, owner string) {
	l.t.Helper()
	l.ip(client, "neighbour flush to "+address.String())
	l.ping(client, address)
	if got := l.ip(client, "neighbour show to "+address.String()); !strings.Contains(got, l.host(owner).MAC) {
		l.t.Errorf("%s has %q, want the MAC address of %s", client, got, owner)
	}
}

// testMovedAddress moves an address to another host and back. A client must find it with
// two requests, which Linux would send a second apart.
func testMovedAddress(l *lab) {
	const client = "h4"
	for _, version := range []string{"ipv4", "ipv6"} {
		settings := version + "/neigh/" + device(client)
		l.sysctl(client, settings+"/mcast_solicit", "2")
		l.sysctl(client, settings+"/retrans_time_ms", "5000") // the machine may be busy
	}
	for _, address := range []netip.Addr{netip.MustParseAddr("10.0.9.9"), netip.MustParseAddr("fd00::9:9")} {
		for _, owner := range []string{"h1", "h2", "h1"} {
			remove := l.addAddress(owner, address)
			began := time.Now()
			l.expectOwner(client, address, owner)
			l.t.Logf("%v answered at %s within %v", address, owner, time.Since(began).Round(time.Millisecond))
			remove()
		}
	}
}

// testDefence gives a host another's declared addresses, as a mistake in its settings
// would. No other host may hear it claim them, in a request or in an answer.
func testDefence(l *lab) {
	const owner, mistaken, client = "h2", "h5", "h3"
	mac, err := net.ParseMAC(l.host(mistaken).MAC)
	check(l.t, err)
	for _, address := range [][2]netip.Addr{{l.ipv4(owner), l.ipv4(client)}, {l.ipv6(owner), l.ipv6(client)}} {
		declared, ofClient := address[0], address[1]
		isClaim := func(frame []byte) bool {
			return isNeighbourMessage(frame) && bytes.HasPrefix(frame[sourceMACAt:], mac) && bytes.Contains(frame, declared.AsSlice())
		}
		sent, heard := l.capture(mistaken, bothWays, isClaim), l.capture(client, incoming, isClaim)

		remove := l.addAddress(mistaken, declared)
		l.ip(mistaken, "neighbour flush to "+ofClient.String())
		l.sendFrom(mistaken, declared, ofClient)
		l.awaitFrames(sent, 1, "requests from "+mistaken)
		l.expectOwner(client, declared, owner)
		time.Sleep(drainTime)
		if n := len(heard()); n > 0 {
			l.t.Errorf("%s heard %d of %s's %d claims to %v", client, n, mistaken, len(sent()), declared)
		}
		remove()
	}
}

func isNeighbourMessage(frame []byte) bool {
	const solicitation, advertisement = 135, 136
	return hasType(frame, unix.ETH_P_ARP) ||
		isIPv6(frame, unix.IPPROTO_ICMPV6) && (frame[ipv6BodyAt] == solicitation || frame[ipv6BodyAt] == advertisement)
}
