// Package experiment measures the yes-no Bloom filter as its paper did, and
// compares the planner with other ways to multicast. Results depend on the
// seed and not on the number of cores.
package experiment

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"

	"github.com/zeebo/xxh3"
	"golang.org/x/sync/errgroup"
)

// Options is what every experiment takes.
type Options struct {
	Seed uint64
	// Trials is the number of random trials behind each figure.
	Trials int
	// Progress, if set, is told of each finished job, one call at a time.
	Progress func(done, total int)
}

// random returns the stream of numbers for one job, which the labels name. A
// job thus gives the same result whatever else runs, and in whatever order.
func (o Options) random(labels ...any) *rand.Rand {
	return rand.New(rand.NewPCG(o.Seed, xxh3.HashString(fmt.Sprintln(labels...))))
}

// runJobs works on all cores, and returns the results in the order of the jobs.
func runJobs[J, R any](ctx context.Context, o Options, jobs []J, work func(context.Context, J) (R, error)) ([]R, error) {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	results := make([]R, len(jobs))
	var mu sync.Mutex
	done := 0
	for i, job := range jobs {
		group.Go(func() (err error) {
			if err := ctx.Err(); err != nil {
				return err
			}
			if results[i], err = work(ctx, job); err == nil && o.Progress != nil {
				mu.Lock()
				defer mu.Unlock()
				done++
				o.Progress(done, len(jobs))
			}
			return err
		})
	}
	return results, group.Wait()
}

// ratio is a/b, or NaN for 0/0.
func ratio(a, b int) float64 { return float64(a) / float64(b) }
