package controller

import (
	"context"
	"time"
)

const (
	// quietPeriod is how long no port must have come or gone for discovery to
	// count as over.
	quietPeriod = 500 * time.Millisecond
	// restless is how long to wait for that at most.
	restless = 10 * time.Second
)

func (c *Controller) reconcile(ctx context.Context) {
	defer c.migration.work.Wait()
	var triedAt time.Time
	c.reconciler.serve(ctx, func() time.Duration {
		c.mu.Lock()
		defer c.mu.Unlock()
		// Each batch of flows is planned on the latest news, so a failure does not
		// wait behind background work.
		var wait time.Duration
		for ctx.Err() == nil {
			c.takeLinkEvents()
			if c.remodel {
				if err := c.updateModel(); err != nil {
					c.log.Error("cannot plan", "error", err)
					return time.Second
				}
			}
			more := c.replanBatch()
			if wait = c.openGates(); !more {
				break
			}
		}
		wait = sooner(wait, sooner(c.shutLinks(), c.migrate()))
		wait = sooner(wait, c.becomeReady(&triedAt))
		return sooner(wait, c.confirmIDs())
	})
}

// becomeReady marks the end of start-up, and returns how soon to look again.
func (c *Controller) becomeReady(triedAt *time.Time) time.Duration {
	if c.ready {
		return 0
	}
	if triedAt.IsZero() {
		for _, n := range c.nodes {
			if !n.tried {
				return 0 // its worker rings
			}
		}
		*triedAt = time.Now()
	}
	quiet := min(time.Since(*triedAt), time.Since(c.changedAt)) >= quietPeriod
	idle := len(c.gated) == 0 && !c.remodel && c.migration.stage == steady && !c.needsNewIDs()
	if c.ready = quiet && idle && c.switchesSettled() || time.Since(*triedAt) >= restless; c.ready {
		return 0
	}
	return quietPeriod / 10
}

// switchesSettled reports whether every connected switch holds its rules, and
// every link that can be opened has been.
func (c *Controller) switchesSettled() bool {
	for _, n := range c.nodes {
		if !n.tried || n.session != nil && !n.worker.quiet() || n.session == nil && !n.failing {
			return false
		}
	}
	for _, l := range c.links {
		if l.state == LinkPending && l.a.open && l.b.open {
			return false
		}
	}
	return true
}
