//go:build linux

package e2e

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// Parts of TestEthernet: real daemons, which depend on floods.

// daemon runs a program on a host, with a new folder as its /run, and returns that too.
func (l *lab) daemon(host string, command ...string) (p *process, run string) {
	l.t.Helper()
	run = labDir(l.t)
	check(l.t, os.Mkdir(run, 0o755))
	private := []string{"unshare", "--mount", "sh", "-c", `mount --no-mtab --bind "$0" /run && exec "$@"`, run}
	return start(l.t, l.on(host, append(private, command...)...)), run
}

// eachSecond runs a step at once, and again after each of so many seconds.
func eachSecond(seconds int, step func()) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	end := time.Now().Add(time.Duration(seconds) * time.Second)
	for step(); time.Now().Before(end); step() {
		<-ticker.C
	}
}

// vrrpPair is keepalived on two hosts, which share virtualAddress.
type vrrpPair struct {
	lab            *lab
	master, backup *process
	// adverts lists those that the backup's wire has had. The master sends one a second.
	adverts func() [][]byte
}

const becameMaster = "Entering MASTER STATE"

func (l *lab) startVRRP(master, backup string) *vrrpPair {
	l.t.Helper()
	testenv.Require(l.t, "keepalived")
	keepalived := func(host, state string, priority int) *process {
		config := tempFile(l.t, "keepalived.conf", fmt.Sprintf(`vrrp_instance lab {
			interface %s
			state %s
			priority %d
			virtual_router_id 7
			advert_int 1
			virtual_ipaddress {
				%s
			}
		}
		`, device(host), state, priority, virtualAddress))
		check(l.t, os.Chmod(config, 0o600)) // it refuses a file that may be run
		p, _ := l.daemon(host, "keepalived", "--vrrp", "--dont-fork", "--log-console", "--no-syslog", "--use-file", config)
		return p
	}
	const protocolVRRP = 112
	pair := &vrrpPair{lab: l, adverts: l.capture(backup, incoming, func(frame []byte) bool { return isIPv4(frame, protocolVRRP) })}
	pair.master = keepalived(master, "MASTER", 255) // which needs no election
	pair.master.awaitText(l.t, becameMaster)
	pair.backup = keepalived(backup, "BACKUP", 200)
	pair.backup.awaitText(l.t, "Entering BACKUP STATE")
	// Each takes a second to stop, so both are told before either is waited for.
	l.t.Cleanup(func() {
		_ = pair.backup.cmd.Process.Signal(syscall.SIGTERM) // it may have ended
		_ = pair.master.cmd.Process.Signal(syscall.SIGTERM)
	})
	return pair
}

// expectOneMaster checks that the backup has had every advert once, and is still the backup.
func (p *vrrpPair) expectOneMaster() {
	t := p.lab.t
	t.Helper()
	if strings.Contains(p.backup.text(), becameMaster) {
		t.Fatal("the backup became master too")
	}
	var numbers []uint16 // keepalived counts in the IP header's ID
	for _, advert := range p.adverts() {
		numbers = append(numbers, binary.BigEndian.Uint16(advert[ipv4IDAt:]))
	}
	for i := range numbers {
		if numbers[i] != numbers[0]+uint16(i) {
			t.Fatalf("the backup got adverts %v", numbers)
		}
	}
}

// The stream outlasts the three adverts that a backup may miss.
func testVRRPBesideTaggedMulticast(l *lab) {
	pair := l.startVRRP("h2", "h0")
	before := len(pair.adverts())
	l.expectTaggedMulticast("h2.10", "h1.10", "239.10.0.3", 4000)
	l.awaitFrames(pair.adverts, before+4, "adverts")
	pair.expectOneMaster()
}

// testKeepalived has a client use the virtual address for some seconds, and then stops the
// master. The client keeps its cache, so it needs the backup's gratuitous ARP.
func testKeepalived(l *lab, seconds int) {
	const master, backup, client = "h0", "h2", "h1"
	address := netip.MustParseAddr(virtualAddress)
	pair := l.startVRRP(master, backup)
	l.expectOwner(client, address, master)
	eachSecond(seconds, func() { l.ping(client, address) })
	l.awaitFrames(pair.adverts, seconds, "adverts")
	pair.expectOneMaster()

	check(l.t, pair.master.cmd.Process.Signal(syscall.SIGTERM))
	pair.backup.awaitText(l.t, becameMaster)
	await(l.t, func() error {
		if got := l.ip(client, "neighbour show to "+virtualAddress); !strings.Contains(got, l.host(backup).MAC) {
			return fmt.Errorf("%s has %q, want the MAC address of %s", client, got, backup)
		}
		return nil
	})
	l.ping(client, address)
}

