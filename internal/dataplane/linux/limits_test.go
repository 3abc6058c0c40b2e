//go:build linux

package linux_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/datapath"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/planner"
)

func flowTo(udpPort uint16, headers int) dataplane.FlowRule {
	key := dataplane.FlowKey{InPort: host, IP: group, Protocol: dataplane.ProtocolUDP, DstPort: udpPort}
	return dataplane.FlowRule{Key: key, Headers: slices.Repeat([]planner.Header{switchtest.Bits(otherHost)}, headers)}
}

func TestFullFlowTable(t *testing.T) {
	b, rules := switchtest.NewBench(t, startSwitch(t, "--max-flows", "3").harness()), someRules()
	rules.Flows = []dataplane.FlowRule{flowTo(1, 1), flowTo(2, 256), flowTo(3, 256)}
	b.Sync(rules)
	expectCopies := func(udpPort uint16, copies int) {
		t.Helper()
		frame := switchtest.Packet{To: group, Port: udpPort}.Frame()
		b.Expect("a flow's copies", host, frame, slices.Repeat([]switchtest.Frame{{Port: otherHost, Data: frame}}, copies)...)
	}
	expectRefused := func(want string, flow dataplane.FlowRule) {
		t.Helper()
		refused, _ := errors.AsType[dataplane.Refused](b.Session.Apply(t.Context(), dataplane.Rules{Flows: []dataplane.FlowRule{flow}}))
		if err := refused[flow.Key]; len(refused) != 1 || err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("the switch refused %v; want one flow, for %q", refused, want)
		}
	}
	expectRefused("a larger --max-flows", flowTo(4, 1))
	expectRefused("a larger --max-flows", flowTo(1, 10))
	expectRefused("257 headers are more than the limit", flowTo(1, 257))
	expectCopies(1, 1)

	// One write makes room, and uses it.
	b.Apply(dataplane.Rules{Flows: []dataplane.FlowRule{flowTo(4, 200), flowTo(1, 10)}, RemovedFlows: []dataplane.FlowKey{flowTo(2, 0).Key}})
	expectCopies(1, 10)
	expectCopies(3, 256)
	expectCopies(4, 200)
	if got, err := b.Session.FlowCounters(t.Context(), []dataplane.FlowKey{flowTo(4, 0).Key}); err != nil || got[0].Packets != 1 {
		t.Errorf("a new flow's counter is %v, %v; want 1 packet", got, err)
	}
}

func TestLargestTable(t *testing.T) {
	b := switchtest.NewBench(t, startSwitch(t).harness())
	var rules dataplane.Rules
	for i := range datapath.MaxPorts {
		rule := dataplane.PortRule{Port: uint32(i + 1), Fabric: i+1 == link}
		for table := range planner.MaxTables {
			rule.IDs = append(rule.IDs, planner.ID{
				Table: table, Select: planner.Header{uint64(table) << 60}, SelectMask: planner.Header{0xf << 60},
				Yes: switchtest.Bits(i % 200), No: []planner.Header{switchtest.Bits(240), switchtest.Bits(241), switchtest.Bits(242, table)},
			})
		}
		rules.Ports = append(rules.Ports, rule)
	}
	b.Sync(rules)
	frame, h := switchtest.Packet{To: group}.Frame(), switchtest.Bits(39, 242).Or(planner.Header{0xf << 60})
	expect := func() {
		t.Helper()
		b.Expect("the last table", link, switchtest.Wrap(h, 9, frame), switchtest.Frame{Port: 40, Data: frame})
		b.Expect("its last veto", link, switchtest.Wrap(h.Or(switchtest.Bits(15)), 9, frame))
	}
	expect()
	tooMany := dataplane.Rules{Ports: []dataplane.PortRule{{Port: 40}, {Port: 999}}}
	if err := b.Session.Apply(t.Context(), tooMany); err == nil || !strings.Contains(err.Error(), "port 999: a Linux switch has at most 256 ports") {
		t.Errorf("one port too many gave %v", err)
	}
	expect()
}

// The host leaves it to its interface to cut each large datagram into frames.
func TestFramesFromHostsAreLimitedAndCounted(t *testing.T) {
	const segments, sends, floodRate = 50, 400, 1000
	c := newChain(newMachine(t), 1, 1)
	m := on(t, c.fabric.Wires)
	m.start("1=s0p1")
	session, socket := connect(t, m.driver(), &listener{}), c.socketOn(c.sender)
	check(t, unix.SetsockoptInt(socket, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 100))
	expectLimit := func(rate, burst int, dropped func(control.Port) uint64) {
		t.Helper()
		start := time.Now()
		for range sends {
			check(t, unix.Sendto(socket, make([]byte, 100*segments), 0, &unix.SockaddrInet4{Addr: [4]byte{10, 0, 0, 2}, Port: 9}))
		}
		most := burst + segments + int(time.Since(start).Seconds()*float64(rate))
		if passed := segments*sends - int(dropped(m.ports()[0])); passed < burst || passed > most {
			t.Errorf("%d frames passed; want %d to %d", passed, burst, most)
		}
	}
	expectLimit(5000, 1000, func(p control.Port) uint64 { return p.PacketInsDropped })

	rules := someRules()
	rules.Flood.Rate, rules.Stations = floodRate, []dataplane.StationRule{{StationKey: dataplane.StationKey{Port: inPort, MAC: senderMAC}}}
	_, err := session.Sync(t.Context(), rules)
	check(t, err)
	expectLimit(floodRate, floodRate, func(p control.Port) uint64 { return p.FloodsDropped })
}

func TestSlowPortHoldsUpNoOther(t *testing.T) {
	m := startSwitch(t)
	m.run("ip link add slow type veth peer name far; ip link set far up; tc qdisc add dev slow root tbf rate 1kbit burst 2k limit 10m")
	m.must(m.command("attach", "50=slow"))
	b := switchtest.NewBench(t, m.harness())
	for range 500 {
		b.Session.Send(50, make([]byte, 1500))
	}
	b.Compare("frames behind those for a slow port", b.Collect(0), nil) // which sends by every other port
}

// The kernel's helpers make special cases of these.
func TestOddFrames(t *testing.T) {
	b, rules := switchtest.NewBench(t, startSwitch(t).harness()), someRules()
	h := switchtest.Bits(link, otherHost)
	rules.Flows = []dataplane.FlowRule{{Key: dataplane.FlowKey{InPort: host, MAC: switchtest.TargetMAC}, Headers: []planner.Header{h}}}
	b.Sync(rules)
	for _, packet := range []switchtest.Packet{{To: group}, {To: otherGroup}} {
		for _, length := range []int{14, 15, 33, 34, 53, 54} {
			frame := packet.Frame()[:length]
			b.Expect("a short frame in transit", link, switchtest.Wrap(h, 9, frame), switchtest.Frame{Port: otherHost, Data: frame})
		}
	}
	frame := switchtest.Packet{To: group}.Frame()
	for tags := 1; tags <= 5; tags++ {
		frame = slices.Concat(frame[:12], []byte{0x81, 0, 0, byte(tags)}, frame[12:])
		want := []switchtest.Frame{{Port: otherHost, Data: frame}, {Port: link, Data: switchtest.Wrap(h, 63, frame)}}
		b.Expect("tags in transit", link, switchtest.Wrap(h, 9, frame), want[0])
		if tags == 5 {
			want = want[:1]
		}
		b.Expect("tags at the ingress", host, frame, want...)
	}
}
