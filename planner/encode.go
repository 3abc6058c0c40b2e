package planner

import (
	"cmp"
	"math"
	"slices"

	"github.com/yesno-sdn/yesno/internal/veto"
)

// encoder writes a set of ports into a header.
type encoder struct {
	*Planner
	chosen         marks   // of ports: the members
	members        []int32 // ports that must forward
	others         []int32 // ports that will see the packet, and must not forward
	falsePositives [tablesPerAllocation][]int32

	solver           veto.Solver
	memberNo, target [maxNoFilters][]uint64
}

func newEncoder(p *Planner) encoder { return encoder{Planner: p, chosen: newMarks(len(p.ports))} }

func (e *encoder) clear() {
	e.chosen.reset()
	e.members, e.others = e.members[:0], e.others[:0]
}

// add makes p a member, and reports whether it is new.
func (e *encoder) add(p int32) bool {
	if !e.chosen.add(p) {
		return false
	}
	e.members = append(e.members, p)
	return true
}

// load sets the members to the ports on a tree's paths to some edge ports.
func (e *encoder) load(t *tree, source int32, leaves []int32) {
	e.clear()
	for _, p := range leaves {
		for p != none && e.add(p) {
			p = t.via[e.ports[p].owner]
		}
	}
	e.findOthers(source)
}

// findOthers lists the ports that will see the packet but are not members.
func (e *encoder) findOthers(source int32) {
	e.addOthersAt(source)
	for _, p := range e.members {
		if peer := e.ports[p].peer; peer != none {
			e.addOthersAt(peer)
		}
	}
}

func (e *encoder) addOthersAt(arrival int32) {
	v := e.ports[arrival].owner
	for p, end := e.firstPort[v], e.firstPort[v+1]; p < end; p++ {
		if p != arrival && !e.chosen.has(p) {
			e.others = append(e.others, p)
		}
	}
}

// yesFilter returns the header with table t's yes-filter alone, and lists its
// false positives in e.falsePositives[t]. The list ends as soon as it exceeds limit.
func (e *encoder) yesFilter(t, limit int) Header {
	h := e.allocation.tables[t].selector()
	h0, h1, h2, h3 := h[0], h[1], h[2], h[3]
	for _, p := range e.members {
		yes := &e.linkIDs[p][t].yes
		h0, h1, h2, h3 = h0|yes[0], h1|yes[1], h2|yes[2], h3|yes[3]
	}
	found := e.falsePositives[t][:0]
	for _, p := range e.others {
		if yes := &e.linkIDs[p][t].yes; yes[0]&^h0|yes[1]&^h1|yes[2]&^h2|yes[3]&^h3 == 0 {
			if found = append(found, p); len(found) > limit {
				break
			}
		}
	}
	e.falsePositives[t] = found
	return Header{h0, h1, h2, h3}
}

// prepareSolver gives the solver the false positives of table t.
func (e *encoder) prepareSolver(t int) {
	r := e.allocation.tables[t].noFilters
	e.gather(e.memberNo[:r], e.members, t)
	e.gather(e.target[:r], e.falsePositives[t], t)
	e.solver.Problem = veto.Problem{Words: 1, Stride: 1, Members: e.memberNo[:r], Targets: e.target[:r]}
}

func (e *encoder) gather(lists [][]uint64, ports []int32, t int) {
	for j := range lists {
		list := slices.Grow(lists[j][:0], len(ports))[:len(ports)]
		for i, p := range ports {
			list[i] = e.linkIDs[p][t].no[j]
		}
		lists[j] = list
	}
}

func (e *encoder) withNoFilters(h Header, t int, filters []uint64) Header {
	for j, filter := range filters {
		h = h.Or(e.allocation.tables[t].placeNo(j, filter))
	}
	return h
}

// Vetoing a false positive takes about log2(members) bits of the no-filters.
// A table's pressure is the bits needed for all its vetoes, divided by the bits
// in its no-filters. The solver nearly always succeeds below lowPressure, and
// seldom above highPressure.
const (
	lowPressure, highPressure = 1.1, 1.3
	// Above maxPressure, the other tables of the same kind are skipped too.
	maxPressure = 1.7
	// highPressureTries is how many tables between lowPressure and highPressure are tried.
	highPressureTries = 2
	// passes is how many greedy passes the solver makes in a table.
	passes = 24
)

// vetoCapacity returns about how many false positives table t can veto.
func (e *encoder) vetoCapacity(t int) float64 {
	l := &e.allocation.tables[t]
	return float64(l.noFilters*l.noBits) / math.Log2(float64(len(e.members)+2))
}

// exact looks for a header that the members match and no other port does.
func (e *encoder) exact() (Header, bool) {
	if e.allocation.options.Profile != Planned {
		h, left := e.approximate(0, nil)
		return h, left == 0
	}
	type attempt struct {
		table    int
		yes      Header
		pressure float64
	}
	later := make([]attempt, 0, tablesPerAllocation)
	tables := e.allocation.tables
	for t := 0; t < len(tables); t++ {
		capacity := e.vetoCapacity(t)
		h := e.yesFilter(t, int(capacity*maxPressure))
		if len(e.falsePositives[t]) == 0 {
			return h, true
		}
		switch pressure := float64(len(e.falsePositives[t])) / capacity; {
		case pressure < lowPressure:
			if h, ok := e.vetoAll(t, h); ok {
				return h, true
			}
		case pressure < highPressure:
			later = append(later, attempt{t, h, pressure})
		case pressure > maxPressure && capacity > 0:
			for t+1 < len(tables) && tables[t+1].name == tables[t].name {
				t++
			}
		}
	}
	slices.SortFunc(later, func(a, b attempt) int { return cmp.Compare(a.pressure, b.pressure) })
	for _, a := range later[:min(len(later), highPressureTries)] {
		if h, ok := e.vetoAll(a.table, a.yes); ok {
			return h, true
		}
	}
	return Header{}, false
}

func (e *encoder) vetoAll(t int, yes Header) (Header, bool) {
	e.prepareSolver(t)
	filters, ok := e.solver.All(passes)
	return e.withNoFilters(yes, t, filters), ok
}

// approximate returns table t's best header, and how many false positives it
// has left. harm, unless nil, says which to veto first. The Paper and Classic
// profiles ignore it.
func (e *encoder) approximate(t int, harm func(p int32) int) (Header, int) {
	h := e.yesFilter(t, len(e.others))
	e.prepareSolver(t)
	var filters []uint64
	if e.allocation.options.Profile == Planned {
		filters = e.vetoMost(t, harm)
	} else {
		filters = e.solver.FirstFit()
	}
	left := 0
	for _, p := range e.falsePositives[t] {
		if e.linkIDs[p][t].vetoedBy(filters) == none {
			left++
		}
	}
	return e.withNoFilters(h, t, filters), left
}

// vetoMost searches much longer than vetoAll. If it cannot veto every false
// positive, it leaves those that do the least harm.
func (e *encoder) vetoMost(t int, harm func(p int32) int) []uint64 {
	const manyPasses, steps = 300, 2000
	if float64(len(e.falsePositives[t])) < maxPressure*e.vetoCapacity(t) {
		if filters, ok := e.solver.All(manyPasses); ok {
			return filters
		}
	}
	if harm != nil {
		for _, p := range e.falsePositives[t] {
			e.solver.Costs = append(e.solver.Costs, harm(p))
		}
	}
	return e.solver.Best(steps)
}
