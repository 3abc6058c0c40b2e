package controller

import (
	"context"
	"errors"
	"reflect"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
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
	// specs returns what is asked for. It is called with mu held.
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

func (b *batch) place(i int, err error) error {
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

// submit carries out a batch, and returns its flows.
func (c *Controller) submit(ctx context.Context, b *batch) ([]Flow, error) {
	err := c.tryBatch(ctx, b)
	if _, early := errors.AsType[tooEarly](err); early {
		// Wait outside the writing lock, so that other requests go on.
		c.mu.Lock()
		c.await(ctx, func() bool { return !slices.ContainsFunc(b.items, batchItem.isEarly) })
		c.mu.Unlock()
		err = c.tryBatch(ctx, b)
	}
	if early, ok := errors.AsType[tooEarly](err); ok {
		err = early.error
	}
	if err != nil {
		return nil, err
	}

	// Most of the answer is made while the switches are being written.
	flows := make([]Flow, len(b.items))
	for i, item := range b.items {
		flows[i] = item.spec.view()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !b.dryRun {
		waiting := b.items
		c.await(ctx, func() bool {
			for len(waiting) > 0 && !waiting[0].flow.inTransit() {
				waiting = waiting[1:]
			}
			return len(waiting) == 0
		})
	}
	for i, item := range b.items {
		if b.dryRun && item.job != nil {
			flows[i].Status = c.plannedStatus(item.job, len(b.items) == 1)
			continue
		}
		if item.flow.checkedSpec != item.spec {
			flows[i] = item.flow.view() // it was unchanged, or another request has changed it since
		}
		flows[i].Status = c.flowStatus(item.flow, len(b.items) == 1)
	}
	return flows, nil
}

// inTransit reports whether a connected switch has yet to answer for the flow.
func (f *flow) inTransit() bool { return f.entry != nil && f.entry.inTransit() }

func (e *entry) inTransit() bool { return !e.written && e.refusal == nil && e.node.session != nil }

// tooEarly wraps the refusal of a flow whose switch is being connected.
type tooEarly struct{ error }

func (item batchItem) isEarly() bool {
	if item.job == nil || item.job.ingress == nil {
		return false
	}
	return item.job.ingress.node.session == nil && !item.job.ingress.node.failing
}

func (c *Controller) tryBatch(ctx context.Context, b *batch) error {
	if !b.dryRun {
		c.writing.Lock()
		defer c.writing.Unlock()
	}
	c.mu.Lock()
	err := c.checkBatch(b)
	c.mu.Unlock()
	if err != nil {
		return err
	}

	var jobs []*job
	for _, item := range b.items {
		if item.job != nil {
			jobs = append(jobs, item.job)
		}
	}
	c.runJobs(jobs)
	for i, item := range b.items {
		if err := item.checkPlan(); err != nil {
			return b.place(i, err)
		}
	}
	if b.dryRun || len(jobs) == 0 {
		return nil
	}

	documents := make([]document, len(jobs))
	for i, j := range jobs {
		documents[i] = document{flowKey(j.spec.spec.Name), newFlowRecord(j.spec, false, j.route)}
	}
	return c.commit(ctx, documents, func() {
		c.groups.last = b.groups.last
		for i := range b.items {
			item := &b.items[i]
			switch item.change {
			case Created:
				item.flow = c.addFlow(item.spec, false)
			case Replaced:
				c.respecify(item.flow, item.spec)
			case Unchanged:
				continue
			}
			c.finishJob(item.flow, item.job)
		}
	})
}

// checkPlan refuses a flow that could not be planned, or whose route would have to
// cross itself. Receivers that a failure has already cut off in that way do not
// count, so that the flow can still be edited.
func (item batchItem) checkPlan() error {
	j := item.job
	switch {
	case j == nil:
		return nil
	case errors.Is(j.err, planner.ErrStrays):
		return refuse(ErrInvalid, "strict", "%v", j.err)
	case j.err != nil:
		return refuse(ErrInvalid, "route", "%v", j.err)
	case len(j.crossing) == 0:
		return nil
	}
	had, missed := map[string]bool{}, map[string]bool{}
	if old, now := item.oldSpec, item.spec.spec; old != nil && old.spec.Source == now.Source && reflect.DeepEqual(old.spec.Route, now.Route) {
		for _, name := range old.spec.Receivers {
			had[name] = true
		}
		if item.oldRoute != nil {
			for _, u := range item.oldRoute.unreachable {
				missed[u.Host] = true
			}
		}
	}
	isNew := func(name string) bool { return !had[name] }
	if i := slices.IndexFunc(j.crossing, func(u Unreachable) bool { return isNew(u.Host) }); i >= 0 {
		return refuse(ErrInvalid, "route", "receiver %s: %s", quote(j.crossing[i].Host), j.crossing[i].Reason)
	}
	joiner := slices.IndexFunc(item.spec.spec.Receivers, isNew)
	if i := slices.IndexFunc(j.crossing, func(u Unreachable) bool { return !missed[u.Host] }); i >= 0 && joiner >= 0 {
		return refuse(ErrInvalid, "route", "receiver %s can only be served in place of %s: %s",
			quote(item.spec.spec.Receivers[joiner]), quote(j.crossing[i].Host), j.crossing[i].Reason)
	}
	return nil
}

// checkBatch works out what the batch would change, and makes the jobs.
func (c *Controller) checkBatch(b *batch) error {
	specs, err := b.specs()
	switch n, limit := len(specs), c.config.Limits.Batch; {
	case err != nil:
		return err
	case n == 0:
		return refuse(ErrInvalid, "flows", "there are no flows in the request")
	case n > limit:
		return refuse(ErrLimit, "flows", "%d flows in one request are more than the limit of %d", n, limit)
	}

	b.items, b.groups = make([]batchItem, len(specs)), groupPool{last: c.groups.last}
	named := make(map[string]int, len(specs))
	for i, spec := range specs {
		s, err := c.checkSpec(spec)
		if err != nil {
			return b.place(i, err)
		}
		name := fold(s.spec.Name)
		if other, repeated := named[name]; repeated && spec.Name == "" {
			return b.place(i, refuse(ErrInvalid, "", "this is the same flow as flows[%d]", other))
		} else if repeated {
			return b.place(i, refuse(ErrInvalid, "name", "flows[%d] is already named %s", other, quote(spec.Name)))
		}
		named[name] = i
		b.items[i] = batchItem{spec: s, flow: c.flows[name]}
		if f := b.items[i].flow; f != nil {
			b.items[i].oldSpec, b.items[i].oldRoute = f.checkedSpec, f.route
		}
		b.groups.take(s.key.IP)
	}

	total := len(c.flows) - c.automatics
	for i := range b.items {
		item := &b.items[i]
		if err := c.classify(b, item); err != nil {
			return b.place(i, err)
		}
		if item.change != Unchanged {
			item.job = c.newJob(item.spec)
		}
		if item.change == Created {
			if total++; total > c.config.Limits.Flows {
				return b.place(i, refuse(ErrLimit, "", "the fabric would have more than its limit of %d flows", c.config.Limits.Flows))
			}
		}
	}
	return c.checkIngresses(b, named)
}

// classify fills in an item's destination and says what it changes.
func (c *Controller) classify(b *batch, item *batchItem) error {
	s, existing := item.spec, item.flow
	if !dataplane.HasDestination(s.key) && existing != nil {
		s.key.IP, s.key.MAC = existing.key.IP, existing.key.MAC
		if err := checkProtocol(s.key); err != nil {
			return err
		}
	} else if !dataplane.HasDestination(s.key) {
		var ok bool
		if s.key.IP, ok = b.groups.next(&c.groups); !ok {
			return refuse(ErrLimit, "match.destination", "no multicast group is free: give a destination")
		}
	}

	switch {
	case existing != nil && s.equal(existing.checkedSpec):
		// Even under an old version: this may be a retry of the write that made it so.
		item.change = Unchanged
		return nil
	case existing == nil:
		item.change = Created
	case !b.replace:
		return refuse(ErrConflict, "name", "another flow is already named %s", quote(s.spec.Name))
	default:
		item.change = Replaced
	}
	return checkVersion(existing, s.spec.Name, b.version)
}

func checkVersion(f *flow, name, version string) error {
	switch {
	case version == "":
	case f == nil:
		return refuse(ErrStale, "", "flow %s no longer exists", quote(name))
	case versionOf(f.full()) != version:
		return refuse(ErrStale, "", "flow %s has changed since it was read", quote(name))
	}
	return nil
}

// checkIngresses refuses flows that would share a match on one port, and flows
// whose switch is not connected.
func (c *Controller) checkIngresses(b *batch, named map[string]int) error {
	type slot struct {
		node *node
		key  FlowKey
	}
	taken := make(map[slot]string, len(b.items))
	for i, item := range b.items {
		if item.job == nil || item.job.ingress == nil {
			continue
		}
		n, key := item.job.ingress.node, item.spec.keyAt(item.job.ingress)
		rival := taken[slot{n, key}]
		if e := n.entries[key]; e != nil && e != item.entry() {
			rival = b.stayingClaim(e, named, rival)
		}
		if rival != "" {
			return b.place(i, refuse(ErrConflict, "match", "flow %s has the same match on the same source port", quote(rival)))
		}
		taken[slot{n, key}] = item.spec.spec.Name

		if n.session == nil && !b.dryRun {
			err := b.place(i, refuse(ErrUnavailable, "source", "%s", n.trouble()))
			if item.isEarly() {
				return tooEarly{err}
			}
			return err
		}
	}
	return nil
}

func (item batchItem) entry() *entry {
	if item.flow == nil {
		return nil
	}
	return item.flow.entry
}

// stayingClaim returns the name of a declared flow that will still claim the
// entry after the batch, or else fallback.
func (b *batch) stayingClaim(e *entry, named map[string]int, fallback string) string {
	for _, f := range e.claims {
		if i, inBatch := named[fold(f.spec.Name)]; !f.automatic && (!inBatch || b.items[i].change == Unchanged) {
			return f.spec.Name
		}
	}
	return fallback
}
