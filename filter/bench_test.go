package filter_test

import (
	"fmt"
	"testing"

	"github.com/bits-and-blooms/bloom/v3"

	"github.com/yesno-sdn/yesno/filter"
	"github.com/yesno-sdn/yesno/internal/testutil/benchmark"
)

// Each benchmark goes through many sets, so that neither side gains from branch
// prediction on one.
const benchSets, benchMembers, benchOthers = 64, 30, 100

type benchSet struct {
	keys [][]byte // members, then others
	ids  []filter.ID
	ours *filter.Filter
	peer *bloom.BloomFilter
}

func newBenchSets(b *testing.B) []benchSet {
	sets := make([]benchSet, benchSets)
	for i := range sets {
		s := benchSet{ours: mustNew(b, centre), peer: bloom.New(256, 6)}
		for n := range benchMembers + benchOthers {
			key := fmt.Appendf(nil, "switch-%03d:%03d", i, n)
			s.keys, s.ids = append(s.keys, key), append(s.ids, s.ours.ID(key))
			if n < benchMembers {
				s.peer.Add(key)
			}
		}
		s.ours.Build(s.ids[:benchMembers], s.ids[benchMembers:], filter.Options{})
		sets[i] = s
	}
	return sets
}

var sink int

func count(found bool) {
	if found {
		sink++
	}
}

func compare(b *testing.B, perSet int, ours, peer func(*benchSet)) {
	sets := newBenchSets(b)
	each := func(work func(*benchSet)) func() {
		return func() {
			for i := range sets {
				work(&sets[i])
			}
		}
	}
	each(ours)() // the first build sizes the working memory
	b.ReportAllocs()
	benchmark.Compare(b, benchSets*perSet, each(ours), each(peer))
}

func peerBuild(s *benchSet) {
	s.peer.ClearAll()
	for _, key := range s.keys[:benchMembers] {
		s.peer.Add(key)
	}
	for _, key := range s.keys[benchMembers:] {
		count(s.peer.Test(key))
	}
}

func peerQuery(s *benchSet) {
	for _, key := range s.keys {
		count(s.peer.Test(key))
	}
}

func BenchmarkTargetFilterBuildFromKeys(b *testing.B) {
	compare(b, 1, func(s *benchSet) {
		sink += len(s.ours.BuildKeys(s.keys[:benchMembers], s.keys[benchMembers:], filter.Options{}))
	}, peerBuild)
}

func BenchmarkTargetFilterBuildFromIDs(b *testing.B) {
	compare(b, 1, func(s *benchSet) {
		sink += len(s.ours.Build(s.ids[:benchMembers], s.ids[benchMembers:], filter.Options{}))
	}, peerBuild)
}

func BenchmarkTargetFilterQueryKey(b *testing.B) {
	compare(b, benchMembers+benchOthers, func(s *benchSet) {
		for _, key := range s.keys {
			count(s.ours.Has(key))
		}
	}, peerQuery)
}

func BenchmarkTargetFilterQueryID(b *testing.B) {
	compare(b, benchMembers+benchOthers, func(s *benchSet) {
		for i := range s.ids {
			count(s.ours.HasID(&s.ids[i]))
		}
	}, peerQuery)
}
