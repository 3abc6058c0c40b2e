//go:build linux

package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// testQuerier, a part of TestEthernet, plays a receiver that ignores queries from 0.0.0.0,
// which Linux does not. It must keep its stream after one that ignores all queries, and
// joined later, has lost it.
func testQuerier(l *lab) {
	const choosy, deaf = "h3", "h5"
	group := netip.MustParseAddr("239.30.0.1")
	queries := map[string]func() [][]byte{
		querierIPv4: l.capture(choosy, incoming, isIGMPQuery),
		querierIPv6: l.capture(choosy, incoming, isMLDQuery),
	}
	s := l.newStream("h1", group.String())
	s.tap(choosy, deaf)
	s.run(2 * pace)
	join := func(host string, answers func(query []byte) bool) {
		wire, report := l.packetSocket(host, incoming), l.igmpReport(host, group)
		_, err := wire.Write(report)
		check(l.t, err)
		go readEach(wire, func(frame []byte) {
			if isIGMPQuery(frame) && answers(frame) {
				_, _ = wire.Write(report) // a failure ends the stream
			}
		})
		await(l.t, func() error {
			if s.tapped(host) == 0 {
				return fmt.Errorf("%s has joined %v, and gets nothing", host, group)
			}
			return nil
		})
	}
	join(choosy, func(query []byte) bool { return !net.IP(query[ipv4SourceAt:][:4]).IsUnspecified() })
	join(deaf, func([]byte) bool { return false })

	last, since := s.tapped(deaf), s.tapped(choosy)
	await(l.t, func() error {
		if now := s.tapped(deaf); now != last {
			last, since = now, s.tapped(choosy)
			return fmt.Errorf("%s answers no query, and still gets the stream", deaf)
		}
		if s.tapped(choosy) < since+30 {
			return fmt.Errorf("%s lost the stream, as did %s, which answers no query", choosy, deaf)
		}
		return nil
	})

	for source, captured := range queries {
		l.awaitFrames(captured, 1, "queries")
		want, at := netip.MustParseAddr(source), ipv4SourceAt
		if want.Is6() {
			at = ipv6SourceAt
		}
		for _, query := range captured() {
			if !bytes.HasPrefix(query[at:], want.AsSlice()) {
				l.t.Errorf("a query is not from %v: %x", want, query)
			}
		}
	}
}

func isIGMPQuery(frame []byte) bool {
	bodyAt := 14 + 4*int(frame[14]&0xf)
	return isIPv4(frame, unix.IPPROTO_IGMP) && len(frame) > bodyAt && frame[bodyAt] == 0x11
}

func isMLDQuery(frame []byte) bool {
	const bodyAt = ipv6BodyAt + 8 // after the router alert
	return isIPv6(frame, unix.IPPROTO_HOPOPTS) && len(frame) > bodyAt && frame[bodyAt] == 130
}

// igmpReport returns the frame with which a host joins a group in IGMPv2.
func (l *lab) igmpReport(host string, group netip.Addr) []byte {
	mac, err := net.ParseMAC(l.host(host).MAC)
	check(l.t, err)
	g := group.AsSlice()
	routerAlert := []byte{0x94, 4, 0, 0}
	ip := slices.Concat([]byte{0x46, 0, 0, 32, 0, 0, 0, 0, 1, unix.IPPROTO_IGMP, 0, 0}, l.ipv4(host).AsSlice(), g, routerAlert)
	igmp := slices.Concat([]byte{0x16, 0, 0, 0}, g)
	binary.BigEndian.PutUint16(ip[10:], checksum(ip))
	binary.BigEndian.PutUint16(igmp[2:], checksum(igmp))
	return slices.Concat([]byte{0x01, 0x00, 0x5e, g[1] & 0x7f, g[2], g[3]}, mac, []byte{0x08, 0x00}, ip, igmp)
}

func checksum(data []byte) uint16 {
	var sum uint32
	for word := range slices.Chunk(data, 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}