// testAvahi resolves a host's name over IPv4 and over IPv6. Each time a new daemon
// asks, since an old one would answer from its cache.
func testAvahi(l *lab, seconds int) {
	testenv.Require(l.t, "avahi")
	const named, asker = "h1", "h3"
	avahi := func(host, settings string) (*process, string) {
		config := tempFile(l.t, "avahi.conf", fmt.Sprintf(
			"[wide-area]\nenable-wide-area=no\n[server]\nenable-dbus=no\nhost-name=%s\nallow-interfaces=%s\n%s\n", host, device(host), settings))
		return l.daemon(host, "avahi-daemon", "--no-drop-root", "--no-chroot", "--no-rlimits", "--file", config)
	}
	resolve := func(request, settings string, want netip.Addr) {
		p, run := avahi(asker, settings+"\n[publish]\ndisable-publishing=yes")
		defer p.stop(syscall.SIGTERM)
		await(l.t, func() error {
			conn, err := net.Dial("unix", filepath.Join(run, "avahi-daemon", "socket"))
			if err != nil {
				return err
			}
			defer conn.Close()
			fmt.Fprintf(conn, "%s %s.local\n", request, named)
			// It answers within 5 s, if only to say that nobody else did.
			if got, _ := bufio.NewReader(conn).ReadString('\n'); !strings.HasSuffix(got, " "+want.String()+"\n") {
				l.t.Fatalf("avahi on %s answered %q, want %v", asker, got, want)
			}
			return nil
		})
	}
	p, _ := avahi(named, "")
	p.awaitText(l.t, "Server startup complete")
	eachSecond(seconds, func() {
		resolve("RESOLVE-HOSTNAME-IPV4", "use-ipv6=no", l.ipv4(named))
		resolve("RESOLVE-HOSTNAME-IPV6", "use-ipv4=no", l.ipv6(named))
	})
}

// testDnsmasq has a known host get a lease, and then use and renew it.
func testDnsmasq(l *lab, seconds int) {
	testenv.Require(l.t, "dnsmasq", "busybox")
	const server, client = "h1", "h4"
	lease := netip.MustParsePrefix(dhcpPool).Addr().Next()
	dnsmasq, _ := l.daemon(server, "dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--log-facility=-", "--port=0",
		"--no-ping", "--dhcp-leasefile=/run/leases", "--interface="+device(server), fmt.Sprintf("--dhcp-range=%v,%[1]v,2m", lease))
	dnsmasq.awaitText(l.t, "IP range")

	toPort := func(port uint16) func([]byte) bool {
		return func(frame []byte) bool {
			return isIPv4(frame, syscall.IPPROTO_UDP) && binary.BigEndian.Uint16(frame[udpPortAt:]) == port
		}
	}
	requests, replies := l.capture(client, bothWays, toPort(67)), l.capture(client, incoming, toPort(68))
	script := tempFile(l.t, "script", `#!/bin/sh
		[ "$1" = bound ] && ip address add "$ip" dev "$interface"
		echo "event: $1 $ip"
	`)
	udhcpc, _ := l.daemon(client, "busybox", "udhcpc", "-f", "-i", device(client), "-s", script)
	udhcpc.awaitText(l.t, "event: bound "+lease.String())
	renewals := 0
	eachSecond(seconds, func() {
		l.ping(server, lease)
		check(l.t, udhcpc.cmd.Process.Signal(syscall.SIGUSR1))
		renewals++
		udhcpc.awaitText(l.t, fmt.Sprintf(`(?s)(event: renew %v.*){%d}`, lease, renewals))
	})
	// udhcpc asks again by broadcast, which would hide a lost unicast. Its log cannot tell:
	// it overlooks about one reply in a hundred that is on its wire.
	l.awaitFrames(requests, renewals, "requests")
	l.awaitFrames(replies, len(requests()), "replies")
}
