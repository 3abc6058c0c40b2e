package ovs

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs/openflow"
)

// record is what the session remembers of an entry on the switch: hashes of its
// text, and of its encoding. With both, a check needs no ovs-ofctl.
type record struct {
	place, effect uint64
	digest        openflow.Digest
}

func (r record) is(e *entry) bool { return r.place == e.place() && r.effect == e.effect() }

// addition is an entry, encoded.
type addition struct {
	*entry
	mod    openflow.Message
	digest openflow.Digest
	// replaces is true when the entry needs no room in its table.
	replaces bool
}

func (s *session) remember(a addition) {
	s.held[a.cookie()] = record{a.place(), a.effect(), a.digest}
}

// prepare encodes an edit.
func prepare(ctx context.Context, e edit) (removals []openflow.Message, additions []addition, err error) {
	mods, err := gatherer.encode(ctx, e)
	if err != nil {
		return nil, nil, err
	}
	additions = make([]addition, len(e.add))
	for i, mod := range mods[len(e.remove):] {
		digest, err := mod.Digest()
		if err != nil {
			return nil, nil, fmt.Errorf("reading from ovs-ofctl: %w", err)
		}
		additions[i] = addition{entry: &e.add[i], mod: mod, digest: digest}
	}
	return mods[:len(e.remove)], additions, nil
}

// update writes a wish and removes the old entries that are not in it, trusting
// what the session remembers.
func (s *session) update(ctx context.Context, w *wish, old []entry) error {
	var e edit
	for i := range old {
		cookie := old[i].cookie()
		r, held := s.held[cookie]
		if _, wished := w.index[cookie]; !wished && (!held || r.place == old[i].place()) {
			e.remove = append(e.remove, cookie)
		}
	}
	for i := range w.entries {
		if !s.held[w.entries[i].cookie()].is(&w.entries[i]) {
			e.add = append(e.add, w.entries[i])
		}
	}
	removals, additions, err := prepare(ctx, e)
	if err != nil {
		return err
	}
	for i := range additions {
		_, additions[i].replaces = s.held[additions[i].cookie()]
	}
	_, err = s.commit(ctx, e.remove, removals, additions, w.refused)
	return err
}

// reconcile reads the switch, writes the entries of a wish that are missing or
// differ, and with prune removes our other entries.
func (s *session) reconcile(ctx context.Context, w *wish, prune bool) (written int, err error) {
	found, err := s.read(ctx)
	if err != nil {
		return 0, err
	}
	var doubtful []entry
	for i := range w.entries {
		e := &w.entries[i]
		if r := s.held[e.cookie()]; !r.is(e) || found[e.cookie()].Digest != r.digest {
			doubtful = append(doubtful, *e)
		}
	}
	_, candidates, err := prepare(ctx, edit{add: doubtful})
	if err != nil {
		return 0, err
	}

	var remove []uint64
	var additions, rewritten []addition
	for _, a := range candidates {
		rule, present := found[a.cookie()]
		digest := rule.Digest
		if digest == a.digest {
			s.remember(a)
			continue
		}
		if present && digest.Place != a.digest.Place {
			remove = append(remove, a.cookie())
		}
		if a.replaces = present; present {
			rewritten = append(rewritten, a)
		}
		additions = append(additions, a)
	}
	var pruned []openflow.Rule
	for cookie, rule := range found {
		if _, wished := w.index[cookie]; prune && !wished {
			remove, pruned = append(remove, cookie), append(pruned, rule)
		}
	}
	removals, _, err := prepare(ctx, edit{remove: remove})
	if err != nil {
		return 0, err
	}
	if written, err = s.commit(ctx, remove, removals, additions, w.refused); err != nil {
		return 0, err
	}
	if prune {
		s.reports.FlowsRemoved(countFlows(pruned))
	}
	return written, s.adopt(ctx, rewritten)
}

// adopt takes the switch's word for how entries that were just rewritten are
// encoded. A switch of another version than ovs-ofctl may encode the same entry
// differently, and would otherwise have it rewritten by every Sync.
func (s *session) adopt(ctx context.Context, rewritten []addition) error {
	if len(rewritten) == 0 {
		return nil
	}
	found, err := s.read(ctx)
	for _, a := range rewritten {
		if a.digest = found[a.cookie()].Digest; a.digest != (openflow.Digest{}) && s.held[a.cookie()].is(a.entry) {
			s.remember(a)
		}
	}
	return err
}

// commit sends one bundle. Flows that the switch will not take go into refused,
// and the rest is sent again without them.
func (s *session) commit(ctx context.Context, removed []uint64, removals []openflow.Message,
	additions []addition, refused dataplane.Refused,
) (written int, err error) {
	for len(removals)+len(additions) > 0 {
		mods := append(make([]openflow.Message, 0, len(removals)+len(additions)), removals...)
		for _, a := range additions {
			mods = append(mods, a.mod)
		}
		rejected, err := s.Commit(ctx, mods)
		if err != nil {
			return 0, fmt.Errorf("writing the bridge's rules: %w", err)
		}
		if len(rejected) == 0 {
			break
		}
		for _, r := range rejected {
			if r.Index < len(removals) {
				return 0, fmt.Errorf("removing the entry with cookie %#x: %w", removed[r.Index], r.Cause)
			}
			if err := refuse(additions[r.Index-len(removals):], r.Cause, refused); err != nil {
				return 0, err
			}
		}
		additions = slices.DeleteFunc(additions, func(a addition) bool { return a.flow != nil && refused[*a.flow] != nil })
	}
	for _, cookie := range removed {
		delete(s.held, cookie)
	}
	for _, a := range additions {
		s.remember(a)
	}
	return len(removals) + len(additions), nil
}

// refuse records that the switch rejected the first of these additions. When its
// table is full, the new flows after it will not fit either.
func refuse(additions []addition, cause error, refused dataplane.Refused) error {
	first := additions[0]
	if first.flow == nil {
		return fmt.Errorf("adding entry %q to table %d: %w", first.match, first.table, cause)
	}
	refused[*first.flow] = cause
	if errors.Is(cause, openflow.ErrTableFull) {
		for _, a := range additions {
			if a.flow != nil && !a.replaces {
				refused[*a.flow] = cause
			}
		}
	}
	return nil
}
