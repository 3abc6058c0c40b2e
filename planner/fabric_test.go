package planner_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

func init() { _ = flag.Set("rapid.seed", "1") } // the command line overrides it

type port = topology.Port

// fabric is a planner beside a forwarder that shares no code with it: it reads
// only the IDs that switches would be given.
type fabric struct {
	planner.Network
	allocation *planner.Allocation
	planner    *planner.Planner

	ports  map[string][]port
	peer   map[port]port
	closed map[port]bool
	ids    map[port][]planner.ID
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func load(spec string) planner.Network { return planner.NetworkOf(must(topology.Load(spec))) }

func zoo(t testing.TB, name string) planner.Network {
	t.Helper()
	return load(testenv.Data(t, "zoo/graphml/"+name+".graphml"))
}

func newFabric(t rapid.TB, n planner.Network, o planner.Options) *fabric {
	t.Helper()
	return fabricWith(t, n, must(planner.Allocate(n, o)))
}

// fabricWith plans with a, and installs the IDs of a and of the others.
func fabricWith(t rapid.TB, n planner.Network, a *planner.Allocation, others ...*planner.Allocation) *fabric {
	t.Helper()
	f := &fabric{
		Network: n, allocation: a, planner: must(planner.New(n, a)),
		ports: map[string][]port{}, peer: map[port]port{}, closed: map[port]bool{}, ids: map[port][]planner.ID{},
	}
	for _, link := range n.Links {
		f.peer[link.A], f.peer[link.B] = link.B, link.A
	}
	for _, p := range n.Closed {
		f.closed[p], f.closed[f.peer[p]] = true, true
	}
	for _, p := range portsOf(n) {
		f.ports[p.Switch] = append(f.ports[p.Switch], p)
		entries := 0
		for _, a := range append(others, a) {
			for _, id := range a.IDs(p) {
				f.ids[p], entries = append(f.ids[p], id), entries+1+len(id.No)
			}
		}
		if entries == 0 || entries > planner.MaxEntries || len(f.ids[p]) > planner.MaxTables {
			t.Fatalf("port %v has %d entries in %d tables", p, entries, len(f.ids[p]))
		}
	}
	return f
}

func portsOf(n planner.Network) []port {
	ports := slices.Clone(n.Edges)
	for _, link := range n.Links {
		ports = append(ports, link.A, link.B)
	}
	return ports
}

func (f *fabric) matches(p port, h planner.Header) bool {
	return slices.ContainsFunc(f.ids[p], func(id planner.ID) bool { return id.Forwards(h) })
}

// outcome is what a flow's headers did.
type outcome struct {
	hops         map[port]int // to each edge port that got the packet
	switches     map[string]bool
	links        map[port]bool // that led to a delivery, by the sending port
	sent, strays int
	fault        error // the first loop, duplicate or use of a closed port
}

func (f *fabric) forward(source port, headers []planner.Header) outcome {
	o := outcome{hops: map[port]int{}, switches: map[string]bool{}, links: map[port]bool{}}
	for _, h := range headers {
		f.arrive(&o, h, source, 0, map[string]bool{})
	}
	return o
}

func (f *fabric) arrive(o *outcome, h planner.Header, in port, hops int, been map[string]bool) (useful bool) {
	if been[in.Switch] || hops > planner.MaxHops {
		o.fault = fmt.Errorf("%v comes to %s again or too late, after %d hops", h, in.Switch, hops)
		return false
	}
	been[in.Switch], o.switches[in.Switch] = true, true
	for _, out := range f.ports[in.Switch] {
		if out == in || !f.matches(out, h) {
			continue
		}
		peer, isLink := f.peer[out]
		_, served := o.hops[out]
		switch {
		case f.closed[out] || served:
			o.fault = fmt.Errorf("%v matches %v, which is closed or has had the packet", h, out)
		case !isLink:
			o.hops[out], useful = hops, true
		case f.arrive(o, h, peer, hops+1, been):
			o.sent, o.links[out], useful = o.sent+1, true, true
		default:
			o.sent, o.strays = o.sent+1, o.strays+1
		}
	}
	return useful
}

// search returns the hops to each switch that open links reach, and its parent.
func (f *fabric) search(from string) (hops map[string]int, parent map[string]string) {
	hops, parent = map[string]int{from: 0}, map[string]string{}
	for queue := []string{from}; len(queue) > 0; queue = queue[1:] {
		for _, p := range f.ports[queue[0]] {
			peer, isLink := f.peer[p]
			if _, seen := hops[peer.Switch]; isLink && !seen && !f.closed[p] {
				hops[peer.Switch], parent[peer.Switch] = hops[p.Switch]+1, p.Switch
				queue = append(queue, peer.Switch)
			}
		}
	}
	return hops, parent
}

// plan plans r, and fails the test unless the plan is safe and tells the truth.
func (f *fabric) plan(t rapid.TB, r planner.Request) *planner.Plan {
	t.Helper()
	plan, err := f.planner.Plan(r)
	if err != nil {
		t.Fatalf("planning %+v: %v", r, err)
	}
	f.audit(t, r, plan)
	return plan
}

func (f *fabric) audit(t rapid.TB, r planner.Request, plan *planner.Plan) outcome {
	t.Helper()
	o := f.forward(r.Source, plan.Headers)
	if o.fault != nil {
		t.Fatal(o.fault)
	}
	accounted, wanted := map[port]bool{}, map[port]bool{}
	for p := range o.hops {
		accounted[p] = true
	}
	for _, u := range plan.Unreachable {
		if accounted[u.Port] || u.Reason == "" {
			t.Fatalf("%v is listed as unreachable (%q), but twice, with no reason or though it is reached", u.Port, u.Reason)
		}
		accounted[u.Port] = true
	}
	for _, p := range r.Receivers {
		wanted[p] = true
	}
	if !maps.Equal(accounted, wanted) {
		t.Fatalf("receivers are %v, but the packet reaches %v, and unreachable are %v", r.Receivers, o.hops, plan.Unreachable)
	}
	got := [...]int{plan.Transmissions, plan.Strays, plan.TreeLinks, len(plan.Switches)}
	if want := [...]int{o.sent, o.strays, len(o.links), len(o.switches)}; got != want {
		t.Fatalf("transmissions, strays, tree links and switches are %v, and the plan says %v", want, got)
	}
	for _, i := range plan.Switches {
		if !o.switches[f.Switches[i].Name] {
			t.Fatalf("the plan lists %s, which no copy visits", f.Switches[i].Name)
		}
	}
	return o
}

func (f *fabric) randomRequest(random *rand.Rand, receivers int) planner.Request {
	order := random.Perm(len(f.Edges))
	r := planner.Request{Source: f.Edges[order[0]]}
	for _, i := range order[1:min(1+receivers, len(order))] {
		r.Receivers = append(r.Receivers, f.Edges[i])
	}
	return r
}
