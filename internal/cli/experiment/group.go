package experiment

import (
	"math/rand/v2"
	"slices"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// A group is a source and its receivers, as indexes of hosts.
type group struct {
	source    int
	receivers []int
	// routes holds the shortest paths from the source's switch.
	routes *tree
}

// everyone returns the group of a source and all the hosts that it can reach.
func (n *Network) everyone(source int) group {
	g := group{source: source, routes: n.breadthFirst(n.switchOf[source])}
	for host, v := range n.switchOf {
		if host != source && g.routes.depth[v] >= 0 {
			g.receivers = append(g.receivers, host)
		}
	}
	return g
}

// randomGroups draws groups of a size, or smaller where the source cannot reach
// so many. There are none if no host can reach another.
func (n *Network) randomGroups(random *rand.Rand, count, size int) []group {
	var groups []group
	for sources := indexes(len(n.Hosts)); len(groups) < count && len(sources) > 0; {
		i := random.IntN(len(sources))
		g := n.everyone(sources[i])
		if len(g.receivers) == 0 {
			sources = slices.Delete(sources, i, i+1)
			continue
		}
		random.Shuffle(len(g.receivers), func(i, j int) { g.receivers[i], g.receivers[j] = g.receivers[j], g.receivers[i] })
		g.receivers = slices.Clone(g.receivers[:min(size, len(g.receivers))])
		groups = append(groups, g)
	}
	return groups
}

func indexes(n int) []int {
	list := make([]int, n)
	for i := range list {
		list[i] = i
	}
	return list
}

// egresses returns each receiver's switch.
func (n *Network) egresses(g group) []int {
	list := make([]int, len(g.receivers))
	for i, host := range g.receivers {
		list[i] = n.switchOf[host]
	}
	return list
}

func (n *Network) request(g group) planner.Request {
	r := planner.Request{Source: n.Hosts[g.source].Port}
	for _, host := range g.receivers {
		r.Receivers = append(r.Receivers, n.Hosts[host].Port)
	}
	return r
}

// An outcome is what it takes to get one packet to a group.
type outcome struct {
	// copies leave the ingress, and together cross transmissions links, of
	// which strays lead to no receiver.
	copies, transmissions, strays int
	// hops and shortest are the links that lead to each receiver served and
	// the fewest that could, summed.
	hops, shortest int
	// unserved holds the ports of the other receivers.
	unserved map[topology.Port]bool
	// state holds the table entries that are there for this group, by switch.
	state map[int][]string
}

func (o *outcome) store(v int, entry string) {
	if o.state == nil {
		o.state = make(map[int][]string)
	}
	o.state[v] = append(o.state[v], entry)
}

// A tally sums the outcomes of groups.
type tally struct {
	groups, copies, mostCopies, transmissions, strays int
	hops, shortest, missed, entries                   int
	// reference counts the links of the breadth-first trees to the receivers
	// served, so that missing some does not lower the load.
	reference int
}

func (t *tally) add(n *Network, g group, o outcome) {
	g.receivers = slices.DeleteFunc(slices.Clone(g.receivers), func(host int) bool { return o.unserved[n.Hosts[host].Port] })
	t.groups++
	t.reference += len(g.routes.branches(n.egresses(g)))
	t.copies += o.copies
	t.mostCopies = max(t.mostCopies, o.copies)
	t.transmissions += o.transmissions
	t.strays += o.strays
	t.hops += o.hops
	t.shortest += o.shortest
	t.missed += len(o.unserved)
	for _, entries := range o.state {
		t.entries += len(entries)
	}
}

func (t *tally) load() float64    { return ratio(t.transmissions, t.reference) }
func (t *tally) stretch() float64 { return ratio(t.hops, t.shortest) }
