package filter

import "github.com/yesno-sdn/yesno/internal/veto"

// Assignment is a way of sharing false positives out among the no-filters.
type Assignment int

const (
	// FirstFit puts each false positive into the first no-filter that then still
	// covers no member, as the paper does.
	FirstFit Assignment = iota
	// Best searches for the assignment that leaves the least harm. It is exact
	// for up to about a dozen false positives, takes bounded time beyond that,
	// and never does worse than FirstFit.
	Best
	// AllowFalseNegatives removes every false positive, even those that
	// FirstFit has no room for. The filter may then miss members.
	AllowFalseNegatives
)

// Options tunes a build. The zero value is the paper's first-fit.
type Options struct {
	Assignment Assignment
	// Harm, for Best, weighs the non-member with index i, so that the worst
	// false positives go first. Values below 1 count as 1, as do all when it is nil.
	Harm func(i int) int
}

// workspace is kept from build to build, so that only the first allocates.
type workspace struct {
	members, targets         []uint64 // no-IDs, as the solver takes them
	memberLists, targetLists [][]uint64
	falsePositives, costs    []int // indexes in the build's others, and their harm
	falsePositiveIDs         []ID
	hashes                   []uint64
	solver                   veto.Solver
}

// Build makes the filter hold exactly the members, and keeps out as many of the
// others as it can. It returns the indexes in others of the false positives that
// are left, in a slice that lasts until the next build.
//
// It takes O(|others| + R·|F|·|members|) time, for F false positives of the
// yes-filter. Once the filter has held a set of similar size, it does not allocate.
func (f *Filter) Build(members, others []ID, o Options) []int {
	w := f.reset()
	for i := range members {
		f.add(&members[i])
	}
	for i := range others {
		if id := &others[i]; id.uncovered(&f.small) == 0 && (f.smallYes || f.largeCovers(id)) {
			w.falsePositives, w.falsePositiveIDs = append(w.falsePositives, i), append(w.falsePositiveIDs, *id)
		}
	}
	if len(w.falsePositives) > 0 && f.params.R > 0 {
		for i := range members {
			w.members = f.appendNo(w.members, &members[i])
		}
		f.assign(o)
	}
	return w.falsePositives
}

// BuildKeys is [Filter.Build] from keys.
func (f *Filter) BuildKeys(members, others [][]byte, o Options) []int {
	w := f.reset()
	for _, key := range members {
		w.hashes = append(w.hashes, f.hash(key))
		f.addHash(w.hashes[len(w.hashes)-1])
	}
	for i, key := range others {
		if hash := f.hash(key); f.yesCoversHash(hash) {
			w.falsePositives, w.falsePositiveIDs = append(w.falsePositives, i), append(w.falsePositiveIDs, ID{hash: hash, no: f.noMask(hash)})
		}
	}
	if len(w.falsePositives) > 0 && f.params.R > 0 {
		for _, hash := range w.hashes {
			w.members = f.appendNo(w.members, &ID{hash: hash, no: f.noMask(hash)})
		}
		f.assign(o)
	}
	return w.falsePositives
}

func (f *Filter) reset() *workspace {
	clear(f.yes())
	clear(f.no)
	if f.work == nil {
		f.work = &workspace{memberLists: make([][]uint64, f.params.R), targetLists: make([][]uint64, f.params.R)}
	}
	w := f.work
	w.members, w.targets, w.hashes = w.members[:0], w.targets[:0], w.hashes[:0]
	w.falsePositives, w.falsePositiveIDs, w.costs = w.falsePositives[:0], w.falsePositiveIDs[:0], w.costs[:0]
	return w
}

func (f *Filter) add(id *ID) {
	switch {
	case f.smallYes:
		f.small[0] |= id.yes[0]
		f.small[1] |= id.yes[1]
		f.small[2] |= id.yes[2]
		f.small[3] |= id.yes[3]
	case id.given == nil:
		f.addHash(id.hash)
	default:
		for _, at := range id.given.yes {
			set(f.large, at)
		}
	}
}

func (f *Filter) addHash(hash uint64) {
	yes := f.yes()
	for i := range f.params.K {
		set(yes, position(hash, i, f.params.P))
	}
}

func (f *Filter) appendNo(list []uint64, id *ID) []uint64 {
	if f.smallNo {
		return append(list, id.no)
	}
	for i := range f.params.KNo {
		list = append(list, f.noPosition(id, i))
	}
	return list
}

// assign fills the no-filters, and drops the false positives that they veto from
// the workspace's list.
func (f *Filter) assign(o Options) {
	w := f.work
	for i := range w.falsePositiveIDs {
		w.targets = f.appendNo(w.targets, &w.falsePositiveIDs[i])
	}
	for j := range f.params.R {
		w.memberLists[j], w.targetLists[j] = w.members, w.targets
	}
	w.solver.Problem = veto.Problem{Words: words(f.params.Q), Stride: 1, Members: w.memberLists, Targets: w.targetLists}
	if !f.smallNo {
		w.solver.Stride = f.params.KNo
	}
	copy(f.no, f.solve(o))
	left := w.falsePositives[:0]
	for at, i := range w.falsePositives {
		if !f.vetoes(&w.falsePositiveIDs[at]) {
			left = append(left, i)
		}
	}
	w.falsePositives = left
}

func (f *Filter) solve(o Options) []uint64 {
	w := f.work
	switch o.Assignment {
	case Best:
		const effort, maxHarm = 1 << 22, 1 << 30
		if o.Harm != nil {
			for _, i := range w.falsePositives {
				w.costs = append(w.costs, min(max(1, o.Harm(i)), maxHarm))
			}
			w.solver.Costs = w.costs
		}
		// A step of the solver reads every member once for each no-filter, so larger
		// problems get fewer steps.
		return w.solver.Best(effort / (f.params.R * (len(w.members) + 32)))
	case AllowFalseNegatives:
		return w.solver.Force()
	default:
		return w.solver.FirstFit()
	}
}
