package wake_test

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/internal/wake"
)

func TestNotificationsDuringWorkAreMergedAndNotLost(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		s, finish := wake.NewSignal(), make(chan time.Duration)
		var calls atomic.Int32
		go s.Serve(t.Context(), func() time.Duration {
			calls.Add(1)
			return <-finish
		})
		want := func(wantCalls int32, wantIdle bool) {
			t.Helper()
			if synctest.Wait(); calls.Load() != wantCalls || s.Idle() != wantIdle {
				t.Errorf("%d calls and idle %v, want %d and %v", calls.Load(), s.Idle(), wantCalls, wantIdle)
			}
		}
		want(1, false)
		s.Notify()
		s.Notify()
		finish <- 0
		want(2, false)

		finish <- time.Second
		want(2, false)
		time.Sleep(time.Second)
		want(3, false)
		finish <- 0
		time.Sleep(time.Hour)
		want(3, true)
	})
}

func TestSooner(t *testing.T) {
	for _, c := range [][3]time.Duration{{0, 0, 0}, {0, 2, 2}, {2, 0, 2}, {1, 2, 1}, {2, 1, 1}} {
		if got := wake.Sooner(c[0], c[1]); got != c[2] {
			t.Errorf("Sooner(%d, %d) = %d, want %d", c[0], c[1], got, c[2])
		}
	}
}

func TestSleepEndsWithItsContext(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		start := time.Now()
		first, second := wake.Sleep(ctx, 2*time.Second), wake.Sleep(ctx, 2*time.Second)
		if !first || second || time.Since(start) != 3*time.Second {
			t.Errorf("got %v and %v after %v", first, second, time.Since(start))
		}
	})
}
