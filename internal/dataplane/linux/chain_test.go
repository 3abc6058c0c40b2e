//go:build linux

package linux_test

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/planner"
)

// A chain is switches in a row, between a host that sends and those that receive:
//
//	eth -- 1 [s0] 3 -- 1 [s1] 3 -- ... -- 1 [last] 3, 4, ... -- eth
//
// Each switch also has a port 2 that no traffic is for. Switch i's port p is the interface "s<i>p<p>".
type chain struct {
	t              testing.TB
	sender, fabric *machine
	receivers      []*machine
	length         int
}

const (
	inPort, idlePort, outPort = 1, 2, 3

	noOffloads = "tx off tso off"
)

var (
	senderMAC, receiverMAC = [6]byte{2, 5: 1}, [6]byte{2, 5: 2}
	group, otherGroup      = netip.MustParseAddr("239.1.1.1"), netip.MustParseAddr("ff3e::1")
)

// newChain lays the wires, in the fabric's namespace, for so many switches and receivers.
// The sender is 10.0.0.1 and fd00::1, and each receiver 10.0.0.2 and fd00::2. They have their default offloads.
func newChain(fabric *machine, length, receivers int) *chain {
	t := fabric.t
	c := &chain{t: t, sender: newMachine(t), fabric: fabric, length: length}
	var lines []string
	wire := func(own, other string, far *machine, mtu int) {
		var thread int
		check(t, far.Do(func() error { thread = unix.Gettid(); return nil }))
		lines = append(lines, fmt.Sprintf("link add %s mtu %d up type veth peer name %s mtu %[2]d netns %[4]d", own, mtu, other, thread))
		if far == fabric {
			lines = append(lines, "link set "+other+" up")
		}
	}
	wire(c.device(0, inPort), "eth", c.sender, 1500)
	for i := range length {
		if wire(c.device(i, idlePort), fmt.Sprint("idle", i), fabric, 1500); i+1 < length {
			wire(c.device(i, outPort), c.device(i+1, inPort), fabric, 1580)
		}
	}
	for i := range receivers {
		c.receivers = append(c.receivers, newMachine(t))
		wire(c.device(length-1, outPort+i), "eth", c.receivers[i], 1500)
	}
	fabric.ip(lines...)

	c.sender.configureHost("1", "2")
	for _, host := range c.receivers {
		host.configureHost("2", "1")
	}
	return c
}

// configureHost takes the last digit of the host's addresses, and that of the other end's.
func (m *machine) configureHost(own, other string) {
	check(m.t, m.Do(func() error { return os.WriteFile("/proc/sys/net/ipv6/conf/eth/disable_ipv6", []byte("0"), 0) }))
	m.ip(strings.NewReplacer("OWN", own, "OTHER", other).Replace(`
		link set eth address 02:00:00:00:00:0OWN up
		address add 10.0.0.OWN/24 dev eth
		address add fd00::OWN/64 dev eth nodad
		route add default via 10.0.0.OTHER
		route add 224.0.0.0/4 dev eth
		neighbour add 10.0.0.OTHER lladdr 02:00:00:00:00:0OTHER dev eth
		neighbour add fd00::OTHER lladdr 02:00:00:00:00:0OTHER dev eth`))
}

// ip runs lines of the ip command.
func (m *machine) ip(lines ...string) {
	m.t.Helper()
	m.run("ip -batch - <<END\n" + strings.Join(lines, "\n") + "\nEND")
}

func (c *chain) device(i, port int) string { return fmt.Sprintf("s%dp%d", i, port) }

// interfaces returns those of a switch, by port.
func (c *chain) interfaces(i int) map[uint32]string {
	all := map[uint32]string{}
	for port := inPort; port <= outPort || i == c.length-1 && port < outPort+len(c.receivers); port++ {
		all[uint32(port)] = c.device(i, port)
	}
	return all
}

func (c *chain) isLink(i int, port uint32) bool {
	return port == inPort && i > 0 || port == outPort && i < c.length-1
}

// turnOffOffloads does so on the switches' links, or on all their ports and the hosts.
func (c *chain) turnOffOffloads(linksOnly bool) {
	for i := range c.length {
		for port, device := range c.interfaces(i) {
			if !linksOnly || c.isLink(i, port) {
				c.fabric.run("ethtool -K " + device + " " + noOffloads)
			}
		}
	}
	if !linksOnly {
		c.sender.run("ethtool -K eth " + noOffloads)
	}
}

