//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// TestOrdinaryHosts runs unmodified programs on Abilene, which has cycles. It
// makes no API call that changes anything.
func TestOrdinaryHosts(t *testing.T) {
	overlapKinds(t, allKinds, func(t *testing.T, kind string) {
		l := startLab(t, kind, abilene())
		for _, test := range []struct {
			name string
			run  func(*lab)
		}{
			{"pingall", testPingAll},
			{"ping6", testPing6},
			{"tcp", testTCP},
			{"igmp", func(l *lab) { testGroup(l, "239.1.2.3") }},
			{"mld", func(l *lab) { testGroup(l, "ff15::123") }},
			{"broadcast", testBroadcast},
			{"dhcp", testDHCP},
		} {
			l.run(test.name, test.run)
		}
	})
}

// Each pair sends one ping, so a lost first packet shows.
func testPingAll(l *lab) {
	pairs := len(l.Hosts) * (len(l.Hosts) - 1)
	want := fmt.Sprintf(" 0%% dropped (%d/%d received)", pairs, pairs)
	if got := l.prompt("pingall 5"); !strings.Contains(got, want) {
		l.t.Errorf("pingall printed:\n%s", got)
	}
}

func testPing6(l *lab) {
	hosts := l.hostNames()
	for i, from := range hosts {
		to := hosts[(i+4)%len(hosts)]
		output(l.t, l.on(from, "ping", "-n", "-c", "1", "-W", "5", "-s", "1452", l.ipv6(to).String()))
	}
}

func testTCP(l *lab) {
	// In a lab of all kinds, the first host is on a Linux switch, and the others on one of each kind.
	from := l.Hosts[0].Name
	if l.Config.Switches[0].Driver == linux {
		features := output(l.t, l.on(from, "ethtool", "--show-features", device(from)))
		if !strings.Contains(features, "tx-checksumming: on") || !strings.Contains(features, "tcp-segmentation-offload: on") {
			l.t.Errorf("%s does not have its default offloads:\n%s", from, features)
		}
	}
	peers := l.hostNames()[5:6]
	if l.Config.Switches[0].Driver != l.Config.Switches[1].Driver {
		peers = l.hostNames()[3:6]
	}
	for _, to := range peers {
		l.expectTCP(from, to, l.ipv4(to))
		l.expectTCP(to, from, l.ipv6(from))
	}
}

// testGroup has iperf join a group on some hosts and send to it from two more.
func testGroup(l *lab, group string) {
	testenv.Require(l.t, "iperf")
	hosts := l.hostNames()
	senders, members, latecomer := hosts[:2], []string{hosts[3], hosts[6]}, hosts[9]
	iperf := func(host string, args ...string) *process {
		args = append([]string{"iperf", "--udp", "--interval", "1"}, args...)
		if netip.MustParseAddr(group).Is6() {
			args = append(args, "--ipv6_domain")
		}
		p := start(l.t, l.on(host, args...))
		l.t.Cleanup(func() { p.stop(syscall.SIGKILL) }) // on SIGTERM, iperf waits for its peers
		return p
	}

	// iperf fills its packets with digits, and only the taps look for them.
	wires := l.newStream(senders[0], group)
	wires.mark = []byte("01234567890123456789")
	wires.tap(hosts...)
	seen := wires.tapped

	// On a group, iperf serves one client at a time, so each sender has a port.
	port := func(sender int) string { return fmt.Sprint("--port=", 5001+sender) }
	join := func(host string) (servers []*process) {
		for i := range senders {
			servers = append(servers, iperf(host, "--server", "--bind", group, port(i)))
		}
		for i, sender := range senders {
			address := l.ipv4(sender)
			if netip.MustParseAddr(group).Is6() {
				address = l.ipv6(sender)
			}
			servers[i].awaitText(l.t, "connected with "+address.String()+" ")
		}
		return servers
	}
	for i, sender := range senders {
		iperf(sender, "--client", group, port(i), "--ttl", "8", "--bandwidth", "50pps", "--len", "400", "--time", "300")
	}
	for _, member := range members {
		join(member)
	}
	l.awaitLinks(len(l.Links))
	if n := seen(latecomer); n > 0 {
		l.t.Errorf("%s got %d frames before it joined", latecomer, n)
	}

	before := l.tables()
	servers := join(latecomer)
	l.expectChanged(before, l.host(senders[0]).Port.Switch, l.host(senders[1]).Port.Switch)

	for _, server := range servers {
		server.stop(syscall.SIGKILL)
	}
	last, since := seen(latecomer), seen(members[0])
	await(l.t, func() error {
		if now := seen(latecomer); now != last {
			last, since = now, seen(members[0])
		}
		if seen(members[0]) < since+50 {
			return fmt.Errorf("%s still gets the group that it left", latecomer)
		}
		return nil
	})
	for _, host := range without(hosts, append(members, latecomer)...) {
		if n := seen(host); n > 0 {
			l.t.Errorf("%s never joined, and got %d frames", host, n)
		}
	}
}

func testBroadcast(l *lab) {
	hosts := l.hostNames()
	for i, address := range []string{"255.255.255.255", "10.255.255.255", "224.0.0.251", "ff02::1"} {
		others := without(hosts, hosts[i])
		s := l.newStream(hosts[i], address)
		s.listen(others...)
		stop := s.run(pace)
		s.expect(0, s.pass(30), others...)
		stop()
		s.close()
	}
}

// testDHCP gives an address to a host that the controller has never heard of.
func testDHCP(l *lab) {
	testenv.Require(l.t, "busybox")
	server, port := l.Hosts[2].Name, l.Hosts[8].Name
	const lease = "10.9.9.9"
	dir := l.t.TempDir()
	config := fmt.Sprintf("interface %s-eth0\nstart %s\nend %[2]s\nmax_leases 1\nlease_file %s/leases\npidfile %[3]s/pid\n",
		server, lease, dir)
	check(l.t, os.WriteFile(filepath.Join(dir, "config"), []byte(config), 0o600))
	start(l.t, l.on(server, "busybox", "udhcpd", "-f", "-a", "100", filepath.Join(dir, "config")))

	output(l.t, l.on(port, "ip", "link", "add", "guest", "link", port+"-eth0", "up", "type", "macvlan"))
	got := output(l.t, l.on(port, "busybox", "udhcpc", "-i", "guest", "-f", "-q", "-n", "-t", "20", "-T", "1", "-s", "/bin/true"))
	if !strings.Contains(got, "lease of "+lease+" obtained") {
		l.t.Errorf("udhcpc printed:\n%s", got)
	}
}
