//go:build linux

package linux_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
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

func TestPacketInsAreLimitedAndCounted(t *testing.T) {
	const rate, sent = 5000, 20_000
	m := startSwitch(t)
	b := switchtest.NewBench(t, m.harness())
	b.Session.Close()
	frame, start := switchtest.Packet{To: group}.Frame(), time.Now()
	for range sent {
		b.Inject(host, frame)
	}
	most := rate + 1 + int(time.Since(start).Seconds()*rate)
	if got := m.ports()[0]; got.Received.Packets != sent || got.PacketInsDropped > sent-rate || int(got.PacketInsDropped) < sent-most {
		t.Errorf("got %+v; want %d to %d of %d frames passed on", got, rate, most, sent)
	}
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
