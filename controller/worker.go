package controller

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/drops"
	"github.com/yesno-sdn/yesno/internal/wake"
)

const (
	firstBackoff   = 50 * time.Millisecond
	lastBackoff    = 2 * time.Second
	connectTimeout = 15 * time.Second
	// Connecting to hundreds of switches at once makes every attempt slow, and on a
	// busy machine they then all time out. So only maxConnecting connect at a time. One
	// that does not answer gives up its slot after maxSlotTime, and needs none to retry.
	maxConnecting = 64
	maxSlotTime   = 500 * time.Millisecond
	// auditShare stretches the audit interval of a switch that is slow to read, to so
	// many times what an audit takes.
	auditShare = 50
)

// workerPool runs a [worker] for each switch, and holds what they share.
type workerPool struct {
	mu         *stateLock
	out        *outputs
	config     *Config
	network    *network
	models     *models
	flows      *flowTable
	hosts      *hostTable
	auto       *autonet.Network
	reconciler *reconciler
	listener   *listener
	bridges    bridgeWriter
	protection *protection
	roster     *roster

	connectSlots    chan struct{} // holds one value for each switch that is connecting
	entriesRepaired uint64        // guarded by mu
	staleFlows      atomic.Int64  // removed from switches because the store lacks them
}

func (pool *workerPool) run(ctx context.Context) {
	var group sync.WaitGroup
	defer group.Wait()
	pool.roster.added.Serve(ctx, func() time.Duration {
		pool.mu.Lock()
		defer pool.mu.Unlock()
		for _, n := range pool.network.nodes {
			if n.stopWorker == nil {
				own, stop := context.WithCancel(ctx)
				n.stopWorker = stop
				group.Go(func() { (&worker{workerPool: pool, node: n}).run(own) })
			}
		}
		return 0
	})
}

// worker is the goroutine that keeps one switch connected and holding its rules. It
// alone writes rules to that switch, so a slow switch holds up no other.
type worker struct {
	*workerPool
	node *node
	// floodsDropped is the switch's own count, as last read; nil before that.
	floodsDropped *uint64
}

func (w *worker) run(ctx context.Context) {
	for backoff := firstBackoff; ; backoff = min(2*backoff, lastBackoff) {
		began := time.Now()
		connected, err := w.connectAndServe(ctx)
		if ctx.Err() != nil {
			return
		}
		if connected && time.Since(began) > lastBackoff {
			backoff = firstBackoff
		}
		w.noteFailure(err, connected)
		if !wake.Sleep(ctx, jitter(backoff)) {
			return
		}
	}
}

// jitter spreads work that all switches would otherwise do at once.
func jitter(d time.Duration) time.Duration { return d*3/4 + rand.N(d/2+1) }

func (w *worker) noteFailure(err error, hadConnected bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	n := w.node
	if n.problem != err.Error() {
		n.problem = err.Error()
		w.out.log.Warn("switch not connected", "switch", n.Name, "error", err)
		w.out.events.send("switch", n.Name, "disconnected", n.problem)
	}
	n.attempted, n.failing = true, !hadConnected
	w.out.reconcile.Notify()
	w.mu.notifyLocked()
}

func (w *worker) connect(ctx context.Context) (Session, error) {
	if !w.node.failing { // only this goroutine writes it
		select {
		case w.connectSlots <- struct{}{}:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		release := sync.OnceFunc(func() { <-w.connectSlots })
		defer release()
		defer time.AfterFunc(maxSlotTime, release).Stop()
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	return w.node.driver.Connect(ctx, w.config.Term, &switchEvents{w, map[packetInSource]*rate.Limiter{}})
}

func (w *worker) connectAndServe(ctx context.Context) (connected bool, err error) {
	n := w.node
	defer w.network.monitor.Detach(n.index)
	w.mu.Lock()
	n.reported.listing = nil
	w.mu.Unlock()
	session, err := w.connect(ctx)
	if err != nil {
		return false, err
	}

	w.mu.Lock()
	if n.attempted {
		w.out.log.Info("switch connected", "switch", n.Name)
	}
	n.session, n.problem, n.failing, n.auditDue = session, "", false, true
	w.takeListingLocked()
	w.network.noteReachChanged()
	n.work.Notify()
	w.out.events.send("switch", n.Name, "connected", "")
	w.mu.notifyLocked()
	w.mu.Unlock()

	err = w.serve(ctx, session)

	w.mu.Lock()
	n.session, n.writingSince = nil, time.Time{}
	w.network.noteReachChanged()
	w.mu.Unlock()
	_ = session.Close() // the reason it ended is err
	return true, err
}

// serve writes to a switch until the session fails. Any failure but a refusal
// leaves the switch's state unknown, which the next session's Sync mends.
func (w *worker) serve(ctx context.Context, session Session) error {
	n := w.node
	audit := time.NewTimer(w.config.Timing.AuditInterval)
	defer audit.Stop()
	for first := true; ; first = false {
		notified := n.work.Count()
		w.mu.Lock()
		next := w.nextWriteLocked(first)
		w.mu.Unlock()

		if next != nil {
			took, err := w.perform(ctx, session, next)
			if err != nil {
				return err
			}
			if next.isSync {
				w.countFloodsDropped(ctx, session)
				audit.Reset(jitter(max(w.config.Timing.AuditInterval, auditShare*took)))
			}
			if first {
				w.network.monitor.Attach(n.index, session.Send)
				w.mu.Lock()
				w.auto.SwitchConnected(n.index)
				w.mu.Unlock()
			}
			continue
		}

		n.work.Handled(notified)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-session.Done():
			return fmt.Errorf("the connection ended: %w", session.Err())
		case <-n.work.Pending():
		case <-audit.C:
			w.mu.Lock()
			n.auditDue = true
			w.mu.Unlock()
		}
	}
}

// countFloodsDropped counts what the switch's storm control has dropped since it was last asked.
func (w *worker) countFloodsDropped(ctx context.Context, session Session) {
	counter, ok := session.(FloodCounter)
	if !ok || !w.node.floods {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, switchTimeout)
	defer cancel()
	total, err := counter.FloodsDropped(ctx)
	if err != nil {
		return // the next audit counts them
	}
	if last := w.floodsDropped; last != nil && total > *last {
		w.out.drops.Add(drops.StormControl, total-*last, w.node.Name)
	}
	w.floodsDropped = &total
}
