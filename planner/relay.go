package planner

import (
	"cmp"
	"slices"
)

// All the tunnels of a switch share its one uplink. Where every switch has a tunnel to every
// other, the cheapest tree has the first of them send a copy to each of the rest. So a tree that
// would do much of that is rearranged, and the switches that are on it anyway relay for each other.
//
// With these numbers, three tunnels reach 105 switches.
const (
	// maxDirectCopies is the most tunnels that a switch uses before relays are brought in.
	maxDirectCopies = 6
	// entryCopies is how many the first switch then uses, and relayCopies each relay. A relay
	// also receives the packet, so its uplink is as busy as the first switch's.
	entryCopies, relayCopies = 5, 4
)

// addRelays rearranges each part of the tree that tunnels join, if one of its switches sends too
// many copies. It looks only at the switches below from.
func (t *tree) addRelays(from int32, below []int32) {
	if !t.hasTunnels || len(below) <= maxDirectCopies {
		return
	}
	parts, copies, crowded := map[int32][]int32{}, map[int32]int{}, map[int32]bool{}
	for _, v := range below {
		entry := v
		for entry != from && t.ports[t.via[entry]].tunnel {
			entry = t.ports[t.via[entry]].owner
		}
		if entry == v {
			continue
		}
		parent := t.ports[t.via[v]].owner
		parts[entry] = append(parts[entry], v)
		if copies[parent]++; copies[parent] > maxDirectCopies {
			crowded[entry], t.hasRelays = true, true
		}
	}
	for entry := range crowded {
		t.rearrange(entry, parts[entry])
	}
	for _, v := range below {
		t.depth[v] = t.measure(v)
	}
}

// rearrange hangs switches below entry, level by level. The parents of a level take turns, so that
// the branches are of one size, and each has the best chance to fit a header.
func (t *tree) rearrange(entry int32, left []int32) {
	// Each source has other relays.
	slices.SortFunc(left, func(a, b int32) int { return cmp.Compare(mix(t.salt+uint64(a)), mix(t.salt+uint64(b))) })
	placed := []int32{entry}
	for parents, turns := placed, entryCopies+t.extraCopies; len(left) > 0; turns = relayCopies {
		before := len(placed)
		for range turns {
			for _, parent := range parents {
				if i, port := t.firstTunnel(parent, left); port != none {
					t.via[left[i]], placed = port, append(placed, left[i])
					left = slices.Delete(left, i, i+1)
				}
			}
		}
		if parents = placed[before:]; len(parents) == 0 {
			parents = placed // tunnels are down, so some switch has to send more
		}
	}
}

// firstTunnel returns the first of some switches that v has a usable tunnel to, and that port.
func (t *tree) firstTunnel(v int32, to []int32) (index int, port int32) {
	for i, next := range to {
		for _, a := range t.arcsOf(v) {
			if a.next == next && t.ports[a.port].tunnel && t.allows(a) {
				return i, a.port
			}
		}
	}
	return 0, none
}

// widen improves on a plan with relays whose branches have not each fitted a header. More
// branches are smaller ones, and so may take fewer copies in all.
func (j *job) widen(r *Request, best *Plan) *Plan {
	defer func() { j.tree.extraCopies = 0 }()
	fewest := j.mostCopies(best.Headers)
	for j.tree.extraCopies = 1; entryCopies+j.tree.extraCopies < fewest; j.tree.extraCopies++ {
		if j.buildTree(r) != nil {
			break
		}
		plan, safe := j.check(j.headers())
		if !safe || len(plan.Unreachable) > len(best.Unreachable) || plan.Strays > best.Strays {
			continue
		}
		if copies := j.mostCopies(plan.Headers); copies < fewest {
			best, fewest = plan, copies
		}
	}
	return best
}

// mostCopies returns the most copies of a packet that any switch sends by tunnels. The headers are safe.
func (j *job) mostCopies(headers []Header) int {
	copies := make([]int, len(j.names))
	for _, h := range headers {
		j.walk(h)
		for _, at := range j.walker.visits {
			if port := &j.ports[at.arrival]; port.tunnel {
				copies[port.next]++
			}
		}
	}
	return slices.Max(copies)
}
