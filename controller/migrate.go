package controller

import (
	"slices"
	"sync"
	"time"

	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/planner"
)

// stage is how far the move to new link IDs has come. The stages follow each other
// in this order, and then begin again. A step that changes the switches waits for
// the store, so that a restart never finds headers without their tables.
type stage int

const (
	steady     stage = iota
	allocating       // the next IDs are being worked out
	installing       // they are the spare, and go into the switches beside those in use
	swapping         // the next model changes the two over
	moving           // the spare is the old IDs, which flows are leaving
	draining         // packets with old headers are on their way out
)

// migration moves a fabric that has outgrown its link IDs to new ones, in
// other tables, without losing a packet.
type migration struct {
	out        *outputs
	network    *network
	models     *models
	flows      *flowTable
	protection *protection

	stage stage
	since time.Time // when draining began; or, when steady, when new IDs became due

	// provisional is true from a fresh start until its discovery is over. Ports get
	// IDs one by one, in the order that they are found, which differs from run to run.
	// So those IDs are then replaced by the ones that the whole network calls for.
	provisional bool
	// allocatedFor is the portsEpoch of the model that the latest IDs were made for.
	allocatedFor uint64
	// swappedAt is the first epoch with the new IDs.
	swappedAt uint64

	// Allocating is slow, so a goroutine does it, and sends its result here.
	allocated chan *planner.Allocation
	allocator sync.WaitGroup
}

// advance takes the next step if it can, and returns how soon to look again.
func (m *migration) advance() time.Duration {
	switch m.stage {
	case steady:
		return m.startIfDue()
	case allocating:
		select {
		case next := <-m.allocated:
			// Ports may have come or gone meanwhile.
			m.models.spare, m.stage = next.Extend(m.models.current.network), installing
			m.rewritePorts()
		default:
			return maxQuietWait // the allocator wakes the reconciler sooner
		}
	case installing:
		if m.out.unsaved.allRevisionsSaved() && m.portsWritten() {
			m.stage = swapping
			m.network.invalidateModel()
		}
	case swapping:
	case moving:
		if m.out.unsaved.allRevisionsSaved() && m.flowsMoved() {
			m.stage, m.since = draining, time.Now()
			return drainTime
		}
	case draining:
		wait := ruleHoldTime
		if m.flows.len() == 0 {
			wait = drainTime
		}
		if left := wait - time.Since(m.since); left > 0 {
			return left
		}
		m.models.spare, m.stage, m.since = nil, steady, time.Time{}
		m.rewritePorts()
	}
	return 0
}

// usesFirstTables reports whether the IDs in use begin at table 0, as those of
// [planner.Allocate] do.
func (m *migration) usesFirstTables() bool { return m.models.current.ids.Tables()[0].Number == 0 }

// hasPlannedIDs reports whether the IDs in use are those of [planner.Allocate] for
// the network as it is.
func (m *migration) hasPlannedIDs() bool {
	return m.allocatedFor == m.models.current.portsEpoch && m.usesFirstTables()
}

func (m *migration) isDue() bool {
	return m.models.current.ids.Outgrown() || m.provisional && !m.hasPlannedIDs()
}

// isIdle reports whether no migration is under way or due.
func (m *migration) isIdle() bool { return m.stage == steady && !m.isDue() }

// confirmIDs ends the provisional time, after which ports keep their IDs. That is
// when every switch has been heard, or sooner when flows have come to rely on the
// IDs. It returns how soon to look again.
func (m *migration) confirmIDs() time.Duration {
	if !m.provisional || !m.network.discovered || m.stage != steady {
		return 0
	}
	if inUse := m.flows.len() > 0 && m.allocatedFor != 0 && m.usesFirstTables(); !inUse {
		if !m.hasPlannedIDs() || slices.ContainsFunc(m.network.nodes, func(n *node) bool { return !n.synced }) {
			return 0
		}
		if left := quietPeriod - time.Since(m.network.changedAt); left > 0 {
			return left
		}
	}
	m.provisional = false
	m.out.unsaved.revise(record.IDsKey)
	return 0
}

// startIfDue begins a migration once the network has stopped changing, so that one
// is enough. It returns how soon to look again.
func (m *migration) startIfDue() time.Duration {
	m.confirmIDs()
	current := m.models.current
	if !m.isDue() {
		m.since = time.Time{}
		return 0
	}
	if !current.ids.Outgrown() && !m.network.allAttempted() {
		return 0 // the switch's worker wakes the reconciler
	}
	if m.since.IsZero() {
		m.since = time.Now()
	}
	if left := min(quietPeriod-time.Since(m.network.changedAt), maxQuietWait-time.Since(m.since)); left > 0 {
		return left
	}
	allocated := make(chan *planner.Allocation, 1)
	m.stage, m.allocatedFor, m.allocated = allocating, current.portsEpoch, allocated
	m.allocator.Go(func() {
		allocated <- current.ids.Successor(current.network)
		m.out.reconcile.Notify()
	})
	return maxQuietWait
}

// swapped moves every flow to the new IDs, which the current model is the first to have.
func (m *migration) swapped() {
	m.stage, m.swappedAt = moving, m.models.current.epoch
	m.protection.idsChanged()
	for f := range m.flows.all() {
		m.flows.queue.add(f, background)
	}
	if m.flows.len() > 0 {
		m.out.log.Info("moving flows to new link IDs", "flows", m.flows.len())
	}
	reason := "the fabric had outgrown its link IDs"
	if m.provisional {
		reason = "the link IDs were planned for the network that was discovered"
	}
	m.out.events.send("ids", "", "renewed", reason)
}

// rewritePorts has the spare IDs put into, or taken out of, the store and the switches.
func (m *migration) rewritePorts() {
	for _, p := range m.models.current.ports {
		p.markDirty()
	}
	m.out.unsaved.revise(record.IDsKey)
}

// portsWritten reports whether every switch that packets can reach holds its
// ports' latest rules.
func (m *migration) portsWritten() bool {
	for _, n := range m.network.nodes {
		if (n.session == nil || len(n.dirtyPorts) > 0) && !m.network.canIgnore(n) {
			return false
		}
	}
	return true
}

// flowsMoved reports whether no switch can still send a header of the old IDs.
func (m *migration) flowsMoved() bool {
	if !m.flows.queue.isEmpty() || !m.protection.isWritten() {
		return false
	}
	isOld := func(r *route) bool { return r.checked < m.swappedAt }
	return !slices.ContainsFunc(m.network.outdatedSenders(), func(n *node) bool { return n.mayHold(isOld) && !m.network.canIgnore(n) })
}

func (m *migration) record() record.IDs {
	return record.IDs{
		Current:     (*record.Allocation)(m.models.current.ids),
		Spare:       (*record.Allocation)(m.models.spare),
		Swapped:     m.stage >= moving,
		Provisional: m.provisional,
	}
}

// restore takes up a migration that a restart interrupted, if there was one.
func (m *migration) restore(stored record.IDs) {
	m.provisional = stored.Provisional
	m.out.unsaved.revise(record.IDsKey)
	if stored.Spare == nil {
		return
	}
	m.models.spare, m.stage = (*planner.Allocation)(stored.Spare).Extend(m.models.current.network), installing
	if stored.Swapped {
		m.stage, m.swappedAt = moving, m.models.current.epoch
	}
	m.rewritePorts()
}
