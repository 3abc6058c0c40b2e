package planner_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// outage forwards headers as switches do while some links are down. Like fabric, it reads
// only what the switches would be given.
type outage struct {
	*fabric
	down   map[port]bool
	starts map[port]planner.Detour
	ends   map[detourEnd]port
	// delivered counts the packets at each edge port.
	delivered map[port]int
}

type detourEnd struct {
	from   port
	header planner.Header
}

// protect plans the detours of every link, and returns why the others have none.
func (f *fabric) protect(t rapid.TB) (*outage, map[topology.Link]error) {
	o, problems := &outage{fabric: f, starts: map[port]planner.Detour{}, ends: map[detourEnd]port{}}, map[topology.Link]error{}
	for _, link := range f.Links {
		both, err := f.planner.Detours(link.A)
		if err != nil {
			problems[link] = err
			continue
		}
		for _, d := range both {
			end := detourEnd{d.Arrival, d.Header}
			if other, taken := o.ends[end]; taken {
				t.Fatalf("the detours to %v and to %v end alike", other, d.To)
			}
			o.starts[d.From], o.ends[end] = d, d.To
		}
	}
	return o, problems
}

func (o *outage) send(source port, headers []planner.Header, down ...topology.Link) map[port]int {
	o.down, o.delivered = map[port]bool{}, map[port]int{}
	for _, link := range down {
		o.down[link.A], o.down[link.B] = true, true
	}
	for _, h := range headers {
		o.pass(h, source, planner.MaxHops)
	}
	return o.delivered
}

func (o *outage) pass(h planner.Header, in port, ttl int) {
	for _, out := range o.ports[in.Switch] {
		peer, isLink := o.peer[out]
		switch d, protected := o.starts[out]; {
		case out == in || !o.matches(out, h) || isLink && ttl == 0:
		case !isLink:
			o.delivered[out]++
		case !o.down[out]:
			o.pass(h, peer, ttl-1)
		case protected:
			o.carry(d.Header, d.Path[0], len(d.Path), func(at port) { o.pass(h, at, ttl-1) })
		}
	}
}

// carry sends a detour's frame by a port, and calls unwrapped wherever it ends.
func (o *outage) carry(h planner.Header, out port, ttl int, unwrapped func(at port)) {
	in, isLink := o.peer[out]
	switch at, ends := o.ends[detourEnd{in, h}]; {
	case !isLink || o.down[out]:
	case ttl == 1 && ends:
		unwrapped(at)
	case ttl > 1:
		for _, next := range o.ports[in.Switch] {
			if next != in && o.matches(next, h) {
				o.carry(h, next, ttl-1, unwrapped)
			}
		}
	}
}

// wayRound returns the fewest open links that join a link's switches without it, or 0.
func (f *fabric) wayRound(link topology.Link) int {
	hops := map[string]int{link.A.Switch: 0}
	for queue := []string{link.A.Switch}; len(queue) > 0; queue = queue[1:] {
		for _, out := range f.ports[queue[0]] {
			peer, isLink := f.peer[out]
			if _, seen := hops[peer.Switch]; isLink && !seen && out != link.A && !f.closed[out] {
				hops[peer.Switch], queue = hops[queue[0]]+1, append(queue, peer.Switch)
			}
			if n := hops[link.B.Switch]; n > 0 {
				return n
			}
		}
	}
	return 0
}

// TestEveryZooLinkWithAWayRoundIsProtected cuts each link in turn under flows that cross
// it both ways. It takes a tenth of the networks, and all with YESNO_LONG.
func TestEveryZooLinkWithAWayRoundIsProtected(t *testing.T) {
	t.Parallel()
	links, protected, longest, checked := 0, 0, 0, 0
	for i, path := range must(filepath.Glob(filepath.Join(testenv.Data(t, "zoo/graphml"), "*.graphml"))) {
		if i%10 != 0 && os.Getenv("YESNO_LONG") == "" {
			continue
		}
		f, random := newFabric(t, load(path), planner.Options{}), rand.New(rand.NewPCG(1, 2))
		o, problems := f.protect(t)
		hostOf := map[string]port{}
		for _, edge := range f.Edges {
			hostOf[edge.Switch] = edge
		}
		for _, link := range f.Links {
			links++
			hops := f.wayRound(link)
			if got := len(o.starts[link.A].Path); got != hops || (problems[link] == nil) != (hops > 0) {
				t.Fatalf("%s: the detour round %v has %d links (%v); want %d", filepath.Base(path), link.A, got, problems[link], hops)
			}
			if hops == 0 {
				continue
			}
			protected, longest = protected+1, max(longest, hops)
			for _, ends := range [][2]port{{link.A, link.B}, {link.B, link.A}} {
				r := f.randomRequest(random, 8)
				r.Source = hostOf[ends[0].Switch]
				r.Receivers = append(without(r.Receivers, r.Source), hostOf[ends[1].Switch])
				// One of several parallel links is crossed only by a flow that avoids the others.
				for _, out := range f.ports[ends[0].Switch] {
					if out != ends[0] && f.peer[out].Switch == ends[1].Switch {
						r.Route.AvoidLinks = append(r.Route.AvoidLinks, out)
					}
				}
				plan := must(f.planner.Plan(r))
				if !f.forward(r.Source, plan.Headers).links[ends[0]] {
					t.Fatalf("%s: the flow does not cross %v", filepath.Base(path), ends[0])
				}
				checked++
				if got, want := o.send(r.Source, plan.Headers, link), served(r, plan); !maps.Equal(got, want) {
					t.Fatalf("%s: with %v down, a flow reaches %v; want %v", filepath.Base(path), link.A, got, want)
				}
			}
		}
	}
	t.Logf("%d of %d links are protected, by detours of up to %d links; %d flows checked", protected, links, longest, checked)
}

