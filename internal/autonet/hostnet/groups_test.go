package hostnet_test

import (
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
)

func sources(first, count int) (list []netip.Addr) {
	for i := first; i < first+count; i++ {
		list = append(list, netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}))
	}
	return list
}

// hostFilter is a host's own filter for one group.
type hostFilter struct {
	exclude bool
	sources []netip.Addr
}

func (w hostFilter) wants(source netip.Addr) bool {
	return slices.Contains(w.sources, source) != w.exclude
}

// change returns the records that a host sends when its filter changes.
func (w hostFilter) change(to hostFilter, group netip.Addr) []hostnet.Record {
	switch {
	case to.exclude && !w.exclude:
		return []hostnet.Record{{Type: hostnet.ToExclude, Group: group, Sources: to.sources}}
	case w.exclude && !to.exclude:
		return []hostnet.Record{{Type: hostnet.ToInclude, Group: group, Sources: to.sources}}
	}
	allow, block := hostnet.Record{Type: hostnet.Allow, Group: group}, hostnet.Record{Type: hostnet.Block, Group: group}
	for _, source := range slices.Concat(w.sources, to.sources) {
		if to.wants(source) && !w.wants(source) {
			allow.Sources = append(allow.Sources, source)
		} else if w.wants(source) && !to.wants(source) {
			block.Sources = append(block.Sources, source)
		}
	}
	return []hostnet.Record{allow, block}
}

// The controller's view is exact while it hears every change. After it has missed
// one, an answer to a query gives the host all it wants, and time takes the rest.
func TestGroupsFollowTheirHost(t *testing.T) {
	random, group, all := rand.New(rand.NewPCG(1, 2)), ip("239.1.1.1"), sources(1, 4)
	const life = time.Minute
	var g hostnet.Groups
	var w hostFilter
	now := time.Now()
	check := func(g *hostnet.Groups, exact bool) {
		t.Helper()
		for _, source := range append(all, ip("192.0.2.1")) {
			if got := g.Wants(group, source); got != w.wants(source) && (exact || !got) {
				t.Fatalf("for the filter %v, source %s: got %v from %v", w, source, got, g.Records())
			}
		}
	}
	apply := func(r hostnet.Record) {
		t.Helper()
		before := g.Records()
		if changed := g.Apply(r, now.Add(life)); changed == reflect.DeepEqual(before, g.Records()) {
			t.Fatalf("%v made %v of %v, and reported changed = %v", r, g.Records(), before, changed)
		}
	}
	for range 5000 {
		next := hostFilter{random.IntN(2) == 0, slices.DeleteFunc(slices.Clone(all), func(netip.Addr) bool { return random.IntN(2) == 0 })}
		records := w.change(next, group)
		if w = next; random.IntN(4) > 0 {
			for _, r := range records {
				apply(r)
			}
		} else {
			now = now.Add(time.Second)
			current := hostnet.Record{Type: hostnet.IsInclude, Group: group, Sources: w.sources}
			if w.exclude {
				current.Type = hostnet.IsExclude
			}
			apply(current)
			check(&g, false)
			g.Expire(now.Add(life - 1))
		}
		check(&g, true)

		var restored hostnet.Groups
		for _, r := range g.Records() {
			restored.Apply(r, now.Add(life))
		}
		check(&restored, true)
	}
	if g.Expire(now.Add(life)); len(g.List()) > 0 {
		t.Errorf("%v is left after silence", g.Records())
	}
}

func TestVersion1MembersAreNotHurried(t *testing.T) {
	now, v1, v2 := time.Now(), ip("239.0.0.1"), ip("239.0.0.2")
	var g hostnet.Groups
	g.Apply(hostnet.Record{Type: hostnet.JoinV1, Group: v1}, now.Add(time.Minute))
	g.Apply(hostnet.Record{Type: hostnet.Join, Group: v2}, now.Add(time.Minute))
	for _, group := range g.List() {
		g.Overhear(hostnet.Record{Type: hostnet.Leave, Group: group}, now)
	}
	if got := g.Expire(now); !slices.Equal(got, []netip.Addr{v2}) {
		t.Errorf("%v expired; want %v", got, v2)
	}
}

func TestLimitsOfAHost(t *testing.T) {
	var g hostnet.Groups
	until, unlisted := time.Now(), ip("192.0.2.1")
	group := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{239, 0, byte(i >> 8), byte(i)}) }
	for i := range hostnet.MaxGroups + 1 {
		g.Apply(hostnet.Record{Type: hostnet.Allow, Group: group(i), Sources: sources(0, hostnet.MaxGroupSources)}, until)
		isKept, isFiltered := i < hostnet.MaxGroups, i < hostnet.MaxSources/hostnet.MaxGroupSources
		if g.Wants(group(i), sources(0, 1)[0]) != isKept || g.Wants(group(i), unlisted) != (isKept && !isFiltered) {
			t.Fatalf("group %d: want it kept: %v, and filtered: %v", i, isKept, isFiltered)
		}
	}

	g.Expire(until) // which gives the room back
	g.Apply(hostnet.Record{Type: hostnet.Allow, Group: group(0), Sources: sources(0, hostnet.MaxGroupSources)}, until)
	if g.Wants(group(0), unlisted) {
		t.Error("a group within the limits is not filtered")
	}
	g.Apply(hostnet.Record{Type: hostnet.Allow, Group: group(0), Sources: sources(100, 1)}, until)
	if !g.Wants(group(0), unlisted) {
		t.Error("a group with too many sources is still filtered")
	}
}
