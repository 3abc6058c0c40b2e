package planner

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/yesno-sdn/yesno/topology"
)

// tableSpec says how to make one table of a network too large for private bits.
type tableSpec struct {
	name     string
	workload workload
	noBits   int
	// load is the total length of the yes-IDs in a typical header, divided by
	// the size of the yes-filter.
	load float64
	// shareEdgeID gives all the edge ports of a switch the same yes-ID.
	shareEdgeID bool
	// levelTable is the level table, from 1, that replaces this one in a wide mesh.
	// With 0 it is never replaced.
	levelTable int
}

func (r tableSpec) layout(number int, o Options) layout {
	l := layout{name: r.name, number: number, selectBits: selectBits}
	if !o.YesOnly {
		l.noFilters, l.noBits = maxNoFilters, r.noBits
	}
	return l
}

var (
	groups   = workload{receivers: 32, leaves: 16, choices: 60}
	paths    = workload{receivers: 16, leaves: 1, choices: MaxHops}
	weighted = workload{receivers: 32, leaves: 8, choices: 60, weighted: true}
	crowds   = workload{receivers: math.MaxInt32, leaves: 60, choices: 60}
	everyone = workload{receivers: math.MaxInt32, leaves: 160, choices: 100}

	tableSpecs = [tablesPerAllocation]tableSpec{
		{name: "groups", workload: groups, noBits: 40, load: 0.7},
		{name: "groups", workload: groups, noBits: 36, load: 0.6},
		{name: "groups", workload: groups, noBits: 44, load: 0.7},
		{name: "groups", workload: groups, noBits: 40, load: 0.55, levelTable: 1},
		{name: "paths", workload: paths, noBits: 32, load: 0.6, levelTable: 2},
		{name: "weighted", workload: weighted, noBits: 36, load: 0.7},
		{name: "crowds", workload: crowds, noBits: 48, load: 0.8},
		{name: "everyone", workload: everyone, noBits: 48, load: 0.7, shareEdgeID: true},
	}
)

// fit makes the tables for n, whose graph is g, and each port's IDs in them.
func fit(n Network, g *graph, o Options, firstTable int) ([]layout, [][]linkID) {
	model := withLikelyEdges(n, g)
	cost := model.costs(linkDistances(n, model))
	if slices.ContainsFunc(n.Links, func(l topology.Link) bool { return usable(l.Weight) && l.Weight != 1 }) {
		cost = model.costs(linkWeights(n))
	}
	usages := map[workload]func() *usage{}
	for _, r := range tableSpecs {
		usages[r.workload] = sync.OnceValue(func() *usage { return measure(model, r.workload, cost, o.Seed) })
	}
	tables, drawn := make([]layout, len(tableSpecs)), make([][]linkID, len(tableSpecs))
	var running sync.WaitGroup
	for t, r := range tableSpecs {
		running.Go(func() {
			random := rand.New(rand.NewPCG(o.Seed, mix(uint64(t))))
			if r.levelTable > 0 && usages[paths]().mostChoices >= wideMesh {
				tables[t] = levelSpecs[r.levelTable-1].layout(firstTable+t, o)
				drawn[t] = drawLevels(model, &tables[t], model.landmarks(usages[paths]().hardestSource)[r.levelTable-1], random)
				return
			}
			tables[t] = r.layout(firstTable+t, o)
			drawn[t] = (&fitter{model, usages[r.workload](), r, &tables[t], random}).draw()
		})
	}
	running.Wait()

	linkIDs := slices.Collect(slices.Chunk(make([]linkID, len(g.ports)*len(tables)), len(tables)))
	for p := range linkIDs {
		inModel := model.find(g.name(int32(p)))
		for t := range tables {
			linkIDs[p][t] = drawn[t][inModel]
		}
	}
	return tables, linkIDs
}

