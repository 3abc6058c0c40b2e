package ovs

import (
	"context"
	"fmt"
	"math/bits"

	"github.com/yesno-sdn/yesno/internal/dataplane/ovs/openflow"
)

const (
	partSize = 2000
	maxParts = 64
)

// dump returns our entries in some tables.
//
// The userspace datapath forwards nothing while the switch answers a request.
// So a large table is read in parts, by the low bits of the cookies, after one
// small part has shown how large it is.
func (s *session) dump(ctx context.Context, tables ...uint8) ([]openflow.Rule, error) {
	var all []openflow.Rule
	for _, table := range tables {
		sample, err := s.Rules(ctx, table, cookieMask|(maxParts-1), cookieTag)
		if err != nil {
			return nil, err
		}
		parts := uint64(min(1<<bits.Len(uint(len(sample)*maxParts/partSize)), maxParts))
		for part := range parts {
			rules, err := s.Rules(ctx, table, cookieMask|(parts-1), cookieTag|part)
			if err != nil {
				return nil, err
			}
			all = append(all, rules...)
		}
	}
	return all, nil
}

// read returns our entries on the switch, by cookie, and drops from s.installed
// those that are gone. Where several entries share a cookie their digest is zero,
// which equals no desired entry's, so they are rewritten.
func (s *session) read(ctx context.Context) (map[uint64]openflow.Rule, error) {
	rules, err := s.dump(ctx, openflow.AllTables)
	if err != nil {
		return nil, fmt.Errorf("reading the bridge's rules: %w", err)
	}
	found := make(map[uint64]openflow.Rule, len(rules))
	for _, rule := range rules {
		if _, shared := found[rule.Cookie]; shared {
			rule.Digest = openflow.Digest{}
		}
		found[rule.Cookie] = rule
	}
	for cookie := range s.installed {
		if _, present := found[cookie]; !present {
			delete(s.installed, cookie)
		}
	}
	return found, nil
}
