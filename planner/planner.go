// Package planner chooses link IDs, trees and headers, and checks every header
// by forwarding it through a model of the network. It does no I/O.
//
// [Allocate] gives each port its IDs. A [Planner] then turns each [Request]
// into headers that reach every reachable receiver once, reach no other edge
// port, and never loop.
package planner

import (
	"errors"
	"fmt"
	"sync"

	"github.com/yesno-sdn/yesno/topology"
)

// Errors that [Planner.Plan] wraps.
var (
	// ErrRoute means that the request's route is wrong, or that no header can
	// express it.
	ErrRoute = errors.New("route refused")
	// ErrStrays means that a strict request can be served only with strays.
	ErrStrays = errors.New("a strict flow may have no strays")
)

// Request asks for headers from one edge port to others.
type Request struct {
	Source topology.Port
	// Receivers may be empty, and may repeat a port.
	Receivers []topology.Port
	Route     Route
	// Strict refuses a plan that has strays.
	Strict bool
}

// Plan is a flow's headers, and what they do when forwarded.
type Plan struct {
	// Headers has one header for each copy that leaves the ingress.
	Headers []Header
	// Unreachable lists the receivers that get nothing.
	Unreachable []Unreachable
	// Switches indexes Network.Switches: every switch that a copy visits,
	// strays included, once each.
	Switches []int
	// Transmissions counts the links that the copies cross, and Strays those of
	// them that lead to no receiver. TreeLinks counts the others, once each.
	Strays, Transmissions, TreeLinks int
}

// Unreachable is a receiver that a plan leaves out.
type Unreachable struct {
	Port topology.Port
	// Reason is a phrase for people.
	Reason string
	// CrossesRoute reports that the route itself leaves the receiver out: to
	// reach it, a packet would have to pass a switch of a waypoint route twice,
	// or leave the links that the route lists. It is also set when the search
	// for a waypoint route reached its bound first; Reason says which it was.
	CrossesRoute bool
}

// Planner plans flows on one state of a network. It is immutable, and safe for
// concurrent use.
type Planner struct {
	*graph
	allocation         *Allocation
	linkIDs            [][]linkID // by port, then table
	weights, distances func() []int64
	jobs               sync.Pool
}

// New returns a planner for n, whose ports must all have IDs in a. It takes time
// in proportion to the ports. The caller must not change n's switches or links
// afterwards.
func New(n Network, a *Allocation) (*Planner, error) {
	g, err := compile(n)
	if err != nil {
		return nil, err
	}
	if a == nil || len(a.tables) == 0 {
		return nil, errors.New("the allocation is empty")
	}
	linkIDs := make([][]linkID, len(g.ports))
	for p := range int32(len(linkIDs)) {
		if linkIDs[p] = a.idsOf(g, p).linkIDs; linkIDs[p] == nil {
			return nil, fmt.Errorf("port %v has no link ID: the allocation is for another network", g.name(p))
		}
	}
	p := &Planner{graph: g, allocation: a, linkIDs: linkIDs}
	p.weights = sync.OnceValue(func() []int64 { return g.costs(linkWeights(n)) })
	p.distances = sync.OnceValue(func() []int64 { return g.costs(linkDistances(n, g)) })
	p.jobs.New = func() any { return newJob(p) }
	return p, nil
}

// job is the working memory for one request.
type job struct {
	*Planner
	source    int32
	receivers []int32
	wanted    marks            // of ports: the receivers
	reasons   map[int32]string // by port: why a receiver is left out
	excluded  marks            // of ports: the receivers that the route itself leaves out

	route    constraints
	tree     tree
	encoder  encoder
	splitter splitter
	walker   walker
}

func newJob(p *Planner) *job {
	return &job{
		Planner:  p,
		wanted:   newMarks(len(p.ports)),
		reasons:  map[int32]string{},
		excluded: newMarks(len(p.ports)),
		route:    newConstraints(p.graph),
		tree:     newTree(p.graph),
		encoder:  newEncoder(p),
		walker:   newWalker(p.graph),
	}
}

