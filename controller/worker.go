package controller

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

const (
	firstBackoff   = 50 * time.Millisecond
	lastBackoff    = 2 * time.Second
	connectTimeout = 15 * time.Second
	// So many switches connect at a time. One that does not answer gives up its
	// turn after longestTurn, and needs none to try again.
	connectTurns = 64
	longestTurn  = 500 * time.Millisecond
	// A write has writeTimeout, and timeoutPerRule more for each rule in it.
	writeTimeout   = 10 * time.Second
	timeoutPerRule = time.Millisecond
	// maxWrite bounds the flow rules of one change, and so how long the next waits.
	maxWrite = 10_000
	// auditShare keeps a switch that is slow to read from spending more than one
	// part in so many on audits.
	auditShare = 50
)

// drive keeps one switch connected and holding its rules until ctx ends. Only
// this goroutine waits for the switch.
func (c *Controller) drive(ctx context.Context, n *node) {
	for backoff := firstBackoff; ; backoff = min(2*backoff, lastBackoff) {
		began := time.Now()
		connected, err := c.connectAndServe(ctx, n)
		if ctx.Err() != nil {
			return
		}
		if connected && time.Since(began) > lastBackoff {
			backoff = firstBackoff
		}

		c.mu.Lock()
		if n.problem != err.Error() {
			n.problem = err.Error()
			c.log.Warn("switch not connected", "switch", n.Name, "error", err)
			c.events.send("switch", n.Name, "disconnected", n.problem)
		}
		n.tried, n.failing = true, !connected
		c.reconciler.ring()
		c.notify()
		c.mu.Unlock()

		if !sleep(ctx, jitter(backoff)) {
			return
		}
	}
}

// jitter spreads work that all switches would otherwise do at once.
func jitter(d time.Duration) time.Duration { return d*3/4 + rand.N(d/2+1) }

