package controller

import (
	"context"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/discovery"
	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/internal/wake"
)

const (
	// quietPeriod is how long no port must have come or gone for discovery to
	// count as over.
	quietPeriod = 500 * time.Millisecond
	// maxQuietWait is how long to wait for that at most.
	maxQuietWait = 10 * time.Second
	// replanBatchSize is how many flows are planned between two looks at the links.
	replanBatchSize = 256
)

// reconciler is the goroutine that turns what is known into what the switches should
// hold. It alone makes models, replans flows, opens ports, migrates link IDs and
// changes the tree of floods and the detours.
type reconciler struct {
	mu         *stateLock
	out        *outputs
	network    *network
	models     *models
	flows      *flowTable
	hosts      *hostTable
	planner    *flowPlanner
	opener     *portOpener
	migration  *migration
	fragments  *fragmentRules
	flooding   *flooding
	protection *protection
	roster     *roster

	attemptedAt   time.Time // when every switch had been tried once
	flowsRepaired uint64
}

func (r *reconciler) run(ctx context.Context) {
	defer r.migration.allocator.Wait()
	defer r.protection.planner.Wait()
	r.out.reconcile.Serve(ctx, func() time.Duration {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.reconcileLocked(ctx)
	})
}

// reconcileLocked does all the work there is, and returns how soon to look again.
func (r *reconciler) reconcileLocked(ctx context.Context) (wait time.Duration) {
	// Each batch of flows is planned on the latest model, so a failure does not wait
	// behind background work.
	for more := true; more && ctx.Err() == nil; {
		r.takeLinkEventsLocked()
		if r.network.modelStale {
			if err := r.updateModelLocked(); err != nil {
				r.out.log.Error("cannot plan", "error", err)
				return time.Second
			}
		}
		r.flooding.advance()
		r.protection.advance()
		more = r.replanBatchLocked()
		r.fragments.update()
		wait = r.opener.advance()
	}
	r.network.wakeDeferred()
	wait = wake.Sooner(wait, r.network.expireLinkRules(r.isStillNeededLocked))
	removed, removalWait := r.roster.finishRemovals()
	if removed {
		r.mu.notifyLocked()
	}
	wait = wake.Sooner(wait, removalWait)
	wait = wake.Sooner(wait, r.migration.advance())
	wait = wake.Sooner(wait, r.finishStartupLocked())
	wait = wake.Sooner(wait, r.flooding.advance())
	r.protection.advance()
	wait = wake.Sooner(wait, r.network.expireSuspicions())
	return wake.Sooner(wait, r.migration.confirmIDs())
}

// isStillNeededLocked reports whether a link that is down still carries frames, by its detour or
// because it is only retired, and some ingress may still be sending frames toward it.
func (r *reconciler) isStillNeededLocked(l *link) bool {
	if !r.protection.isActive(l) && !l.isRetired() || l.a.node.session == nil && l.b.node.session == nil {
		return false
	}
	idsA, idsB := r.models.idsOf(l.a), r.models.idsOf(l.b)
	crosses := func(rt *route) bool {
		return !rt.noDetour && (rt.matches(idsA) && rt.visits(l.a.node) || rt.matches(idsB) && rt.visits(l.b.node))
	}
	return r.flooding.next != nil || slices.ContainsFunc(r.network.outdatedSenders(), func(n *node) bool { return n.mayHold(crosses) })
}

// waitsForWritesLocked reports whether a write to a switch may let the reconciler go on.
func (r *reconciler) waitsForWritesLocked() bool {
	return !r.opener.isIdle() || r.migration.stage != steady || r.flooding.next != nil || !r.network.discovered ||
		r.protection.waitsToBegin()
}

// takeLinkEventsLocked applies what the monitor has seen.
func (r *reconciler) takeLinkEventsLocked() {
	for _, event := range r.network.monitor.Events() {
		switch l := r.network.linkAt(event.Link); {
		case event.Kind == discovery.Found:
			r.linkFoundLocked(event.Link, l)
		case l == nil:
		case event.Kind == discovery.Alive:
			r.network.setLinkState(l, LinkUp, "")
		case event.Kind == discovery.Lost:
			r.network.linkLost(l, event.Reason)
			r.protection.linkLost(l)
		case event.Kind == discovery.Suspected:
			r.protection.linkSuspected(l)
		case event.Kind == discovery.Answered:
			r.protection.linkAnswered(l)
		case event.Kind == discovery.Measured:
			r.network.linkMeasured(l, event.Passed)
		}
	}
}

