//go:build linux

package e2e

import (
	"flag"
	"testing"
)

// The small labs spend most of their time waiting, so their tests overlap. The
// large labs of YESNO_LONG need the whole machine, and run alone before them.

// labSlots holds a token for each small lab that is running.
var labSlots chan struct{}

// limitLabsInsteadOfTests makes -parallel the number of small labs at once.
// TestCompose takes the longest, and so must not queue behind them.
func limitLabsInsteadOfTests() {
	parallel := flag.Lookup("test.parallel").Value.(flag.Getter)
	labSlots = make(chan struct{}, parallel.Get().(int))
	if err := parallel.Set("1000"); err != nil {
		panic(err)
	}
}

// overlap runs the rest of a test beside others, once there is room for its lab.
func overlap(t *testing.T) {
	t.Parallel()
	labSlots <- struct{}{}
	t.Cleanup(func() { <-labSlots })
}

// overlapKinds is like forKinds, with subtests that overlap.
func overlapKinds(t *testing.T, kinds []string, test func(t *testing.T, kind string)) {
	t.Parallel()
	forKinds(t, kinds, func(t *testing.T, kind string) {
		overlap(t)
		test(t, kind)
	})
}
