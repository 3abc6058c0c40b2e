//go:build linux

package linux_test

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/planner"
)

func (m *machine) awaitPorts(want string) {
	m.t.Helper()
	switchtest.Eventually(m.t, "the switch's ports", want, func() string {
		var words []string
		for _, p := range m.ports() {
			words = append(words, fmt.Sprint(p.Number, "=", p.Interface, " ", p.State))
		}
		return strings.Join(words, ", ")
	})
}

func TestPortsComeAndGo(t *testing.T) {
	m := newMachine(t)
	m.start("port3", "1=port1")
	var heard listener
	session := connect(t, m.driver(), &heard)
	awaitStatus := func(port uint32, up bool) {
		t.Helper()
		switchtest.Eventually(t, fmt.Sprint("the carrier of port ", port), any(up), func() any { got, _ := heard.carrier.Load(port); return got })
	}
	m.awaitPorts("1=port1 up, 2=port3 up")
	awaitStatus(2, true)
	m.SetCarrier(3, false)
	awaitStatus(2, false)

	// The port's rule is there before its interface, and outlasts it.
	rules := dataplane.Rules{
		Ports: []dataplane.PortRule{{Port: 60000, Fabric: true, IDs: []planner.ID{{}}}},
		Flows: []dataplane.FlowRule{{Key: streamKey, Headers: []planner.Header{{}}}},
	}
	_, err := session.Sync(t.Context(), rules)
	check(t, err)
	// Its index and that of port1 are alike in their low bits, which the program looks at first.
	plug := "ip link add extra index $((1024 + $(ip -o link show port1 | cut -d: -f1))) type veth peer name far; ip link set far up"
	expectLink := func() {
		t.Helper()
		awaitStatus(60000, true)
		check(t, m.Inject(host, switchtest.Packet{To: group}.Frame()))
		switchtest.Eventually(t, "the far end has one frame", true, func() bool {
			return strings.Contains(m.run("ip -json -stats link show far"), `"packets":1,`)
		})
		if !strings.Contains(m.run("ethtool -k extra"), "tx-checksumming: off") {
			t.Error("a link has kept its offloads")
		}
	}
	m.run(plug)
	m.must(m.command("attach", "60000=extra"))
	expectLink()
	m.run("ethtool -K extra tx on")
	switchtest.Eventually(t, "an audit has turned the offloads off again", true, func() bool {
		_, err := session.Sync(t.Context(), rules)
		return err == nil && strings.Contains(m.run("ethtool -k extra"), "tx-checksumming: off")
	})
	m.run("ip link delete extra")
	awaitStatus(60000, false)
	m.awaitPorts("1=port1 up, 2=port3 down, 60000=extra absent")
	m.run(plug)
	expectLink()

	m.must(m.command("detach", "extra", "port3"))
	awaitStatus(60000, false)
	if got := m.run("tc filter show dev extra ingress; ethtool -k extra"); strings.Contains(got, "yesno") || !strings.Contains(got, "tx-checksumming: on") {
		t.Errorf("a port that was detached has:\n%s", got)
	}

	// A switch that is forwarding waits for an interface that it lacks.
	m.stop(unix.SIGKILL)
	m.start("late", "port1")
	m.awaitPorts("1=port1 up, 2=late absent")
	m.run("ip link add late type veth peer name far2")
	m.awaitPorts("1=port1 up, 2=late down")
}

func TestSwitchRecoversFromOtherTools(t *testing.T) {
	m := startSwitch(t)
	b, frame := switchtest.NewBench(t, m.harness()), switchtest.Packet{To: group}.Frame()
	expectFlow := func(what string) {
		t.Helper()
		if !strings.Contains(m.run("tc filter show dev port1 ingress"), "yesno yesno0 port=1 ") {
			t.Errorf("%s is missing", what)
		}
		b.Expect(what, host, frame, switchtest.Frame{Port: otherHost, Data: frame}, switchtest.Frame{Port: link, Data: switchtest.Wrap(switchtest.Bits(link), 63, frame)})
	}
	m.run("tc qdisc delete dev port1 clsact")
	b.Sync(someRules())
	expectFlow("a filter that an audit has put back")
	m.run("tc qdisc delete dev port1 clsact")
	m.must(m.command("attach", "port1"))
	expectFlow("a filter that attach has put back")

	m.run("ip link delete yesno0")
	m.awaitExit()
	m.start()
	b.Connect()
	b.Sync(someRules())
	expectFlow("a filter that has outlived its tap")

	m.stop(unix.SIGKILL)
	m.ip("link set port40 down", "link set port40 name renamed")
	m.start("1=port1", "40=port40")
	m.run("tc qdisc delete dev port9 clsact")
	m.must(m.command("detach", "port9"))
	m.awaitPorts("1=port1 up, 2=port2 up, 3=port3 up, 8=port8 up, 40=renamed down")
}

