package planner

import (
	"cmp"
	"math/rand/v2"
	"slices"
)

// In a wide mesh, such as a large grid, a path may have a choice of links at 60
// switches, and fitted IDs cannot fit that many choices into a header. So such a
// network gets two level tables in place of two fitted ones.
//
// A switch's level is its distance in hops from a landmark switch. The links
// between two levels share a few bits, and those that meet at a switch take
// different ones. A path that moves steadily toward or away from the landmark
// uses each level's bits once, so it has no false positives at any length.
const (
	// A network is a wide mesh if a path has a choice at this many switches.
	wideMesh     = 48
	bitsPerLevel = 3
	levelBits    = bitsPerLevel * MaxHops
)

var levelSpecs = [...]tableSpec{{name: "levels 1", noBits: 16}, {name: "levels 2", noBits: 16}}

// hopsFrom returns the hops from a switch to each that it reaches, and those
// switches, nearest first.
func (g *graph) hopsFrom(from int32) (hops []int64, order []int32) {
	s, all := newSearcher(g), make([]int32, len(g.names))
	for v := range all {
		all[v] = int32(v)
	}
	s.route = &constraints{}
	s.search(from, all, nil)
	return s.distance, s.order
}

// landmarks returns two outlying switches among those that start reaches. Seen as
// a globe, the first is a pole and the second lies on the equator, so that their
// levels run in different directions.
func (g *graph) landmarks(start int32) [2]int32 {
	_, order := g.hopsFrom(start)
	north := order[len(order)-1]
	fromNorth, order := g.hopsFrom(north)
	fromSouth, _ := g.hopsFrom(order[len(order)-1])
	equator := slices.DeleteFunc(order, func(v int32) bool { return max(fromNorth[v]-fromSouth[v], fromSouth[v]-fromNorth[v]) > 1 })
	along, _ := g.hopsFrom(equator[0])
	return [2]int32{north, slices.MaxFunc(equator, func(a, b int32) int { return cmp.Compare(along[a], along[b]) })}
}

// drawLevels returns the IDs of a table that counts hops from the landmark. Edge
// ports have the bits that the levels leave over.
func drawLevels(g *graph, l *layout, landmark int32, random *rand.Rand) []linkID {
	const edgeLength, noLength = 6, 3
	hops, _ := g.hopsFrom(landmark)
	linkIDs := make([]linkID, len(g.ports))
	for p, port := range g.ports {
		c := &linkIDs[p]
		for j := range l.noFilters {
			c.no[j] = randomWord(random, l.noBits, noLength)
		}
		switch {
		case port.isEdge():
			for c.yes.count() < edgeLength {
				c.yes = c.yes.Or(bit(l.selectBits + levelBits + random.IntN(l.yesBits()-levelBits)))
			}
		case port.owner < port.next:
			level := int(min(hops[port.owner], hops[port.next]) % MaxHops)
			c.yes = g.leastUsed(linkIDs, port, l.selectBits+bitsPerLevel*level, random.IntN(bitsPerLevel))
			linkIDs[port.peer].yes = c.yes
		}
	}
	return linkIDs
}

// leastUsed returns, of a level's bits, the one that is used least on the two
// switches of a link.
func (g *graph) leastUsed(linkIDs []linkID, link port, firstBit, offset int) (best Header) {
	fewest := len(g.ports) + 1
	for i := range bitsPerLevel {
		b, users := bit(firstBit+(i+offset)%bitsPerLevel), 0
		for _, v := range [...]int32{link.owner, link.next} {
			for _, c := range linkIDs[g.firstPort[v]:g.firstPort[v+1]] {
				if c.yes == b {
					users++
				}
			}
		}
		if users < fewest {
			best, fewest = b, users
		}
	}
	return best
}
