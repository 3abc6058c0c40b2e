package experiment

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

// bitStringLength is that of our own header.
const bitStringLength = 256

// sets divides the switches among bit strings. In BIER and BIER-TE alike, the
// ingress sends a copy for each set that holds a receiver.
type sets struct {
	*Network
	members [][]int
	setOf   []int // by switch
}

// divide makes sets of nearby switches, each as large as fits allows. It peels
// them off from the far side of an anchor, so that what is left tends to stay
// in one piece. A set is connected, unless it may have pieces.
func (n *Network) divide(anchor int, pieces bool, fits func(s *sets, set int) bool) *sets {
	s := &sets{Network: n, setOf: slices.Repeat([]int{-1}, len(n.Switches))}
	depth := n.breadthFirst(anchor).depth
	farthest := func(candidates []int) int {
		best := -1
		for _, v := range candidates {
			if s.setOf[v] < 0 && (best < 0 || depth[v] > depth[best]) {
				best = v
			}
		}
		return best
	}
	all := indexes(len(n.Switches))
	for v := farthest(all); v >= 0; v = farthest(all) {
		set := len(s.members)
		s.members = append(s.members, nil)
		var frontier []int
		for v >= 0 {
			s.members[set], s.setOf[v] = append(s.members[set], v), set
			if last := len(s.members[set]) - 1; last > 0 && !fits(s, set) {
				s.members[set], s.setOf[v] = s.members[set][:last], -1
				break
			}
			frontier = append(frontier, n.neighbours[v]...)
			if v = farthest(frontier); v < 0 && pieces {
				v = farthest(all)
			}
		}
	}
	return s
}

// split returns the switches of a group's receivers by set, and the outcome so
// far: the entries at the ingress and egresses.
func (s *sets) split(g group) (bySet [][]int, o outcome) {
	bySet = make([][]int, len(s.members))
	local := make(map[int][]int)
	egresses := s.egresses(g)
	for i, v := range egresses {
		bySet[s.setOf[v]] = append(bySet[s.setOf[v]], v)
		// A bit names a switch. With one host, that says where the packet goes.
		if s.hostsAt[v] > 1 {
			local[v] = append(local[v], g.receivers[i])
		}
	}
	for v, hosts := range local {
		o.store(v, fmt.Sprint(hosts))
	}
	for _, targets := range bySet {
		if len(targets) > 0 {
			o.copies++
			o.store(g.routes.root, fmt.Sprint(slices.Compact(slices.Sorted(slices.Values(targets)))))
		}
	}
	o.shortest = g.routes.hops(egresses)
	return bySet, o
}

// bestDivision plays the operator who tunes the sets: it tries several on
// groups like those to come, and keeps the one with the least traffic.
func bestDivision(n *Network, random *rand.Rand, receivers int, build func(anchor int) scheme) (scheme, error) {
	const anchors, samples = 32, 16
	groups := n.randomGroups(random, samples, receivers)
	var best scheme
	least := 0
	for _, anchor := range random.Perm(len(n.Switches))[:min(anchors, len(n.Switches))] {
		candidate, sum := build(anchor), tally{}
		for _, g := range groups {
			o, err := candidate.serve(g)
			if err != nil {
				return nil, err
			}
			sum.add(n, g, o)
		}
		if best == nil || sum.transmissions < least {
			best, least = candidate, sum.transmissions
		}
	}
	return best, nil
}

// bier models RFC 8279: a bit for each egress switch, forwarded along the
// unicast routes.
type bier struct{ *sets }

func newBIER(n *Network, anchor int) bier {
	return bier{n.divide(anchor, true, func(s *sets, set int) bool {
		bits := 0
		for _, v := range s.members[set] {
			bits += min(n.hostsAt[v], 1)
		}
		return bits <= bitStringLength
	})}
}

// fixedEntries gives every switch an entry for each egress.
func (b bier) fixedEntries() int { return len(b.Switches) * b.edgeSwitches() }

func (b bier) serve(g group) (outcome, error) {
	bySet, o := b.split(g)
	for _, targets := range bySet {
		o.transmissions += len(g.routes.branches(targets))
	}
	o.hops = o.shortest
	return o, nil
}

