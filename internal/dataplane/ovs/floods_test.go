//go:build linux

package ovs

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs/openflow"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
)

const treeID = 7

var (
	senderMAC  = [6]byte(stream[6:])
	senderIP   = netip.MustParseAddr("10.0.0.1")
	broadcast  = toAll("\x88\xb5")
	arpRequest = toAll("\x08\x06\x00\x01\x08\x00\x06\x04\x00\x01" + string(senderMAC[:]) + string(senderIP.AsSlice()))
)

// toAll returns a broadcast with this EtherType and payload, padded to the least length.
func toAll(rest string) []byte {
	return slices.Concat([]byte("\xff\xff\xff\xff\xff\xff"), senderMAC[:], []byte(rest), make([]byte, 48-len(rest)))
}

// floodRules adds to plainRules a tree, and the sender as a station at port 1.
func floodRules() dataplane.Rules {
	rules := plainRules()
	rules.Flood = &dataplane.FloodRule{Trees: []dataplane.Tree{{ID: treeID, Links: []uint32{2, 3}}}, Send: treeID, Rate: 1000, CopyRate: 100}
	rules.Stations = []dataplane.StationRule{{StationKey: dataplane.StationKey{Port: 1, MAC: senderMAC}, Addresses: []netip.Addr{senderIP}}}
	return rules
}

// flooded returns what comes out when a frame from port 1 is flooded to these hosts.
func flooded(frame []byte, hosts ...uint32) []switchtest.Frame {
	wrapped := dataplane.WrapFlood(treeID, frame)
	want := []switchtest.Frame{{Port: 2, Data: wrapped}, {Port: 3, Data: wrapped}, {Port: switchtest.Copied + 1, Data: frame}}
	for _, port := range hosts {
		want = append(want, switchtest.Frame{Port: port, Data: frame})
	}
	return want
}

func expectFlood(b *switchtest.Bench, when string) {
	b.T.Helper()
	b.Expect(when, 1, broadcast, flooded(broadcast, 8, 9, 40)...)
}

