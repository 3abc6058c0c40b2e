package planner

import (
	"math/bits"
	"math/rand/v2"

	"github.com/zeebo/xxh3"

	"github.com/yesno-sdn/yesno/topology"
)

// A network small enough has one table, with a bit for each link and each edge
// port. That is exact for any tree.
const (
	privateTable = "private"
	privateBits  = headerBits - 1
)

// drawPrivate gives a free bit to each port that has no ID. Both ends of a link
// share one, since nothing returns by its arrival port. When the bits run out,
// the remaining ports get no ID here.
func drawPrivate(g *graph, linkIDs [][]linkID) {
	var used Header
	for _, c := range linkIDs {
		if c != nil {
			used = used.Or(c[0].yes)
		}
	}
	free := headerBits - privateBits
	for p, port := range g.ports {
		for free < headerBits && used.Covers(bit(free)) {
			free++
		}
		if linkIDs[p] != nil || free == headerBits {
			continue
		}
		linkIDs[p] = []linkID{{yes: bit(free)}}
		if !port.isEdge() {
			linkIDs[port.peer] = linkIDs[p]
		}
		free++
	}
}

// drawRandom returns IDs that depend only on the port's name and the seed.
func (a *Allocation) drawRandom(p topology.Port) []linkID {
	random := rand.New(rand.NewPCG(hashPort(p, a.options.Seed), mix(a.options.Seed)))
	yesHashes, noHashes := 4, 3 // the paper's values, which also suit a port added later
	if a.options.Profile == Classic {
		yesHashes = 6
	}
	linkIDs := make([]linkID, len(a.tables))
	for t := range linkIDs {
		l, c := &a.tables[t], &linkIDs[t]
		for c.yes.count() < yesHashes {
			c.yes = c.yes.Or(bit(l.selectBits + random.IntN(l.yesBits())))
		}
		for j := range l.noFilters {
			if c.no[j] = c.no[0]; j == 0 || a.options.Profile != Paper {
				c.no[j] = randomWord(random, l.noBits, noHashes)
			}
		}
	}
	return linkIDs
}

// randomWord returns a word with count random bits set among its lowest width.
func randomWord(random *rand.Rand, width, count int) (word uint64) {
	for bits.OnesCount64(word) < count {
		word |= 1 << random.IntN(width)
	}
	return word
}

func hashPort(p topology.Port, seed uint64) uint64 {
	return mix(xxh3.HashStringSeed(p.Switch, seed) + uint64(p.Number))
}

// mix scatters the bits of x.
func mix(x uint64) uint64 {
	high, low := bits.Mul64(x+0x9e3779b97f4a7c15, 0xd1342543de82ef95)
	high, low = bits.Mul64(high^low, 0xd1342543de82ef95)
	return high ^ low
}
