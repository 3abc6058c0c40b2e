package planner

import (
	"math/rand/v2"
	"slices"
)

// workload is a kind of flow that a table is fitted to.
type workload struct {
	// receivers is the size of a group.
	receivers int
	// The group's tree is cut into pieces that a header might hold. leaves limits
	// a piece's receivers, and choices its links out of switches that have more
	// than two.
	leaves, choices int
	// weighted routes by the links' weights or lengths, and not by hops.
	weighted bool
}

// usage counts what each port must do in the headers of sample flows.
type usage struct {
	headers int
	// forwards and refuses count, for each port, the headers that reach its switch
	// and must or must not leave by it.
	forwards, refuses []int
	// mostChoices is the most choices in any header, as workload counts them, and
	// hardestSource is the source switch of that header.
	mostChoices   int
	hardestSource int32
}

// sampler draws random flows, and builds their trees as the planner would.
type sampler struct {
	*job
	workload
	usage
	random *rand.Rand
	edges  []int32
}

// measure returns the usage of a workload, which depends on nothing but the
// graph, its costs and the seed.
func measure(g *graph, w workload, cost []int64, seed uint64) *usage {
	const headers, fewestFlows = 1024, 48
	s := sampler{
		job:      newJob(&Planner{graph: g}),
		workload: w,
		usage:    usage{forwards: make([]int, len(g.ports)), refuses: make([]int, len(g.ports))},
		random:   rand.New(rand.NewPCG(seed, mix(uint64(w.receivers)))),
	}
	if w.weighted {
		s.route.cost = cost
	}
	for p := range g.ports {
		if g.ports[p].isEdge() {
			s.edges = append(s.edges, int32(p))
		}
	}
	// A few large groups would give enough headers but too few different sources,
	// so there is also a least number of flows.
	for flows := 0; len(s.edges) > 1 && flows < headers && (s.usage.headers < headers || flows < fewestFlows); flows++ {
		s.drawTree()
		s.splitter.listBranches(s.job)
		for leaves := s.splitter.leaves; len(leaves) > 0; {
			leaves = leaves[s.count(leaves):]
		}
	}
	return &s.usage
}

func (s *sampler) drawTree() {
	n := min(s.workload.receivers, len(s.edges)-1) + 1
	for i := range n {
		k := i + s.random.IntN(len(s.edges)-i)
		s.edges[i], s.edges[k] = s.edges[k], s.edges[i]
	}
	s.source, s.job.receivers = s.edges[0], append(s.job.receivers[:0], s.edges[1:n]...)
	t := &s.tree
	t.targets = t.targets[:0]
	for _, p := range s.job.receivers {
		t.targets = append(t.targets, s.ports[p].owner)
	}
	t.start(s.source, &s.route)
	t.grow(t.root, t.targets)
	s.job.receivers = slices.DeleteFunc(s.job.receivers, func(p int32) bool {
		v := s.ports[p].owner
		return !t.holds.has(v) || t.depth[v] > MaxHops
	})
	if s.leaves == 1 { // keep the farthest quarter: short paths fit any table
		slices.SortStableFunc(s.job.receivers, func(a, b int32) int {
			return int(t.depth[s.ports[b].owner] - t.depth[s.ports[a].owner])
		})
		s.job.receivers = s.job.receivers[:(len(s.job.receivers)+3)/4]
	}
}

// count adds one header to the usage. The header serves as many of the leaves as
// might fit, and count returns that number.
func (s *sampler) count(leaves []int32) (taken int) {
	e, choices := &s.encoder, 0
	e.clear()
	for ; taken < min(len(leaves), s.leaves) && choices < s.choices; taken++ {
		for p := leaves[taken]; p != none && e.add(p); p = s.tree.via[s.ports[p].owner] {
			if !s.ports[p].isEdge() && len(s.arcsOf(s.ports[p].owner)) > 2 {
				choices++
			}
		}
	}
	e.findOthers(s.source)
	for _, p := range e.members {
		s.forwards[p]++
	}
	for _, p := range e.others {
		s.refuses[p]++
	}
	if s.usage.headers++; choices > s.mostChoices {
		s.mostChoices, s.hardestSource = choices, s.tree.root
	}
	return taken
}
