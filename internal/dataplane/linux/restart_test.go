//go:build linux

package linux_test

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	bpflink "github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/planner"
)

// In these rules port 2 is a link, and each port's ID is the bit of its number.
const host, link, otherHost = 1, 2, 8

var streamKey = dataplane.FlowKey{InPort: host, IP: group}

func someRules() (rules dataplane.Rules) {
	for _, port := range switchtest.Ports {
		rules.Ports = append(rules.Ports, dataplane.PortRule{Port: port, Fabric: port == link, IDs: []planner.ID{{Yes: switchtest.Bits(int(port))}}})
	}
	rules.Flows = []dataplane.FlowRule{{Key: streamKey, Headers: []planner.Header{switchtest.Bits(link), switchtest.Bits(otherHost)}}}
	rules.Flood = &dataplane.FloodRule{Trees: []dataplane.Tree{{ID: 7, Links: []uint32{link}}}, Send: 7, Rate: 100, CopyRate: 100}
	rules.Stations = []dataplane.StationRule{{StationKey: dataplane.StationKey{Port: otherHost, MAC: receiverMAC}, Addresses: []netip.Addr{netip.MustParseAddr("10.0.0.2")}}}
	return rules
}

// sendDuring sends frames into the flow of someRules all through a change, which must end with a
// session on the bench. It checks that each came out once, and returns how many there were.
func sendDuring(b *switchtest.Bench, what string, change func()) int {
	b.T.Helper()
	stop, sent := make(chan struct{}), make(chan []switchtest.Frame, 1)
	go func() {
		var want []switchtest.Frame
		for ; b.T.Context().Err() == nil; time.Sleep(time.Millisecond) {
			frame := switchtest.Packet{To: group, Payload: fmt.Append(nil, len(want))}.Frame()
			if err := b.Harness.Wiring.Inject(host, frame); err != nil {
				b.T.Error(err)
			}
			want = append(want, switchtest.Frame{Port: otherHost, Data: frame},
				switchtest.Frame{Port: link, Data: switchtest.Wrap(switchtest.Bits(link), 63, frame)})
			select {
			case <-stop:
				sent <- want
				return
			default:
			}
		}
	}()
	change()
	close(stop)
	want := <-sent
	b.Compare(what, b.Collect(len(want), host), want)
	return len(want) / 2
}

func TestForwardingOutlivesTheProcess(t *testing.T) {
	m := startSwitch(t)
	b, rules := switchtest.NewBench(t, m.harness()), someRules()
	b.Sync(rules)
	packets := 0
	for _, signal := range []unix.Signal{unix.SIGKILL, unix.SIGTERM} {
		deposed := switchtest.NextTerm()
		b.Connect()
		packets += sendDuring(b, "across a restart", func() {
			m.stop(signal)
			m.start() // which names no port
			if s, err := m.driver().Connect(t.Context(), deposed, b); err == nil {
				s.Close()
				t.Error("the new process took a controller with a lower term")
			} else if !strings.Contains(err.Error(), fmt.Sprint("this one's term is ", deposed)) {
				t.Errorf("a deposed controller got %q", err)
			}
			b.Connect()
			if written := b.Sync(rules); written != 0 {
				t.Errorf("after a restart, Sync wrote %d entries", written)
			}
		})
		if got, err := b.Session.FlowCounters(t.Context(), []dataplane.FlowKey{streamKey}); err != nil || got[0].Packets != uint64(packets) {
			t.Errorf("the flow's counter is %v, %v; want %d packets", got, err, packets)
		}
	}

	// Maps of another size stand for those of another release. The second process never sees a controller.
	sendDuring(b, "across an upgrade to other maps", func() {
		for _, size := range []string{"500", "1000"} {
			m.stop(unix.SIGKILL)
			m.start("--max-flows", size)
		}
		m.refuses(m.command("detach", "port2"), "wait until a controller has connected")
		b.Connect()
		if written := b.Sync(rules); written < len(rules.Ports)+len(rules.Flows) {
			t.Errorf("Sync filled the new maps with %d entries", written)
		}
	})
	b.Apply(dataplane.Rules{RemovedFlows: []dataplane.FlowKey{streamKey}})
	frame := switchtest.Packet{To: group}.Frame()
	b.Expect("a flow that was removed from the new maps", host, frame, switchtest.Frame{Port: switchtest.Controller + host, Data: frame})
}

// describe returns all that the switch may change on a machine.
func (m *machine) describe() string {
	programs := 0
	check(m.t, m.Do(func() error {
		interfaces, err := net.Interfaces()
		for _, i := range interfaces {
			// This fails on a kernel without TCX.
			if attached, err := bpflink.QueryPrograms(bpflink.QueryOptions{Target: i.Index, Attach: ebpf.AttachTCXIngress}); err == nil {
				programs += len(attached.Programs)
			}
		}
		return err
	}))
	return fmt.Sprintln(programs, "programs by TCX") + m.run(`ip -d link | grep -o '^[0-9]*: [^ ]*\|PROMISC\|promiscuity [0-9]*'; tc qdisc
		for port in port1 port2 port3; do ethtool -k $port; tc filter show dev $port ingress; done`)
}

func TestRemoveGivesInterfacesBack(t *testing.T) {
	m := newMachine(t)
	// The operator's own settings stay.
	m.run("ip link set port1 promisc on; ethtool -K port2 tx-udp-segmentation off; tc qdisc add dev port3 clsact")
	before := m.describe()
	for _, isRunning := range []bool{true, false} {
		m.start("port1", "port2", "port3")
		_, err := connect(t, m.driver(), &listener{}).Sync(t.Context(), someRules())
		if check(t, err); !strings.Contains(m.run("ethtool -k port2"), "tx-checksumming: off") {
			t.Error("a link has kept its offloads")
		}
		if !isRunning {
			m.stop(unix.SIGKILL)
		}
		if got := m.must(m.command("remove")); got != "removed switch yesno0 and its 3 ports: port1, port2, port3\n" {
			t.Errorf("remove printed %q", got)
		}
		m.awaitExit()
		if got := m.describe(); got != before {
			t.Errorf("the machine has:\n%s\nand had:\n%s", got, before)
		}
		m.run("test ! -e " + m.socket)
	}
	m.start("port1")
	m.run("tc qdisc delete dev port1 clsact")
	m.must(m.command("remove"))
	if got := m.describe(); got != before {
		t.Errorf("after a port had lost its filter, the machine has:\n%s\nand had:\n%s", got, before)
	}
	if got := m.must(m.command("remove")); got != "there is no switch yesno0\n" {
		t.Errorf("a second remove printed %q", got)
	}
}
