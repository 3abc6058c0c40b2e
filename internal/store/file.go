package store

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/zeebo/xxh3"
	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/yesno-sdn/yesno/controller"
)

// A file has two buckets, and every value in them starts with a checksum of its
// key and itself, because bbolt checks none of its data.
var (
	// metaBucket holds three numbers in eight bytes each.
	metaBucket = []byte("yesno")
	formatKey  = []byte("format")
	termKey    = []byte("term")
	// sumKey holds the sum of the records' checksums, to detect a missing record.
	sumKey = []byte("sum")

	recordBucket = []byte("records")
)

const (
	// lockWait is how long to wait for a controller that is shutting down to release
	// the file.
	lockWait = time.Second
	// mapSize is only address space. Outgrowing the map makes a commit wait for
	// readers, and copy all that it has changed.
	mapSize = 256 << 20
	growBy  = 1 << 20
)

type file struct {
	name    string // for errors
	db      *bolt.DB
	created bool
	logger  *slog.Logger

	mu     sync.Mutex
	broken error // set once a commit's outcome is unknown

	copyOnce sync.Once // of a store in an older format
}

// CheckFile reports whether path could hold a store, without opening it. The error
// is [fs.ErrNotExist] if there is nothing at path.
func CheckFile(path string) error {
	name := "store " + path
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return fmt.Errorf("%s: %w", name, withoutPath(err))
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a file", name)
	case info.Size() == 0:
		return damaged(name, "the file is empty; remove it to start with a new store")
	}
	return nil
}

// openFile checks the whole file before anything is written to it.
func openFile(path string, readOnly bool, logger *slog.Logger) (Store, error) {
	f := &file{name: "store " + path, logger: cmp.Or(logger, slog.New(slog.DiscardHandler))}
	switch err := CheckFile(path); {
	case errors.Is(err, fs.ErrNotExist) && !readOnly:
		if err := createFile(path); err != nil {
			return nil, fmt.Errorf("creating %s: %w", f.name, withoutPath(err))
		}
		f.created = true
	case err != nil:
		return nil, err
	}
	if err := f.open(path, true); err != nil {
		return nil, err
	}
	if err := f.verify(path); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	if readOnly {
		return f, nil
	}
	if err := f.Close(); err != nil {
		return nil, err
	}
	if err := f.open(path, false); err != nil {
		return nil, err
	}
	return f, nil
}

func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}

func (f *file) open(path string, readOnly bool) (err error) {
	f.db, err = bolt.Open(path, 0o600, &bolt.Options{
		ReadOnly: readOnly, Timeout: lockWait, FreelistType: bolt.FreelistMapType, NoStatistics: true,
		InitialMmapSize: mapSize,
	})
	switch {
	case err == nil:
		f.db.AllocSize = growBy
		return nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("%s %w", f.name, ErrInUse)
	case errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum),
		errors.Is(err, bolterrors.ErrVersionMismatch), strings.Contains(err.Error(), "file size too small"):
		return damaged(f.name, "it is cut short, overwritten, or not a store at all (%v)", err)
	}
	return fmt.Errorf("%s: %w", f.name, withoutPath(err))
}

// createFile builds the store under another name, so that a crash never leaves
// half of one at path.
func createFile(path string) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	temp, err := os.CreateTemp(dir, "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	if err := errors.Join(temp.Close(), initFile(temp.Name())); err != nil {
		return err
	}
	// Unlike a rename, a link leaves alone a store that another process has just
	// made. Not every file system has links.
	if err := os.Link(temp.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		if err := os.Rename(temp.Name(), path); err != nil {
			return err
		}
	}
	return syncFolder(dir)
}

func syncFolder(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func initFile(path string) error {
	db, err := bolt.Open(path, 0o600, nil)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		for _, name := range [][]byte{metaBucket, recordBucket} {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		return errors.Join(putNumber(tx, formatKey, Format), putNumber(tx, termKey, 0), putNumber(tx, sumKey, 0))
	})
	return errors.Join(err, db.Close())
}

func (f *file) verify(path string) error {
	if err := checkPages(path, f.db.Info().PageSize); err != nil {
		return damaged(f.name, "%v", err)
	}
	err := f.db.View(func(tx *bolt.Tx) error {
		if tx.Bucket(metaBucket) == nil {
			return damaged(f.name, "it is a bbolt file, but not a yesno store")
		}
		format, err := f.number(tx, formatKey)
		if err != nil {
			return err
		}
		if err := checkFormat(f.name, format); err != nil {
			return err
		}
		if tx.Bucket(recordBucket) == nil {
			return damaged(f.name, "its records are missing")
		}
		_, err = f.number(tx, termKey)
		return err
	})
	if err != nil {
		return err
	}
	return f.Load(context.Background(), func(controller.Record) error { return nil })
}

const checksumSize = 8

