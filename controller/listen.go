package controller

import (
	"context"
	"sync"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/wake"
)

const (
	// frameQueue is how many hosts' frames may wait for the listener.
	frameQueue = 4096
	// forgetAfter is how many idle timeouts a learned host may be silent.
	forgetAfter = 4
)

// listener has the goroutines that follow the hosts. It feeds their frames to the
// automatic network, runs that network's timers, and forgets hosts that have gone silent.
type listener struct {
	mu     *stateLock
	hosts  *hostTable
	auto   *autonet.Network
	runner *autonet.Runner
	timing Timing
	frames chan autonet.Packet
}

func newListener(mu *stateLock, hosts *hostTable, auto *autonet.Network, timing Timing) *listener {
	return &listener{mu, hosts, auto, autonet.NewRunner(auto, mu), timing, make(chan autonet.Packet, frameQueue)}
}

// offer queues a frame, and reports whether there was room. Copies get only half of the
// queue, since the switches have delivered them already.
func (l *listener) offer(frame autonet.Packet) bool {
	if frame.Flooded && len(l.frames) >= frameQueue/2 {
		return false
	}
	select {
	case l.frames <- frame:
		return true
	default:
		return false
	}
}

func (l *listener) isIdle() bool { return len(l.frames) == 0 }

func (l *listener) run(ctx context.Context) {
	var group sync.WaitGroup
	defer group.Wait()
	group.Go(func() { l.runner.Run(ctx) })
	group.Go(func() {
		for wake.Sleep(ctx, l.timing.IdleTimeout) {
			l.forgetSilentHosts()
		}
	})
	l.runner.Relay(ctx, l.frames)
}

// forgetSilentHosts removes the learned hosts that have long been silent, and that no
// flow or group has a use for. Looking for a host's flows is slow, so the lock is
// released between hosts.
func (l *listener) forgetSilentHosts() {
	isSilent := func(h *host) bool {
		return h.origin == HostLearned && time.Since(h.seen) >= forgetAfter*l.timing.IdleTimeout
	}
	var silent []*host
	l.mu.Lock()
	for _, h := range l.hosts.byName {
		if isSilent(h) {
			silent = append(silent, h)
		}
	}
	l.mu.Unlock()

	for _, h := range silent {
		l.mu.Lock()
		if l.hosts.byName[fold(h.name)] == h && isSilent(h) {
			cannotBeHeard := h.port != nil && h.port.node.session == nil
			if groups, _ := l.auto.Summary(h.auto()); cannotBeHeard || len(groups) > 0 || l.hosts.hasFlow(h, true) {
				h.seen = time.Now()
			} else {
				l.hosts.remove(h)
			}
		}
		l.mu.Unlock()
	}
}
