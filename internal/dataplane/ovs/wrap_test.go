//go:build linux

package ovs

import (
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/planner"
)

// TestOuterTags runs the entries for Linux's datapath on the userspace one, which needs
// no virtual machine.
func TestOuterTags(t *testing.T) {
	_, harness := startBridge(t)
	b := switchtest.NewBench(t, harness)
	b.Session.(*session).fixed = fixedEntries(true)
	rules := floodRules()
	both, none := switchtest.Bits(2, 3, 8), switchtest.Bits(9)
	rules.Flows[0].Headers = []planner.Header{none, both}
	b.Sync(rules)

	tag := func(frame []byte) []byte { return slices.Insert(slices.Clone(frame), 12, 0x81, 0, 0xa0, 5) }
	for name, form := range map[string]func([]byte) []byte{"tagged": tag, "untagged": slices.Clone[[]byte]} {
		at := func(port uint32, frame []byte) switchtest.Frame {
			return switchtest.Frame{Port: port, Data: form(frame)}
		}
		wrapped := func(ttl int) []byte { return switchtest.Wrap(both, ttl, stream) }
		b.Expect(name+", at its ingress", 1, form(stream), at(9, stream), at(8, stream), at(2, wrapped(63)), at(3, wrapped(63)))
		for _, frame := range [][]byte{form(wrapped(9)), switchtest.Wrap(both, 9, form(stream))} {
			b.Expect(name+", in transit", 2, frame, at(8, stream), at(3, wrapped(8)))
		}
		b.Expect(name+", with TTL 1", 2, form(wrapped(1)), at(8, stream))
		b.Expect(name+", with TTL 0", 2, form(wrapped(0)))
		flood := dataplane.WrapFlood(treeID, broadcast)
		b.Expect(name+", flooded", 1, form(broadcast), at(2, flood), at(3, flood),
			at(8, broadcast), at(9, broadcast), at(40, broadcast), at(switchtest.Copied+1, broadcast))
	}
	twice := tag(tag(broadcast))
	b.Expect("two tags", 1, twice, slices.DeleteFunc(flooded(twice, 8, 9, 40), func(f switchtest.Frame) bool { return dataplane.IsWrapped(f.Data) })...)
}
