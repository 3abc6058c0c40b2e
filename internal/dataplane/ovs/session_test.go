//go:build linux

package ovs

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs/openflow"
	"github.com/yesno-sdn/yesno/internal/testutil/ovstest"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/planner"
)

var (
	group     = netip.MustParseAddr("239.1.1.1")
	stream    = switchtest.Packet{To: group, Port: 5000}.Frame()
	streamKey = dataplane.FlowKey{InPort: 1, IP: group}
)

// plainPort's ID is the bit of its number. Ports 2 and 3 face switches.
func plainPort(port uint32) dataplane.PortRule {
	return dataplane.PortRule{Port: port, Fabric: port == 2 || port == 3, IDs: []planner.ID{{Yes: switchtest.Bits(int(port))}}}
}

func plainRules() (rules dataplane.Rules) {
	for _, port := range switchtest.Ports {
		rules.Ports = append(rules.Ports, plainPort(port))
	}
	rules.Flows = []dataplane.FlowRule{{Key: streamKey, Headers: []planner.Header{switchtest.Bits(2, 8)}}}
	return rules
}

func expectStream(b *switchtest.Bench, when string) {
	b.T.Helper()
	b.Expect(when, 1, stream, switchtest.Frame{Port: 8, Data: stream},
		switchtest.Frame{Port: 2, Data: switchtest.Wrap(switchtest.Bits(2, 8), 63, stream)})
}

func groupNumber(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{232, byte(i >> 16), byte(i >> 8), byte(i)})
}

func manyFlows(n int) (rules dataplane.Rules) {
	for i := range n {
		rules.Flows = append(rules.Flows, dataplane.FlowRule{
			Key: dataplane.FlowKey{InPort: 1, IP: groupNumber(i)}, Headers: []planner.Header{switchtest.Bits(8)}})
	}
	return rules
}

func ofctl(node *ovstest.Node, command string, args ...string) string {
	return node.Run("ovs-ofctl", append([]string{"-OOpenFlow14", command, bridge}, args...)...)
}

// countProcesses puts a script before ovs-ofctl, and returns how often it has run.
func countProcesses(t *testing.T) func() int {
	program, err := exec.LookPath("ovs-ofctl")
	if err != nil {
		t.Skip(err)
	}
	dir := t.TempDir()
	script := fmt.Sprintf("#!/bin/sh\necho >>'%s/runs'\nexec '%s' \"$@\"\n", dir, program)
	if err := os.WriteFile(filepath.Join(dir, "ovs-ofctl"), []byte(script), 0o755); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	return func() int {
		runs, _ := os.ReadFile(filepath.Join(dir, "runs"))
		return len(runs)
	}
}

