package planner_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/planner"
)

// mostServed walks every simple path through r's waypoints, and returns the most
// receivers that the rest of the network joins to the end of one, or -1 if there
// is no such path. It shares no code with the planner.
func (f *fabric) mostServed(r planner.Request) int {
	neighbours := map[string][]string{}
	for _, l := range f.Links {
		if !f.closed[l.A] && !slices.Contains(r.Route.AvoidLinks, l.A) {
			neighbours[l.A.Switch] = append(neighbours[l.A.Switch], l.B.Switch)
			neighbours[l.B.Switch] = append(neighbours[l.B.Switch], l.A.Switch)
		}
	}
	var flood func(at string, reached, onPath map[string]bool)
	flood = func(at string, reached, onPath map[string]bool) {
		reached[at] = true
		for _, next := range neighbours[at] {
			if !reached[next] && !onPath[next] {
				flood(next, reached, onPath)
			}
		}
	}
	most, onPath := -1, map[string]bool{}
	var walk func(at string, ahead []string)
	walk = func(at string, ahead []string) {
		if onPath[at] || slices.Contains(ahead[1:], at) || most == len(r.Receivers) {
			return
		}
		if at == ahead[0] {
			ahead = ahead[1:]
		}
		if len(ahead) == 0 {
			reached := map[string]bool{}
			flood(at, reached, onPath)
			most = max(most, len(slices.DeleteFunc(slices.Clone(r.Receivers), func(p port) bool { return !reached[p.Switch] })))
			return
		}
		onPath[at] = true
		for _, next := range neighbours[at] {
			walk(next, ahead)
		}
		onPath[at] = false
	}
	walk(r.Source.Switch, r.Route.Waypoints)
	return most
}

// steered returns a request whose waypoints differ from each other and from the
// source's switch.
func (f *fabric) steered(random *rand.Rand, waypoints, receivers int) planner.Request {
	r := f.randomRequest(random, receivers)
	for _, i := range random.Perm(len(f.Switches)) {
		if name := f.Switches[i].Name; name != r.Source.Switch && len(r.Route.Waypoints) < waypoints {
			r.Route.Waypoints = append(r.Route.Waypoints, name)
		}
	}
	return r
}

// matchBruteForce fails the test unless the plan for r serves as many receivers
// as any route could. It returns "all", "some", "none" or "no path".
func (f *fabric) matchBruteForce(t *testing.T, r planner.Request) string {
	t.Helper()
	most := f.mostServed(r)
	plan, err := f.planner.Plan(r)
	if err != nil {
		if most >= 0 || !errors.Is(err, planner.ErrRoute) || !strings.Contains(err.Error(), "no route exists") {
			t.Fatalf("%+v: %v; brute force serves %d", r, err, most)
		}
		return "no path"
	}
	served := len(f.audit(t, r, plan).hops)
	if served != max(most, 0) {
		t.Fatalf("%+v: %d are served and not %+v; brute force serves %d", r, served, plan.Unreachable, most)
	}
	for _, u := range plan.Unreachable {
		if u.CrossesRoute != strings.Contains(u.Reason, "no route exists") || u.CrossesRoute == strings.Contains(u.Reason, "no path leads") {
			t.Fatalf("%+v: %+v", r, u)
		}
	}
	switch served {
	case len(r.Receivers):
		return "all"
	case 0:
		return "none"
	}
	return "some"
}

func wantEveryOutcome(t *testing.T, outcomes map[string]int) {
	t.Helper()
	t.Log(outcomes)
	for _, outcome := range []string{"all", "some", "none", "no path"} {
		if outcomes[outcome] < 10 {
			t.Errorf("too few cases of %q: %v", outcome, outcomes)
		}
	}
}

func TestThreeWaypointsOnEuropeMatchBruteForce(t *testing.T) {
	f, random := newFabric(t, load("europe"), planner.Options{}), rand.New(rand.NewPCG(1, 1))
	outcomes := map[string]int{}
	for i := range 4000 {
		outcomes[f.matchBruteForce(t, f.steered(random, 3, 1+i%2*random.IntN(5)))]++
	}
	wantEveryOutcome(t, outcomes)
}

