package planner

// cutFinder works out what a search would lose without each switch, from the cut
// vertices of the network. It is Hopcroft and Tarjan's depth-first search.
type cutFinder struct {
	paths   *searcher // says which links and switches may be used
	visited marks     // of switches
	order   []int32   // the switches reached, the start first
	place   []int32   // by switch: its index in order
	loss    []int64   // by switch: its value, and that of all reached only through it
}

func newCutFinder(paths *searcher) cutFinder {
	n := len(paths.names)
	return cutFinder{paths: paths, visited: newMarks(n), place: make([]int32, n), loss: make([]int64, n)}
}

// find fills order and loss, and returns the value of all the switches reached.
func (c *cutFinder) find(from int32, value func(int32) int64) int64 {
	c.visited.reset()
	c.order = c.order[:0]
	total, _ := c.visit(from, value)
	return total
}

// visit returns the value of v's depth-first subtree, and the earliest place in
// order that the subtree has a link to.
func (c *cutFinder) visit(v int32, value func(int32) int64) (total int64, earliest int32) {
	c.visited.add(v)
	c.place[v], c.order = int32(len(c.order)), append(c.order, v)
	total, earliest = value(v), c.place[v]
	c.loss[v] = total
	for _, a := range c.paths.arcsOf(v) {
		switch {
		case !c.paths.allows(a):
		case c.visited.has(a.next):
			earliest = min(earliest, c.place[a.next])
		default:
			below, linked := c.visit(a.next, value)
			if linked >= c.place[v] { // no link from the child's subtree bypasses v
				c.loss[v] += below
			}
			total, earliest = total+below, min(earliest, linked)
		}
	}
	return total, earliest
}
