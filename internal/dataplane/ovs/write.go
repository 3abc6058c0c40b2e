package ovs

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs/openflow"
)

// installedEntry is what the session remembers of an entry on the switch: hashes of
// its text, and the digest of its encoding. With both, Sync can verify the entry
// without running ovs-ofctl to encode it again.
type installedEntry struct {
	matchHash, actionsHash uint64
	digest                 openflow.Digest
}

func (r installedEntry) sameAs(e *entry) bool {
	return r.matchHash == e.matchHash() && r.actionsHash == e.actionsHash()
}

// addition is an entry to add, with its flow-mod.
type addition struct {
	*entry
	mod    openflow.Message
	digest openflow.Digest
	// replaces is true when the entry replaces one on the switch, and so fits even in
	// a full table.
	replaces bool
}

func (s *session) remember(a addition) {
	s.installed[a.cookie()] = installedEntry{a.matchHash(), a.actionsHash(), a.digest}
}

// prepare encodes an edit.
func prepare(ctx context.Context, e edit) (removals []openflow.Message, additions []addition, err error) {
	mods, err := sharedEncoder.encode(ctx, e)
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

// update writes the desired entries that have changed, and removes those of old that
// are no longer desired. It does not read the switch, but trusts s.installed.
func (s *session) update(ctx context.Context, want *desiredEntries, old []entry) error {
	var e edit
	for i := range old {
		cookie := old[i].cookie()
		r, installed := s.installed[cookie]
		if _, desired := want.index[cookie]; !desired && (!installed || r.matchHash == old[i].matchHash()) {
			e.remove = append(e.remove, cookie)
		}
	}
	for i := range want.entries {
		if !s.installed[want.entries[i].cookie()].sameAs(&want.entries[i]) {
			e.add = append(e.add, want.entries[i])
		}
	}
	removals, additions, err := prepare(ctx, e)
	if err != nil {
		return err
	}
	for i := range additions {
		_, additions[i].replaces = s.installed[additions[i].cookie()]
	}
	_, err = s.commit(ctx, e.remove, removals, additions, want.refused)
	return err
}

// reconcile reads the switch, and writes the desired entries that are missing or
// differ. With prune, it also removes our entries that are not desired.
func (s *session) reconcile(ctx context.Context, want *desiredEntries, prune bool) (written int, err error) {
	found, err := s.read(ctx)
	if err != nil {
		return 0, err
	}
	var unverified []entry
	for i := range want.entries {
		e := &want.entries[i]
		if r := s.installed[e.cookie()]; !r.sameAs(e) || found[e.cookie()].Digest != r.digest {
			unverified = append(unverified, *e)
		}
	}
	_, candidates, err := prepare(ctx, edit{add: unverified})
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
		if present && digest.Match != a.digest.Match {
			remove = append(remove, a.cookie())
		}
		if a.replaces = present; present {
			rewritten = append(rewritten, a)
		}
		additions = append(additions, a)
	}
	var pruned []openflow.Rule
	for cookie, rule := range found {
		if _, desired := want.index[cookie]; prune && !desired {
			remove, pruned = append(remove, cookie), append(pruned, rule)
		}
	}
	removals, _, err := prepare(ctx, edit{remove: remove})
	if err != nil {
		return 0, err
	}
	if written, err = s.commit(ctx, remove, removals, additions, want.refused); err != nil {
		return 0, err
	}
	if prune {
		s.reports.FlowsRemoved(countFlows(pruned))
	}
	return written, s.adoptDigests(ctx, rewritten)
}

// adoptDigests reads back the entries that were just rewritten, and remembers the
// switch's own encoding of them. A switch of another version than ovs-ofctl may
// encode the same entry differently, and every Sync would otherwise rewrite it.
func (s *session) adoptDigests(ctx context.Context, rewritten []addition) error {
	if len(rewritten) == 0 {
		return nil
	}
	found, err := s.read(ctx)
	for _, a := range rewritten {
		if a.digest = found[a.cookie()].Digest; a.digest != (openflow.Digest{}) && s.installed[a.cookie()].sameAs(a.entry) {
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
		delete(s.installed, cookie)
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
