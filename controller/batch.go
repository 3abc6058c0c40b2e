package controller

import (
	"context"
	"errors"
	"slices"

	"github.com/yesno-sdn/yesno/internal/record"
)

// Change says what a write did to one flow or host.
type Change string

// The changes.
const (
	Created   Change = "created"
	Replaced  Change = "replaced"
	Unchanged Change = "unchanged"
)

// batch is a request to create or replace flows, all or none.
type batch struct {
	// specs returns what is asked for. It is called with the state lock held.
	specs   func() ([]FlowSpec, error)
	replace bool
	dryRun  bool
	// version is what the first flow must have, if not "".
	version string
	// single leaves "flows[0]" out of the paths of errors.
	single bool

	items  []batchItem
	groups groupPool
}

type batchItem struct {
	spec   *checkedSpec
	flow   *flow // nil until it is created
	change Change
	job    *job // nil when unchanged
	// The flow's spec and route before the request, or nil for a new flow.
	oldSpec  *checkedSpec
	oldRoute *route
}

// errorAt puts an error at item i of the request.
func (b *batch) errorAt(i int, err error) error {
	if b.single {
		return err
	}
	return within("flows", i, err)
}

func (b *batch) changes() []Change {
	changes := make([]Change, len(b.items))
	for i, item := range b.items {
		changes[i] = item.change
	}
	return changes
}

// batchRunner carries out batches: it checks one under the lock, plans it without,
// stores it, and only then changes the flow table.
type batchRunner struct {
	locks     *locks
	limits    Limits
	flows     *flowTable
	checker   specChecker
	planner   *flowPlanner
	fragments *fragmentRules
	saver     *saver
}

// submit carries out a batch, and returns its flows.
func (r *batchRunner) submit(ctx context.Context, b *batch) ([]Flow, error) {
	err := r.try(ctx, b)
	if _, connecting := errors.AsType[stillConnecting](err); connecting {
		// Wait outside the request lock, so that other requests go on.
		r.locks.state.Lock()
		r.locks.state.awaitLocked(ctx, func() bool { return !slices.ContainsFunc(b.items, batchItem.awaitsConnection) })
		r.locks.state.Unlock()
		err = r.try(ctx, b)
	}
	if connecting, ok := errors.AsType[stillConnecting](err); ok {
		err = connecting.error
	}
	if err != nil {
		return nil, err
	}

	// Most of the answer is made while the switches are being written.
	flows := make([]Flow, len(b.items))
	for i, item := range b.items {
		flows[i] = item.spec.view()
	}
	r.locks.state.Lock()
	defer r.locks.state.Unlock()
	if !b.dryRun {
		waiting := b.items
		r.locks.state.awaitLocked(ctx, func() bool {
			for len(waiting) > 0 && !waiting[0].flow.awaitsSwitch() {
				waiting = waiting[1:]
			}
			return len(waiting) == 0
		})
	}
	for i, item := range b.items {
		if b.dryRun && item.job != nil {
			flows[i].Status = r.planner.plannedStatus(item.job, len(b.items) == 1)
			continue
		}
		if item.flow.checkedSpec != item.spec {
			flows[i] = item.flow.view() // it was unchanged, or another request has changed it since
		}
		flows[i].Status = r.planner.status(item.flow, len(b.items) == 1)
	}
	return flows, nil
}

// stillConnecting wraps the refusal of a flow whose switch is being connected.
type stillConnecting struct{ error }

func (item batchItem) awaitsConnection() bool {
	return item.job != nil && item.job.ingress != nil && item.job.ingress.node.isConnecting()
}

// try makes one attempt at a batch.
func (r *batchRunner) try(ctx context.Context, b *batch) error {
	if !b.dryRun {
		r.locks.request.Lock()
		defer r.locks.request.Unlock()
	}
	r.locks.state.Lock()
	err := r.checkLocked(b)
	r.locks.state.Unlock()
	if err != nil {
		return err
	}

	var jobs []*job
	for _, item := range b.items {
		if item.job != nil {
			jobs = append(jobs, item.job)
		}
	}
	runJobs(jobs, r.planner.observer)
	for i, item := range b.items {
		if err := item.checkPlan(); err != nil {
			return b.errorAt(i, err)
		}
	}
	if b.dryRun || len(jobs) == 0 {
		return nil
	}

	documents := make([]document, len(jobs))
	for i, j := range jobs {
		documents[i] = document{record.FlowKey(j.spec.spec.Name), flowRecord(j.spec, false, j.route)}
	}
	return r.saver.commit(ctx, documents, func() {
		r.flows.groups.last = b.groups.last
		for i := range b.items {
			item := &b.items[i]
			switch item.change {
			case Created:
				item.flow = r.flows.add(item.spec, false)
			case Replaced:
				r.flows.setSpec(item.flow, item.spec)
			case Unchanged:
				continue
			}
			r.planner.finish(item.flow, item.job)
		}
		r.fragments.update()
		r.planner.network.wakeDeferred()
	})
}