// startLinux makes each switch a Linux switch.
func (c *chain) startLinux() (drivers []dataplane.Driver) {
	for i := range c.length {
		m, args := on(c.t, c.fabric.Wires), []string{"--name", fmt.Sprint("s", i)}
		for port, device := range c.interfaces(i) {
			args = append(args, fmt.Sprint(port, "=", device))
		}
		m.start(args...)
		drivers = append(drivers, m.driver())
	}
	return drivers
}

// ids is a way to give a chain's ports link IDs.
type ids struct{ tables int }

// of returns a port's ID in a table. With one table it is a bit of its own. With more it has
// three bits in the yes-filter, and in each of three no-filters.
func (s ids) of(i int, port uint32, table int) planner.ID {
	n := 3*i + int(port)
	if s.tables == 1 {
		return planner.ID{Yes: switchtest.Bits(n)}
	}
	id := planner.ID{
		Table: table, Select: planner.Header{uint64(table) << 60}, SelectMask: planner.Header{0xf << 60},
		Yes: switchtest.Bits(n, 50+n, 100+n),
	}
	for no := range 3 {
		id.No = append(id.No, switchtest.Bits(150+32*no+n%10, 160+32*no+n%10, 170+32*no+n%10))
	}
	return id
}

// rules returns each switch's rules, with flows for the group and for the two hosts' MAC addresses.
func (c *chain) rules(s ids) []dataplane.Rules {
	all := make([]dataplane.Rules, c.length)
	last := s.of(0, inPort, s.tables-1).Select // the table that is found last
	there, back := last, last
	for i := range all {
		for port := range c.interfaces(i) {
			rule := dataplane.PortRule{Port: port, Fabric: c.isLink(i, port)}
			for table := range s.tables {
				rule.IDs = append(rule.IDs, s.of(i, port, table))
			}
			all[i].Ports = append(all[i].Ports, rule)
			if yes := rule.IDs[s.tables-1].Yes; port == inPort {
				back = back.Or(yes)
			} else if port >= outPort {
				there = there.Or(yes)
			}
		}
	}
	all[0].Flows = []dataplane.FlowRule{
		{Key: dataplane.FlowKey{InPort: inPort, IP: group}, Headers: []planner.Header{there}},
		{Key: dataplane.FlowKey{InPort: inPort, MAC: receiverMAC}, Headers: []planner.Header{there}},
	}
	end := &all[c.length-1]
	end.Flows = append(end.Flows, dataplane.FlowRule{Key: dataplane.FlowKey{InPort: outPort, MAC: senderMAC}, Headers: []planner.Header{back}})
	return all
}

// program gives switches their rules, and leaves them without a controller.
func (c *chain) program(drivers []dataplane.Driver, rules []dataplane.Rules) {
	c.t.Helper()
	for i, driver := range drivers {
		session := connect(c.t, driver, &listener{})
		_, err := session.Sync(c.t.Context(), rules[i])
		check(c.t, err)
		session.Close()
	}
}

// dial returns the two ends of a TCP connection from the sender to one of the first receiver's addresses.
func (c *chain) dial(address string) (sending, receiving net.Conn) {
	c.t.Helper()
	var l net.Listener
	check(c.t, c.receivers[0].Do(func() (err error) { l, err = net.Listen("tcp", net.JoinHostPort(address, "0")); return err }))
	defer l.Close()
	check(c.t, c.sender.Do(func() (err error) { sending, err = net.DialTimeout("tcp", l.Addr().String(), time.Minute); return err }))
	receiving, err := l.Accept()
	check(c.t, err)
	c.t.Cleanup(func() { sending.Close(); receiving.Close() })
	return sending, receiving
}

// transfer sends data over a connection, and reads it into received, which is as long.
func transfer(t testing.TB, from, to net.Conn, data, received []byte) {
	t.Helper()
	sent := make(chan error, 1)
	go func() { _, err := from.Write(data); sent <- err }()
	check(t, to.SetReadDeadline(time.Now().Add(time.Minute)))
	_, err := io.ReadFull(to, received)
	check(t, err)
	check(t, <-sent)
}