func TestWaypointsOnRandomGraphsMatchBruteForce(t *testing.T) {
	outcomes := map[string]int{}
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 1))
		switches := 6 + random.IntN(12)
		b := backbone(switches, 2+random.IntN(switches), seed)
		for range random.IntN(switches / 2) {
			b.link(random.IntN(switches), random.IntN(switches), float64(1+random.IntN(9)))
			b.host(random.IntN(switches))
		}
		anyLink := func() []port { return []port{b.Links[random.IntN(len(b.Links))].A}[:random.IntN(2)] }
		b.Closed = anyLink()
		f := newFabric(t, b.Network, planner.Options{})
		for range 20 {
			r := f.steered(random, 1+random.IntN(4), 1+random.IntN(6))
			r.Route.AvoidLinks = anyLink()
			r.Route.Metric = []planner.Metric{planner.Hops, planner.Weight}[random.IntN(2)]
			r.Route.Tree = []planner.TreeKind{planner.Shortest, planner.Steiner}[random.IntN(2)]
			outcomes[f.matchBruteForce(t, r)]++
		}
	}
	wantEveryOutcome(t, outcomes)
}

// wantLeftOut fails the test unless the route of r leaves out one receiver, for
// a reason that contains want, and all the others are served.
func (f *fabric) wantLeftOut(t *testing.T, r planner.Request, receiver port, want string) {
	t.Helper()
	got := f.plan(t, r).Unreachable
	if len(got) != 1 || got[0].Port != receiver || !got[0].CrossesRoute || !strings.Contains(got[0].Reason, want) {
		t.Errorf("%+v: unreachable are %+v, want %v: %q", r, got, receiver, want)
	}
}

func TestACutCostsAWaypointFlowOneReceiver(t *testing.T) {
	n := kite().Network
	r := planner.Request{Source: host(0), Receivers: hosts(4, 5), Route: planner.Route{Waypoints: []string{"s2"}}}
	if missed := newFabric(t, n, planner.Options{}).plan(t, r).Unreachable; missed != nil {
		t.Fatalf("before the cut: %+v", missed)
	}
	n.Closed = []port{n.Links[5].A} // s4 now hangs on the source's switch alone
	newFabric(t, n, planner.Options{}).wantLeftOut(t, r, host(4), "no route exists that passes no switch twice and reaches s4")
}

func TestListedLinksServeTheReceiversThatTheyReach(t *testing.T) {
	n := kite().Network
	r := planner.Request{Source: host(0), Receivers: hosts(1, 2), Route: planner.Route{Links: []port{n.Links[0].A}}}
	newFabric(t, n, planner.Options{}).wantLeftOut(t, r, host(2), "the links do not reach s2")
}

// On a ring, the way to the waypoint passes one receiver or the other.
func TestTheEarlierOfTwoRivalReceiversIsServed(t *testing.T) {
	b := newBuilder(4, 1)
	for v := range 4 {
		b.link(v, (v+1)%4, 1)
	}
	f := newFabric(t, b.Network, planner.Options{})
	for _, receivers := range [][]port{hosts(1, 3), hosts(3, 1)} {
		r := planner.Request{Source: host(0), Receivers: receivers, Route: planner.Route{Waypoints: []string{"s2"}}}
		f.wantLeftOut(t, r, receivers[1], "as well as the receivers that are served")
	}
}

// In a grid, a path between two opposite corners parts the other two. No small
// set of switches is to blame, so the search cannot prove it.
func TestTheSearchSaysWhenItReachedItsBound(t *testing.T) {
	const side, bound = 10, "the search reached its bound of 2000000 steps"
	b := newBuilder(side*side, 1)
	for v := range side * side {
		if v%side > 0 {
			b.link(v, v-1, 1)
		}
		if v >= side {
			b.link(v, v-side, 1)
		}
	}
	f := newFabric(t, b.Network, planner.Options{})
	northEast, southWest, southEast := side-1, side*(side-1), side*side-1
	r := planner.Request{Source: host(0), Receivers: hosts(southWest, northEast)}
	r.Route.Waypoints = []string{name(southEast), name(northEast)}
	f.wantLeftOut(t, r, host(southWest), bound)
	if first, again := f.plan(t, r), f.plan(t, r); !slices.Equal(first.Headers, again.Headers) {
		t.Errorf("the same request gave %v and then %v", first.Headers, again.Headers)
	}

	r.Route.Waypoints = append(r.Route.Waypoints, name(southWest))
	if _, err := f.planner.Plan(r); !errors.Is(err, planner.ErrRoute) || !strings.Contains(fmt.Sprint(err), bound) {
		t.Errorf("got %v, want %q", err, bound)
	}
}