// linkFoundLocked takes a link that a probe has crossed; l is nil when it is new. A new
// link takes the place of whatever its ports had, unless a host is declared on one.
func (r *reconciler) linkFoundLocked(id discovery.Link, l *link) {
	ends := [2]discovery.End{id.A, id.B}
	for _, end := range ends {
		at := r.network.locate(end)
		if p := at.port(); at == r.hosts.reserved || p != nil && p.isPinned() {
			r.network.monitor.Forget(end) // it is found again when the port is free
			return
		} else if l == nil && (at.isForTunnel() || at.node.isRetired) {
			r.network.monitor.ForgetLink(id)
			return
		}
	}
	if l == nil {
		for _, end := range ends {
			if p := r.network.locate(end).port(); p != nil && p.link != nil {
				r.network.removeLink(p.link)
			} else if p != nil {
				r.hosts.evict(p)
			}
		}
		l = r.network.addLink(id)
	}
	r.network.linkFound(l)
}

// updateModelLocked makes the next model. It releases the lock for the slow part.
func (r *reconciler) updateModelLocked() error {
	ids, spare, swap := r.models.current.ids, r.models.spare, r.migration.stage == swapping
	m := r.network.draftModel(r.models.current)

	r.mu.Unlock()
	if swap {
		ids, spare = spare, ids
	}
	if m.portsChanged() {
		ids = ids.Extend(m.network)
		if spare != nil {
			spare = spare.Extend(m.network)
		}
	}
	err := m.complete(ids)
	r.mu.Lock()

	if err != nil {
		r.network.portsChanged, r.network.modelStale = true, true
		return err
	}
	if m.portsChanged() {
		r.planner.enqueueOnRemovedLinks()
	}
	r.models.spare = spare
	r.adoptLocked(m)
	if swap {
		r.migration.swapped()
	}
	r.flows.queue.groupByIngress()
	if m.portsChanged() || swap {
		r.out.unsaved.revise(record.IDsKey)
	}
	return nil
}

// adoptLocked makes m the current model, and queues the flows that the difference affects.
func (r *reconciler) adoptLocked(m *model) {
	before := r.models.current
	r.models.current = m
	added, closed, opened := m.markPorts()
	r.protection.modelChanged(added, closed, opened, before != nil && len(before.network.Links) != len(m.network.Links))
	for _, p := range added {
		r.opener.add(p)
		r.planner.enqueueMatching(p, false)
	}
	for _, p := range closed {
		r.planner.enqueueMatching(p, !p.state.isGone())
	}
	r.planner.enqueueImprovable(opened)
	r.mu.notifyLocked()
}

// replanBatchLocked plans the next queued flows, and reports whether there were any.
// It releases the lock while it plans.
func (r *reconciler) replanBatchLocked() bool {
	flows, ok := r.flows.queue.take(replanBatchSize)
	if !ok {
		return false
	}
	jobs := make([]*job, len(flows))
	for i, f := range flows {
		jobs[i] = r.planner.newJob(f.checkedSpec)
		if !f.improvable && !f.repairing {
			jobs[i].prior = f.route
		}
		f.improvable = false
	}

	r.mu.Unlock()
	runJobs(jobs, r.planner.observer)
	r.mu.Lock()

	for i, f := range flows {
		if f.removed || f.checkedSpec != jobs[i].spec {
			continue // a request got there first
		}
		if !sameRule(f.route, jobs[i].route) {
			r.flows.markUnsaved(f)
			if f.repairing {
				r.flowsRepaired++
			}
		}
		f.repairing = false
		r.planner.finish(f, jobs[i])
	}
	r.mu.notifyLocked()
	return true
}

// finishStartupLocked marks the end of start-up, and returns how soon to look again.
func (r *reconciler) finishStartupLocked() time.Duration {
	nw := r.network
	if nw.discovered {
		return 0
	}
	if r.attemptedAt.IsZero() {
		if !nw.allAttempted() {
			return 0 // the switch's worker wakes the reconciler
		}
		r.attemptedAt = time.Now()
	}
	quiet := min(time.Since(r.attemptedAt), time.Since(nw.changedAt)) >= quietPeriod
	idle := r.opener.isIdle() && !nw.modelStale && r.migration.isIdle()
	if nw.discovered = quiet && idle && nw.isSettled() || time.Since(r.attemptedAt) >= maxQuietWait; nw.discovered {
		return 0
	}
	return quietPeriod / 10
}