func TestRefusals(t *testing.T) {
	m := newMachine(t)
	m.ip("address add 192.0.2.1/24 dev port2", "link add br0 type bridge", "link set port3 master br0", "link add guest link port8 type macvlan")
	m.run("echo 0 > /proc/sys/net/ipv6/conf/port9/disable_ipv6; ip address add 2001:db8::1/64 dev port9")
	m.run("echo 0 > /proc/sys/net/ipv6/conf/port1/disable_ipv6; ip address add fe80::1/64 dev port1")
	m.ip("link add routed up type veth peer name far", "link set far up", "route add default via 192.0.2.9 dev routed onlink table 7")
	cases := map[string]string{
		"routed":                 "routed has the route to 0.0.0.0/0",
		"port2":                  "port2 has the IP address 192.0.2.1, and as a port it would cut off",
		"port9":                  "port9 has the IP address 2001:db8::1",
		"port3":                  "port3 belongs to br0",
		"port8":                  "port8 carries the interface guest",
		"lo":                     "lo is not an Ethernet interface",
		"yesno0":                 "yesno0 is a switch",
		"eth7":                   `there is no interface "eth7"`,
		strings.Repeat("x", 300): "there is no interface",
		"port1":                  `"port1" is named twice`,
		"5=port40":               `"port40" cannot be port 5, which is port1`,
		"0=port40":               "a port number, from 1 to 65279",
		"7=":                     "names no interface",
	}
	before := m.describe()
	for arg, want := range cases {
		m.refuses(m.command("5=port1", arg), want)
	}
	m.refuses(m.command("--name", "br0"), "interface br0 is not a yesno switch")
	m.refuses(m.command("remove", "--name", "br0"), "interface br0 is not a yesno switch")
	m.refuses(m.command("--name", "../x"), "a switch's name is 1 to 15 letters")
	m.refuses(m.command("--max-flows", "0"), "room for 1 to 16777216 flows")
	m.refuses(m.command("--listen", "127.0.0.1:0"), "missing [ca cert key]")
	m.refuses(m.command("ports"), "no switch's process is running")
	for _, capability := range []string{"net_admin", "net_raw", "sys_admin"} {
		cmd := m.command("port1")
		cmd.Args = slices.Concat([]string{"setpriv", "--bounding-set", "-" + capability, "--inh-caps", "-all"}, cmd.Args)
		cmd.Path, cmd.Err = exec.LookPath("setpriv")
		m.refuses(cmd, "this process lacks CAP_"+strings.ToUpper(capability)+" (")
	}
	if got := m.describe(); got != before {
		t.Fatalf("the machine has:\n%s\nand had:\n%s", got, before)
	}

	m.start("5=port1")
	second := on(t, m.Wires)
	m.refuses(second.command(), "switch yesno0 is running already")
	m.refuses(second.command("--name", "second", "port1"), "port1 is port 5 of switch yesno0")
	m.refuses(m.command("--name", "second"), "is in use: give this switch another --socket")
	m.refuses(m.command("attach", "port40", "port2"), "port2 has the IP address")
	m.refuses(m.command("attach", "6=port1"), "port1 is port 5, and must be detached")
	m.refuses(m.command("detach", "port1", "port2"), `"port2" is not a port of switch yesno0`)
	m.awaitPorts("5=port1 up")
	m.must(m.command("attach", "--force", "port2"))
	m.awaitPorts("1=port2 up, 5=port1 up")
}
