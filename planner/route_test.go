package planner_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/yesno-sdn/yesno/planner"
)

// kite is this network, with weights on the links and distances of 10 less the weight:
//
//	s0 -1- s1 -1- s2 -1- s3 -1- s5
//	 |\___________9_____/|
//	 +----8---- s4 ---8--+
func kite() *builder {
	b := newBuilder(6, 1)
	for _, l := range [][3]int{{0, 1, 1}, {1, 2, 1}, {2, 3, 1}, {0, 3, 9}, {0, 4, 8}, {4, 3, 8}, {3, 5, 1}} {
		b.link(l[0], l[1], float64(l[2]))
	}
	return b
}

func TestRoutes(t *testing.T) {
	links := kite().Links
	named := func(indexes ...int) (ports []port) {
		for _, i := range indexes {
			ports = append(ports, []port{links[i].A, links[i].B}[i%2])
		}
		return ports
	}
	via := func(names ...string) planner.Route { return planner.Route{Waypoints: names} }
	for _, c := range []struct {
		route     planner.Route
		receivers []port
		closed    []port
		want      string // the links crossed, or else part of the refusal or the reason
	}{
		{receivers: hosts(3), want: "s0>s3"},
		{route: planner.Route{Metric: planner.Weight}, receivers: hosts(3), want: "s0>s1 s1>s2 s2>s3"},
		{route: planner.Route{Metric: planner.Distance}, receivers: hosts(3), closed: named(3), want: "s0>s4 s4>s3"},
		{route: planner.Route{AvoidLinks: named(3)}, receivers: hosts(3), want: "s0>s4 s4>s3"},
		{route: planner.Route{AvoidLinks: named(3), AvoidSwitches: []string{"s4"}}, receivers: hosts(3), want: "s0>s1 s1>s2 s2>s3"},
		{route: via("s2"), receivers: hosts(2, 4, 5), want: "s0>s1 s1>s2 s2>s3 s3>s4 s3>s5"},
		{route: via("s0", "s4", "s4", "s2"), receivers: hosts(1), want: "s0>s4 s2>s1 s3>s2 s4>s3"},
		{route: planner.Route{Waypoints: []string{"s2"}, Metric: planner.Distance}, receivers: hosts(5), want: "s0>s1 s1>s2 s2>s3 s3>s5"},
		{route: via("s2"), receivers: hosts(1), want: "s0>s3 s2>s1 s3>s2"},
		{route: planner.Route{Links: named(4, 5, 2, 6)}, receivers: hosts(2), want: "s0>s4 s3>s2 s4>s3"},

		{route: via("s5", "s1"), receivers: hosts(1), want: "crosses itself: no route exists that passes the waypoints in order"},
		{route: via("s1", "s0"), receivers: hosts(4), want: "crosses itself at s0"},
		{route: via("s9"), receivers: hosts(1), want: `waypoint "s9" is not a switch`},
		{route: planner.Route{Waypoints: []string{"s1"}, AvoidSwitches: []string{"s1"}}, want: "both a waypoint and avoided"},
		{route: planner.Route{AvoidSwitches: []string{"s0"}}, want: "the source is on s0, which is avoided"},
		{route: planner.Route{AvoidLinks: hosts(1)}, want: "no link at s1:1"},
		{route: planner.Route{Metric: "delay"}, want: `unknown metric "delay"`},
		{route: planner.Route{Tree: "oak"}, want: `unknown kind of tree "oak"`},
		{route: planner.Route{Links: named(3), Waypoints: []string{"s3"}}, want: "can have no waypoints"},
		{route: planner.Route{Links: named(3, 4, 5)}, receivers: hosts(3), want: "form a cycle"},
		{route: planner.Route{Links: named(0, 6)}, receivers: hosts(1), want: "not joined to the source"},

		{route: planner.Route{Links: named(0, 1, 2)}, receivers: hosts(1, 3), closed: named(1), want: "s0>s1; the route's link s1:3 to s2:2 is down"},
		{route: via("s5"), receivers: hosts(4), want: "; the route crosses itself: no route exists that passes no switch twice and reaches s4"},
		{route: via("s1", "s2"), receivers: hosts(1), want: "; the route crosses itself: the receiver is on s1, and no route exists that returns there from s2"},
		{route: planner.Route{Links: named(0)}, receivers: hosts(2), want: "; the links do not reach s2, where the receiver is"},
		{route: via("s5"), receivers: hosts(5), closed: named(6), want: "; waypoint cut off: no path leads to s5"},
		{route: via("s4"), receivers: hosts(4, 5), closed: named(6), want: "s0>s4; no path leads to s5"},
		{route: planner.Route{AvoidSwitches: []string{"s3"}}, receivers: hosts(3), want: "; its switch s3 is avoided"},
		{route: planner.Route{AvoidSwitches: []string{"s3"}}, receivers: hosts(5), want: "; no path leads to s5 but through what the route avoids, or over links that are down"},
	} {
		n := kite().Network
		n.Closed = c.closed
		f, r := newFabric(t, n, planner.Options{}), planner.Request{Source: host(0), Receivers: c.receivers, Route: c.route}
		plan, err := f.planner.Plan(r)
		if err != nil {
			if !errors.Is(err, planner.ErrRoute) || !strings.Contains(err.Error(), c.want) {
				t.Errorf("%+v: got %v, want %q", r, err, c.want)
			}
			continue
		}
		var crossed []string
		for p := range f.audit(t, r, plan).links {
			crossed = append(crossed, p.Switch+">"+f.peer[p].Switch)
		}
		slices.Sort(crossed)
		got := strings.Join(crossed, " ")
		for _, u := range plan.Unreachable {
			got += "; " + u.Reason
		}
		if got != c.want {
			t.Errorf("%+v: got %q, want %q", r, got, c.want)
		}
		direct := f.plan(t, planner.Request{Source: host(0), Receivers: hosts(3)}).Headers
		r.Receivers = hosts(3)
		constrained := len(c.route.Waypoints)+len(c.route.AvoidLinks)+len(c.route.AvoidSwitches)+len(c.route.Links) > 0
		if _, safe := f.planner.Verify(r, direct); safe == constrained && c.want != "s0>s4; no path leads to s5" {
			t.Errorf("%+v: Verify says %v of the direct path", r, safe)
		}
	}
}

