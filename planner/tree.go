package planner

import (
	"math"
	"math/bits"
	"slices"
)

// tree is a tree of switches, with the working memory to grow it. It may hold
// branches that lead to no receiver.
type tree struct {
	searcher
	root    int32
	holds   marks   // of switches
	nodes   []int32 // what holds has, in the order added
	via     []int32 // the parent's port toward each switch
	depth   []int32
	targets []int32
	salt    uint64 // breaks ties, so that flows spread over equal paths

	hasRelays   bool // addRelays has changed the tree
	extraCopies int  // what it adds to entryCopies

	below  []uint64 // by switch: a bit, modulo 64, for each target that it is on a cheapest path to
	priced marks
	price  []int32
	choice []int32
	path   []int32
}

func newTree(g *graph) tree {
	n := len(g.names)
	return tree{
		searcher: newSearcher(g),
		holds:    newMarks(n),
		via:      make([]int32, n),
		depth:    make([]int32, n),
		below:    make([]uint64, n),
		priced:   newMarks(n),
		price:    make([]int32, n),
		choice:   make([]int32, n),
	}
}

// start resets the tree to the switch of the source port.
func (t *tree) start(source int32, route *constraints) {
	root := t.ports[source].owner
	t.root, t.route, t.salt = root, route, hashPort(t.name(source), 0)
	t.hasRelays = false
	t.blocked.reset()
	t.holds.reset()
	t.holds.add(root)
	t.nodes = append(t.nodes[:0], root)
	t.via[root], t.depth[root] = none, 0
}

// attach adds the switch at the far end of port p to the tree.
func (t *tree) attach(p int32) {
	port := &t.ports[p]
	if t.holds.add(port.next) {
		t.nodes = append(t.nodes, port.next)
	}
	t.via[port.next], t.depth[port.next] = p, t.depth[port.owner]+1
}

// attachPath adds v and its path to the tree. back gives the port that leads to
// each switch.
func (t *tree) attachPath(v int32, back []int32) {
	t.path = t.path[:0]
	for ; !t.holds.has(v); v = t.ports[back[v]].owner {
		t.path = append(t.path, back[v])
	}
	for _, p := range slices.Backward(t.path) {
		t.attach(p)
	}
}

// truncate removes all but the first count switches.
func (t *tree) truncate(count int) {
	for _, v := range t.nodes[count:] {
		t.holds.remove(v)
	}
	t.nodes = t.nodes[:count]
}

// grow extends the tree from one of its switches to those targets that have a path.
func (t *tree) grow(from int32, targets []int32) {
	trunk := len(t.nodes)
	t.growShortest(from, targets)
	if t.route.steiner {
		shortest := t.costFrom(trunk)
		t.truncate(trunk)
		if t.growSteiner(from, targets); t.costFrom(trunk) > shortest {
			t.truncate(trunk)
			t.growShortest(from, targets)
		}
	}
	if t.route.steiner || t.route.cost != nil {
		t.shorten(from, targets)
	}
	t.addRelays(from, t.nodes[trunk:])
}

func (t *tree) costFrom(first int) (sum int64) {
	for _, v := range t.nodes[first:] {
		sum += costOf(t.route.cost, t.via[v])
	}
	return sum
}

// growShortest joins each target, nearest first, by the cheapest path that adds
// least to the tree. A new switch is cheaper the more targets could share it.
func (t *tree) growShortest(from int32, targets []int32) {
	t.search(from, targets, t.route.cost)
	for _, v := range t.order {
		t.below[v] = 0
	}
	found := 0
	for _, v := range slices.Backward(t.order) {
		if t.isTarget.has(v) {
			t.below[v] |= 1 << (found % 64)
			found++
		}
		if t.below[v] == 0 {
			continue
		}
		for _, a := range t.arcsOf(v) {
			if t.precedes(a, v) {
				t.below[a.next] |= t.below[v]
			}
		}
	}
	for _, v := range t.order {
		if t.isTarget.has(v) {
			t.priced.reset()
			t.priceOf(v)
			t.attachPath(v, t.choice)
		}
	}
}

// switchPrice is the price of adding a switch that only one target could use.
const switchPrice = 4096

// priceOf returns what it costs to join v to the tree, and records the path in choice.
func (t *tree) priceOf(v int32) int32 {
	if t.holds.has(v) {
		return 0
	}
	if !t.priced.add(v) {
		return t.price[v]
	}
	best := int32(math.MaxInt32)
	for _, a := range t.arcsOf(v) {
		if t.precedes(a, v) {
			if price := t.priceOf(a.next) + t.tieBreak(a); price < best {
				best, t.choice[v] = price, t.ports[a.port].peer
			}
		}
	}
	t.price[v] = best + switchPrice/int32(bits.OnesCount64(t.below[v]))
	return t.price[v]
}

// tieBreak returns a price for a link, which decides between equal paths. Near
// the source it is small and differs from source to source, which spreads flows
// over a data centre's equal paths. Further on it is the same for all, so that
// long paths gather on the same links, which then get short IDs.
func (t *tree) tieBreak(a arc) int32 {
	const near = 4
	rank := t.ports[a.port].rank
	if t.distance[a.next] < near*costOf(t.route.cost, a.port) {
		return int32(mix(t.salt+uint64(rank)) % 16)
	}
	return int32(rank % switchPrice)
}

// growSteiner repeatedly joins the target that is nearest to the tree.
func (t *tree) growSteiner(from int32, targets []int32) {
	left := t.begin(from, targets)
	for v := t.settle(t.route.cost); v != none && left > 0; v = t.settle(t.route.cost) {
		if t.isTarget.has(v) {
			t.isTarget.remove(v)
			left--
			t.attachPath(v, t.back)
			for _, p := range t.path {
				t.offer(t.ports[p].next, 0, p)
			}
		}
	}
}

// shorten moves each target that the TTL would not reach onto its path of
// fewest hops. That makes no switch deeper.
func (t *tree) shorten(from int32, targets []int32) {
	tooDeep := func(v int32) bool { return t.holds.has(v) && t.measure(v) > MaxHops }
	if !slices.ContainsFunc(targets, tooDeep) {
		return
	}
	t.search(from, targets, nil)
	for _, v := range targets {
		if tooDeep(v) {
			for ; v != from; v = t.ports[t.back[v]].owner {
				t.attach(t.back[v])
			}
		}
	}
	for _, v := range t.nodes {
		t.depth[v] = t.measure(v)
	}
}

// measure counts the links between the root and v.
func (t *tree) measure(v int32) (depth int32) {
	for ; v != t.root; v = t.ports[t.via[v]].owner {
		depth++
	}
	return depth
}
