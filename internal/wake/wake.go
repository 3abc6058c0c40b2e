// Package wake lets a goroutine sleep until there is work for it.
package wake

import (
	"context"
	"sync/atomic"
	"time"
)

// Signal wakes one goroutine, and knows whether that goroutine has caught up.
// Notifications that come while it works are merged into one.
type Signal struct {
	pending           chan struct{}
	notified, handled atomic.Uint64
}

// NewSignal returns a signal that has been notified once, so that its goroutine
// begins by looking for work.
func NewSignal() *Signal {
	s := &Signal{pending: make(chan struct{}, 1)}
	s.Notify()
	return s
}

// Notify says that there is work. It never blocks.
func (s *Signal) Notify() {
	s.notified.Add(1)
	select {
	case s.pending <- struct{}{}:
	default:
	}
}

// Idle reports whether all the work that was notified is done.
func (s *Signal) Idle() bool { return s.handled.Load() == s.notified.Load() }

// Serve calls work after each notification until ctx ends. work returns zero when
// it has finished, or how soon to call it again.
func (s *Signal) Serve(ctx context.Context, work func() time.Duration) {
	var again <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.pending:
		case <-again:
		}
		count := s.Count()
		if wait := work(); wait > 0 {
			again = time.After(wait)
		} else {
			again = nil
			s.Handled(count)
		}
	}
}

// Pending returns the channel that a notification makes ready.
//
// Pending, Count and Handled are the parts of Serve, for a goroutine that waits for
// other things too. It reads Count, does the work, passes that count to Handled, and
// then receives from Pending.
func (s *Signal) Pending() <-chan struct{} { return s.pending }

// Count returns the number of notifications so far.
func (s *Signal) Count() uint64 { return s.notified.Load() }

// Handled says that the work of so many notifications is done.
func (s *Signal) Handled(count uint64) { s.handled.Store(count) }

// Sooner returns the shorter of two waits, where zero means that no wait is wanted.
func Sooner(a, b time.Duration) time.Duration {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}

// Sleep reports whether d passed before ctx ended.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return ctx.Err() == nil
	}
}
