package experiment

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/yesno-sdn/yesno/filter"
)

// centre is the setting around which the paper varies one parameter at a time.
var centre = setting{params: filter.Params{P: 160, Q: 32, R: 3, K: 4, KNo: 5}, members: 30, others: 100}

// A sweep varies one parameter of the yes-no filter.
type sweep struct {
	name, label string
	from, to    int
	vary        func(s *setting, x int)
	rivals      []rival
}

// A rival is a classic filter to compare a yes-no filter with.
type rival struct {
	name   string
	params func(yesNo setting) filter.Params
}

var (
	sameLength = rival{"classic, 256 bits, same k", func(s setting) filter.Params { return classic(s.params.M(), s.params.K) }}
	yesAlone   = rival{"classic, 160 bits, same k", func(s setting) filter.Params { return classic(s.params.P, s.params.K) }}
	bestK      = rival{"classic, same m, best k", func(s setting) filter.Params {
		m, k := s.params.M(), 1
		for filter.ClassicRate(m, k+1, s.members) < filter.ClassicRate(m, k, s.members) {
			k++
		}
		return classic(m, k)
	}}
)

// keepLength gives the yes-filter the bits that the no-filters leave.
func (s *setting) keepLength() { s.params.P = centre.params.M() - s.params.Q*s.params.R }

var sweeps = []sweep{
	{"k", "k, hashes into the yes-filter", 1, 14, func(s *setting, x int) { s.params.K = x }, []rival{sameLength, yesAlone}},
	{"k-no", "k', hashes into a no-filter", 1, 14, func(s *setting, x int) { s.params.KNo = x }, []rival{bestK}},
	{"n", "n, members", 10, 90, func(s *setting, x int) { s.members = x }, []rival{sameLength, yesAlone, bestK}},
	{"q", "q, bits in a no-filter (m = 256)", 10, 59, func(s *setting, x int) { s.params.Q = x; s.keepLength() }, []rival{bestK}},
	{"r-fixed-p", "r, no-filters (p = 160)", 1, 9, func(s *setting, x int) { s.params.R = x }, []rival{bestK}},
	{"r-fixed-m", "r, no-filters (m = 256)", 1, 7, func(s *setting, x int) { s.params.R = x; s.keepLength() }, []rival{bestK}},
}

// A track is one filter through a sweep, with a setting for each value.
type track struct {
	name     string
	settings []setting
}

// tracks returns the yes-no filter and then its rivals.
func (w sweep) tracks() []track {
	tracks := []track{{name: "yes-no"}}
	for _, r := range w.rivals {
		tracks = append(tracks, track{name: r.name})
	}
	for x := w.from; x <= w.to; x++ {
		s := centre
		w.vary(&s, x)
		tracks[0].settings = append(tracks[0].settings, s)
		for i, r := range w.rivals {
			tracks[i+1].settings = append(tracks[i+1].settings, s.with(r.params(s)))
		}
	}
	return tracks
}

// Sweeps repeats the paper's first experiment: false positives as each
// parameter of the filter varies.
func Sweeps(ctx context.Context, o Options) (*Report, error) {
	var settings []setting
	for _, w := range sweeps {
		for _, t := range w.tracks() {
			settings = append(settings, t.settings...)
		}
	}
	results, err := runSettings(ctx, o, settings)
	if err != nil {
		return nil, err
	}
	r := &Report{
		name:    "sweeps",
		data:    newTable("sweep", "value", "filter", "p", "q", "r", "k", "k_no", "n", "mean", "deviation", "most", "formula"),
		summary: newTable("sweep", "yes-no is best at", "false positives", "against", "yes-no wins at"),
	}
	for _, w := range sweeps {
		w.report(r, results)
	}
	return r, nil
}

func (w sweep) report(r *Report, results map[setting]histogram) {
	c := chart{
		name: "sweep-" + w.name, title: fmt.Sprintf("False positives among %d non-members", centre.others),
		x: axis{label: w.label}, y: axis{label: "mean false positives", log: true},
	}
	tracks := w.tracks()
	means := make([][]float64, len(tracks))
	for i, t := range tracks {
		line := series{name: t.name}
		for j, s := range t.settings {
			h, p, formula := results[s], s.params, math.NaN()
			if p.R == 0 {
				formula = filter.ClassicFalsePositives(p.P, p.K, s.members, s.others)
			}
			r.data.add(w.name, w.from+j, t.name, p.P, p.Q, p.R, p.K, p.KNo, s.members, h.mean(), h.deviation(), h.most(), formula)
			line.add(float64(w.from+j), h.mean())
			means[i] = append(means[i], h.mean())
		}
		c.series = append(c.series, line)
	}
	r.charts = append(r.charts, c)
	if w.name == "q" {
		r.charts = append(r.charts, w.spread(tracks[0], results))
	}
	least := slices.Min(means[0])
	for i, rival := range w.rivals {
		wins := ranges(w.from, w.to, func(x int) bool { return means[0][x-w.from] < means[i+1][x-w.from] })
		r.summary.add(w.name, w.from+slices.Index(means[0], least), least, rival.name, wins)
	}
}

// spread plots how the trials differ. Most have no false positive at all, so
// quartiles would show nothing.
func (w sweep) spread(t track, results map[setting]histogram) chart {
	c := chart{
		name: "sweep-" + w.name + "-spread", title: "The spread of the yes-no filter's trials",
		x: axis{label: w.label}, y: axis{label: "share of trials", log: true},
	}
	for _, n := range []int{1, 2, 4} {
		line := series{name: fmt.Sprintf("%d or more false positives", n)}
		for j, s := range t.settings {
			line.add(float64(w.from+j), results[s].atLeast(n))
		}
		c.series = append(c.series, line)
	}
	return c
}

// ranges spells the values for which something holds, as in "1-4 7".
func ranges(from, to int, holds func(int) bool) string {
	text := ""
	for x := from; x <= to; x++ {
		switch {
		case !holds(x):
		case x == from || !holds(x-1):
			text += fmt.Sprint(" ", x)
		case x == to || !holds(x+1):
			text += fmt.Sprint("-", x)
		}
	}
	if text == "" {
		return "none"
	}
	return text[1:]
}
