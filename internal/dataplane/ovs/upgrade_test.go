//go:build linux

package ovs

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/planner"
)

// releaseRules returns the rules of testdata/release.flows, which have a flow of each
// kind, and a frame for each flow.
func releaseRules() (rules dataplane.Rules, frames [][]byte) {
	mac, other := [6]byte{2, 0, 0, 0, 0, 0xd}, netip.MustParseAddr("10.0.0.2")
	const udp, tcp = dataplane.ProtocolUDP, dataplane.ProtocolTCP
	rules.Ports = plainRules().Ports
	for i, c := range []struct {
		key    dataplane.FlowKey
		packet switchtest.Packet
	}{
		{dataplane.FlowKey{IP: group, Protocol: udp, DstPort: 5000}, switchtest.Packet{To: group, Port: 5000}},
		{dataplane.FlowKey{IP: group, Protocol: udp}, switchtest.Packet{To: group}},
		{dataplane.FlowKey{IP: group}, switchtest.Packet{To: group, Protocol: tcp}},
		{dataplane.FlowKey{MAC: mac, Protocol: udp, DstPort: 5000}, switchtest.Packet{To: other, Port: 5000}},
		{dataplane.FlowKey{MAC: mac, Protocol: udp}, switchtest.Packet{To: other}},
		{dataplane.FlowKey{MAC: mac}, switchtest.Packet{To: other, Protocol: tcp}},
		{dataplane.FlowKey{IP: groupNumber(1), Source: senderIP}, switchtest.Packet{To: groupNumber(1)}},
	} {
		frame := c.packet.Frame()
		if !c.key.Source.IsValid() {
			copy(frame, mac[:])
		}
		c.key.InPort = 1
		rules.Flows = append(rules.Flows, dataplane.FlowRule{Key: c.key, Headers: []planner.Header{switchtest.Bits(2, 8, 100+i)}})
		frames = append(frames, frame)
	}
	return rules, frames
}

// removals notes how many leftover flows a session has reported.
type removals struct {
	*switchtest.Bench
	count int
}

func (r *removals) FlowsRemoved(count int) { r.count += count }

func TestUpgrade(t *testing.T) {
	node, harness := startBridge(t)
	b := switchtest.NewBench(t, harness)
	rules, frames := releaseRules()

	// The flows' frames, and one in transit, with and without a tag.
	type arrival struct {
		port  uint32
		frame []byte
	}
	var traffic []arrival
	var want []switchtest.Frame
	for vlan := range uint16(2) {
		for i, frame := range frames {
			frame = dataplane.WithVLAN(frame, vlan)
			traffic = append(traffic, arrival{1, frame})
			want = append(want, switchtest.Frame{Port: 8, Data: frame}, switchtest.Frame{Port: 2, Data: switchtest.Wrap(rules.Flows[i].Headers[0], 63, frame)})
		}
		h, frame := switchtest.Bits(3, 9), dataplane.WithVLAN(stream, vlan)
		traffic = append(traffic, arrival{2, switchtest.Wrap(h, 9, frame)})
		want = append(want, switchtest.Frame{Port: 9, Data: frame}, switchtest.Frame{Port: 3, Data: switchtest.Wrap(h, 8, frame)})
	}
	send := func() {
		for _, a := range traffic {
			b.Inject(a.port, a.frame)
		}
	}
	expectAll := func(when string) {
		harness.Settle()
		send()
		b.Compare(when, b.Collect(len(want), 1, 2), want)
		for _, frame := range [][]byte{arpRequest, broadcast} {
			b.Expect(when, 9, frame, switchtest.Frame{Port: switchtest.Controller + 9, Data: frame})
		}
	}

	ofctl(node, "del-flows")
	ofctl(node, "add-flows", "testdata/release.flows")
	expectAll("with the release's entries")

	events := &removals{Bench: b}
	b.Session = connect(t, harness.Driver, events)
	expectAll("after Connect")

	// Go back, and do both steps under traffic. Collect needs a session that stays.
	ofctl(node, "replace-flows", "--bundle", "testdata/release.flows")
	rules.Flood, rules.Stations = floodRules().Flood, floodRules().Stations
	done, s := make(chan error, 1), b.Session.(*session)
	go func() {
		fixed := s.newDesiredEntries(0)
		must(0, fixed.add(s.fixed))
		_, err := s.reconcile(t.Context(), fixed, false)
		if err == nil {
			_, err = s.Sync(t.Context(), rules)
		}
		done <- err
	}()
	for len(done) == 0 {
		send()
		b.Compare("during the upgrade", b.Collect(len(want), 1, 2), want)
	}
	if err := <-done; err != nil || events.count != 0 {
		t.Fatalf("the first Sync took %d flows for leftovers, and gave %v", events.count, err)
	}
	expectAll("after the first Sync")
	expectFlood(b, "after the first Sync")

	entries := func() []string {
		return slices.Sorted(strings.Lines(ofctl(node, "dump-flows", "--no-stats") + "\n"))
	}
	upgraded := entries()
	ofctl(node, "del-flows")
	b.Sync(rules)
	if fresh := entries(); !slices.Equal(upgraded, fresh) {
		t.Errorf("the upgraded bridge has\n%s\nand a new one has\n%s", upgraded, fresh)
	}
}

func TestLeftoverFlowsOfTheRelease(t *testing.T) {
	node, harness := startBridge(t)
	ofctl(node, "add-flows", "testdata/release.flows")
	events := &removals{Bench: &switchtest.Bench{}}
	must(connect(t, harness.Driver, events).Sync(t.Context(), dataplane.Rules{}))
	if rules, _ := releaseRules(); events.count != len(rules.Flows) {
		t.Errorf("reported %d leftover flows of %d", events.count, len(rules.Flows))
	}
}
