package experiment

import (
	"context"
	"math"
	"slices"

	"github.com/yesno-sdn/yesno/filter"
)

// A setting is a filter with a number of members and of non-members to query.
type setting struct {
	params          filter.Params
	members, others int
	// network keeps the trials of different networks independent.
	network string
}

func (s setting) with(p filter.Params) setting {
	s.params = p
	return s
}

func classic(m, k int) filter.Params { return filter.Params{P: m, K: k} }

// A histogram counts trials by their number of false positives.
type histogram []int

// run builds the filter first-fit, with fresh random IDs in each trial.
func (s setting) run(ctx context.Context, o Options) (histogram, error) {
	f, err := filter.New(s.params)
	if err != nil {
		return nil, err
	}
	p := s.params
	random := o.random(s.network, p.P, p.Q, p.R, p.K, p.KNo, s.members, s.others)
	ids, h := make([]filter.ID, s.members+s.others), make(histogram, s.others+1)
	for range o.Trials {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		for i := range ids {
			ids[i] = f.IDFromHash(random.Uint64())
		}
		h[len(f.Build(ids[:s.members], ids[s.members:], filter.Options{Assignment: filter.FirstFit}))]++
	}
	return h, nil
}

// runSettings runs each distinct setting once.
func runSettings(ctx context.Context, o Options, settings []setting) (map[setting]histogram, error) {
	results := make(map[setting]histogram)
	distinct := slices.DeleteFunc(slices.Clone(settings), func(s setting) bool {
		_, seen := results[s]
		results[s] = nil
		return seen
	})
	histograms, err := runJobs(ctx, o, distinct, func(ctx context.Context, s setting) (histogram, error) { return s.run(ctx, o) })
	for i, s := range distinct {
		results[s] = histograms[i]
	}
	return results, err
}

// average returns the mean of f over the trials.
func (h histogram) average(f func(falsePositives float64) float64) float64 {
	sum, trials := 0.0, 0
	for x, count := range h {
		sum, trials = sum+float64(count)*f(float64(x)), trials+count
	}
	return sum / float64(trials)
}

func (h histogram) mean() float64 { return h.average(func(x float64) float64 { return x }) }

func (h histogram) deviation() float64 {
	mean := h.mean()
	return math.Sqrt(h.average(func(x float64) float64 { return (x - mean) * (x - mean) }))
}

// atLeast returns the share of trials with so many false positives or more.
func (h histogram) atLeast(n int) float64 {
	return h.average(func(x float64) float64 { return min(max(x-float64(n)+1, 0), 1) })
}

func (h histogram) most() int {
	most := len(h) - 1
	for most > 0 && h[most] == 0 {
		most--
	}
	return most
}