func (b bier) before(g group) (outcome, error) { return b.serve(withoutLast(g)) }

// bierTE models RFC 9262: a bit for each link and each egress, and explicit
// trees. A set is a connected region, and a source outside it tunnels a copy
// to a switch on its border (section 5.3.6.2).
type bierTE struct {
	*sets
	trees   *treeFinder
	outside [][]string // by set, the switches just beyond it
}

func newBIERTE(trees *treeFinder, anchor int) bierTE {
	b := bierTE{sets: trees.divide(anchor, false, func(s *sets, set int) bool { return s.bitsTE(set) <= bitStringLength }), trees: trees}
	// A set in the making has a border, which the whole network has not.
	whole := trees.divide(anchor, false, func(*sets, int) bool { return true })
	if !slices.ContainsFunc(indexes(len(whole.members)), func(set int) bool { return whole.bitsTE(set) > bitStringLength }) {
		b.sets = whole
	}
	b.outside = make([][]string, len(b.members))
	for v, set := range b.setOf {
		for _, w := range b.neighbours[v] {
			if b.setOf[w] != set {
				b.outside[set] = append(b.outside[set], b.Switches[w].Name)
			}
		}
	}
	return b
}

// adjacent returns a switch's neighbours in its own set, counting parallel
// links once, and whether it has others.
func (s *sets) adjacent(v int) (inside int, border bool) {
	for i, w := range s.neighbours[v] {
		if s.setOf[w] != s.setOf[v] {
			border = true
		} else if i == 0 || w != s.neighbours[v][i-1] {
			inside++
		}
	}
	return inside, border
}

// bitsTE counts the bit positions that a set needs: one for both directions of
// a link (section 5.1.1), one for each egress but one for all leaves together
// (5.1.2, 5.1.3), and one for the tunnels to each border switch (5.1.8).
func (s *sets) bitsTE(set int) int {
	bits, linkEnds, leaves := 0, 0, 0
	for _, v := range s.members[set] {
		inside, border := s.adjacent(v)
		linkEnds += inside
		if border {
			bits++
		}
		if s.hostsAt[v] > 0 && inside == 1 && !border {
			leaves = 1
		} else if s.hostsAt[v] > 0 {
			bits++
		}
	}
	return bits + linkEnds/2 + leaves
}

// fixedEntries counts each switch's own adjacencies, and on each ingress a
// tunnel to every border switch of another set. The unicast routes that the
// tunnels need are left out.
func (b bierTE) fixedEntries() (sum int) {
	borders, allBorders := make([]int, len(b.members)), 0
	for v, set := range b.setOf {
		inside, border := b.adjacent(v)
		sum += inside
		if border {
			borders[set]++
			allBorders++
		}
	}
	for v, set := range b.setOf {
		if b.hostsAt[v] > 0 {
			sum += 1 + allBorders - borders[set]
		}
	}
	return sum
}

func (b bierTE) serve(g group) (outcome, error) {
	bySet, o := b.split(g)
	for set, targets := range bySet {
		if len(targets) == 0 {
			continue
		}
		least, hops := -1, 0
		for _, entry := range b.entries(g.routes, set) {
			t, err := b.trees.find(entry, targets, b.outside[set])
			if err != nil {
				return o, err
			}
			tunnel := g.routes.depth[entry]
			if links := tunnel + len(t.branches(targets)); least < 0 || links < least {
				least, hops = links, tunnel*len(targets)+t.hops(targets)
			}
		}
		o.transmissions += least
		o.hops += hops
	}
	return o, nil
}

// entries returns where a copy might start in a set: at the source, or else at
// one of the nearest border switches.
func (b bierTE) entries(routes *tree, set int) (found []int) {
	const tried = 4
	if b.setOf[routes.root] == set {
		return []int{routes.root}
	}
	for _, v := range routes.order {
		if b.setOf[v] == set && b.setOf[routes.parent[v]] != set && len(found) < tried {
			found = append(found, v)
		}
	}
	return found
}

func (b bierTE) before(g group) (outcome, error) { return b.serve(withoutLast(g)) }
