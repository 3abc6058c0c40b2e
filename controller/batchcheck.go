package controller

import (
	"errors"
	"reflect"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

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

// checkLocked works out what the batch would change, and makes the jobs.
func (r *batchRunner) checkLocked(b *batch) error {
	specs, err := b.specs()
	switch n, limit := len(specs), r.limits.Batch; {
	case err != nil:
		return err
	case n == 0:
		return refuse(ErrInvalid, "flows", "there are no flows in the request")
	case n > limit:
		return refuse(ErrLimit, "flows", "%d flows in one request are more than the limit of %d", n, limit)
	}

	b.items, b.groups = make([]batchItem, len(specs)), groupPool{last: r.flows.groups.last}
	named := make(map[string]int, len(specs))
	for i, spec := range specs {
		s, err := r.checker.check(spec)
		if err != nil {
			return b.errorAt(i, err)
		}
		name := fold(s.spec.Name)
		if other, repeated := named[name]; repeated && spec.Name == "" {
			return b.errorAt(i, refuse(ErrInvalid, "", "this is the same flow as flows[%d]", other))
		} else if repeated {
			return b.errorAt(i, refuse(ErrInvalid, "name", "flows[%d] is already named %s", other, quote(spec.Name)))
		}
		named[name] = i
		b.items[i] = batchItem{spec: s, flow: r.flows.byName[name]}
		if f := b.items[i].flow; f != nil {
			b.items[i].oldSpec, b.items[i].oldRoute = f.checkedSpec, f.route
		}
		b.groups.take(s.key.IP)
	}

	total := r.flows.len() - r.flows.automatic
	for i := range b.items {
		item := &b.items[i]
		if err := r.classifyLocked(b, item); err != nil {
			return b.errorAt(i, err)
		}
		if item.change != Unchanged {
			item.job = r.planner.newJob(item.spec)
		}
		if item.change == Created {
			if total++; total > r.limits.Flows {
				return b.errorAt(i, refuse(ErrLimit, "", "the fabric would have more than its limit of %d flows", r.limits.Flows))
			}
		}
	}
	return r.checkIngressesLocked(b, named)
}

// classifyLocked fills in an item's destination and says what it changes.
func (r *batchRunner) classifyLocked(b *batch, item *batchItem) error {
	s, existing := item.spec, item.flow
	if !dataplane.HasDestination(s.key) && existing != nil {
		s.key.IP, s.key.MAC = existing.key.IP, existing.key.MAC
		if err := checkProtocol(s.key); err != nil {
			return err
		}
	} else if !dataplane.HasDestination(s.key) {
		var ok bool
		if s.key.IP, ok = b.groups.next(&r.flows.groups); !ok {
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

// checkIngressesLocked refuses flows that would share a match on one port, and flows
// whose switch is not connected.
func (r *batchRunner) checkIngressesLocked(b *batch, named map[string]int) error {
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
		other := taken[slot{n, key}]
		if e := n.entries[key]; e != nil && e != item.entry() {
			other = b.stayingClaim(e, named, other)
		}
		if other != "" {
			return b.errorAt(i, refuse(ErrConflict, "match", "flow %s has the same match on the same source port", quote(other)))
		}
		taken[slot{n, key}] = item.spec.spec.Name

		if n.session == nil && !b.dryRun {
			err := b.errorAt(i, refuse(ErrUnavailable, "source", "%s", n.writeProblem()))
			if item.awaitsConnection() {
				return stillConnecting{err}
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
