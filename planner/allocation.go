package planner

import (
	"cmp"
	"fmt"

	"github.com/yesno-sdn/yesno/topology"
)

// Profile names a way of making link IDs and headers.
type Profile string

// The profiles. None of them leaks or loops. Paper and Classic need more copies,
// and on long paths they may stray or find no safe header.
const (
	// Planned, the default, fits the IDs to the topology.
	Planned Profile = "planned"
	// Paper is the yes-no filter as published: one table of random IDs with
	// p=192, q=32, r=2, k=4 and k′=3, filled first-fit.
	Paper Profile = "paper"
	// Classic is a plain Bloom filter of 256 bits with k=6.
	Classic Profile = "classic"
)

// Options says how link IDs are made. The zero value gives the defaults.
type Options struct {
	// Profile is Planned when empty.
	Profile Profile
	// Seed varies the IDs. A network and a seed always give the same ones.
	Seed uint64
	// YesOnly gives the bits of the Planned profile's no-filters to its
	// yes-filter, to show what the no-filters add.
	YesOnly bool
}

func (o Options) check() error {
	switch o.Profile {
	case Planned:
	case Paper, Classic:
		if o.YesOnly {
			return fmt.Errorf("only the %s profile can do without no-filters, not %s", Planned, o.Profile)
		}
	default:
		return fmt.Errorf("unknown profile %q: use %s, %s or %s", o.Profile, Planned, Paper, Classic)
	}
	return nil
}

// Allocation is the ID tables of a fabric and every port's IDs. It is
// immutable, and depends neither on flows, nor on [Network.Closed], nor on the
// order in which the network is listed.
type Allocation struct {
	options Options
	tables  []layout
	ports   map[topology.Port]portIDs
}

type portIDs struct {
	peer    topology.Port // zero on an edge port
	linkIDs []linkID      // one for each table
	late    bool          // the port was added after the allocation was made
}

// Allocate gives every port of n its IDs. It fails on unknown options and on a
// network that contradicts itself.
func Allocate(n Network, o Options) (*Allocation, error) {
	o.Profile = cmp.Or(o.Profile, Planned)
	if err := o.check(); err != nil {
		return nil, err
	}
	if _, err := compile(n); err != nil {
		return nil, err
	}
	return allocate(n, o, 0), nil
}

func allocate(n Network, o Options, firstTable int) *Allocation {
	n.Closed = nil
	g, _ := compile(n)
	a := &Allocation{options: o}
	linkIDs := make([][]linkID, len(g.ports))
	switch {
	case o.Profile == Paper:
		a.tables = []layout{{name: string(Paper), noFilters: 2, noBits: 32}}
	case o.Profile == Classic:
		a.tables = []layout{{name: string(Classic)}}
	case g.linksAndEdges() <= privateBits:
		a.tables = []layout{{name: privateTable, number: firstTable, selectBits: 1}}
	default:
		a.tables, linkIDs = fit(n, g, o, firstTable)
	}
	a.fill(g, linkIDs, make([]bool, len(linkIDs)))
	return a
}

// linksAndEdges counts the private bits that the graph would take.
func (g *graph) linksAndEdges() int { return len(g.ports) - len(g.arcs)/2 }

// Extend returns an allocation for n in which every port keeps its IDs, unless
// it is new or leads somewhere else than before. It forgets ports that are
// gone. Parts of n that contradict the rest get no IDs, and [New] reports them.
func (a *Allocation) Extend(n Network) *Allocation {
	g, _ := compile(n)
	next := *a
	linkIDs, late := make([][]linkID, len(g.ports)), make([]bool, len(g.ports))
	for p := range linkIDs {
		ids := a.idsOf(g, int32(p))
		linkIDs[p], late[p] = ids.linkIDs, ids.late || ids.linkIDs == nil
	}
	next.fill(g, linkIDs, late)
	return &next
}

// idsOf returns the IDs of port p. It returns none if the port is new, or now
// leads somewhere else.
func (a *Allocation) idsOf(g *graph, p int32) portIDs {
	if ids := a.ports[g.name(p)]; ids.peer == g.name(g.ports[p].peer) {
		return ids
	}
	return portIDs{}
}

// fill gives IDs to the ports that have none in linkIDs, and stores all of them in a.
func (a *Allocation) fill(g *graph, linkIDs [][]linkID, late []bool) {
	if a.isPrivate() {
		drawPrivate(g, linkIDs)
	}
	a.ports = make(map[topology.Port]portIDs, len(g.ports))
	for p := range int32(len(g.ports)) {
		if linkIDs[p] == nil {
			linkIDs[p] = a.drawRandom(g.name(p))
		}
		a.ports[g.name(p)] = portIDs{g.name(g.ports[p].peer), linkIDs[p], late[p]}
	}
}

func (a *Allocation) isPrivate() bool { return a.tables[0].name == privateTable }

// Outgrown reports whether [Allocation.Successor] would be noticeably better.
// That is so when:
//
//   - the network no longer fits one bit for each link and edge port;
//   - it has shrunk enough to fit that again; or
//   - ports added since the allocation was made exceed a sixteenth of all ports.
//     Each end of an added link counts as four ports here.
//
// It is never true for the Paper and Classic profiles.
func (a *Allocation) Outgrown() bool {
	if a.options.Profile != Planned {
		return false
	}
	var edges, linkEnds, late int
	for _, ids := range a.ports {
		if a.isPrivate() && ids.linkIDs[0].yes.count() > 1 {
			return true
		}
		weight := 1
		if ids.peer == (topology.Port{}) {
			edges++
		} else {
			linkEnds, weight = linkEnds+1, 4 // a new link also changes the paths that the IDs were fitted to
		}
		if ids.late {
			late += weight
		}
	}
	// The slack keeps a network near the limit from switching between private
	// bits and fitted IDs each time a host comes or goes.
	const slack = 5
	return !a.isPrivate() && (edges+linkEnds/2 <= privateBits-slack || 16*late > len(a.ports))
}

// Successor returns a fresh allocation for n, in tables that none of a's
// headers selects, so that both can be installed while flows move over.
//
// The Paper and Classic profiles have no select bits and nothing to gain; for
// them it is the same as [Allocation.Extend].
func (a *Allocation) Successor(n Network) *Allocation {
	if a.options.Profile != Planned {
		return a.Extend(n)
	}
	return allocate(n, a.options, a.tables[0].number^tablesPerAllocation)
}

// IDs returns the port's ID in each table, or nil for an unknown port.
func (a *Allocation) IDs(p topology.Port) []ID {
	var ids []ID
	for t, c := range a.ports[p].linkIDs {
		l := &a.tables[t]
		id := ID{Table: l.number, Select: l.selector(), SelectMask: span(0, l.selectBits), Yes: c.yes}
		for j := range l.noFilters {
			id.No = append(id.No, l.placeNo(j, c.no[j]))
		}
		ids = append(ids, id)
	}
	return ids
}

// Tables returns the ID tables, in the order of [Allocation.IDs].
func (a *Allocation) Tables() []Table {
	tables := make([]Table, len(a.tables))
	for t := range tables {
		tables[t] = a.tables[t].table()
	}
	return tables
}

// Options returns the options that a was made with, defaults filled in.
func (a *Allocation) Options() Options { return a.options }

// selected returns the index of the table that h selects, or none.
func (a *Allocation) selected(h Header) int {
	for t := range a.tables {
		if a.tables[t].selects(h) {
			return t
		}
	}
	return none
}