// withLikelyEdges returns g, or if few hosts are known yet, g with an edge port
// on every switch: IDs fitted to the first hosts would serve the rest badly.
func withLikelyEdges(n Network, g *graph) *graph {
	if edges := len(g.ports) - len(g.arcs); 2*edges >= len(g.names) {
		return g
	}
	n.Edges = slices.Clone(n.Edges)
	for _, name := range g.names {
		n.Edges = append(n.Edges, topology.Port{Switch: name}) // no real port has number 0
	}
	model, _ := compile(n)
	return model
}

// fitter draws the IDs of one table. As in a Huffman code, a port that usually
// forwards gets a short yes-ID, and one that seldom does gets a long one.
type fitter struct {
	*graph
	*usage
	tableSpec
	table  *layout
	random *rand.Rand
}

// odds returns log2(refusals / forwards) for each port. Few samples give a poor
// estimate, so each is smoothed toward that of similar ports: edge ports or link
// ports, on switches of about the same degree.
func (f *fitter) odds() []float64 {
	kinds := make([]int, len(f.ports))
	var forwards, seen [2 * (3 + bits.UintSize)]int
	for p, port := range f.ports {
		degree := len(f.arcsOf(port.owner))
		if kinds[p] = 2 * min(degree, 2+bits.Len(uint(degree))); port.isEdge() {
			kinds[p]++
		}
		forwards[kinds[p]] += f.forwards[p]
		seen[kinds[p]] += f.forwards[p] + f.refuses[p]
	}
	odds := make([]float64, len(f.ports))
	for p, kind := range kinds {
		share := float64(forwards[kind]+1) / float64(seen[kind]+2)
		weight := max(8, 2/share) // how many samples the similar ports count for
		odds[p] = math.Log2((float64(f.refuses[p]) + weight*(1-share)) / (float64(f.forwards[p]) + weight*share))
	}
	return odds
}

// sharesYesID reports whether port p takes the yes-ID of the port before it.
func (f *fitter) sharesYesID(p int) bool {
	return f.shareEdgeID && p > 0 && f.ports[p].isEdge() && f.ports[p-1].isEdge() && f.ports[p].owner == f.ports[p-1].owner
}

// lengths returns the bits in each yes-ID. In a half-full filter each bit halves
// a port's false positives, so the best length is its odds plus a constant.
// Bisection finds the constant that gives the table's load.
func (f *fitter) lengths(odds []float64) []int {
	const longest = 8
	shortest := 0 // an empty yes-ID forwards unless it is vetoed
	if f.table.noFilters == 0 {
		shortest = 1
	}
	lengths := make([]int, len(odds))
	low, high := -4.0, 4.0
	for range 10 {
		shift, sum := (low+high)/2, 0
		for p := range odds {
			if lengths[p] = min(max(int(odds[p]+shift), shortest), longest); !f.sharesYesID(p) {
				sum += f.forwards[p] * lengths[p]
			}
		}
		if float64(sum) > f.load*float64(f.headers*f.table.yesBits()) {
			high = shift
		} else {
			low = shift
		}
	}
	return lengths
}

func (f *fitter) draw() []linkID {
	odds, l := f.odds(), f.table
	lengths := f.lengths(odds)
	linkIDs := make([]linkID, len(f.ports))
	var taken Header // bits used on this switch, whose ports all see the same headers
	for p := range linkIDs {
		c := &linkIDs[p]
		noLength := 3
		if odds[p] < 0 { // usually a member, so it should be hard to veto by accident
			noLength = 4
		}
		for j := range l.noFilters {
			c.no[j] = randomWord(f.random, l.noBits, noLength)
		}
		if f.sharesYesID(p) {
			c.yes = linkIDs[p-1].yes
			continue
		}
		if int32(p) == f.firstPort[f.ports[p].owner] || taken.count() > l.yesBits()/2 {
			taken = Header{}
		}
		for c.yes.count() < lengths[p] {
			if b := bit(l.selectBits + f.random.IntN(l.yesBits())); !taken.Covers(b) {
				c.yes, taken = c.yes.Or(b), taken.Or(b)
			}
		}
	}
	return linkIDs
}
