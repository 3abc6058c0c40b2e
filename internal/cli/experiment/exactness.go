package experiment

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/yesno-sdn/yesno/planner"
)

// A workload is a kind of group.
type workload struct {
	name      string
	receivers int // zero for the farthest one
}

var workloads = []workload{{"farthest", 0}, {"8 receivers", 8}, {"32 receivers", 32}, {"everyone", math.MaxInt}}

// groups returns random groups, or one from each host to the farthest from it.
func (w workload) groups(o Options, n *Network) (groups []group) {
	if w.receivers > 0 {
		return n.randomGroups(o.random("groups", n.name, w.receivers), o.Trials, w.receivers)
	}
	for source := range n.Hosts {
		if g := n.everyone(source); len(g.receivers) > 0 {
			depth := func(host int) int { return g.routes.depth[n.switchOf[host]] }
			g.receivers = []int{slices.MaxFunc(g.receivers, func(a, b int) int { return depth(a) - depth(b) })}
			groups = append(groups, g)
		}
	}
	return groups
}

// exactness is how the planner did on one network.
type exactness struct {
	portEntries int     // the most on any port
	tallies     []tally // by workload
}

func measureExactness(ctx context.Context, o Options, n *Network) (e exactness, err error) {
	b, err := newBloom(n, planner.Options{})
	if err != nil {
		return e, err
	}
	e = exactness{slices.Max(append(b.portEntries(), 0)), make([]tally, len(workloads))}
	for i, w := range workloads {
		for _, g := range w.groups(o, n) {
			if err := ctx.Err(); err != nil {
				return e, err
			}
			served, err := b.serve(g)
			if err != nil {
				return e, fmt.Errorf("%s: %w", n.name, err)
			}
			e.tallies[i].add(n, g, served)
		}
	}
	return e, nil
}

// smallNetwork is the most links and hosts that can surely have a bit each.
const smallNetwork = 250

// Exactness plans flows of several sizes on each network with the default
// settings, and counts strays, copies and load.
func Exactness(ctx context.Context, o Options, networks []*Network) (*Report, error) {
	results, err := runJobs(ctx, o, networks, func(ctx context.Context, n *Network) (exactness, error) {
		return measureExactness(ctx, o, n)
	})
	if err != nil {
		return nil, err
	}
	columns := []string{"network", "flows", "count", "strays", "missed", "most_copies", "load", "stretch", "entries_per_port"}
	r := &Report{name: "exactness", data: newTable(columns...), summary: newTable(columns...)}
	loads := chart{
		name: "exactness-load", title: "The planner's load, a point for each network",
		x: axis{label: "links and hosts", log: true}, y: axis{label: "load", log: true},
	}
	for i, w := range workloads {
		points, small := series{name: w.name, style: dots}, worstCase{}
		var large [][]any
		for j, n := range networks {
			var one worstCase
			one.add(results[j].tallies[i], results[j].portEntries)
			r.data.add(one.row(n.name, w.name)...)
			if size := len(n.Links) + len(n.Hosts); size <= smallNetwork {
				small.add(results[j].tallies[i], results[j].portEntries)
			} else {
				large = append(large, one.row(n.name, w.name))
			}
			points.add(float64(len(n.Links)+len(n.Hosts)), one.load)
		}
		if small.networks > 0 {
			r.summary.add(small.row(fmt.Sprintf("worst of %d small", small.networks), w.name)...)
		}
		r.summary.rows = append(r.summary.rows, large...)
		if w.name == "32 receivers" || w.name == "everyone" {
			loads.series = append(loads.series, points)
		}
	}
	r.charts = []chart{loads}
	return r, nil
}

// worstCase sums the counts of several networks, and keeps their worst ratios.
type worstCase struct {
	networks, flows, strays, missed, copies, portEntries int
	load, stretch                                        float64
}

func (w *worstCase) add(t tally, portEntries int) {
	w.networks++
	w.flows += t.groups
	w.strays += t.strays
	w.missed += t.missed
	w.copies, w.portEntries = max(w.copies, t.mostCopies), max(w.portEntries, portEntries)
	if t.shortest > 0 {
		w.load, w.stretch = max(w.load, t.load()), max(w.stretch, t.stretch())
	}
}

func (w *worstCase) row(network, flows string) []any {
	return []any{network, flows, w.flows, w.strays, w.missed, w.copies, w.load, w.stretch, w.portEntries}
}
