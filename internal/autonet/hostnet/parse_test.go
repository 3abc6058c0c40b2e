package hostnet_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
)

var (
	alice = hosttest.Host{MAC: [6]byte{2, 0, 0, 0, 0, 0xa}, IPv4: "10.0.0.1", IPv6: "fd00::1"}
	bob   = hosttest.Host{MAC: [6]byte{2, 0, 0, 0, 0, 0xb}, IPv4: "10.0.0.2", IPv6: "fd00::2"}
	ip    = netip.MustParseAddr
)

// summary gives what was read of a frame, leaving out what is unset.
func summary(f *hostnet.Frame) string {
	text := [...]string{"invalid", "data", "router discovery", "request", "reply", "report", "query"}[f.Kind]
	if f.Kind == hostnet.Invalid {
		return text
	}
	for _, part := range []struct {
		set  bool
		text any
	}{
		{f.Kind == hostnet.Data, fmt.Sprintf("%d/%d", f.Protocol, f.Port)},
		{f.Target.IsValid(), "for " + f.Target.String()},
		{f.Claim.IsValid(), fmt.Sprintf("%s at %x", f.Claim, f.ClaimMAC[5])},
		{f.Role == hostnet.Router, "router"},
		{f.Role == hostnet.Host, "host"},
		{len(f.Records) > 0, f.Records},
		{f.VLAN != 0, "tagged"},
		{f.ForMembers() && f.Kind == hostnet.Data, "to a group"},
		{f.FromMulticastRouter(), "from a multicast router"},
	} {
		if part.set {
			text += fmt.Sprint(" ", part.text)
		}
	}
	return text
}

// with returns a frame with one byte changed.
func with(frame []byte, at int, value byte) []byte {
	frame = slices.Clone(frame)
	frame[at] = value
	return frame
}

func cut(frame []byte, by int) []byte { return frame[:len(frame)-by] }