func without(ports []port, p port) []port {
	return slices.DeleteFunc(ports, func(other port) bool { return other == p })
}

// served returns a count of one for each receiver that a plan reaches.
func served(r planner.Request, plan *planner.Plan) map[port]int {
	want := map[port]int{}
	for _, receiver := range r.Receivers {
		want[receiver] = 1
	}
	for _, u := range plan.Unreachable {
		delete(want, u.Port)
	}
	return want
}

func TestNoTwoFailuresLeakOrDuplicate(t *testing.T) {
	for _, c := range []struct {
		network planner.Network
		profile planner.Profile
	}{
		{load("abilene"), planner.Planned}, {load("ring:6"), planner.Planned}, {load("fat-tree:4"), planner.Planned},
		{load("grid:5x5"), planner.Classic}, {load("grid:5x5"), planner.Paper}, {parallelLinks(), planner.Planned},
	} {
		f, random := newFabric(t, c.network, planner.Options{Profile: c.profile}), rand.New(rand.NewPCG(1, 2))
		o, problems := f.protect(t)
		for i, first := range f.Links {
			r := f.randomRequest(random, 12)
			plan := must(f.planner.Plan(r))
			want := served(r, plan)
			if got := o.send(r.Source, plan.Headers, first); problems[first] != nil || !maps.Equal(got, want) {
				t.Fatalf("%s: with %v down (%v), a flow reaches %v; want %v", c.profile, first.A, problems[first], got, want)
			}
			for _, second := range slices.Delete(slices.Clone(f.Links), i, i+1) {
				for at, count := range o.send(r.Source, plan.Headers, first, second) {
					if count > want[at] {
						t.Fatalf("%s: with %v and %v down, %v gets %d packets", c.profile, first.A, second.A, at, count)
					}
				}
			}
		}
	}
}

// parallelLinks is a triangle, one side of which has three links.
func parallelLinks() planner.Network {
	b := newBuilder(3, 1)
	for _, ends := range [][2]int{{0, 1}, {0, 1}, {0, 1}, {1, 2}, {2, 0}} {
		b.link(ends[0], ends[1], 1)
	}
	return b.Network
}

func TestDetoursAreShortestAndKeepToOpenLinks(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f, random := drawFabric(t)
		for range min(len(f.Links), 5) {
			link := f.Links[random.IntN(len(f.Links))]
			both, err := f.planner.Detours(link.A)
			if hops := f.wayRound(link); hops == 0 || hops > planner.MaxHops {
				if err == nil {
					t.Fatalf("%v has a detour, and its way round has %d links", link.A, hops)
				}
			} else if err == nil {
				f.auditDetour(t, both[0], link.A, hops)
				f.auditDetour(t, both[1], link.B, hops)
				if back := must(f.planner.Detours(link.B)); !reflect.DeepEqual(back, [2]planner.Detour{both[1], both[0]}) {
					t.Fatalf("from its other port, %v has other detours", link.A)
				}
			} else if f.allocation.Options().Profile == planner.Planned || !strings.Contains(err.Error(), "no header") {
				t.Fatalf("%v has a way round of %d links, and no detour: %v", link.A, hops, err)
			}
		}
	})
}

func (f *fabric) auditDetour(t rapid.TB, d planner.Detour, from port, hops int) {
	if d.From != from || d.To != f.peer[from] || len(d.Path) != hops || d.Path[0].Switch != from.Switch || d.Arrival != f.peer[d.Path[hops-1]] {
		t.Fatalf("the detour from %v is %+v; want %d links", from, d, hops)
	}
	for i, next := range append(slices.Clone(d.Path[1:]), d.To) {
		in := f.peer[d.Path[i]]
		if f.closed[in] || d.Path[i] == from || in.Switch != next.Switch {
			t.Fatalf("the detour from %v takes %v", from, d.Path)
		}
		for _, out := range f.ports[in.Switch] {
			if _, isLink := f.peer[out]; isLink && out != in && f.matches(out, d.Header) != (out == next) {
				t.Fatalf("the detour from %v is wrong at %v", from, out)
			}
		}
	}
}

func TestWhyALinkHasNoDetour(t *testing.T) {
	for spec, want := range map[string]string{
		"line:3": "no other path joins its two switches", "ring:65": "the shortest way round it has more than 63 links", "ring:64": "<nil>",
	} {
		f := newFabric(t, load(spec), planner.Options{})
		if _, err := f.planner.Detours(f.Links[0].A); fmt.Sprint(err) != want {
			t.Errorf("%s: got %v; want %s", spec, err, want)
		}
		if _, err := f.planner.Detours(f.Edges[0]); !strings.Contains(fmt.Sprint(err), "there is no link at") {
			t.Errorf("%s: for an edge port, got %v", spec, err)
		}
	}
}