func TestSync(t *testing.T) {
	node, harness := startBridge(t)
	entries, _ := flowEntries(&streamKey, "")
	flow := fmt.Sprintf("table=3,priority=%d,%s", entries[0].priority, entries[0].match)
	cookie := fmt.Sprintf("cookie=%#x", entries[0].cookie())
	actions := ",actions=" + copyActions(&plainRules().Flows[0])

	t.Run("repairs", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		b.Sync(plainRules())
		for _, damage := range []struct {
			command, rule string
			written       int
		}{
			{"del-flows", "table=3,in_port=1", 1},
			{"del-flows", "table=1", 4},
			{"mod-flows", "table=3,in_port=1,actions=output:9", 1},
			{"mod-flows", "table=74,reg8=8,actions=drop", 1},
			{"add-flow", cookie + ",hard_timeout=900," + flow + actions, 1},
			{"add-flow", "cookie=1," + flow + ",actions=drop", 1},
			{"add-flow", cookie + ",priority=2000,actions=drop", 2},
			{"add-flow", "cookie=0x796e000000000001,priority=2000,actions=drop", 1},
		} {
			for _, restart := range []bool{false, true} {
				ofctl(node, damage.command, damage.rule)
				want := damage.written
				if restart {
					b.Connect()
					if damage.rule == "table=1" {
						want = 0 // Connect has loaded the fixed entries
					}
				}
				if first, second := b.Sync(plainRules()), b.Sync(plainRules()); first != want || second != 0 {
					t.Errorf("%+v, new session %v: wrote %d and then %d", damage, restart, first, second)
				}
				expectStream(b, damage.rule)
			}
		}
	})

	t.Run("leaves other rules", func(t *testing.T) {
		for _, rule := range []string{"priority=0,actions=normal", "cookie=0x796f000000000000,priority=5000,tcp,actions=drop", "table=3,priority=7,in_port=1,ip,nw_dst=239.1.1.1,actions=drop"} {
			ofctl(node, "add-flow", rule)
		}
		b := switchtest.NewBench(t, harness)
		b.Sync(plainRules())
		expectStream(b, "beside other rules")
		b.Apply(dataplane.Rules{RemovedPorts: switchtest.Ports, RemovedFlows: []dataplane.FlowKey{streamKey}})
		flows := ofctl(node, "dump-flows")
		if n := strings.Count(flows, "cookie=") - strings.Count(flows, "cookie=0x796e"); n != 3 {
			t.Errorf("%d of 3 other rules are left:\n%s", n, flows)
		}
	})

	t.Run("processes", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		runs, rules := countProcesses(t), manyFlows(3*partSize)
		b.Apply(rules)
		if written := b.Sync(rules); written != 0 || runs() != 1 {
			t.Errorf("many flows and an audit took %d processes, and the audit wrote %d", runs(), written)
		}
		var keys []dataplane.FlowKey
		for _, rule := range rules.Flows {
			keys = append(keys, rule.Key)
		}
		frame := switchtest.Packet{To: keys[700].IP}.Frame()
		b.Expect("a flow with no port", 1, frame)
		switchtest.Eventually(t, "one of many counters", dataplane.Counter{Packets: 1, Bytes: uint64(len(frame))}, func() dataplane.Counter {
			counters, err := b.Session.FlowCounters(t.Context(), keys)
			if err != nil {
				t.Fatal(err)
			}
			return counters[700]
		})
	})

	t.Run("a switch that encodes an entry differently", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		b.Sync(plainRules())
		s := b.Session.(*session)
		if err := s.adoptDigests(t.Context(), []addition{{entry: &entry{table: 200}}}); err != nil || len(s.installed) != strings.Count(ofctl(node, "dump-flows"), "0x796e") {
			t.Errorf("adopted an entry that the switch lacks: %v", err)
		}
		entries, _ := flowEntries(&streamKey, copyActions(&plainRules().Flows[0]))
		ofctl(node, "mod-flows", "table=3,"+cookie+"/-1"+actions+",note:00")
		if err := s.adoptDigests(t.Context(), []addition{{entry: &entries[0]}}); err != nil || b.Sync(plainRules()) != 0 {
			t.Errorf("the adopted encoding was rewritten: %v", err)
		}
	})
}

func refusals(t *testing.T, err error) dataplane.Refused {
	t.Helper()
	refused, ok := errors.AsType[dataplane.Refused](err)
	if !ok {
		t.Fatalf("got %v, want flows refused", err)
	}
	return refused
}

