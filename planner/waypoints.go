package planner

import (
	"cmp"
	"fmt"
	"slices"
)

// passWaypoints lays a path through the waypoints, and from the last one a tree
// to the receivers. No switch may come twice, so a receiver may have to be left
// out.
//
// The source's switch and the waypoints are the route's stops. A leg is the path
// from one stop to the next, or the tree from the last stop.
func (j *job) passWaypoints() error {
	t := &j.tree
	stops := slices.Compact(append([]int32{t.root}, j.route.waypoints...))
	if err := j.checkStops(stops); err != nil {
		return err
	}
	j.excludeReceiversOn(stops)
	t.search(t.root, slices.Concat(stops, t.targets), nil)
	cutOff := func(v int32) bool { return !t.seen.has(v) }
	if i := slices.IndexFunc(stops, cutOff); i >= 0 {
		for _, p := range j.receivers {
			j.reasons[p] = cmp.Or(j.reasons[p], "waypoint cut off: "+j.noPath(stops[i]))
		}
		return nil
	}
	t.targets = slices.DeleteFunc(t.targets, cutOff)
	if j.layCheapestLegs(stops) {
		return nil
	}
	return j.searchLegs(stops)
}

func (j *job) checkStops(stops []int32) error {
	for i, v := range stops {
		if slices.Contains(stops[:i], v) {
			return routeError("the route crosses itself at %s, and a header cannot pass a switch twice", j.names[v])
		}
	}
	return nil
}

// excludeReceiversOn leaves out the receivers on every stop but the last, since
// a packet must pass all the waypoints before it is delivered.
func (j *job) excludeReceiversOn(stops []int32) {
	earlier, last := stops[:len(stops)-1], stops[len(stops)-1]
	j.excludeTargets(func(v int32) string {
		if !slices.Contains(earlier, v) {
			return ""
		}
		return fmt.Sprintf("the route crosses itself: the receiver is on %s, and no route exists that returns there from %s",
			j.names[v], j.names[last])
	})
}

// excludeTargets drops each target for which why gives a reason, and passes the
// reason on to its receivers.
func (j *job) excludeTargets(why func(target int32) string) {
	t, reasons := &j.tree, map[int32]string{}
	t.targets = slices.DeleteFunc(t.targets, func(v int32) bool {
		reason := why(v)
		if reason != "" {
			reasons[v] = reason
		}
		return reason != ""
	})
	for _, p := range j.receivers {
		if reason, ok := reasons[j.ports[p].owner]; ok && j.reasons[p] == "" {
			j.exclude(p, reason)
		}
	}
}

// layCheapestLegs tries to reach every target by laying the legs in order, each
// by its cheapest way. When earlier legs block one, its way is reserved and they
// are laid again. That is quick, and enough for most routes.
func (j *job) layCheapestLegs(stops []int32) bool {
	const attempts = 8
	t := &j.tree
	reserved := make([][]int32, len(stops))
	for range attempts {
		leg, to := j.layLegs(stops, reserved)
		if to == none {
			return true
		}
		from := stops[leg]
		t.block([]int32{from, to}, stops)
		if t.search(from, []int32{to}, j.route.cost); leg == 0 || !t.seen.has(to) {
			break
		}
		for v := to; v != from; v = j.ports[t.back[v]].owner {
			for earlier := range leg {
				reserved[earlier] = append(reserved[earlier], v)
			}
		}
	}
	return false
}

// searchLegs lays the route that serves the most receivers, and leaves out the
// others.
func (j *job) searchLegs(stops []int32) error {
	t := &j.tree
	found := findDisjointLegs(&t.searcher, stops, t.targets)
	verdict := "no route exists"
	if !found.complete {
		verdict = fmt.Sprintf("the search reached its bound of %d steps and found no route", maxSearchSteps)
	}
	if found.legs == nil {
		return routeError("the route crosses itself: %s that passes the waypoints in order and no switch twice", verdict)
	}
	last := found.legs[len(stops)-1]
	served := func(v int32) bool { return v == stops[len(stops)-1] || slices.Contains(last, v) }
	others := ""
	if slices.ContainsFunc(t.targets, served) {
		others = " as well as the receivers that are served"
	}
	j.excludeTargets(func(v int32) string {
		if served(v) {
			return ""
		}
		return fmt.Sprintf("the route crosses itself: %s that passes no switch twice and reaches %s%s", verdict, j.names[v], others)
	})
	if j.layCheapestLegs(stops) {
		return nil
	}
	// The search counts hops. Laying each leg again, clear of the later ones,
	// cannot fail, and follows the route's metric and kind of tree.
	reserved := make([][]int32, len(stops))
	for leg := range reserved {
		reserved[leg] = slices.Concat(found.legs[leg+1:]...)
	}
	j.layLegs(stops, reserved)
	return nil
}

// layLegs grows the tree afresh, and keeps each leg clear of the switches that
// reserved lists for it. It returns the first leg that is blocked and a switch
// that it cannot reach, or none.
func (j *job) layLegs(stops []int32, reserved [][]int32) (leg int, blocked int32) {
	t := &j.tree
	t.truncate(1)
	for leg, from := range stops {
		goals := t.targets
		if leg+1 < len(stops) {
			goals = stops[leg+1 : leg+2]
			t.block(stops[leg:leg+2], t.nodes, stops, t.targets, reserved[leg])
		} else {
			t.block(stops[leg:], t.nodes)
		}
		t.grow(from, goals)
		if i := slices.IndexFunc(goals, func(v int32) bool { return !t.holds.has(v) }); i >= 0 {
			return leg, goals[i]
		}
	}
	return 0, none
}
