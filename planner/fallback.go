package planner

import "slices"

// fallback holds the best header so far for a receiver whose path the quick
// search could not encode exactly.
type fallback struct {
	*job
	leaf   int32
	header Header
	found  bool
	strays int
}

// fallbackHeader makes a longer search for a header to one receiver, and accepts
// the one with the fewest harmless strays. Unless the route fixes the path, it
// tries other cheapest paths, and then those of fewest hops. It may overwrite the
// job's tree.
func (j *job) fallbackHeader(leaf int32) (Header, bool) {
	r := fallback{job: j, leaf: leaf}
	if j.route.explicit || len(j.route.waypoints) > 0 {
		for t := 0; t < len(j.allocation.tables) && !r.exact(); t++ {
			r.try(t)
		}
		return r.header, r.found
	}
	route := j.route
	route.steiner = false
	if r.tryPaths(&route); !r.found && route.cost != nil {
		route.cost = nil
		r.tryPaths(&route)
	}
	return r.header, r.found
}

func (r *fallback) exact() bool { return r.found && r.strays == 0 }

// try encodes the tree's path to the receiver in table t.
func (r *fallback) try(t int) {
	r.encoder.load(&r.tree, r.source, []int32{r.leaf})
	h, _ := r.encoder.approximate(t, r.harm)
	if strays, safe := r.reachesOnly(h, r.leaf); safe && (!r.found || strays < r.strays) {
		r.header, r.found, r.strays = h, true, strays
	}
}

// tryPaths tries in each table the cheapest path that suits it best.
func (r *fallback) tryPaths(route *constraints) {
	tree, target := &r.tree, r.ports[r.leaf].owner
	tree.start(r.source, route)
	tree.growShortest(tree.root, []int32{target})
	onPaths := slices.DeleteFunc(slices.Clone(tree.order), func(v int32) bool { return tree.below[v] == 0 })
	filters := make(map[int32]Header, len(onPaths))
	for t := 0; t < len(r.allocation.tables) && !r.exact(); t++ {
		// Each switch keeps the way to it that leaves the yes-filter emptiest.
		filters[tree.root] = r.linkIDs[r.leaf][t].yes
		for _, v := range onPaths[1:] {
			fewest := headerBits + 1
			for _, a := range tree.arcsOf(v) {
				if !tree.precedes(a, v) {
					continue
				}
				in := r.ports[a.port].peer
				if h := filters[a.next].Or(r.linkIDs[in][t].yes); h.count() < fewest {
					filters[v], tree.choice[v], fewest = h, in, h.count()
				}
			}
		}
		tree.truncate(1)
		if tree.attachPath(target, tree.choice); tree.depth[target] <= MaxHops {
			r.try(t)
		}
	}
}

// harm weighs a false positive. A stray over an ordinary link may die out, but
// one to a host, a closed or avoided port or back into the tree is never safe.
func (r *fallback) harm(p int32) int {
	const fatal = 1000
	port := &r.ports[p]
	if port.isEdge() || port.closed || r.route.avoided.has(p) || r.tree.holds.has(port.next) {
		return fatal
	}
	return 1
}