// connect takes one of a few turns. Connecting to hundreds of switches at once
// makes every attempt slow, and on a busy machine they then all time out.
func (c *Controller) connect(ctx context.Context, n *node) (Session, error) {
	if !n.failing { // only this goroutine writes it
		select {
		case c.turns <- struct{}{}:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		giveBack := sync.OnceFunc(func() { <-c.turns })
		defer giveBack()
		defer time.AfterFunc(longestTurn, giveBack).Stop()
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	return n.driver.Connect(ctx, c.config.Term, c.newReceiver(n))
}

func (c *Controller) connectAndServe(ctx context.Context, n *node) (connected bool, err error) {
	defer c.monitor.Detach(n.index)
	c.mu.Lock()
	n.listing = nil
	c.mu.Unlock()
	session, err := c.connect(ctx, n)
	if err != nil {
		return false, err
	}

	c.mu.Lock()
	if n.tried {
		c.log.Info("switch connected", "switch", n.Name)
	}
	n.session, n.problem, n.failing, n.audit = session, "", false, true
	c.takeListing(n)
	n.worker.ring()
	c.events.send("switch", n.Name, "connected", "")
	c.notify()
	c.mu.Unlock()

	err = c.serve(ctx, n, session)

	c.mu.Lock()
	n.session, n.writingSince = nil, time.Time{}
	c.mu.Unlock()
	_ = session.Close() // the reason it ended is err
	return true, err
}

// serve writes to a switch until the session fails. Any failure but a refusal
// leaves the switch's state unknown, which the next session's Sync mends.
func (c *Controller) serve(ctx context.Context, n *node, session Session) error {
	audit := time.NewTimer(c.config.Timing.AuditInterval)
	defer audit.Stop()
	for first := true; ; first = false {
		rung := n.worker.rung.Load()
		c.mu.Lock()
		w := c.nextWrite(n, first)
		c.mu.Unlock()

		if w != nil {
			took, err := c.perform(ctx, session, w)
			if err != nil {
				return err
			}
			if w.whole {
				audit.Reset(jitter(max(c.config.Timing.AuditInterval, auditShare*took)))
			}
			if first {
				c.monitor.Attach(n.index, session.Send)
				c.greet(n)
			}
			continue
		}

		n.worker.answered.Store(rung)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-session.Done():
			return fmt.Errorf("the connection ended: %w", session.Err())
		case <-n.worker.wake:
		case <-audit.C:
			c.mu.Lock()
			n.audit = true
			c.mu.Unlock()
		}
	}
}

// write is one call of Sync or Apply, with the state that its rules came from.
type write struct {
	node  *node
	whole bool
	// repairs means that the switch should need no change, so any is a repair.
	repairs bool
	rules   Rules
	ports   []portWrite
	entries []entryWrite
}

type portWrite struct {
	number  uint32
	port    *port // nil when it is gone
	changes uint64
	hasRule bool
}

type entryWrite struct {
	entry   *entry
	changes uint64
	route   *route
}

// nextWrite returns what the switch needs, or nil. Changed flows go before an
// audit, which takes longer.
func (c *Controller) nextWrite(n *node, first bool) *write {
	w := &write{node: n, whole: first || n.audit && len(n.dirtyEntries) == 0}
	var entries []*entry
	if w.whole {
		w.repairs = n.programmed && (first || len(n.dirtyPorts) == 0)
		n.audit, n.dirtyEntries = false, nil
		for number := range n.ports {
			n.dirtyPorts[number] = struct{}{}
		}
		entries = make([]*entry, 0, len(n.entries))
		for _, e := range n.entries {
			entries = append(entries, e)
		}
	} else {
		entries = n.dirtyEntries[:min(len(n.dirtyEntries), maxWrite)]
		n.dirtyEntries = n.dirtyEntries[len(entries):]
		if len(entries)+len(n.dirtyPorts) == 0 {
			n.dirtyEntries = nil
			return nil
		}
	}

	// Ports stay dirty until they are written, which migration relies on.
	for number := range n.dirtyPorts {
		p := portWrite{number: number, port: n.ports[number]}
		if p.port != nil {
			p.changes = p.port.changes
		}
		var rule PortRule
		if rule, p.hasRule = c.rule(p.port); p.hasRule {
			w.rules.Ports = append(w.rules.Ports, rule)
		} else if !w.whole && !n.lacks(number) {
			w.rules.RemovedPorts = append(w.rules.RemovedPorts, number)
		}
		w.ports = append(w.ports, p)
	}
	slices.SortFunc(w.rules.Ports, func(a, b PortRule) int { return int(a.Port) - int(b.Port) })

	w.entries, w.rules.Flows = make([]entryWrite, len(entries)), make([]FlowRule, 0, len(entries))
	for i, e := range entries {
		e.dirty, e.sent = false, true
		w.entries[i] = entryWrite{e, e.changes, e.want}
		if e.want != nil {
			w.rules.Flows = append(w.rules.Flows, FlowRule{Key: e.key, Headers: e.want.headers})
		} else if !w.whole {
			w.rules.RemovedFlows = append(w.rules.RemovedFlows, e.key)
		}
	}
	n.writingSince = time.Now()
	return w
}

func (c *Controller) perform(ctx context.Context, session Session, w *write) (took time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout+time.Duration(len(w.entries))*timeoutPerRule)
	defer cancel()
	began, written := time.Now(), 0
	if w.whole {
		written, err = session.Sync(ctx, w.rules)
	} else {
		err = session.Apply(ctx, w.rules)
	}
	took = time.Since(began)
	if c.config.Observer != nil && (!w.whole || written > 0 || err != nil) {
		c.config.Observer.Wrote(took, err)
	}
	refused, isRefusal := errors.AsType[Refused](err)
	if err != nil && !isRefusal {
		return took, fmt.Errorf("a write failed: %w", err)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if w.repairs && written > 0 && !isRefusal {
		c.entriesRepaired += uint64(written)
		c.log.Warn("switch repaired", "switch", w.node.Name, "entries", written)
	}
	if isRefusal && !w.whole {
		c.log.Warn("switch refused flows", "switch", w.node.Name, "error", refused)
	}
	c.written(w, refused)
	return took, nil
}

// written takes the switch's answer to a write.
func (c *Controller) written(w *write, refused Refused) {
	n := w.node
	n.writingSince, n.tried, n.unread = time.Time{}, true, false
	if !n.synced {
		n.synced, c.changedAt = true, time.Now() // its links are about to be found
	}
	n.programmed = n.programmed || len(w.rules.Ports) > 0
	for _, sent := range w.ports {
		if p := n.ports[sent.number]; p == sent.port && (p == nil || p.changes == sent.changes) {
			delete(n.dirtyPorts, sent.number)
			if sent.hasRule {
				c.portWritten(p)
			} else {
				c.portEmptied(n, sent.number)
			}
		}
	}
	for _, sent := range w.entries {
		c.entryWritten(sent.entry, sent.changes, sent.route, refused[sent.entry.key])
	}
	for key, cause := range refused {
		// New ports can make a flow unworkable that the switch took earlier.
		if e := n.entries[key]; e != nil && e.written {
			c.entryWritten(e, e.changes, e.want, cause)
		}
	}
	if len(w.rules.RemovedFlows)+len(w.rules.RemovedPorts) > 0 {
		// There may be room now.
		for e := range n.behind {
			if e.refusal != nil && e.want != nil {
				e.touch()
			}
		}
	}
	if len(c.gated) > 0 || c.migration.stage != steady || !c.ready {
		c.reconciler.ring()
	}
	c.notify()
}