func examples() []struct {
	frame []byte
	want  string
} {
	udp := []byte{0, 1, 0, 53, 0, 8, 0, 0}
	options := []byte{60, 0, 1, 4, 0, 0, 0, 0}
	return []struct {
		frame []byte
		want  string
	}{
		{alice.Ask(bob.IPv4), "request for 10.0.0.2 10.0.0.1 at a"},
		{alice.Ask(bob.IPv6), "request for fd00::2 fd00::1 at a"},
		{alice.Probe(bob.IPv4), "request for 10.0.0.2"},
		{alice.Probe(bob.IPv6), "request for fd00::2"},
		{with(alice.Answer(bob.MAC, bob.IPv4, 0), 27, 0xc), "reply 10.0.0.1 at c"},
		{alice.Answer(bob.MAC, bob.IPv6, hosttest.Router), "reply fd00::1 at a router"},
		{alice.Announce("fd00::9"), "reply fd00::9 at a host"},
		{alice.AdvertiseRouter(), "router discovery fd00::1 at a router"},
		{alice.As("::").ICMPv6(hosttest.MACOf("ff02::2"), "ff02::2", 133, 255, make([]byte, 4)), "router discovery"},
		{hosttest.Tagged(alice.Ask(bob.IPv4), 7), "request for 10.0.0.2 10.0.0.1 at a tagged"},
		{hosttest.Tagged(alice.Ask(bob.IPv4), 0xe000), "request for 10.0.0.2 10.0.0.1 at a"},

		{alice.JoinV1("239.1.1.1"), "report [{9 239.1.1.1 []}]"},
		{append(alice.Join("239.1.1.1"), 0xde, 0xad), "report [{7 239.1.1.1 []}]"}, // padded
		{alice.Leave("239.1.1.1"), "report [{8 239.1.1.1 []}]"},
		{alice.Join("ff15::1"), "report [{7 ff15::1 []}]"},
		{alice.Leave("ff15::1"), "report [{8 ff15::1 []}]"},
		{alice.Report(hosttest.Allow, "232.1.1.1", "10.0.0.2", "10.0.0.3"), "report [{5 232.1.1.1 [10.0.0.2 10.0.0.3]}]"},
		{alice.Report(hosttest.Block, "ff35::1", "fd00::2", "fd00::3"), "report [{6 ff35::1 [fd00::2 fd00::3]}]"},
		{alice.Report(7, "239.1.1.1"), "report"},
		{alice.Report(hosttest.ToExclude, "0.0.0.0"), "report"},
		{alice.Report(hosttest.ToExclude, "224.0.0.251"), "report"},
		{alice.Report(hosttest.ToExclude, "ff02::1:ff00:1"), "report"},
		{alice.Query(alice.IPv4), "query from a multicast router"},
		{alice.Query(alice.IPv6), "query from a multicast router"},
		{newQuery(ip("0.0.0.0"), time.Second, time.Minute), "query"},
		{alice.IP(hosttest.MACOf("224.0.0.13"), "224.0.0.13", 103, 1, nil), "data 103/0 from a multicast router"},
		{alice.IGMP("224.0.0.106", 0x30, 20, make([]byte, 4)), "data 2/0"},

		{alice.UDP(hosttest.MACOf("239.1.1.1"), "239.1.1.1", 53, ""), "data 17/53 to a group"},
		{alice.UDP(bob.MAC, "239.1.1.1", 53, ""), "data 17/53"},
		{cut(alice.UDP(bob.MAC, bob.IPv4, 53, "cut short"), 13), "data 17/53"},
		{with(alice.UDP(bob.MAC, bob.IPv4, 53, ""), 21, 1), "data 17/0"}, // a later fragment
		{alice.IP(bob.MAC, bob.IPv6, 0, 64, slices.Concat(options, with(options, 0, 17), udp)), "data 17/53"},
		{alice.IP(bob.MAC, bob.IPv6, 0, 64, slices.Concat(options, options, with(options, 0, 17), udp)), "data 60/0"},
		{alice.IP(bob.MAC, bob.IPv6, 0, 64, slices.Concat(options, with(options, 0, 44), []byte{17, 0, 0, 1, 0, 0, 0, 0}, udp)), "data 17/53"},
		{alice.IP(bob.MAC, bob.IPv6, 44, 64, slices.Concat([]byte{17, 0, 0, 1, 0, 0, 0, 0}, udp)), "data 17/53"},
		{alice.IP(bob.MAC, bob.IPv6, 44, 64, slices.Concat([]byte{17, 0, 0, 8, 0, 0, 0, 0}, udp)), "data 17/0"},
		{alice.ICMPv6(bob.MAC, bob.IPv6, 128, 64, make([]byte, 4)), "data 58/0"},
		{alice.Ethernet(bob.MAC, 0x88b5), "data 0/0"},

		{cut(alice.Ethernet(bob.MAC, 0x88b5), 1), "invalid"},
		{cut(alice.Ask(bob.IPv4), 1), "invalid"},
		{with(alice.Ask(bob.IPv4), 21, 3), "invalid"},
		{with(alice.Ask(bob.IPv6), 21, 254), "invalid"}, // it has passed a router
		{with(alice.Ask(bob.IPv6), 70, 9), "invalid"},
		{with(alice.Join("239.1.1.1"), 41, 9), "invalid"},
		{cut(alice.Join("ff15::1"), 1), "invalid"},
		{alice.IGMP("224.0.0.22", 0x22, 0, []byte{0, 0, 0, 2, 4, 0, 0, 0, 239, 1, 1, 1}), "invalid"}, // a record short
		{alice.ICMPv6(hosttest.MACOf("ff02::1"), "ff02::1", 130, 1, make([]byte, 20)), "invalid"},    // not link-local
		{with(with(alice.As("::1:1").UDP(bob.MAC, bob.IPv6, 53, ""), 32, 0xff), 33, 0xff), "invalid"},
	}
}

func TestParse(t *testing.T) {
	for i, example := range examples() {
		if got := summary(hostnet.Parse(example.frame)); got != example.want {
			t.Errorf("example %d, %x:\n got %s\nwant %s", i, example.frame, got, example.want)
		}
	}
}