func TestRandomRoutesAreKeptOrRefused(t *testing.T) {
	kept := 0
	rapid.Check(t, func(t *rapid.T) {
		f, random := drawFabric(t)
		anySwitch := func() string { return f.Switches[random.IntN(len(f.Switches))].Name }
		for range 5 {
			r := f.randomRequest(random, 1+random.IntN(4))
			avoided := f.Links[random.IntN(len(f.Links))]
			r.Route = planner.Route{AvoidSwitches: []string{anySwitch()}, AvoidLinks: []port{avoided.B}}
			r.Route.Metric = []planner.Metric{planner.Hops, planner.Weight}[random.IntN(2)]
			r.Route.Tree = []planner.TreeKind{planner.Shortest, planner.Steiner}[random.IntN(2)]
			for range random.IntN(3) {
				r.Route.Waypoints = append(r.Route.Waypoints, anySwitch())
			}
			plan, err := f.planner.Plan(r)
			if errors.Is(err, planner.ErrRoute) {
				continue
			} else if err != nil {
				t.Fatal(err)
			}
			f.audit(t, r, plan)
			for _, h := range plan.Headers {
				o := f.forward(r.Source, []planner.Header{h})
				skipped := slices.ContainsFunc(r.Route.Waypoints, func(s string) bool { return !o.switches[s] })
				if kept += len(r.Route.Waypoints); skipped || o.switches[r.Route.AvoidSwitches[0]] || o.links[avoided.A] || o.links[avoided.B] {
					t.Fatalf("%+v: the packet visits %v", r.Route, o.switches)
				}
			}
		}
	})
	if kept < 20 {
		t.Errorf("only %d waypoints were passed", kept)
	}
}

func TestSteinerTreesAreSmaller(t *testing.T) {
	f, random := newFabric(t, load("grid:9x9"), planner.Options{}), rand.New(rand.NewPCG(1, 1))
	saved := 0
	for range 50 {
		r := f.randomRequest(random, 8)
		shortest := f.plan(t, r).TreeLinks
		r.Route.Tree = planner.Steiner
		steiner := f.plan(t, r).TreeLinks
		if saved += shortest - steiner; steiner > shortest {
			t.Errorf("%+v: %d links against %d", r, steiner, shortest)
		}
	}
	if saved < 50 {
		t.Errorf("50 Steiner trees save %d links", saved)
	}
}

func TestTheTTLOutranksTheMetric(t *testing.T) {
	b := newBuilder(80, 1)
	for v := range 79 {
		b.link(v, v+1, 1)
	}
	b.link(0, 79, 1e9)
	f := newFabric(t, b.Network, planner.Options{})
	r := planner.Request{Source: host(0), Receivers: hosts(50, 70), Route: planner.Route{Metric: planner.Weight}}
	if got := f.forward(r.Source, f.plan(t, r).Headers).hops; got[host(50)] != 50 || got[host(70)] != 10 {
		t.Errorf("hops are %v", got)
	}
}
