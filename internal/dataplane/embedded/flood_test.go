package embedded_test

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

var broadcast = slices.Concat([]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}, switchtest.Packet{To: netip.MustParseAddr("10.0.0.255")}.Frame()[6:])

// plantTree gives the switches a spanning tree, and makes the sender known on every
// port 1. It searches depth first, which makes the tree long.
func (n *network) plantTree(spec string, renewTTL bool) (root topology.Port, depth int) {
	top, err := topology.Load(spec)
	check(n.t, err)
	links := map[string][]uint32{top.Hosts[0].Port.Switch: nil}
	var grow func(name string, hops int)
	grow = func(name string, hops int) {
		depth = max(depth, hops)
		for _, l := range top.Links {
			near, far := l.A, l.B
			if far.Switch == name {
				near, far = far, near
			}
			if _, reached := links[far.Switch]; near.Switch == name && !reached {
				links[name], links[far.Switch] = append(links[name], near.Number), []uint32{far.Number}
				grow(far.Switch, hops+1)
			}
		}
	}
	grow(top.Hosts[0].Port.Switch, 0)
	for name, session := range n.sessions {
		check(n.t, session.Apply(n.t.Context(), dataplane.Rules{
			Flood:    &dataplane.FloodRule{Trees: []dataplane.Tree{{ID: 1, Links: links[name], RenewTTL: renewTTL}}, Send: 1, Rate: 1000, CopyRate: 1},
			Stations: []dataplane.StationRule{{StationKey: dataplane.StationKey{Port: 1, MAC: [6]byte(broadcast[6:])}}},
		}))
	}
	return top.Hosts[0].Port, depth
}

// flood returns how many hosts a broadcast reaches, none of which may get it twice.
func (n *network) flood(from topology.Port) int {
	n.t.Helper()
	n.received = map[topology.Port]int{}
	n.Send(from, broadcast)
	if most := slices.Max(append(slices.Collect(maps.Values(n.received)), 0)); most > 1 {
		n.t.Fatalf("a host got a broadcast %d times", most)
	}
	return len(n.received)
}

func TestFloodOnALongTree(t *testing.T) { floodOnALongTree(t, "ring:70") }

func TestFloodOnKdl(t *testing.T) {
	testenv.Long(t)
	floodOnALongTree(t, testenv.Data(t, "zoo/graphml/Kdl.graphml"))
}

func floodOnALongTree(t *testing.T, spec string) {
	n := start(t, spec)
	others := len(n.sessions) - 1
	root, depth := n.plantTree(spec, false)
	if got := n.flood(root); depth <= planner.MaxHops || got >= others {
		t.Fatalf("the TTL let a flood reach %d of %d hosts, on a tree of %d hops", got, others, depth)
	}
	n.plantTree(spec, true)
	if got := n.flood(root); got != others {
		t.Errorf("with the TTL renewed, a flood reached %d of %d hosts", got, others)
	}
}

func TestTamperingNeverMakesFloodsLoop(t *testing.T) {
	const spec = "ring:4"
	n := start(t, spec)
	hitTrees := false
	for seed := range uint64(40) {
		for name, session := range n.sessions {
			_, err := session.Sync(t.Context(), n.rules[name])
			check(t, err)
		}
		root, _ := n.plantTree(spec, true)
		if got := n.flood(root); got != 3 {
			t.Fatalf("seed %d: after a repair, a flood reached %d hosts", seed, got)
		}
		for name := range n.sessions {
			before := n.Switch(name).Entries()
			n.Switch(name).Tamper(seed)
			hitTrees = hitTrees || n.Switch(name).Entries().Flood != before.Flood
		}
		n.flood(root)
	}
	if !hitTrees {
		t.Error("no tampering changed a tree")
	}
}
