// Package filter is the yes-no Bloom filter of Carrea, Vernitski and Reed
// (arXiv 1603.01060): a set in a fixed number of bits, for when the non-members
// that will be queried are known in advance.
//
// A yes-filter, which is a classic Bloom filter, holds the members. Small
// no-filters hold the non-members that the yes-filter gets wrong. An element is
// in the set when the yes-filter covers it and no no-filter does. A member is
// never missed, unless [AllowFalseNegatives] is asked for.
package filter

import (
	"fmt"
	"slices"
)

// Limits on [Params].
const (
	// MaxBits is the most bits in a filter.
	MaxBits = 1 << 30
	// MaxNoFilters is the most no-filters in a filter.
	MaxNoFilters = 1 << 10
	// MaxHashes is the most hash positions in a yes-ID or a no-ID.
	MaxHashes = 255
)

// Params is the shape of a filter, in the paper's letters. With R = 0 it is a
// classic Bloom filter, and Q and KNo are not used.
type Params struct {
	// P is the bits in the yes-filter.
	P int
	// Q is the bits in each of the R no-filters.
	Q, R int
	// K and KNo, the paper's k′, are the hash positions in a yes-ID and a no-ID.
	K, KNo int
	// Seed chooses the hash function for keys.
	Seed uint64
}

// M returns the bits in the whole filter, P + Q·R.
func (p Params) M() int { return p.P + p.Q*p.R }

func (p Params) check() error {
	least := min(p.R, 1)
	for _, field := range []struct {
		name            string
		value, from, to int
	}{
		{"P", p.P, 1, MaxBits},
		{"R", p.R, 0, MaxNoFilters},
		{"Q", p.Q, least, MaxBits},
		{"K", p.K, 1, MaxHashes},
		{"KNo", p.KNo, least, MaxHashes},
	} {
		if field.value < field.from || field.value > field.to {
			return fmt.Errorf("filter: %s is %d, and must be from %d to %d", field.name, field.value, field.from, field.to)
		}
	}
	if m := int64(p.P) + int64(p.Q)*int64(p.R); m > MaxBits {
		return fmt.Errorf("filter: P + Q·R is %d bits, and the limit is %d", m, MaxBits)
	}
	return nil
}

// Filter is a yes-no Bloom filter. Make one with [New] or
// [Filter.UnmarshalBinary]. Queries and IDs are safe for concurrent use, but not
// during a build.
type Filter struct {
	params Params
	// smallYes and smallNo say that the yes-filter, or each no-filter, is small
	// enough for an ID to hold as a mask. It is then tested by words, not by bits.
	smallYes, smallNo bool
	small             [smallWords]uint64 // the yes-filter, when smallYes
	large             []uint64           // the yes-filter otherwise
	no                []uint64           // the no-filters, each a whole number of words
	work              *workspace
}

const smallWords = 4

func words(bits int) int { return (bits + 63) / 64 }

// New returns an empty filter. It fails when a parameter is out of range.
func New(p Params) (*Filter, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	f := &Filter{
		params:   p,
		smallYes: words(p.P) <= smallWords,
		smallNo:  p.Q <= 64 || p.R == 0,
		no:       make([]uint64, p.R*words(p.Q)),
	}
	if !f.smallYes {
		f.large = make([]uint64, words(p.P))
	}
	return f, nil
}

// Params returns the filter's shape.
func (f *Filter) Params() Params { return f.params }

func (f *Filter) yes() []uint64 {
	if f.smallYes {
		return f.small[:]
	}
	return f.large
}

func isSet(filter []uint64, position uint64) bool { return filter[position/64]>>(position%64)&1 != 0 }
func set(filter []uint64, position uint64)        { filter[position/64] |= 1 << (position % 64) }

// Has reports whether key is in the set. The answer is right for the members,
// and for the non-members given to the last build, except those that the build
// returned. Any other key may be a false positive.
func (f *Filter) Has(key []byte) bool {
	hash := f.hash(key)
	if !f.yesCoversHash(hash) {
		return false
	}
	id := ID{hash: hash, no: f.noMask(hash)}
	return !f.vetoes(&id)
}

// HasID is [Filter.Has] for an element whose ID has been computed.
func (f *Filter) HasID(id *ID) bool {
	if id.uncovered(&f.small) != 0 {
		return false
	}
	return (f.smallYes || f.largeCovers(id)) && !f.vetoes(id)
}

func (f *Filter) yesCoversHash(hash uint64) bool {
	yes := f.yes()
	for i := range f.params.K {
		if !isSet(yes, position(hash, i, f.params.P)) {
			return false
		}
	}
	return true
}

func (f *Filter) largeCovers(id *ID) bool {
	if id.given == nil {
		return f.yesCoversHash(id.hash)
	}
	return !slices.ContainsFunc(id.given.yes, func(at uint64) bool { return !isSet(f.large, at) })
}

func (f *Filter) vetoes(id *ID) bool {
	if !f.smallNo {
		return f.largeVetoes(id)
	}
	for _, no := range f.no {
		if id.no&^no == 0 {
			return true
		}
	}
	return false
}

func (f *Filter) largeVetoes(id *ID) bool {
	for no := range slices.Chunk(f.no, words(f.params.Q)) {
		i := 0
		for i < f.params.KNo && isSet(no, f.noPosition(id, i)) {
			i++
		}
		if i == f.params.KNo {
			return true
		}
	}
	return false
}
