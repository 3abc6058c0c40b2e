//go:build linux

package p4rt_test

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

var broadcast = slices.Concat(allMAC[:], switchtest.Packet{To: netip.MustParseAddr("10.0.0.255")}.Frame()[6:])

func floodAt(rate, copyRate int) *dataplane.FloodRule {
	return &dataplane.FloodRule{Trees: []dataplane.Tree{{ID: 1}}, Send: 1, Rate: rate, CopyRate: copyRate}
}

// floodRules has hosts on ports 1 and 2, and knows the sender on port 1.
func floodRules(rate, copyRate int) dataplane.Rules {
	return dataplane.Rules{
		Ports: []dataplane.PortRule{{Port: 1}, {Port: 2}}, Flood: floodAt(rate, copyRate),
		Stations: []dataplane.StationRule{{StationKey: dataplane.StationKey{Port: 1, MAC: senderMAC}}},
	}
}

func TestBadFloodRules(t *testing.T) {
	s := switchtest.StartEmbedded(t)
	b := switchtest.NewBench(t, s.Harness())
	b.Sync(floodRules(10, 10))
	writes := s.Writes()
	for message, rules := range map[string]dataplane.Rules{
		"4 trees":                    {Flood: &dataplane.FloodRule{Trees: make([]dataplane.Tree, 4)}},
		"0x0, is zero or repeated":   {Flood: &dataplane.FloodRule{Trees: make([]dataplane.Tree, 1)}},
		"0x7, is zero or repeated":   {Flood: &dataplane.FloodRule{Trees: []dataplane.Tree{{ID: 7}, {ID: 7}}}},
		"sends on tree 0x7":          {Flood: &dataplane.FloodRule{Send: 7}},
		"rates 10 and 0":             {Flood: floodAt(10, 0)},
		"67 shared prefixes":         {Flood: &dataplane.FloodRule{Shared: make([]netip.Prefix, 67)}},
		"shares 10.0.0.1/8":          {Flood: &dataplane.FloodRule{Shared: []netip.Prefix{netip.MustParsePrefix("10.0.0.1/8")}}},
		"port 3: it has VLAN 4095":   {Ports: []dataplane.PortRule{{Port: 3, VLANs: dataplane.PortVLANs{Untagged: 4095}}}},
		"0x5 is no match for a VLAN": {Stations: []dataplane.StationRule{{StationKey: dataplane.StationKey{VLAN: 5}}}},
		"addresses is not set":       {Stations: []dataplane.StationRule{{Addresses: make([]netip.Addr, 1)}}},
	} {
		wantError(t, b.Session.Apply(t.Context(), rules), message)
		_, err := b.Session.Sync(t.Context(), rules)
		wantError(t, err, message)
	}
	// Keys hold 16 bits of a port, so this must not pass for port 2.
	b.Apply(dataplane.Rules{Stations: []dataplane.StationRule{{StationKey: dataplane.StationKey{Port: 1<<16 + 2, MAC: senderMAC}}}})
	if s.Writes() != writes {
		t.Errorf("bad rules made %d writes", s.Writes()-writes)
	}
}

func TestChangesWriteOnlyTheirOwnEntries(t *testing.T) {
	s := switchtest.StartEmbedded(t)
	b := switchtest.NewBench(t, s.Harness())
	rules := floodRules(10, 10)
	b.Sync(rules)
	station := func(addresses ...netip.Addr) dataplane.Rules {
		return dataplane.Rules{Stations: []dataplane.StationRule{{StationKey: dataplane.StationKey{Port: 2}, Addresses: addresses}}}
	}
	trunk := func(vlans ...uint16) dataplane.Rules {
		return dataplane.Rules{Ports: []dataplane.PortRule{{Port: 2, VLANs: dataplane.PortVLANs{Tagged: vlans}}}}
	}
	for _, c := range []struct {
		what   string
		change dataplane.Rules
		writes int
	}{
		{"the same rules", rules, 0},
		{"a new station", station(address(1)), 3},
		{"one more address", station(address(1), address(2)), 1},
		{"a port's first VLAN", trunk(10), 4},
		{"one more VLAN", trunk(10, 20), 2},
		{"a new rate", dataplane.Rules{Flood: floodAt(20, 10)}, 2 * dataplane.FloodClasses},
	} {
		before := s.Writes()
		if b.Apply(c.change); s.Writes()-before != c.writes {
			t.Errorf("%s took %d writes, want %d", c.what, s.Writes()-before, c.writes)
		}
	}
}

