package planner

import (
	"fmt"
	"math"
	"slices"

	"github.com/yesno-sdn/yesno/topology"
)

// Metric is the cost of a link.
type Metric string

// The metrics.
const (
	// Hops, the default, makes every link cost the same.
	Hops Metric = "hops"
	// Weight is the link's configured weight.
	Weight Metric = "weight"
	// Distance is the link's length. An unknown length counts as the median of
	// the known ones.
	Distance Metric = "distance"
)

// TreeKind says what a tree keeps small.
type TreeKind string

// The kinds of tree.
const (
	// Shortest, the default, takes a cheapest path to each receiver, and among
	// those the ones that share the most links.
	Shortest TreeKind = "shortest"
	// Steiner keeps the cost of the whole tree low: at most twice the least
	// possible, and no more than that of Shortest.
	Steiner TreeKind = "steiner"
)

// Route constrains a flow's tree. The zero value asks for the fewest hops.
type Route struct {
	Metric Metric
	Tree   TreeKind
	// Waypoints are switches that packets pass in this order before they go on
	// to the receivers. The route may not visit any switch twice, so it serves
	// as many receivers as it can, and of equally many prefers those listed first.
	Waypoints []string
	// AvoidSwitches and AvoidLinks carry no copy, not even a stray. A link is
	// named by the port at either end.
	AvoidSwitches []string
	AvoidLinks    []topology.Port
	// Links is the whole tree, and goes with no waypoints or avoidance. Those
	// that lead to no receiver go unused, and a receiver that they do not lead to
	// is unreachable.
	Links []topology.Port
}

// constraints is a Route in indexes.
type constraints struct {
	cost            []int64 // by port; nil for hops
	steiner         bool
	waypoints       []int32
	avoids          bool  // whether the route avoids anything
	avoided         marks // of ports: both ends of each link that may not be used
	avoidedSwitches []int32
	explicit        bool  // whether the tree is given
	given           marks // of ports: both ends of each link of the given tree
	links           []int32
}

func newConstraints(g *graph) constraints {
	return constraints{avoided: newMarks(len(g.ports)), given: newMarks(len(g.ports))}
}

func routeError(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrRoute, fmt.Sprintf(format, args...))
}

func (c *constraints) read(p *Planner, r *Route) (err error) {
	switch r.Metric {
	case "", Hops:
		c.cost = nil
	case Weight:
		c.cost = p.weights()
	case Distance:
		c.cost = p.distances()
	default:
		return routeError("unknown metric %q: use %s, %s or %s", r.Metric, Hops, Weight, Distance)
	}
	if c.steiner = r.Tree == Steiner; !c.steiner && r.Tree != "" && r.Tree != Shortest {
		return routeError("unknown kind of tree %q: use %s or %s", r.Tree, Shortest, Steiner)
	}
	c.avoids, c.explicit = len(r.AvoidSwitches)+len(r.AvoidLinks) > 0, len(r.Links) > 0
	if c.explicit && (c.avoids || len(r.Waypoints) > 0) {
		return routeError("a route that lists its links can have no waypoints, and nothing to avoid")
	}
	if c.waypoints, err = p.switches("waypoint", r.Waypoints); err != nil {
		return err
	}
	if c.avoidedSwitches, err = p.switches("avoided switch", r.AvoidSwitches); err != nil {
		return err
	}
	if _, err = p.markLinks(&c.avoided, r.AvoidLinks); err != nil {
		return err
	}
	for _, v := range c.avoidedSwitches {
		if slices.Contains(c.waypoints, v) {
			return routeError("%s is both a waypoint and avoided", p.names[v])
		}
		for _, a := range p.arcsOf(v) {
			c.avoided.add(a.port)
			c.avoided.add(p.ports[a.port].peer)
		}
	}
	c.links, err = p.markLinks(&c.given, r.Links)
	return err
}

func (g *graph) switches(role string, names []string) ([]int32, error) {
	var found []int32
	for _, name := range names {
		v, ok := g.index[name]
		if !ok {
			return nil, routeError("%s %q is not a switch", role, name)
		}
		found = append(found, v)
	}
	return found, nil
}

// markLinks makes set hold both ends of the named links, and returns one end of
// each.
func (g *graph) markLinks(set *marks, names []topology.Port) ([]int32, error) {
	set.reset()
	var links []int32
	for _, name := range names {
		p := g.find(name)
		if p == none || g.ports[p].isEdge() {
			return nil, routeError("there is no link at %v", name)
		}
		if set.add(p) {
			set.add(g.ports[p].peer)
			links = append(links, p)
		}
	}
	return links, nil
}

func usable(cost float64) bool { return cost > 0 && !math.IsInf(cost, 1) }

func linkWeights(n Network) []float64 {
	weights := make([]float64, len(n.Links))
	for i, link := range n.Links {
		if weights[i] = link.Weight; !usable(link.Weight) {
			weights[i] = 1
		}
	}
	return weights
}

func linkDistances(n Network, g *graph) []float64 {
	var known []float64
	for _, link := range n.Links {
		if usable(link.Distance) {
			known = append(known, link.Distance)
		}
	}
	median := 1.0
	if slices.Sort(known); len(known) > 0 {
		median = known[len(known)/2]
	}
	place := func(p topology.Port) *topology.Position {
		if v, ok := g.index[p.Switch]; ok {
			return n.Switches[g.given[v]].Position
		}
		return nil
	}
	distances := make([]float64, len(n.Links))
	for i, link := range n.Links {
		switch a, b := place(link.A), place(link.B); {
		case usable(link.Distance):
			distances[i] = link.Distance
		case a == nil || b == nil || *a != *b: // two switches in one place are truly 0 apart
			distances[i] = median
		}
	}
	return distances
}

// costs gives each port its link's cost as a positive integer. The scale is a
// power of two, so that paths of equal cost stay equal.
func (g *graph) costs(byLink []float64) []int64 {
	_, exponent := math.Frexp(slices.Max(append(byLink, 0)))
	costs := make([]int64, len(g.ports))
	for p, port := range g.ports {
		if !port.isEdge() {
			costs[p] = max(1, int64(math.Ldexp(byLink[port.link], 40-exponent)))
		}
	}
	return costs
}
