package controller_test

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
)

// upgrade stops the controller, takes out of its store what the first release did not
// write, and starts another.
func (l *lan) upgrade(store *memoryStore) {
	l.t.Helper()
	l.stopController()
	for key, value := range store.records {
		var record map[string]any
		must(l.t, json.Unmarshal(value, &record))
		delete(record, "flood_tree")
		for _, part := range []string{"learned", "match"} {
			fields, _ := record[part].(map[string]any)
			delete(fields, "vlan")
			delete(fields, "untagged")
		}
		value, err := json.Marshal(record)
		must(l.t, err)
		store.records[key] = value
	}
	l.Restart()
}

func TestUpgradeKeepsTaggedUnicastInItsFlow(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		l := startLAN(t, noHosts, store.use)
		a, b := l.h[0], l.h[1]
		l.plugIn(l.h...)
		l.expect(a, l.unicast(a, b), b)
		l.upgrade(store)
		for range 10 {
			l.stream(a, func() []byte { return tagged(l.unicast(a, b), 10) }, b)
		}
		l.expectSwitched(a, tagged(l.unicast(a, b), 10), b)
	})
}

func TestUpgradeKeepsALearnedHostInEveryVLAN(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		l := startLAN(t, store.use)
		a, p := l.h[0], stranger(1, l.h[1], 5)
		l.plugIn(p)
		l.Create(matching(spec("f", a.name, p.name), "239.1.1.1", "", 0))
		l.upgrade(store)
		l.SettleAt(4)
		p.port = stranger(0, l.h[2], 5).port
		l.send(p, tagged(p.Announce(p.IPv4), 10))
		l.SettleAt(4)
		l.expect(a, tagged(l.multicast(a, "239.1.1.1"), 10), p)
	})
}

func TestUpgradeFloodsGroupsInVLANsUntilTheirMembersAreKnown(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		l := startLAN(t, store.use)
		a, plain, member := l.h[0], l.h[1], l.h[2]
		const group = "239.1.1.1"
		l.expect(plain, plain.Join(group))
		l.expect(a, l.multicast(a, group), plain)
		l.upgrade(store)
		l.SettleAt(4)
		l.expectFlood(a, tagged(l.multicast(a, group), 10))
		l.expect(member, tagged(member.Report(hosttest.IsExclude, group), 10))
		time.Sleep(5 * time.Second)
		l.expect(a, tagged(l.multicast(a, group), 10), member)
		l.expectSwitched(a, l.multicast(a, group), plain)
	})
}

func TestUpgradeEndsTheFlowsOfLinkLocalGroups(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		l := startLAN(t, store.use, func(c *controller.Config) { c.Timing.IdleTimeout = 10 * time.Second })
		a := l.h[0]
		l.send(a, l.multicast(a, "ff15::fb"))
		l.stopController()
		for key, value := range store.records {
			if strings.Contains(key, "ff15::fb") {
				delete(store.records, key)
				store.records[strings.ReplaceAll(key, "ff15", "ff02")] = bytes.ReplaceAll(value, []byte("ff15"), []byte("ff02"))
			}
		}
		l.Restart()
		l.wantAutomatic("auto:h0-" + a.IPv6 + "-ff02::fb")
		time.Sleep(3 * time.Second)
		l.expectFlood(a, l.multicast(a, "ff02::fb"))
	})
}
