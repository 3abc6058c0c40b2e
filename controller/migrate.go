package controller

import (
	"slices"
	"sync"
	"time"

	"github.com/yesno-sdn/yesno/planner"
)

// stage is how far the move to a new allocation has come. Each step waits for
// the store, so that a restart never finds headers without their tables.
type stage int

const (
	steady     stage = iota
	allocating       // the successor is being worked out
	installing       // the spare is the successor, going in beside the IDs in use
	swapping         // the next model changes the two over
	moving           // the spare is the old allocation, which flows are leaving
	draining         // packets with old headers are on their way out
)

// migration moves a fabric that has outgrown its link IDs to new ones, in
// other tables, without losing a packet.
type migration struct {
	stage stage
	since time.Time // of draining; or, when steady, of being outgrown
	spare *planner.Allocation

	// provisional is true from a fresh start until its discovery is over. Ports get
	// IDs one by one, in the order that they are found, which differs from run to run.
	// So those IDs are then replaced by the ones that the whole network calls for.
	provisional bool
	// allocatedFor is the model's shape that the latest allocation was made for.
	allocatedFor uint64

	successor *planner.Allocation // the result of allocating
	swappedAt uint64              // the first epoch with the new IDs
	work      sync.WaitGroup
}

// migrate takes the next step if it can, and returns how soon to look again.
func (c *Controller) migrate() time.Duration {
	m := &c.migration
	switch m.stage {
	case steady:
		return c.startMigration()
	case allocating:
		if m.successor == nil {
			return restless // the work rings
		}
		// Ports may have come or gone meanwhile.
		m.spare, m.successor, m.stage = m.successor.Extend(c.model.network), nil, installing
		c.touchAllPorts()
	case installing:
		if c.saved == c.revision && c.portsWritten() {
			m.stage = swapping
			c.reopen()
		}
	case swapping:
	case moving:
		if c.saved == c.revision && c.flowsMoved() {
			m.stage, m.since = draining, time.Now()
			return drainTime
		}
	case draining:
		wait := linger
		if len(c.flows) == 0 {
			wait = drainTime
		}
		if left := wait - time.Since(m.since); left > 0 {
			return left
		}
		m.spare, m.stage, m.since = nil, steady, time.Time{}
		c.touchAllPorts()
	}
	return 0
}

// hasPlannedIDs reports whether the IDs in use are those of [planner.Allocate] for
// the network as it is, which begin at table 0.
func (c *Controller) hasPlannedIDs() bool {
	return c.migration.allocatedFor == c.model.shape && c.model.ids.Tables()[0].Number == 0
}

// needsNewIDs reports whether a migration is due.
func (c *Controller) needsNewIDs() bool {
	return c.model.ids.Outgrown() || c.migration.provisional && !c.hasPlannedIDs()
}

// confirmIDs ends the provisional time, after which ports keep their IDs. That is
// when every switch has been heard, or sooner when flows have come to rely on the
// IDs. It returns how soon to look again.
func (c *Controller) confirmIDs() time.Duration {
	m := &c.migration
	if !m.provisional || !c.ready || m.stage != steady {
		return 0
	}
	if inUse := len(c.flows) > 0 && m.allocatedFor != 0 && c.model.ids.Tables()[0].Number == 0; !inUse {
		if !c.hasPlannedIDs() || slices.ContainsFunc(c.nodes, func(n *node) bool { return !n.synced }) {
			return 0
		}
		if left := quietPeriod - time.Since(c.changedAt); left > 0 {
			return left
		}
	}
	m.provisional = false
	c.revise(idsKey)
	return 0
}

func (c *Controller) startMigration() time.Duration {
	c.confirmIDs()
	m, model := &c.migration, c.model
	if !c.needsNewIDs() {
		m.since = time.Time{}
		return 0
	}
	if !model.ids.Outgrown() && slices.ContainsFunc(c.nodes, func(n *node) bool { return !n.tried }) {
		return 0 // its worker rings
	}
	if m.since.IsZero() {
		m.since = time.Now()
	}
	if left := min(quietPeriod-time.Since(c.changedAt), restless-time.Since(m.since)); left > 0 {
		return left
	}
	m.stage, m.allocatedFor = allocating, model.shape
	m.work.Go(func() {
		successor := model.ids.Successor(model.network)
		c.mu.Lock()
		defer c.mu.Unlock()
		m.successor = successor
		c.reconciler.ring()
	})
	return restless
}

// swapped moves every flow to the model's new IDs.
func (c *Controller) swapped() {
	c.migration.stage, c.migration.swappedAt = moving, c.model.epoch
	for _, f := range c.flows {
		c.enqueue(f, background)
	}
	if len(c.flows) > 0 {
		c.log.Info("moving flows to new link IDs", "flows", len(c.flows))
	}
	reason := "the fabric had outgrown its link IDs"
	if c.migration.provisional {
		reason = "the link IDs were planned for the network that was discovered"
	}
	c.events.send("ids", "", "renewed", reason)
}

func (c *Controller) touchAllPorts() {
	for _, p := range c.model.ports {
		p.touch()
	}
	c.revise(idsKey)
}

// portsWritten reports whether every switch that packets can reach holds its
// ports' latest rules.
func (c *Controller) portsWritten() bool {
	for _, n := range c.nodes {
		if (n.session == nil || len(n.dirtyPorts) > 0) && !n.cutOff() {
			return false
		}
	}
	return true
}

func (c *Controller) flowsMoved() bool {
	if len(c.queues[urgent])+len(c.queues[background]) > 0 {
		return false
	}
	old := func(r *route) bool { return r.checked < c.migration.swappedAt }
	return !slices.ContainsFunc(c.laggingSenders(), func(n *node) bool { return n.mayHold(old) })
}