func TestRefusals(t *testing.T) {
	node, harness := startBridge(t)

	t.Run("bad keys", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		v6 := netip.MustParseAddr("fe80::1")
		bad := map[dataplane.FlowKey]string{
			{InPort: 1}:                                             "either an IP address or a MAC",
			{InPort: 1, IP: group, MAC: [6]byte{1}}:                 "either an IP address or a MAC",
			{InPort: 1, IP: v6.WithZone("x,actions=flood\n")}:       "zone",
			{InPort: 1, IP: group, Source: v6}:                      "same family",
			{InPort: 1, MAC: [6]byte{1}, Source: group}:             "same family",
			{InPort: 1, IP: group, Protocol: 1, DstPort: 5}:         "no ports",
			{InPort: dataplane.MaxPort + 1, IP: group, Protocol: 1}: "not between",
		}
		rules := plainRules()
		for key := range bad {
			rules.Flows = append(rules.Flows, dataplane.FlowRule{Key: key})
		}
		refused := refusals(t, b.Session.Apply(t.Context(), rules))
		for key, want := range bad {
			wantError(t, refused[key], want)
		}
		harness.Settle()
		expectStream(b, "beside bad keys")
		wantError(t, b.Session.Apply(t.Context(), dataplane.Rules{Ports: []dataplane.PortRule{{Port: 0xfffb}}}), "not between")
	})

	t.Run("resubmits", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		// 3 + 157 × (3 + 22 ports + 1 match) + 11 more matches = 4096.
		rules := plainRules()
		for port := range uint32(16) {
			rules.Ports = append(rules.Ports, plainPort(100+port))
		}
		copies := func(second int) (flows []dataplane.FlowRule, want []switchtest.Frame) {
			flows = []dataplane.FlowRule{{Key: streamKey}}
			for i := range 157 {
				h := switchtest.Bits(2)
				if i < second {
					h = switchtest.Bits(2, 8)
					want = append(want, switchtest.Frame{Port: 8, Data: stream})
				}
				flows[0].Headers = append(flows[0].Headers, h)
				want = append(want, switchtest.Frame{Port: 2, Data: switchtest.Wrap(h, 63, stream)})
			}
			return flows, want
		}
		var want []switchtest.Frame
		rules.Flows, want = copies(11)
		b.Sync(rules)
		b.Expect("the most copies that fit", 1, stream, want...)

		rules.Flows, _ = copies(12)
		_, err := b.Session.Sync(t.Context(), rules)
		wantError(t, refusals(t, err)[streamKey], "need 4097 resubmits")
		harness.Settle()
		b.Expect("the rule that a refused flow had", 1, stream, want...)

		err = b.Session.Apply(t.Context(), dataplane.Rules{Ports: []dataplane.PortRule{plainPort(200)}})
		wantError(t, refusals(t, err)[streamKey], "23 ports")
	})

	t.Run("resubmits with VLANs and a trusted sender", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		// 3 + 1 for VLANs + 2 for the sender + 157 × (3 + 22 ports + 1 match) + 4 × 2 at port 8 = 4096.
		rules := floodRules()
		rules.Flood.Shared, rules.Stations[0].Addresses = []netip.Prefix{netip.PrefixFrom(senderIP, 32)}, nil
		for _, i := range []int{0, 3} { // ports 1 and 8
			rules.Ports[i].VLANs.Untagged = 5
		}
		for port := range uint32(16) {
			rules.Ports = append(rules.Ports, plainPort(100+port))
		}
		flow := dataplane.FlowRule{Key: dataplane.FlowKey{InPort: 1, MAC: [6]byte(arpRequest)}}
		var want []switchtest.Frame
		for i := range 157 {
			h := switchtest.Bits(2)
			if i < 4 {
				h = switchtest.Bits(2, 8)
				want = append(want, switchtest.Frame{Port: 8, Data: arpRequest})
			}
			flow.Headers = append(flow.Headers, h)
			want = append(want, switchtest.Frame{Port: 2, Data: switchtest.Wrap(h, 63, dataplane.WithVLAN(arpRequest, 5))})
		}
		rules.Flows = []dataplane.FlowRule{flow}
		b.Sync(rules)
		b.Expect("the most copies that fit", 1, arpRequest, want...)

		flow.Headers[4] = switchtest.Bits(2, 9)
		wantError(t, refusals(t, b.Session.Apply(t.Context(), rules))[flow.Key], "need 4097 resubmits")
	})

	t.Run("ports", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		rules := plainRules()
		for port := uint32(dataplane.MaxPort); len(rules.Ports) < maxPorts; port-- {
			rules.Ports = append(rules.Ports, dataplane.PortRule{Port: port, IDs: []planner.ID{{}}})
		}
		b.Sync(rules)
		expectStream(b, "with the most ports, all matching")
		wantError(t, b.Session.Apply(t.Context(), dataplane.Rules{Ports: []dataplane.PortRule{plainPort(200)}}), "not 1025")
	})

	t.Run("a full table", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		b.Sync(plainRules())
		node.Vsctl("-- --id=@t create flow_table flow_limit=12 overflow_policy=refuse -- set bridge %s flow_tables=3=@t", bridge)
		change := manyFlows(100)
		change.Flows = append(change.Flows, dataplane.FlowRule{Key: streamKey, Headers: []planner.Header{switchtest.Bits(9)}})
		refused := refusals(t, b.Session.Apply(t.Context(), change))
		if len(refused) != 90 || !errors.Is(refused[change.Flows[10].Key], openflow.ErrTableFull) {
			t.Fatalf("%v; want 90 refused for lack of room", refused)
		}
		harness.Settle()
		b.Expect("a flow changed in a full table", 1, stream, switchtest.Frame{Port: 9, Data: stream})
		b.Apply(dataplane.Rules{RemovedFlows: []dataplane.FlowKey{streamKey}, Flows: change.Flows[10:11]})
		frame := switchtest.Packet{To: groupNumber(10)}.Frame()
		b.Expect("a flow in the room of another", 1, frame, switchtest.Frame{Port: 8, Data: frame})
	})
}