func TestSyncRepairsOnlyWrongMeters(t *testing.T) {
	onBoth(t, func(t *testing.T, s target) {
		b := switchtest.NewBench(t, s.Harness)
		// BMv2 reads 249 and 251 back as one less.
		for _, rules := range []dataplane.Rules{floodRules(1, 1), floodRules(251, 249), floodRules(math.MaxInt, 200), floodRules(100, 200)} {
			b.Sync(rules)
			if written := b.Sync(rules); written != 0 {
				t.Errorf("Sync rewrote %d meters at rate %d", written, rules.Flood.Rate)
			}
		}
		newRaw(t, s).mustWrite(&p4v1.Update{Type: modify, Entity: &p4v1.Entity{MeterEntry: &p4v1.MeterEntry{
			MeterId: pipeline.Get().FloodMeters.ID, Index: &p4v1.Index{Index: int64(pipeline.FloodMeter(1, dataplane.ClassOther))},
			Config: &p4v1.MeterConfig{},
		}}})
		b.Expect("with a meter that passes nothing", 1, broadcast)
		if written := b.Sync(floodRules(100, 200)); written != 1 {
			t.Errorf("Sync made %d writes to repair one meter", written)
		}
		b.Expect("after the repair", 1, broadcast, switchtest.Frame{Port: 2, Data: broadcast}, switchtest.Frame{Port: switchtest.Copied + 1, Data: broadcast})
	})
}

func TestMetersRefillWithTimeAlone(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		b, rules := switchtest.NewBench(t, switchtest.StartEmbedded(t).Harness()), floodRules(8, 2)
		storm := func(when string, floods, copies int) {
			t.Helper()
			b.Sync(rules)
			at := map[uint32]int{}
			for range 20 {
				b.Inject(1, broadcast)
			}
			for _, frame := range b.Collect(0, 1) {
				at[frame.Port]++
			}
			if at[2] != floods || at[switchtest.Copied+1] != copies {
				t.Errorf("%s, frames left in these numbers: %v; want %d floods and %d copies", when, at, floods, copies)
			}
		}
		storm("at first", 8, 2)
		storm("after a Sync", 0, 0)
		time.Sleep(time.Second / 2)
		storm("after half a second", 4, 1)
		time.Sleep(time.Minute)
		storm("after a minute", 8, 2)
	})
}

// While a port's VLANs change, it passes those that both rules have, and none that neither has.
func TestVLANsUnderTraffic(t *testing.T) {
	onBoth(t, func(t *testing.T, s target) {
		b := switchtest.NewBench(t, s.Harness)
		rules := floodRules(1<<20, 1<<20)
		b.Sync(rules)
		for _, c := range []struct {
			vlans dataplane.PortVLANs
			// absent is a VLAN that neither this rule nor the one before has, or 0.
			absent uint16
		}{
			{dataplane.PortVLANs{Tagged: []uint16{10, 20}}, 0},
			{dataplane.PortVLANs{Untagged: 30, Tagged: []uint16{10}}, 40},
			{dataplane.PortVLANs{Untagged: 40, Tagged: []uint16{10}}, 20},
			{dataplane.PortVLANs{}, 0},
		} {
			applied := make(chan error, 1)
			go func() {
				applied <- b.Session.Apply(t.Context(), dataplane.Rules{Ports: []dataplane.PortRule{{Port: 1, VLANs: c.vlans}, {Port: 2, VLANs: c.vlans}}})
			}()
			for done := false; !done; done = len(applied) > 0 {
				frame := dataplane.WithVLAN(broadcast, 10)
				if c.absent != 0 {
					b.Inject(1, dataplane.WithVLAN(broadcast, c.absent))
				}
				b.Expect("during a change", 1, frame, switchtest.Frame{Port: 2, Data: frame}, switchtest.Frame{Port: switchtest.Copied + 1, Data: frame})
			}
			if err := <-applied; err != nil {
				t.Fatal(err)
			}
		}
	})
}

// Each version is as large as package dataplane allows, and shares nothing with the other.
func TestLargestFloodRules(t *testing.T) {
	testenv.Long(t)
	onBoth(t, func(t *testing.T, s target) {
		b := switchtest.NewBench(t, s.Harness)
		var links []uint32
		for port := range uint32(pipeline.MaxPort) {
			links = append(links, port+1)
		}
		for version := range 2 {
			rules := dataplane.Rules{Flood: &dataplane.FloodRule{}}
			for i := range dataplane.MaxTrees {
				rules.Flood.Trees = append(rules.Flood.Trees, dataplane.Tree{ID: uint64(1 + 2*i + version), Links: links})
			}
			for i := range dataplane.MaxShared {
				rules.Flood.Shared = append(rules.Flood.Shared, netip.PrefixFrom(address(2*i+version), 32))
			}
			const ports = 16
			for _, port := range links[version*ports:][:ports] {
				vlans := dataplane.PortVLANs{Untagged: dataplane.MaxVLAN}
				for vlan := range uint16(dataplane.MaxPortVLANs/ports - 1) {
					vlans.Tagged = append(vlans.Tagged, vlan+1)
				}
				rules.Ports = append(rules.Ports, dataplane.PortRule{Port: port, VLANs: vlans})
			}
			for i := range dataplane.MaxStations {
				station := dataplane.StationRule{StationKey: dataplane.StationKey{Port: 1, MAC: [6]byte{2, byte(i >> 8), byte(i), byte(version)}}}
				for j := range dataplane.MaxClaims / dataplane.MaxStations {
					station.Addresses = append(station.Addresses, address(j))
				}
				rules.Stations = append(rules.Stations, station)
			}
			b.Sync(rules)
			if written := b.Sync(rules); written != 0 {
				t.Errorf("Sync rewrote %d entries", written)
			}
		}
	})
}
