// Package store keeps a controller's records: in a bbolt file, in memory, or in
// etcd, where it also elects the one replica that may write.
package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/yesno-sdn/yesno/controller"
)

// Format is the version of everything stored: the layout in a file and in etcd,
// the export, and the controller's records.
//
// Format 2 has the layout of format 1, and a record of format 1 is also one of
// format 2. Its records may have VLANs and the flood tree, which a reader of
// format 1 would lose or refuse. So the migration changes only the number. It is
// part of a store's first Commit: until then, the older version can still take over.
const Format = 2

// Permanent errors: trying again will not help.
var (
	ErrDamaged = errors.New("is damaged")
	ErrNewer   = errors.New("was written by a newer yesno")
)

// Temporary errors: a later try may succeed.
var (
	ErrInUse       = errors.New("is in use by a running controller")
	ErrUnreachable = errors.New("does not answer")
)

// Reader reads a store. Its methods may be called at any time.
type Reader interface {
	// Load calls visit for every record as it was at one moment.
	Load(ctx context.Context, visit func(controller.Record) error) error
	// Term returns the last term that was set, or zero.
	Term(ctx context.Context) (uint64, error)
	// Format returns the store's format, which is at most [Format] and never falls.
	Format(ctx context.Context) (uint64, error)
	Close() error
}

// Store is a store of which the caller is the only writer.
type Store interface {
	Reader
	controller.Store
	SetTerm(ctx context.Context, term uint64) error
	// Created reports whether opening the store made a new file, or a new prefix
	// in etcd.
	Created() bool
}

// NextTerm stores and returns a new term. It is at least floor, and higher than
// every earlier term of this store.
//
// A switch refuses a term below the highest that it has seen, even if that came from
// another store. So a term is at least the time in microseconds, which is high
// enough for a new or different store, and also above the stored term, in case the
// clock was set back.
func NextTerm(ctx context.Context, s Store, now time.Time, floor uint64) (uint64, error) {
	last, err := s.Term(ctx)
	if err != nil {
		return 0, err
	}
	term := max(last+1, uint64(max(now.UnixMicro(), 0)), floor)
	if term > MaxTerm {
		return 0, fmt.Errorf("term %d is past the limit of %d", term, MaxTerm)
	}
	return term, s.SetTerm(ctx, term)
}

// MaxTerm is the highest term. Tools that read JSON numbers as floats would
// round a higher one, and the clock gets there in the year 2255.
const MaxTerm uint64 = 1 << 53

// maxKey is the longest key of a record, in bytes.
const maxKey = 4096

func checkKey(key string) error {
	if key == "" || len(key) > maxKey {
		return fmt.Errorf("a record's key has 1 to %d bytes, not %d", maxKey, len(key))
	}
	return nil
}

func checkKeys(records []controller.Record) error {
	for _, r := range records {
		if err := checkKey(r.Key); err != nil {
			return err
		}
	}
	return nil
}

// checkFormat fails unless this version can read a store with that format number.
func checkFormat(name string, format uint64) error {
	switch {
	case format > Format:
		return fmt.Errorf("%s %w: it has format %d, and this version reads formats up to %d", name, ErrNewer, format, Format)
	case format == 0:
		return damaged(name, "it has no format number")
	}
	return nil
}

func damaged(name, format string, args ...any) error {
	return fmt.Errorf("%s %w: %s", name, ErrDamaged, fmt.Sprintf(format, args...))
}