func checksum(key, value []byte) uint64 { return xxh3.HashSeed(value, xxh3.Hash(key)) }

// seal puts the checksum before a value.
func seal(key, value []byte) []byte {
	sealed := make([]byte, 0, checksumSize+len(value))
	return append(binary.BigEndian.AppendUint64(sealed, checksum(key, value)), value...)
}

func unseal(key, sealed []byte) (value []byte, ok bool) {
	if len(sealed) < checksumSize {
		return nil, false
	}
	value = sealed[checksumSize:]
	return value, binary.BigEndian.Uint64(sealed) == checksum(key, value)
}

func putNumber(tx *bolt.Tx, key []byte, n uint64) error {
	return tx.Bucket(metaBucket).Put(key, seal(key, binary.BigEndian.AppendUint64(nil, n)))
}

func (f *file) number(tx *bolt.Tx, key []byte) (uint64, error) {
	value, ok := unseal(key, tx.Bucket(metaBucket).Get(key))
	if !ok || len(value) != 8 {
		return 0, damaged(f.name, "its %s cannot be read", key)
	}
	return binary.BigEndian.Uint64(value), nil
}

func (f *file) Load(_ context.Context, visit func(controller.Record) error) error {
	return f.db.View(func(tx *bolt.Tx) error {
		missing, err := f.number(tx, sumKey)
		if err != nil {
			return err
		}
		err = tx.Bucket(recordBucket).ForEach(func(key, sealed []byte) error {
			value, ok := unseal(key, sealed)
			if !ok {
				return damaged(f.name, "record %.140q fails its checksum", key)
			}
			missing -= binary.BigEndian.Uint64(sealed)
			return visit(controller.Record{Key: string(key), Value: value})
		})
		if err == nil && missing != 0 {
			return damaged(f.name, "records are missing")
		}
		return err
	})
}

func (f *file) Commit(ctx context.Context, records []controller.Record) error {
	if err := checkKeys(records); err != nil {
		return err
	}
	// bbolt splits pages only when it commits, so inserting keys out of order takes
	// quadratic time.
	records = slices.Clone(records)
	slices.SortStableFunc(records, func(a, b controller.Record) int { return strings.Compare(a.Key, b.Key) })
	format, err := f.Format(ctx)
	if err != nil {
		return err
	}
	if format < Format {
		f.copyOnce.Do(func() { f.keepCopy(format) })
	}
	err = f.update(func(tx *bolt.Tx) error {
		sum, err := f.number(tx, sumKey)
		if err != nil {
			return err
		}
		bucket := tx.Bucket(recordBucket)
		bucket.FillPercent = 0.8 // a batch's keys mostly lie together, and fewer pages are quicker to sync
		for _, r := range records {
			key := []byte(r.Key)
			if old := bucket.Get(key); old != nil {
				sum -= binary.BigEndian.Uint64(old)
			}
			if r.Value == nil {
				err = bucket.Delete(key)
			} else {
				sealed := seal(key, r.Value)
				sum += binary.BigEndian.Uint64(sealed)
				err = bucket.Put(key, sealed)
			}
			if err != nil {
				return err
			}
		}
		return errors.Join(putNumber(tx, sumKey, sum), putNumber(tx, formatKey, Format))
	})
	if err == nil && format < Format {
		f.logger.Info("migrated the store", "from", format, "to", Format)
	}
	return err
}

func (f *file) update(change func(*bolt.Tx) error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.broken != nil {
		return f.broken
	}
	id := 0
	err := f.db.Update(func(tx *bolt.Tx) error {
		id = tx.ID()
		return change(tx)
	})
	if err == nil {
		return nil
	}
	// A full disk fails a commit before its meta page is written, so nothing has
	// changed and a later commit may succeed. But if readers can see the failed
	// transaction, there is no telling whether it reached the disk.
	visible := true
	_ = f.db.View(func(tx *bolt.Tx) error { // if this fails too, assume the worst
		visible = tx.ID() >= id
		return nil
	})
	if visible {
		f.broken = fmt.Errorf("%s takes no more writes until the controller is restarted: %w", f.name, err)
		return f.broken
	}
	return fmt.Errorf("writing %s: %w", f.name, err)
}

func (f *file) Term(context.Context) (term uint64, err error) {
	err = f.db.View(func(tx *bolt.Tx) error {
		term, err = f.number(tx, termKey)
		return err
	})
	return term, err
}

func (f *file) Format(context.Context) (format uint64, err error) {
	err = f.db.View(func(tx *bolt.Tx) error {
		format, err = f.number(tx, formatKey)
		return err
	})
	return format, err
}

func (f *file) SetTerm(_ context.Context, term uint64) error {
	return f.update(func(tx *bolt.Tx) error { return putNumber(tx, termKey, term) })
}

func (f *file) Created() bool { return f.created }

func (f *file) Close() error { return f.db.Close() }