func TestFloods(t *testing.T) {
	node, harness := startBridge(t)
	meters := func() int { return strings.Count(ofctl(node, "dump-meters"), "meter=") }
	const portMeters = 2 * dataplane.FloodClasses

	t.Run("meters are repaired", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		b.Sync(floodRules())
		flood := fmt.Sprint("meter=", floodMeter(1, dataplane.ClassOther))
		for _, damage := range []struct {
			command, meter string
			written        int
		}{
			{"del-meter", flood, 2}, // its entry goes with it
			{"del-meter", fmt.Sprint("meter=", floodMeter(1, dataplane.ClassOther)|meterOfCopies), 2},
			{"mod-meter", flood + ",pktps,burst,stats,bands=type=drop,rate=1,burst_size=1", 1},
			{"mod-meter", flood + ",pktps,burst,stats,bands=type=drop,rate=1000,burst_size=1", 1},
			{"mod-meter", flood + ",kbps,burst,stats,bands=type=drop,rate=1000,burst_size=1000", 1},
			{"add-meter", fmt.Sprint("meter=", floodMeter(2, 0), ",kbps,bands=type=drop,rate=1"), 1},
			{"add-meter", "meter=1,kbps,bands=type=drop,rate=1", 0},
		} {
			ofctl(node, damage.command, damage.meter)
			if first, second := b.Sync(floodRules()), b.Sync(floodRules()); first != damage.written || second != 0 {
				t.Errorf("%+v: wrote %d and then %d", damage, first, second)
			}
			expectFlood(b, damage.meter)
		}
		b.Connect()
		if written := b.Sync(floodRules()); written != 0 || meters() != 4*portMeters+1 {
			t.Errorf("a new session wrote %d, and left %d meters", written, meters())
		}
		b.Apply(dataplane.Rules{RemovedPorts: []uint32{8}, Ports: []dataplane.PortRule{{Port: 9, Fabric: true}}})
		if meters() != 2*portMeters+1 {
			t.Errorf("two host ports and a stranger have %d meters", meters())
		}
		if b.Sync(plainRules()); meters() != 1 {
			t.Errorf("with no floods there are %d meters, want only the stranger's", meters())
		}
		ofctl(node, "del-meters")
	})

	t.Run("a datapath without meters", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		s := b.Session.(*session)
		s.hasMeters = false
		b.Sync(floodRules())
		expectFlood(b, "without meters")
		if dropped, err := s.FloodsDropped(t.Context()); dropped != 0 || err != nil || meters() != 0 {
			t.Errorf("%d meters dropped %d frames: %v", meters(), dropped, err)
		}
	})

	t.Run("a station writes only its own entries", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		rules := floodRules()
		b.Sync(rules)
		rules.Stations = append(rules.Stations, dataplane.StationRule{
			StationKey: dataplane.StationKey{Port: 8, MAC: switchtest.TargetMAC}, Addresses: []netip.Addr{netip.MustParseAddr("fd00::8")}})
		if written := b.Sync(rules); written != 3 {
			t.Errorf("a station with one address took %d entries", written)
		}
	})

	t.Run("cached floods match their destination", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		node.Vsctl("set open_vswitch . other_config:max-idle=600000")
		rules := floodRules()
		rules.Stations = nil
		b.Sync(rules)
		wrapped := dataplane.WrapFlood(treeID, stream)
		b.Inject(2, wrapped)
		b.Collect(1, 2)
		if flows := node.Run("ovs-appctl", "dpctl/dump-flows"); !strings.Contains(flows, "dst=02:00:00:00:00:0b)") {
			t.Errorf("no cached flow is for the one address:\n%s", flows)
		}
	})

	t.Run("what the bridge cannot read is not trusted", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		rules := floodRules()
		rules.Flood.Shared = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}
		b.Sync(rules)
		advertisement := func(code byte, options string) []byte {
			// Packet's first 24 bytes of ICMPv6 end with the target.
			frame := switchtest.Packet{To: netip.MustParseAddr("ff02::1"), Protocol: dataplane.ProtocolICMPv6,
				Port: neighbourAdvertisement, Payload: []byte(options)}.Frame()
			const icmpAt = 14 + 40
			frame[icmpAt+1], frame[icmpAt+8] = code, 0xfd
			return frame
		}
		const option = "\x02\x01\x02\x00\x00\x00\x00\x0a"
		b.Expect("a plain advertisement", 1, advertisement(0, option), flooded(advertisement(0, option))...)
		ieee802 := slices.Clone(arpRequest)
		ieee802[15] = 6 // a hardware type that Linux accepts
		for _, frame := range [][]byte{ieee802, advertisement(1, option), advertisement(0, option+option)} {
			b.Expect("a claim that reads as zero", 1, frame, switchtest.Frame{Port: switchtest.Controller + 1, Data: frame})
		}
	})

	t.Run("the most ports", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		rules := floodRules()
		for port := uint32(dataplane.MaxPort); len(rules.Ports) < maxPorts; port-- {
			rules.Ports = append(rules.Ports, dataplane.PortRule{Port: port, IDs: []planner.ID{{}}, VLANs: dataplane.PortVLANs{Untagged: 5}})
		}
		b.Sync(rules)
		arp, frame := dataplane.WithVLAN(arpRequest, 5), dataplane.WithVLAN(stream, 5)
		b.Expect("a flood to every port", 1, arp, flooded(arp, 8, 9, 40)...)
		b.Expect("a flow to every port", 1, frame, switchtest.Frame{Port: 8, Data: frame},
			switchtest.Frame{Port: 2, Data: switchtest.Wrap(switchtest.Bits(2, 8), 63, frame)})
		if written := b.Sync(rules); written != 0 || meters() != (maxPorts-2)*portMeters {
			t.Errorf("an audit wrote %d, and left %d meters", written, meters())
		}
	})

	t.Run("bad rules", func(t *testing.T) {
		b := switchtest.NewBench(t, harness)
		b.Sync(floodRules())
		station := func(key dataplane.StationKey, addresses ...netip.Addr) dataplane.Rules {
			return dataplane.Rules{Stations: []dataplane.StationRule{{StationKey: key, Addresses: addresses}}}
		}
		for want, change := range map[string]dataplane.Rules{
			"ID 1 is 0, or is used twice": {Flood: &dataplane.FloodRule{Trees: []dataplane.Tree{{ID: 1}, {ID: 1}}}},
			"no such tree":                {Flood: &dataplane.FloodRule{Send: 1}},
			"lacks a rate":                {Flood: &dataplane.FloodRule{Trees: []dataplane.Tree{{ID: 1}}, Send: 1, Rate: 1}},
			"without host bits":           {Flood: &dataplane.FloodRule{Shared: []netip.Prefix{netip.PrefixFrom(senderIP, 8)}}},
			"port 8: VLAN 4095":           {Ports: []dataplane.PortRule{{Port: 8, VLANs: dataplane.PortVLANs{Tagged: []uint16{4095}}}}},
			"port 0 is not":               station(dataplane.StationKey{}),
			"no match for a VLAN":         station(dataplane.StationKey{Port: 1, VLAN: 5}),
			"without a zone":              station(dataplane.StationKey{Port: 1}, netip.MustParseAddr("fe80::1%eth0")),
		} {
			wantError(t, b.Session.Apply(t.Context(), change), want)
			_, err := b.Session.Sync(t.Context(), change)
			wantError(t, err, want)
		}
		harness.Settle()
		expectFlood(b, "after bad rules")
	})

	t.Run("too few meters", func(t *testing.T) {
		testenv.Long(t)
		b := switchtest.NewBench(t, harness)
		s := b.Session.(*session)
		const userspaceMeters, left = 1 << 18, 5
		var mods []openflow.Message
		for id := range uint32(userspaceMeters - left) {
			mods = append(mods, openflow.AddMeter(1+id, 1))
		}
		must(s.ChangeMeters(t.Context(), mods))
		b.Sync(floodRules())
		expectFlood(b, "with few meters")
		if written := b.Sync(floodRules()); written != 0 || len(s.meters) != left {
			t.Errorf("an audit wrote %d, and the bridge has %d of our meters", written, len(s.meters))
		}
	})
}
