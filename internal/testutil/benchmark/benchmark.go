// Package benchmark times our code against a baseline in one run.
package benchmark

import (
	"slices"
	"testing"
	"time"
)

// Compare runs ours and baseline in turns, so that a busy machine slows both
// alike. It reports the median time of each, divided by the operations in one
// call, and their ratio.
func Compare(b *testing.B, operations int, ours, baseline func()) {
	b.Helper()
	var times [2][]time.Duration
	for b.Loop() {
		for side, work := range [...]func(){ours, baseline} {
			start := time.Now()
			work()
			times[side] = append(times[side], time.Since(start))
		}
	}
	median := func(side int) float64 {
		slices.Sort(times[side])
		return float64(times[side][len(times[side])/2]) / float64(operations)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(0), "ours-ns/op")
	b.ReportMetric(median(1), "baseline-ns/op")
	b.ReportMetric(median(1)/median(0), "speedup")
}
