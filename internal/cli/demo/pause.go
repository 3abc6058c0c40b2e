package demo

import (
	"context"
	"sync/atomic"
)

// pause keeps a controller from its switches, as if its process had been stopped: it sends
// no probe, so it notices no failure, and its writes wait. Unlike a stopped one it still
// answers the API and reads counters, so the page can show what the switches do alone.
type pause struct {
	ended atomic.Pointer[chan struct{}] // nil while the controller runs
}

func (p *pause) set(paused bool) {
	if paused {
		p.ended.CompareAndSwap(nil, new(make(chan struct{})))
	} else if ended := p.ended.Swap(nil); ended != nil {
		close(*ended)
	}
}

func (p *pause) isOn() bool { return p.ended.Load() != nil }

// wait holds a write back until the pause is over, and returns the context to write with.
// After a pause that has no deadline, since a write that ran out of time would cost the
// controller its connection.
func (p *pause) wait(ctx context.Context) context.Context {
	ended := p.ended.Load()
	if ended == nil {
		return ctx
	}
	<-*ended
	return context.WithoutCancel(ctx)
}

// SetPaused implements [api.Demo].
func (f *Fabric) SetPaused(paused bool) { f.pause.set(paused) }
