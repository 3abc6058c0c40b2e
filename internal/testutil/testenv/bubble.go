package testenv

import (
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
)

var raceDetector bool

// In Go 1.26 a bubble's timers share one context of the race detector, which
// crashes when two threads fire them at once (golang/go#78156). Races are still
// found on one thread, since the detector goes by what is ordered, not by time.
var oneThreadUnderRace = sync.OnceFunc(func() {
	if raceDetector {
		runtime.GOMAXPROCS(1)
	}
})

// Bubble runs a test on a fake clock, as [synctest.Test] does.
func Bubble(t *testing.T, test func(*testing.T)) {
	t.Helper()
	oneThreadUnderRace()
	synctest.Test(t, test)
}