func (p *Planner) take() *job { return p.jobs.Get().(*job) } //nolint:forcetypeassert // New fills the pool.

// read resolves the names in a request.
func (j *job) read(r *Request) (err error) {
	if j.source, err = j.edge("source", r.Source); err != nil {
		return err
	}
	j.wanted.reset()
	j.receivers = j.receivers[:0]
	clear(j.reasons)
	j.excluded.reset()
	for _, name := range r.Receivers {
		p, err := j.edge("receiver", name)
		if err != nil {
			return err
		}
		if j.wanted.add(p) {
			j.receivers = append(j.receivers, p)
		}
	}
	return j.route.read(j.Planner, &r.Route)
}

func (g *graph) edge(role string, name topology.Port) (int32, error) {
	p := g.find(name)
	if p == none || !g.ports[p].isEdge() {
		return none, fmt.Errorf("%s %v is not an edge port", role, name)
	}
	return p, nil
}

// Plan returns checked headers for r. A receiver that cannot be reached, or not
// by r's route, is no error, and is listed in the plan. Errors are a source or
// receiver that is not an edge port, [ErrRoute] and [ErrStrays].
func (p *Planner) Plan(r Request) (*Plan, error) {
	j := p.take()
	defer p.jobs.Put(j)
	if err := j.buildTree(&r); err != nil {
		return nil, err
	}
	hasRelays := j.tree.hasRelays
	plan, safe := j.check(j.headers())
	if safe && hasRelays {
		plan = j.widen(&r, plan)
	}
	switch {
	case !safe:
		return nil, errors.New("the planner made a header that failed its own check, which is a bug")
	case r.Strict && plan.Strays > 0:
		return nil, fmt.Errorf("%w, and the best headers found have %d", ErrStrays, plan.Strays)
	}
	return plan, nil
}

// Verify reports whether headers, as they are, serve r safely on this network,
// and if so what they do. They are unsafe when one leaks, loops, duplicates,
// matches a closed port, selects none of the allocation's tables, departs from
// r's route or, if r is strict, strays; and when r itself is wrong. They need not
// be the cheapest, and receivers that they miss are listed in the plan. It is
// much cheaper than [Planner.Plan].
func (p *Planner) Verify(r Request, headers []Header) (*Plan, bool) {
	j := p.take()
	defer p.jobs.Put(j)
	if j.read(&r) != nil {
		return nil, false
	}
	plan, safe := j.check(headers)
	if !safe || r.Strict && plan.Strays > 0 {
		return nil, false
	}
	return plan, true
}

// Tree returns the ports by which r's packets leave switches, toward links and
// reachable receivers, in depth-first order. It is the tree that [Planner.Plan]
// encodes, except where Plan has to change a path to find a header.
func (p *Planner) Tree(r Request) ([]topology.Port, error) {
	j := p.take()
	defer p.jobs.Put(j)
	if err := j.buildTree(&r); err != nil {
		return nil, err
	}
	j.splitter.listBranches(j)
	ports := make([]topology.Port, len(j.splitter.branches))
	for i, b := range j.splitter.branches {
		ports[i] = p.name(b.port)
	}
	return ports, nil
}

// Unchecked writes a whole tree into one header, as well as the profile can,
// and does not check it: the header may leak and loop. It is for comparing
// profiles with [Planner.Trace], and must never be installed. The tree is the
// ports by which packets leave switches, as from [Planner.Tree] or a trace.
func (p *Planner) Unchecked(source topology.Port, tree []topology.Port) (Header, error) {
	j := p.take()
	defer p.jobs.Put(j)
	from, err := p.edge("source", source)
	if err != nil {
		return Header{}, err
	}
	e := &j.encoder
	e.clear()
	for _, name := range tree {
		port := p.find(name)
		if port == none {
			return Header{}, fmt.Errorf("the tree names %v, which is not a port of the network", name)
		}
		e.add(port)
	}
	e.findOthers(from)
	var best Header
	least := len(p.ports) + 1
	for t := range p.allocation.tables {
		if h, left := e.approximate(t, nil); left < least {
			best, least = h, left
		}
	}
	return best, nil
}
