package planner_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

func nodeName(i int) string { return fmt.Sprint("n", i) }

func hostPort(node, host int) topology.Port {
	return topology.Port{Switch: nodeName(node), Number: uint32(1 + host)}
}

func tunnelPort(from, to int) topology.Port {
	return topology.Port{Switch: nodeName(from), Number: uint32(1000 + to)}
}

// fullMesh returns switches that each have some hosts, and a tunnel to every other.
func fullMesh(nodes, hosts int) (n planner.Network) {
	for i := range nodes {
		n.Switches = append(n.Switches, topology.Switch{Name: nodeName(i)})
		for host := range hosts {
			n.Edges = append(n.Edges, hostPort(i, host))
		}
		for j := range i {
			n.Links, n.Tunnels = append(n.Links, topology.Link{A: tunnelPort(i, j), B: tunnelPort(j, i)}), append(n.Tunnels, tunnelPort(i, j))
		}
	}
	return n
}

func meshPlanner(t *testing.T, n planner.Network) *planner.Planner {
	t.Helper()
	ids, err := planner.Allocate(n, planner.Options{})
	if err != nil {
		t.Fatal(err)
	}
	p, err := planner.New(n, ids)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// relayed plans a request, and checks by tracing that each receiver gets one copy, and that none
// strays. It returns the most copies that a switch sends, and the most links on a path.
func relayed(t *testing.T, p *planner.Planner, r planner.Request) (copies, hops int) {
	t.Helper()
	plan, err := p.Plan(r)
	if err != nil {
		t.Fatal(err)
	}
	sent, got := map[string]int{}, map[topology.Port]int{}
	for _, h := range plan.Headers {
		for _, step := range p.Trace(r.Source, h).Steps {
			switch {
			case step.Stray || step.Verdict == planner.Down || step.Verdict == planner.Forward && slices.Contains(r.Route.AvoidLinks, step.Port):
				t.Fatalf("from %v, a copy goes wrong: %+v", r.Source, step)
			case step.Delivery:
				got[step.Port]++
				hops = max(hops, step.Hops)
			case step.Verdict == planner.Forward:
				sent[step.Port.Switch]++
				copies = max(copies, sent[step.Port.Switch])
			}
		}
	}
	if len(got) != len(r.Receivers) || slices.ContainsFunc(r.Receivers, func(p topology.Port) bool { return got[p] != 1 }) {
		t.Fatalf("from %v, the packet reaches %v, want %v once each", r.Source, got, r.Receivers)
	}
	return copies, hops
}

// toAllNodes returns a request with so many random members on every other node.
func toAllNodes(random *rand.Rand, source, nodes, hosts, members int) planner.Request {
	r := planner.Request{Source: hostPort(source, 0)}
	for i := range nodes {
		for _, host := range random.Perm(hosts)[:members] {
			if i != source {
				r.Receivers = append(r.Receivers, hostPort(i, host))
			}
		}
	}
	return r
}

func TestRelaysBoundCopiesAndHops(t *testing.T) {
	for _, c := range []struct{ nodes, hosts, members, copies, hops int }{
		{2, 1, 1, 1, 1}, {7, 2, 1, 6, 1}, {8, 2, 1, 5, 2}, {20, 2, 2, 5, 2},
		{32, 1, 1, 5, 3}, {32, 20, 1, 5, 3}, {32, 8, 3, 5, 3}, {32, 8, 8, 5, 3}, {32, 20, 5, 7, 3}, {32, 100, 1, 5, 3}, {64, 4, 1, 6, 3},
	} {
		t.Run(fmt.Sprintf("%d nodes, %d of %d hosts", c.nodes, c.members, c.hosts), func(t *testing.T) {
			p, random := meshPlanner(t, fullMesh(c.nodes, c.hosts)), rand.New(rand.NewPCG(1, 2))
			var mostCopies, mostHops int
			for source := range min(c.nodes, 32) {
				copies, hops := relayed(t, p, toAllNodes(random, source, c.nodes, c.hosts, c.members))
				mostCopies, mostHops = max(mostCopies, copies), max(mostHops, hops)
				unicast := planner.Request{Source: hostPort(source, 0), Receivers: []topology.Port{hostPort((source+1)%c.nodes, 0)}}
				if _, hops := relayed(t, p, unicast); hops != 1 {
					t.Errorf("unicast from node %d crosses %d tunnels", source, hops)
				}
			}
			t.Logf("at most %d copies and %d tunnels", mostCopies, mostHops)
			if mostCopies > c.copies || mostHops > c.hops {
				t.Errorf("want at most %d and %d", c.copies, c.hops)
			}
		})
	}
}

func TestRelaysKeepToWorkingAndAllowedTunnels(t *testing.T) {
	const nodes = 16
	random := rand.New(rand.NewPCG(3, 4))
	for range 50 {
		n, r := fullMesh(nodes, 1), toAllNodes(random, 0, nodes, 1, 1)
		share := random.Float64()
		for _, l := range n.Links {
			switch {
			case l.B.Switch == nodeName(0) || random.Float64() > share: // the source can reach all
			case random.IntN(2) == 0:
				n.Closed = append(n.Closed, l.A)
			default:
				r.Route.AvoidLinks = append(r.Route.AvoidLinks, l.A, l.B)
			}
		}
		if copies, _ := relayed(t, meshPlanner(t, n), r); share < 0.3 && copies > 5 {
			t.Errorf("with %.0f%% of the tunnels out of use, a switch sends %d copies", 100*share, copies)
		}
	}
}

func TestRelaysBehindACableAndAWaypoint(t *testing.T) {
	const nodes = 16
	n, r := fullMesh(nodes, 1), toAllNodes(rand.New(rand.NewPCG(5, 6)), 0, nodes, 1, 1)
	n.Switches, r.Source = append(n.Switches, topology.Switch{Name: "lab"}), topology.Port{Switch: "lab", Number: 1}
	n.Edges, n.Links = append(n.Edges, r.Source), append(n.Links, topology.Link{A: topology.Port{Switch: "lab", Number: 2}, B: hostPort(0, 1)})
	p := meshPlanner(t, n)
	if copies, hops := relayed(t, p, r); copies != 5 || hops != 3 {
		t.Errorf("got %d copies and %d links, want 5 and 3", copies, hops)
	}
	r.Route.Waypoints = []string{nodeName(3)}
	if copies, hops := relayed(t, p, r); copies != 5 || hops != 4 {
		t.Errorf("by a waypoint, got %d copies and %d links, want 5 and 4", copies, hops)
	}
}

func TestDetoursOfAMeshAreSpreadOverItsSwitches(t *testing.T) {
	n := fullMesh(32, 1)
	p, by := meshPlanner(t, n), map[string]int{}
	for _, l := range n.Links {
		ways, err := p.Detours(l.A)
		if err != nil || len(ways[0].Path) != 2 {
			t.Fatalf("the detour of %v is %+v, %v; want one of two tunnels", l, ways[0], err)
		}
		by[ways[0].Path[1].Switch]++
	}
	for name, count := range by {
		if count > 2*len(n.Links)/32 {
			t.Errorf("%d of %d detours go by %s", count, len(n.Links), name)
		}
	}
}
