package filter

import (
	"fmt"
	"math/bits"

	"github.com/zeebo/xxh3"
)

// ID is an element's yes-ID and no-ID. It saves hashing a key again, and suits
// every filter with the same [Params] as the one that made it, and no other.
type ID struct {
	yes [smallWords]uint64 // zero unless the yes-filter is small
	no  uint64             // zero unless the no-filters are small
	// Larger filters take the positions from given, or else from hash.
	hash  uint64
	given *positions
}

type positions struct{ yes, no []uint64 }

// uncovered returns zero if filter has every bit of the yes-ID.
func (id *ID) uncovered(filter *[smallWords]uint64) uint64 {
	return id.yes[0]&^filter[0] | id.yes[1]&^filter[1] | id.yes[2]&^filter[2] | id.yes[3]&^filter[3]
}

// ID returns the ID of a key.
func (f *Filter) ID(key []byte) ID { return f.IDFromHash(f.hash(key)) }

// IDFromHash returns the ID for a 64-bit hash of the caller's, or for a random
// number. Its positions are uniform and independent, so they may coincide, as
// the formulas assume.
func (f *Filter) IDFromHash(hash uint64) ID {
	id := ID{hash: hash, no: f.noMask(hash)}
	if f.smallYes {
		for i := range f.params.K {
			set(id.yes[:], position(hash, i, f.params.P))
		}
	}
	return id
}

// IDFromBits returns the ID with the given bit positions: 1 to K of them below
// P, and 1 to KNo below Q. A classic filter ignores no.
func (f *Filter) IDFromBits(yes, no []int) (ID, error) {
	var id ID
	if err := checkPositions("yes", yes, f.params.K, f.params.P); err != nil {
		return id, err
	}
	if f.params.R == 0 {
		no = nil
	} else if err := checkPositions("no", no, f.params.KNo, f.params.Q); err != nil {
		return id, err
	}
	if !f.smallYes || !f.smallNo {
		id.given = &positions{}
	}
	for _, at := range yes {
		if f.smallYes {
			set(id.yes[:], uint64(at))
		} else {
			id.given.yes = append(id.given.yes, uint64(at))
		}
	}
	for _, at := range no {
		if f.smallNo {
			id.no |= 1 << at
		} else {
			id.given.no = append(id.given.no, uint64(at))
		}
	}
	return id, nil
}

func checkPositions(kind string, positions []int, most, width int) error {
	if len(positions) == 0 || len(positions) > most {
		return fmt.Errorf("filter: a %s-ID has 1 to %d positions, not %d", kind, most, len(positions))
	}
	for _, at := range positions {
		if at < 0 || at >= width {
			return fmt.Errorf("filter: position %d is outside the %d bits of a %s-filter", at, width, kind)
		}
	}
	return nil
}

// hash and position are part of the binary format: a stored filter is useless
// if they change.
func (f *Filter) hash(key []byte) uint64 { return xxh3.HashSeed(key, f.params.Seed) }

// position returns hash position i below width. Each is hashed separately,
// because double hashing skews the false-positive rate of a 32-bit filter.
func position(hash uint64, i, width int) uint64 {
	x := hash + uint64(i+1)*0x9e3779b97f4a7c15 // the constants are SplitMix64's
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	at, _ := bits.Mul64(x, uint64(width))
	return at
}

func (f *Filter) noMask(hash uint64) (mask uint64) {
	if f.smallNo && f.params.R > 0 {
		for i := range f.params.KNo {
			mask |= 1 << (position(hash, MaxHashes+i, f.params.Q) % 64)
		}
	}
	return mask
}

// noPosition returns position i of KNo in a no-ID too large for a mask.
func (f *Filter) noPosition(id *ID, i int) uint64 {
	if id.given != nil {
		return id.given.no[min(i, len(id.given.no)-1)]
	}
	return position(id.hash, MaxHashes+i, f.params.Q)
}