// Linux validates a datapath flow's actions against the frame as it arrived. It
// has no set(nsh), pops NSH only from a frame that came with it and whose next
// protocol is matched, and pushes Ethernet only on a packet that has none.
func TestActionsSuitTheKernel(t *testing.T) {
	node, harness := startBridge(t)
	node.Vsctl("set open_vswitch . other_config:max-idle=600000")
	b := switchtest.NewBench(t, harness)
	rules := plainRules()
	rules.Flows[0].Headers = []planner.Header{switchtest.Bits(8), switchtest.Bits(2, 3, 9), switchtest.Bits(2)}
	b.Sync(rules)
	b.Inject(1, stream)
	b.Inject(2, switchtest.Wrap(switchtest.Bits(3, 8, 9), 9, stream))
	b.Collect(8, 1, 2)

	const wrapped = `push_nsh\([^()]*\),push_eth\([^()]*\)(,\d+)*`
	push := regexp.MustCompile(`actions:(\d+,|clone\(` + wrapped + `\),?)*(` + wrapped + `)?$`)
	pop := regexp.MustCompile(`eth_type\(0x894f\),nsh\(.*np=3.*actions:pop_eth,pop_nsh\(\),recirc\(\w+\)$`)
	checked := 0
	for flow := range strings.SplitSeq(node.Run("ovs-appctl", "dpctl/dump-flows"), "\n") {
		if strings.Contains(flow, "nsh") {
			checked++
			if !push.MatchString(flow) && !pop.MatchString(flow) {
				t.Errorf("the kernel would refuse %s", flow)
			}
		}
	}
	if checked != 3 {
		t.Errorf("checked %d datapath flows, want one for the ingress and two for transit", checked)
	}
}

func TestSmallEditsShareProcesses(t *testing.T) {
	runs := countProcesses(t)
	const edits = 10
	g := &encoder{running: true} // as if a process were under way
	var callers sync.WaitGroup
	for i := range edits {
		callers.Go(func() {
			e := edit{remove: make([]uint64, i%2), add: []entry{{priority: uint16(i), actions: drop}}}
			for j := range e.remove {
				e.remove[j] = cookieTag
			}
			alone, err := runOfctl(t.Context(), []edit{e})
			if err != nil {
				t.Error(err)
				return
			}
			shared, err := g.encode(t.Context(), e)
			if err != nil || len(shared) != e.size() || must(shared[i%2].Digest()) != must(alone[i%2].Digest()) {
				t.Errorf("edit %d got another's flow-mods, or %v", i, err)
			}
		})
	}
	switchtest.Eventually(t, "edits waiting", edits, func() int {
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.next == nil {
			return 0
		}
		return len(g.next.edits)
	})
	g.run()
	callers.Wait()
	if shared := runs() - edits; shared != 1 {
		t.Errorf("%d edits took %d processes", edits, shared)
	}

	_, err := g.encode(t.Context(), edit{add: []entry{{actions: "no_such_action"}}})
	wantError(t, err, "unknown action no_such_action")
}
