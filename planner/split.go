package planner

import (
	"fmt"
	"slices"
)

// splitter divides a tree among headers. Each header repeats the path from the
// source to its part, so parts are joined as far from the source as they fit.
type splitter struct {
	onTree   marks    // of ports
	branches []branch // in depth-first order
	leaves   []int32  // the receivers, in the same order
}

// branch is a port of the tree, with all that lies behind it.
type branch struct {
	port     int32
	end      int // index of the first branch that is not behind it
	from, to int // its receivers, in leaves
}

// part is the receivers that one header serves.
type part struct {
	leaves  []int32
	header  Header
	encoded bool // false at first for a single receiver, which is usually merged anyway
	size    int  // ports that forward, the shared path included
	origin  int  // its branch; parts of the same branch are known not to merge
}

// listBranches lists the branches that lead to a reachable receiver.
func (c *splitter) listBranches(j *job) {
	if c.onTree.stamps == nil {
		c.onTree = newMarks(len(j.ports))
	}
	c.onTree.reset()
	for _, p := range j.receivers {
		if len(j.reasons) > 0 && j.reasons[p] != "" {
			continue
		}
		for p != none && c.onTree.add(p) {
			p = j.tree.via[j.ports[p].owner]
		}
	}
	c.branches, c.leaves = c.branches[:0], c.leaves[:0]
	c.descend(j.graph, j.tree.root)
}

func (c *splitter) descend(g *graph, v int32) {
	for p := g.firstPort[v]; p < g.firstPort[v+1]; p++ {
		if !c.onTree.has(p) {
			continue
		}
		i := len(c.branches)
		c.branches = append(c.branches, branch{port: p, from: len(c.leaves)})
		if g.ports[p].isEdge() {
			c.leaves = append(c.leaves, p)
		} else {
			c.descend(g, g.ports[p].next)
		}
		c.branches[i].end, c.branches[i].to = len(c.branches), len(c.leaves)
	}
}

// headers encodes the job's tree, and gives a reason to each receiver that it
// has to leave out.
func (j *job) headers() []Header {
	c := &j.splitter
	if c.listBranches(j); len(c.leaves) == 0 {
		return nil
	}
	parts := j.split(0, len(c.branches), 0)
	for i := range parts {
		if p := &parts[i]; !p.encoded {
			j.encode(p)
		}
	}
	if len(parts) > MaxCopies {
		slices.SortStableFunc(parts, func(a, b part) int { return len(b.leaves) - len(a.leaves) })
	}
	headers := make([]Header, 0, len(parts))
	for _, p := range parts {
		if len(headers) == MaxCopies {
			for _, leaf := range p.leaves {
				j.reasons[leaf] = fmt.Sprintf("the flow would need more than %d copies", MaxCopies)
			}
			continue
		}
		if !p.encoded {
			p.header, p.encoded = j.fallbackHeader(p.leaves[0])
		}
		if p.encoded {
			headers = append(headers, p.header)
		} else {
			j.reasons[p.leaves[0]] = "no header was found that reaches it without a leak or a loop"
		}
	}
	return headers
}

func (j *job) encode(p *part) bool {
	j.encoder.load(&j.tree, j.source, p.leaves)
	p.size = len(j.encoder.members)
	p.header, p.encoded = j.encoder.exact()
	return p.encoded
}

// split divides the branches from first up to end, which leave a switch at the
// given depth.
func (j *job) split(first, end, depth int) []part {
	c := &j.splitter
	for end-first > 1 && c.branches[first].end == end {
		first, depth = first+1, depth+1
	}
	whole := part{leaves: c.leaves[c.branches[first].from:c.branches[end-1].to], size: depth + end - first}
	if len(whole.leaves) == 1 || j.encode(&whole) {
		return []part{whole}
	}
	var parts []part
	for i := first; i < end; i = c.branches[i].end {
		for _, p := range j.split(i, c.branches[i].end, depth) {
			p.origin = i
			parts = append(parts, p)
		}
	}
	return j.merge(parts, len(whole.leaves))
}

// merge packs parts that meet at a switch into fewer, largest first. total is the
// number of receivers in all the parts, which are known not to fit one header.
func (j *job) merge(parts []part, total int) []part {
	const tries = 3
	slices.SortStableFunc(parts, func(a, b part) int { return b.size - a.size })
	packed := parts[:0]
next:
	for _, p := range parts {
		for i := max(0, len(packed)-tries); i < len(packed); i++ {
			bin := &packed[i]
			if bin.origin == p.origin || len(bin.leaves)+len(p.leaves) == total {
				continue
			}
			both := part{leaves: slices.Concat(bin.leaves, p.leaves), origin: bin.origin}
			if j.encode(&both) {
				*bin = both
				continue next
			}
		}
		packed = append(packed, p)
	}
	return packed
}
