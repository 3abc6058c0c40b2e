package switchtest

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

type testCase struct {
	name string
	run  func(*Bench)
}

// basicCases are for every switch.
var basicCases = []testCase{
	{"Transit", testTransit},
	{"Vetoes", testVetoes},
	{"TTL", testTTL},
	{"EdgeGuard", testEdgeGuard},
	{"LLDP", testLLDP},
	{"Signalling", testSignalling},
	{"PacketOut", testPacketOut},
	{"Wrap", testWrap},
	{"Copies", testCopies},
	{"Precedence", testPrecedence},
	{"Matching", testMatching},
	{"Counters", testCounters},
	{"Apply", testApply},
	{"Sync", testSync},
	{"LeftoverFlows", testLeftoverFlows},
	{"ReplaceUnderTraffic", testReplaceUnderTraffic},
	{"PortsUnderTraffic", testPortsUnderTraffic},
	{"Terms", testTerms},
	{"Close", testClose},
	{"RandomHeaders", testRandomHeaders},
}

// ethernetCases are for a [dataplane.EthernetDriver], and skip for any other.
var ethernetCases = []testCase{
	{"FloodIngress", testFloodIngress},
	{"FloodClasses", testFloodClasses},
	{"FloodTransit", testFloodTransit},
	{"FloodTTL", testFloodTTL},
	{"FloodPorts", testFloodPorts},
	{"FloodUnderTraffic", testFloodUnderTraffic},
	{"FloodCounters", testFloodCounters},
	{"FloodApply", testFloodApply},
	{"FloodSync", testFloodSync},
	{"StationSenders", testStationSenders},
	{"StationUnicast", testStationUnicast},
	{"StationClaims", testStationClaims},
	{"StationSignalling", testStationSignalling},
	{"StormControl", testStormControl},
	{"StormCopies", testStormCopies},
	{"VLANKeys", testVLANKeys},
	{"VLANFlows", testVLANFlows},
	{"VLANFloods", testVLANFloods},
	{"VLANApply", testVLANApply},
	{"VLANOuterTag", testVLANOuterTag},
	{"VLANServiceTag", testVLANServiceTag},
	{"LaterFragments", testLaterFragments},
}

// detourCases are for a [dataplane.DetourDriver]. Those that use floods or VLANs need an
// EthernetDriver too.
var detourCases = []testCase{
	{"DetourStart", testDetourStart},
	{"DetourRules", testDetourRules},
	{"DetourCopies", testDetourCopies},
	{"DetourForbidden", testDetourForbidden},
	{"DetourEnd", testDetourEnd},
	{"DetourUnderTraffic", testDetourUnderTraffic},
	{"DetourTransit", needsEthernet(testDetourTransit)},
	{"DetourFloods", needsEthernet(testDetourFloods)},
	{"DetourOuterTag", needsEthernet(testDetourOuterTag)},
	{"DetourByItself", needsEthernet(testDetourByItself)},
}

func needsEthernet(run func(*Bench)) func(*Bench) {
	return func(b *Bench) {
		if driver, ok := b.Harness.Driver.(dataplane.EthernetDriver); !ok || !driver.SupportsEthernet() {
			b.T.Skip("the driver has no floods, VLANs or rules for fragments")
		}
		run(b)
	}
}

func needsDetours(run func(*Bench)) func(*Bench) {
	return func(b *Bench) {
		if driver, ok := b.Harness.Driver.(dataplane.DetourDriver); !ok || !driver.SupportsDetours() {
			b.T.Skip("the driver has no detours")
		}
		run(b)
	}
}

// Contract checks a switch and its driver against all that package dataplane asks of
// them. It takes a switch with [Ports], in any state.
func Contract(t *testing.T, h Harness) {
	cases := slices.Clone(basicCases)
	for _, c := range ethernetCases {
		cases = append(cases, testCase{c.name, needsEthernet(c.run)})
	}
	for _, c := range detourCases {
		cases = append(cases, testCase{c.name, needsDetours(c.run)})
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) { c.run(NewBench(t, h)) })
	}
}

// The usual ports of the tests: three face hosts, three face switches.
const (
	hostA, hostB, hostC = 1, 8, 40
	linkA, linkB, linkC = 2, 3, 9
)

var (
	group4 = netip.MustParseAddr("239.1.2.3")
	group6 = netip.MustParseAddr("ff3e::1:2")
	stream = Packet{To: group4, Port: 5000, Payload: []byte("stream")}.Frame()
)

func isLink(port uint32) bool { return port == linkA || port == linkB || port == linkC }

// toward returns the header that the usual IDs forward by these ports. Each ID
// has a bit in every field of the wrapping.
func toward(ports ...uint32) (h planner.Header) {
	for _, port := range ports {
		p := int(port)
		h = h.Or(Bits(p, 64+p, 119+p, 160+p, 208+p))
	}
	return h
}

func usualPort(port uint32) dataplane.PortRule {
	return dataplane.PortRule{Port: port, Fabric: isLink(port), IDs: []planner.ID{{Yes: toward(port)}}}
}

func usualRules(flows ...dataplane.FlowRule) dataplane.Rules {
	rules := dataplane.Rules{Flows: flows}
	for _, port := range Ports {
		rules.Ports = append(rules.Ports, usualPort(port))
	}
	return rules
}

func flowOf(key dataplane.FlowKey, headers ...planner.Header) dataplane.FlowRule {
	return dataplane.FlowRule{Key: key, Headers: headers}
}

// streamKey matches stream from hostA.
var streamKey = dataplane.FlowKey{InPort: hostA, IP: group4}

// leaving returns a frame as it leaves by each of the usual ports given.
func leaving(h planner.Header, ttl int, frame []byte, ports ...uint32) (frames []Frame) {
	for _, port := range ports {
		if isLink(port) {
			frames = append(frames, Frame{port, Wrap(h, ttl, frame)})
		} else {
			frames = append(frames, Frame{port, frame})
		}
	}
	return frames
}

func toController(port uint32, frame []byte) Frame { return Frame{Controller + port, frame} }
