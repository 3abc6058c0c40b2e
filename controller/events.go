package controller

import (
	"context"
	"sync"
	"time"

	"github.com/yesno-sdn/yesno/internal/drops"
)

// eventBacklog is how far a reader may fall behind. It holds the two events of
// each flow in a full batch of the default size.
const eventBacklog = 1 << 15

// Events reports changes from now on. The channel is closed when ctx ends, when
// the controller stops, or when the reader falls far behind; a reader that
// subscribes again should also read the state again.
func (c *Controller) Events(ctx context.Context) <-chan Event {
	return c.out.events.subscribe(ctx)
}

// broadcaster sends events to every subscriber. It has a lock of its own.
type broadcaster struct {
	drops   *drops.Counter
	mu      sync.Mutex
	readers map[chan Event]struct{}
	closed  bool
}

func (b *broadcaster) subscribe(ctx context.Context) <-chan Event {
	events := make(chan Event, eventBacklog)
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		close(events)
		return events
	}
	if b.readers == nil {
		b.readers = map[chan Event]struct{}{}
	}
	b.readers[events] = struct{}{}
	context.AfterFunc(ctx, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.dropLocked(events)
	})
	return events
}

func (b *broadcaster) send(kind, name, state, message string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for reader := range b.readers {
		select {
		case reader <- Event{time.Now(), kind, name, state, message}:
		default:
			b.dropLocked(reader)
			b.drops.Count(drops.EventBacklog, "events")
		}
	}
}

func (b *broadcaster) dropLocked(reader chan Event) {
	if _, ok := b.readers[reader]; ok {
		delete(b.readers, reader)
		close(reader)
	}
}

func (b *broadcaster) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	for reader := range b.readers {
		b.dropLocked(reader)
	}
}
