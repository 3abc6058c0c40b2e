package controller

import (
	"context"
	"iter"
	"runtime"
	"sync"
	"time"
)

// locks holds a controller's locks, in the order in which they are taken.
type locks struct {
	// request admits one writing request at a time, from its checks to its effect.
	request sync.Mutex
	// store keeps the order of changes in the store the same as in memory.
	store sync.Mutex
	state stateLock
}

// stateLock guards the parts of the state, and every node, port, link, host, flow
// and entry in them. Once the controller runs, it is not held across I/O or bulk
// planning. A request can wait on it for a condition, as on a [sync.Cond], but with
// a timeout.
type stateLock struct {
	sync.Mutex
	phase    phase
	progress chan struct{} // closed when a waiter's condition may have changed
}

// phase is how far a controller's one run has come.
type phase int

const (
	created phase = iota
	running
	stopped
)

// switchTimeout is how long a request waits for a switch.
const switchTimeout = 2 * time.Second

// advance moves from one phase to the next. It reports false when the controller is
// not in the first.
func (l *stateLock) advance(from, to phase) bool {
	l.Lock()
	defer l.Unlock()
	if l.phase != from {
		return false
	}
	l.phase = to
	l.notifyLocked()
	return true
}

// awaitLocked waits until done, for at most switchTimeout. It releases the lock while
// it waits.
func (l *stateLock) awaitLocked(ctx context.Context, done func() bool) {
	ctx, cancel := context.WithTimeout(ctx, switchTimeout)
	defer cancel()
	for !done() && l.phase != stopped && ctx.Err() == nil {
		if l.progress == nil {
			l.progress = make(chan struct{})
		}
		progress := l.progress
		l.Unlock()
		select {
		case <-progress:
		case <-ctx.Done():
		}
		l.Lock()
	}
}

// notifyLocked has the waiters check their conditions again.
func (l *stateLock) notifyLocked() {
	if l.progress != nil {
		close(l.progress)
		l.progress = nil
	}
}

// turnLength is how many items inTurns visits before it lets others have the lock.
const turnLength = 512

// inTurns visits items of the state with the lock held, and releases the lock between turns,
// so that a long read holds up no repair. The items are therefore not all of one moment, and
// their sequence must allow for changes between its steps.
func inTurns[T any](l *stateLock, items iter.Seq[T], visit func(T)) {
	l.Lock()
	defer l.Unlock()
	visited := 0
	for item := range items {
		visit(item)
		if visited++; visited%turnLength == 0 {
			l.Unlock()
			runtime.Gosched() // or this goroutine would take the lock again before a waiter woke
			l.Lock()
		}
	}
}
