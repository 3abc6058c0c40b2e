package experiment

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/yesno-sdn/yesno/filter"
)

// The filters of the paper's topology study. The last is not the paper's: it
// shows what the second no-filter adds.
var (
	pathClassic = classic(256, 6)
	pathYesNo   = filter.Params{P: 192, Q: 32, R: 2, K: 4, KNo: 3}
	pathOneNo   = filter.Params{P: 192, Q: 32, R: 1, K: 4, KNo: 3}
)

// longestPath takes the first of the longest shortest paths. Its links are the
// members, and the non-members are all other links out of its switches, those
// that lead back included.
func (n *Network) longestPath() setting {
	s := setting{network: n.name}
	for root := range n.Switches {
		t := n.breadthFirst(root)
		if end := t.order[len(t.order)-1]; t.depth[end] > s.members {
			s.members, s.others = t.depth[end], len(n.neighbours[root])
			for _, v := range t.branches([]int{end}) {
				s.others += len(n.neighbours[v]) - 1
			}
		}
	}
	return s
}

// Paths repeats the paper's second experiment: false positives on one long
// path in each network. Networks without links are left out.
func Paths(ctx context.Context, o Options, networks []*Network) (*Report, error) {
	paths := make([]setting, len(networks))
	var settings []setting
	for i, n := range networks {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		paths[i] = n.longestPath()
		settings = append(settings, paths[i].with(pathClassic), paths[i].with(pathYesNo), paths[i].with(pathOneNo))
	}
	results, err := runSettings(ctx, o, settings)
	if err != nil {
		return nil, err
	}
	columns := []string{"network", "hops", "non_members", "classic", "yes_no", "ratio", "one_no_filter"}
	r := &Report{name: "paths", data: newTable(columns...), summary: newTable(columns...)}
	points, byLength := series{name: "a network", style: dots}, make(map[int]pathTotal)
	for i, p := range paths {
		if p.members == 0 {
			continue
		}
		plain, yesNo := results[p.with(pathClassic)].mean(), results[p.with(pathYesNo)].mean()
		r.data.add(networks[i].name, p.members, p.others, plain, yesNo, yesNo/plain, results[p.with(pathOneNo)].mean())
		points.add(plain, yesNo)
		sum := byLength[p.members]
		byLength[p.members] = pathTotal{sum.classic + plain, sum.yesNo + yesNo, sum.others + p.others}
	}
	const longest = 12
	r.summary.rows = slices.SortedStableFunc(slices.Values(r.data.rows), func(a, b []any) int { return b[1].(int) - a[1].(int) })
	r.summary.rows = r.summary.rows[:min(longest, len(r.summary.rows))]
	r.charts = append(lengthCharts(byLength, o.Trials), scatterChart(points))
	return r, nil
}

// pathTotal sums the mean false positives of the paths of one length.
type pathTotal struct {
	classic, yesNo float64
	others         int
}

func scatterChart(points series) chart {
	equal, quarter := series{name: "as many", style: guide}, series{name: "a quarter", style: guide}
	low, high, zeros := 1.0, 1.0, 0
	for _, p := range points.points {
		if p.X > 0 && p.Y > 0 {
			low, high = min(low, p.X), max(high, p.X)
		} else {
			zeros++
		}
	}
	for _, x := range []float64{low, high} {
		equal.add(x, x)
		quarter.add(x, x/4)
	}
	return chart{
		name: "paths-networks", title: fmt.Sprintf("Mean false positives (networks at zero, not shown: %d)", zeros),
		x: axis{label: "classic", log: true}, y: axis{label: "yes-no", log: true},
		series: []series{points, equal, quarter},
	}
}

func lengthCharts(byLength map[int]pathTotal, trials int) []chart {
	const enough = 50 // classic false positives, for a ratio that is more than noise
	noisy := series{name: fmt.Sprintf("from under %d events", enough), style: dots}
	yesNo, plain := series{name: "yes-no", style: dots}, series{name: "classic", style: dots}
	ratios, quarter := series{name: "yes-no / classic", style: dots}, series{name: "a quarter", style: guide}
	for _, hops := range slices.Sorted(maps.Keys(byLength)) {
		sum, x := byLength[hops], float64(hops)
		yesNo.add(x, sum.yesNo/float64(sum.others))
		plain.add(x, sum.classic/float64(sum.others))
		if sum.classic*float64(trials) >= enough {
			ratios.add(x, sum.yesNo/sum.classic)
		} else {
			noisy.add(x, sum.yesNo/sum.classic)
		}
		quarter.add(x, 0.25)
	}
	length := axis{label: "links in the path"}
	return []chart{
		{"paths-rates", "False positives by path length (zeros not shown)", length, axis{label: "false-positive rate", log: true}, []series{yesNo, plain}},
		{"paths-ratio", "Yes-no against classic, by path length", length, axis{label: "ratio of false positives"}, []series{ratios, noisy, quarter}},
	}
}
