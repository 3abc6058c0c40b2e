//go:build unix

package experiment

import (
	"syscall"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func cpuSeconds(b *testing.B) float64 {
	var usage syscall.Rusage
	check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}

// BenchmarkTargetPaperExperiments runs both of the paper's experiments in full,
// from reading the Zoo to writing the plots. They are to take under two minutes
// on two cores.
func BenchmarkTargetPaperExperiments(b *testing.B) {
	const limit = 2 * time.Minute
	zoo, start := testenv.Data(b, "zoo/graphml"), cpuSeconds(b)
	for b.Loop() {
		swept, err := Sweeps(b.Context(), Options{Seed: 1, Trials: 10_000})
		check(b, err)
		paths, err := Paths(b.Context(), Options{Seed: 1, Trials: 1000}, load(b, zoo))
		check(b, err)
		for _, r := range []*Report{swept, paths} {
			_, err := r.Save(b.TempDir())
			check(b, err)
		}
	}
	seconds := b.Elapsed().Seconds() / float64(b.N)
	b.ReportMetric(seconds, "ours-s/op")
	b.ReportMetric((cpuSeconds(b)-start)/float64(b.N), "ours-cpu-s/op")
	b.ReportMetric(limit.Seconds(), "limit-s/op")
	b.ReportMetric(seconds/limit.Seconds(), "of-limit")
}
