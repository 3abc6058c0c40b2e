package planner

import (
	"cmp"
	"slices"
)

// walker forwards headers through the model of the network.
type walker struct {
	visits    []visit
	delivered []int32
	visited   marks // of switches, by this header

	touched marks // of switches, by any header
	used    marks // of ports: links that lead to a receiver, and receivers served
	list    []int
}

// visit is a copy's arrival at a switch.
type visit struct {
	arrival int32 // port
	parent  int32 // index in visits
	hops    int32
	passed  int32 // how many waypoints it has passed
	useful  bool  // a receiver lies at or behind it
}

func newWalker(g *graph) walker {
	return walker{visited: newMarks(len(g.names)), touched: newMarks(len(g.names)), used: newMarks(len(g.ports))}
}

// walk forwards one header, and reports whether it keeps to the route and to
// open ports, stays within the TTL and visits no switch twice.
func (j *job) walk(h Header) bool {
	t := j.allocation.selected(h)
	if t == none {
		return false
	}
	l, w := &j.allocation.tables[t], &j.walker
	all := l.noFiltersOf(h)
	filters := all[:l.noFilters]
	w.visited.reset()
	w.visits, w.delivered = append(w.visits[:0], visit{arrival: j.source, parent: none}), w.delivered[:0]
	for i := 0; i < len(w.visits); i++ {
		at := w.visits[i]
		v := j.ports[at.arrival].owner
		if !w.visited.add(v) || at.hops > MaxHops {
			return false
		}
		for int(at.passed) < len(j.route.waypoints) && j.route.waypoints[at.passed] == v {
			at.passed++
		}
		for p, end := j.firstPort[v], j.firstPort[v+1]; p < end; p++ {
			if p == at.arrival {
				continue
			}
			c := &j.linkIDs[p][t]
			if c.yes[0]&^h[0]|c.yes[1]&^h[1]|c.yes[2]&^h[2]|c.yes[3]&^h[3] != 0 || c.vetoedBy(filters) != none {
				continue
			}
			switch port := &j.ports[p]; {
			case port.closed, j.route.avoids && j.route.avoided.has(p):
				return false
			case !port.isEdge():
				w.visits = append(w.visits, visit{arrival: port.peer, parent: int32(i), hops: at.hops + 1, passed: at.passed})
			case int(at.passed) < len(j.route.waypoints):
				return false
			default:
				w.delivered = append(w.delivered, p)
				w.visits[i].useful = true
			}
		}
	}
	for _, at := range slices.Backward(w.visits[1:]) {
		w.visits[at.parent].useful = w.visits[at.parent].useful || at.useful
	}
	return true
}

// reachesOnly reports whether h safely reaches one receiver and no other port,
// and with how many strays.
func (j *job) reachesOnly(h Header, receiver int32) (strays int, safe bool) {
	w := &j.walker
	if !j.walk(h) || len(w.delivered) != 1 || w.delivered[0] != receiver {
		return 0, false
	}
	for _, at := range w.visits {
		if !at.useful {
			strays++
		}
	}
	return strays, true
}

// check forwards all of a flow's headers, and describes what they do if that is safe.
func (j *job) check(headers []Header) (*Plan, bool) {
	w, plan := &j.walker, &Plan{Headers: headers}
	w.touched.reset()
	w.used.reset()
	w.list = w.list[:0]
	for _, h := range headers {
		if len(headers) > MaxCopies || !j.walk(h) || !j.tally(plan) {
			return nil, false
		}
	}
	plan.Switches = append(plan.Switches, w.list...)
	for _, p := range j.receivers {
		if !w.used.has(p) {
			reason := cmp.Or(j.reasons[p], "the flow's headers do not reach it")
			plan.Unreachable = append(plan.Unreachable, Unreachable{Port: j.name(p), Reason: reason, CrossesRoute: j.excluded.has(p)})
		}
	}
	return plan, true
}

// tally adds the last walk to a plan. It reports false on a leak, a duplicate or
// a link that the route does not list.
func (j *job) tally(plan *Plan) bool {
	w := &j.walker
	for _, p := range w.delivered {
		if !j.wanted.has(p) || !w.used.add(p) {
			return false
		}
	}
	plan.Transmissions += len(w.visits) - 1
	for i, at := range w.visits {
		if v := j.ports[at.arrival].owner; w.touched.add(v) {
			w.list = append(w.list, j.given[v])
		}
		switch {
		case i == 0:
		case !at.useful:
			plan.Strays++
		case j.route.explicit && !j.route.given.has(at.arrival):
			return false
		case w.used.add(at.arrival):
			plan.TreeLinks++
		}
	}
	return true
}