// checkFrame holds a frame to what the controller relies on.
func checkFrame(t *testing.T, frame []byte) {
	original := slices.Clone(frame)
	f := hostnet.Parse(frame)
	if !bytes.Equal(frame, original) {
		t.Fatal("reading changed the frame")
	}
	for _, r := range f.Records {
		foreign := func(a netip.Addr) bool { return a.BitLen() != f.SourceIP.BitLen() }
		if !hostnet.Snooped(r.Group) || foreign(r.Group) || slices.ContainsFunc(r.Sources, foreign) {
			t.Fatalf("a report from %s has record %v", f.SourceIP, r)
		}
	}
	if f.Kind == hostnet.Request && f.Target.IsGlobalUnicast() && !f.Target.Is4In6() {
		answer := hostnet.Parse(f.Answer(f.Target, bob.MAC, false))
		if answer.Kind != hostnet.Reply || answer.Claim != f.Target || answer.ClaimMAC != bob.MAC {
			t.Fatalf("%s is answered by %s", summary(f), summary(answer))
		}
	}
}

func FuzzFrame(f *testing.F) {
	for _, example := range examples() {
		f.Add(example.frame)
	}
	f.Fuzz(checkFrame)
}

// FuzzMessage gets past the checksums.
func FuzzMessage(f *testing.F) {
	for _, example := range examples() {
		for _, start := range []int{34, 54, 62} {
			if len(example.frame) > start+4 {
				f.Add(example.frame[start], example.frame[start+4:])
			}
		}
	}
	f.Fuzz(func(t *testing.T, kind byte, body []byte) {
		checkFrame(t, alice.IGMP("224.0.0.22", kind, 0, body))
		checkFrame(t, alice.As("fe80::1").ICMPv6(bob.MAC, bob.IPv6, kind, 255, body))
	})
}

func TestQueriesGiveTheirTimes(t *testing.T) {
	for _, test := range []struct {
		wait, interval time.Duration
		tenths, code   byte
	}{
		{10 * time.Second, 125 * time.Second, 100, 125},
		{time.Millisecond, time.Millisecond, 1, 1},
		{time.Second, 128 * time.Second, 10, 0x80},
		{time.Second, 608 * time.Second, 10, 0xa3}, // (16+3) << (2+3)
		{time.Hour, 24 * time.Hour, 127, 0xff},
	} {
		message := newQuery(ip("0.0.0.0"), test.wait, test.interval)[38:]
		if message[1] != test.tenths || message[9] != test.code {
			t.Errorf("%v and %v gave %d and %#x; want %d and %#x", test.wait, test.interval, message[1], message[9], test.tenths, test.code)
		}
	}
}

func TestRecentKnowsEchoes(t *testing.T) {
	var recent hostnet.Recent[int]
	frame, other := alice.Ask(bob.IPv4), bob.Ask(alice.IPv4)
	start := time.Now()
	recent.Add(other, 2, start)
	sent := start.Add(hostnet.EchoTime - 1)
	recent.Add(frame, 1, sent)
	recent.Add(other, 2, sent.Add(1)) // which begins a generation
	for _, test := range []struct {
		frame []byte
		port  int
		after time.Duration
		want  bool
	}{
		{frame, 3, time.Second, true},
		{append(slices.Clone(frame), make([]byte, 18)...), 3, time.Second, true},
		{frame, 1, time.Second, false},
		{alice.Ask("10.0.0.3"), 3, time.Second, false},
		{frame, 3, hostnet.EchoTime, false},
	} {
		if got := recent.IsEcho(test.frame, test.port, sent.Add(test.after)); got != test.want {
			t.Errorf("%x at port %d after %v: got %v", test.frame, test.port, test.after, got)
		}
	}
}

// newQuery returns a query from the default address of its group's family.
func newQuery(group netip.Addr, wait, interval time.Duration) []byte {
	if group.Is4() {
		return hostnet.NewQuery(hostnet.DefaultQuerierIPv4, group, wait, interval)
	}
	return hostnet.NewQuery(hostnet.DefaultQuerierIPv6, group, wait, interval)
}
