package planner

// searcher finds cheapest paths over the open links that a route allows.
type searcher struct {
	*graph
	route   *constraints
	blocked marks // of switches

	isTarget marks // of switches
	seen     marks // of switches: where distance and back are set
	distance []int64
	back     []int32 // the port by which a switch was reached
	order    []int32 // nearest first
	queue    []candidate
}

type candidate struct {
	distance int64
	at       int32
}

func newSearcher(g *graph) searcher {
	n := len(g.names)
	return searcher{
		graph:    g,
		blocked:  newMarks(n),
		isTarget: newMarks(n),
		seen:     newMarks(n),
		distance: make([]int64, n),
		back:     make([]int32, n),
	}
}

func costOf(cost []int64, p int32) int64 {
	if cost == nil {
		return 1
	}
	return cost[p]
}

// block keeps searches out of the switches in lists, other than those in except.
func (s *searcher) block(except []int32, lists ...[]int32) {
	s.blocked.reset()
	for _, list := range lists {
		for _, v := range list {
			s.blocked.add(v)
		}
	}
	for _, v := range except {
		s.blocked.remove(v)
	}
}

func (s *searcher) allows(a arc) bool {
	return !s.blocked.has(a.next) && (!s.route.avoids || !s.route.avoided.has(a.port))
}

// precedes reports whether a, an arc of v, leads back along a cheapest path.
func (s *searcher) precedes(a arc, v int32) bool {
	return s.distance[a.next]+costOf(s.route.cost, a.port) == s.distance[v] && s.seen.has(a.next) && s.allows(a)
}

// begin starts a search, and returns how many different targets it has.
func (s *searcher) begin(from int32, targets []int32) (count int) {
	s.isTarget.reset()
	for _, v := range targets {
		if s.isTarget.add(v) {
			count++
		}
	}
	s.seen.reset()
	s.order, s.queue = s.order[:0], s.queue[:0]
	s.offer(from, 0, none)
	return count
}

// search finds the distances from one switch, until it has those of all the
// targets. A nil cost counts hops.
func (s *searcher) search(from int32, targets []int32, cost []int64) {
	left := s.begin(from, targets)
	if cost == nil {
		s.searchByHops(from, left)
		return
	}
	for v := s.settle(cost); v != none && left > 0; v = s.settle(cost) {
		if s.order = append(s.order, v); s.isTarget.has(v) {
			left--
		}
	}
}

func (s *searcher) searchByHops(from int32, left int) {
	order := append(s.order, from) //nolint:gocritic // stored back below
	if s.isTarget.has(from) {
		left--
	}
	for i := 0; i < len(order) && left > 0; i++ {
		v := order[i]
		distance := s.distance[v] + 1
		for _, a := range s.arcsOf(v) {
			if s.seen.has(a.next) || !s.allows(a) {
				continue
			}
			s.seen.add(a.next)
			s.distance[a.next], s.back[a.next] = distance, a.port
			if order = append(order, a.next); s.isTarget.has(a.next) {
				left--
			}
		}
	}
	s.order = order
}

// settle is one step of Dijkstra's algorithm. It returns the nearest queued
// switch, or none.
func (s *searcher) settle(cost []int64) int32 {
	for len(s.queue) > 0 {
		c := s.pop()
		if c.distance != s.distance[c.at] {
			continue
		}
		for _, a := range s.arcsOf(c.at) {
			if s.allows(a) {
				s.offer(a.next, c.distance+costOf(cost, a.port), a.port)
			}
		}
		return c.at
	}
	return none
}

// offer queues v if this way to it is the best so far. The queue is a binary
// heap; container/heap would allocate for each entry.
func (s *searcher) offer(v int32, distance int64, by int32) {
	if !s.seen.add(v) && s.distance[v] <= distance {
		return
	}
	s.distance[v], s.back[v] = distance, by
	s.queue = append(s.queue, candidate{distance, v})
	for i, q := len(s.queue)-1, s.queue; i > 0 && q[i].distance < q[(i-1)/2].distance; i = (i - 1) / 2 {
		q[i], q[(i-1)/2] = q[(i-1)/2], q[i]
	}
}

func (s *searcher) pop() candidate {
	q, last := s.queue, len(s.queue)-1
	top := q[0]
	q[0], s.queue = q[last], q[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && q[child+1].distance < q[child].distance {
			child++
		}
		if q[i].distance <= q[child].distance {
			break
		}
		q[i], q[child] = q[child], q[i]
	}
	return top
}
