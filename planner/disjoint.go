package planner

import "slices"

// maxSearchSteps bounds the search for one waypoint route. A step is one look
// along a link. The problem is NP-hard, and counting steps instead of time gives
// the same answer on every machine.
const maxSearchSteps = 2_000_000

// disjointLegs is the result of a search for legs that share no switch.
type disjointLegs struct {
	// legs has the switches of each leg, without the stop that it starts from.
	// It is nil if no path through the stops was found.
	legs [][]int32
	// complete is false if the search reached its bound, so that a better
	// result may exist.
	complete bool
}

// legSearch is a branch-and-bound search. It lays the legs in order, and when
// two of them want the same switch it tries both cases: the later leg has the
// switch to itself, or may not use it. Every route falls under one of the two.
type legSearch struct {
	*searcher
	stops, targets []int32
	value          []int64 // by switch: what reaching its receivers is worth

	decisions []decision
	owned     marks   // of switches: those given to the leg last passed to confine
	used      marks   // of switches: those on the legs laid so far
	cost      []int64 // by port: high toward a used switch
	cuts      cutFinder

	best      [][]int32
	bestValue int64
	steps     int
	gaveUp    bool
}

// decision gives a switch to one leg alone, or else forbids it to that leg.
type decision struct {
	at    int32
	leg   int
	given bool
}

// findDisjointLegs searches for a path through the stops, and a tree from the
// last one to as many targets as possible. A target counts as often as it is
// listed. Of equally many, those listed earlier are preferred, so that a new
// receiver does not take the place of an old one.
func findDisjointLegs(paths *searcher, stops, targets []int32) disjointLegs {
	switches := len(paths.names)
	s := legSearch{
		searcher: paths, stops: stops, targets: targets, value: make([]int64, switches),
		owned: newMarks(switches), used: newMarks(switches), cost: make([]int64, len(paths.ports)),
		cuts: newCutFinder(paths), bestValue: -1,
	}
	n := int64(len(targets))
	for i, v := range targets {
		s.value[v] += n*n - int64(i) // no sum of places in the list outweighs one receiver
	}
	s.explore()
	return disjointLegs{legs: s.best, complete: !s.gaveUp}
}

// explore searches the routes that agree with the decisions made so far.
func (s *legSearch) explore() {
	made := len(s.decisions)
	defer func() { s.decisions = s.decisions[:made] }()
	if !s.deduce() {
		return
	}
	leg, contested := s.lay()
	if contested == none {
		return
	}
	for _, given := range []bool{true, false} {
		s.decisions = append(s.decisions, decision{contested, leg, given})
		s.explore()
		s.decisions = s.decisions[:len(s.decisions)-1]
	}
}

func (s *legSearch) isLast(leg int) bool { return leg == len(s.stops)-1 }

// confine bars the switches that a leg may not use.
func (s *legSearch) confine(leg int) {
	s.block(s.stops[leg:min(leg+2, len(s.stops))], s.stops)
	s.owned.reset()
	for _, d := range s.decisions {
		switch {
		case d.given && d.leg == leg:
			s.owned.add(d.at)
		case d.given || d.leg == leg:
			s.blocked.add(d.at)
		}
	}
}

// deduce gives each leg the switches that it cannot do without, until nothing
// more follows. It reports whether a route better than the best may remain.
func (s *legSearch) deduce() bool {
	for leg, unchanged := 0, 0; unchanged < len(s.stops); leg = (leg + 1) % len(s.stops) {
		if s.steps >= maxSearchSteps {
			s.gaveUp = true
			return false
		}
		value, toBeat := func(v int32) int64 { return s.value[v] }, s.bestValue
		if !s.isLast(leg) {
			value, toBeat = func(v int32) int64 {
				if v == s.stops[leg+1] {
					return 1
				}
				return 0
			}, 0
		}
		s.confine(leg)
		reachable := s.cuts.find(s.stops[leg], value)
		if s.count(s.cuts.order); reachable <= toBeat {
			return false
		}
		unchanged++
		for _, v := range s.cuts.order[1:] {
			if reachable-s.cuts.loss[v] <= toBeat && !slices.Contains(s.stops, v) && s.owned.add(v) {
				s.decisions, unchanged = append(s.decisions, decision{v, leg, true}), 1
			}
		}
	}
	return true
}

// count adds the links of some switches to the steps taken.
func (s *legSearch) count(visited []int32) {
	for _, v := range visited {
		s.steps += len(s.arcsOf(v))
	}
}

// lay lays the legs in order, each over as few switches of the earlier ones as
// it can. It returns the first leg that needs such a switch, and the switch, or
// none. Whenever all the stops are passed, it keeps the route if it is the best.
func (s *legSearch) lay() (leg int, contested int32) {
	s.used.reset()
	for p := range s.cost {
		s.cost[p] = 1
	}
	var legs [][]int32
	for leg = 0; !s.isLast(leg); leg++ {
		next := s.stops[leg+1]
		if contested = s.reach(leg, []int32{next}); contested != none {
			return leg, contested
		}
		path := s.pathTo(next)
		s.use(path[1:])
		legs = append(legs, path)
	}
	contested = s.reach(leg, s.targets)
	s.keepIfBest(legs)
	return leg, contested
}

// reach searches from a leg's stop to some goals. It returns a used switch that
// stands in the way to one of them, or none.
func (s *legSearch) reach(leg int, goals []int32) int32 {
	s.confine(leg)
	s.search(s.stops[leg], goals, s.cost)
	s.count(s.order)
	for _, goal := range goals {
		if s.seen.has(goal) && !s.isClear(goal) {
			path := s.pathTo(goal)
			return path[slices.IndexFunc(path, s.used.has)]
		}
	}
	return none
}

// isClear reports whether the last search reached v without a used switch.
func (s *legSearch) isClear(v int32) bool { return s.seen.has(v) && s.distance[v] < s.penalty() }

// keepIfBest completes the paths between the stops with the tree of the last
// search, and keeps the route if it is worth more than the best.
func (s *legSearch) keepIfBest(paths [][]int32) {
	var value int64
	for _, v := range s.order {
		if s.isClear(v) {
			value += s.value[v]
		}
	}
	if value <= s.bestValue {
		return
	}
	var tree []int32
	for _, v := range s.targets {
		for ; s.isClear(v) && s.back[v] != none && s.used.add(v); v = s.ports[s.back[v]].owner {
			tree = append(tree, v)
		}
	}
	s.best, s.bestValue = append(paths, tree), value
}

// penalty is the cost of entering a used switch: more than that of any path
// which enters none.
func (s *legSearch) penalty() int64 { return int64(len(s.names)) }

// use makes later legs avoid some switches.
func (s *legSearch) use(switches []int32) {
	for _, v := range switches {
		s.used.add(v)
		for _, a := range s.arcsOf(v) {
			s.cost[s.ports[a.port].peer] = s.penalty()
		}
	}
}

// pathTo returns the switches by which the last search reached v, from v
// backward, without the one that it started from.
func (s *searcher) pathTo(v int32) (path []int32) {
	for ; s.back[v] != none; v = s.ports[s.back[v]].owner {
		path = append(path, v)
	}
	return path
}
