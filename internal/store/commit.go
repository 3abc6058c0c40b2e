package store

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"

	etcd "go.etcd.io/etcd/client/v3"

	"github.com/yesno-sdn/yesno/controller"
)

// journalWriter is what a leader knows of the journal.
type journalWriter struct {
	mu     sync.Mutex // held for a commit
	head   uint64
	format uint64
	// opened is the journal as openJournal read it, so that the first Load need not
	// read it again. It is nil after a Load or a Commit.
	opened atomic.Pointer[journal]

	snapshotSize, entriesSize atomic.Int64
	snapshotting              atomic.Bool
}

// openJournal reads the journal, and removes the parts that an earlier leader
// wrote and did not get to commit.
func (l *Lead) openJournal(ctx context.Context) error {
	c, w := l.cluster, &l.journal
	exists, err := c.Exists(ctx)
	if err != nil {
		return err
	}
	l.created, w.format = !exists, Format
	if exists {
		if w.format, err = c.Format(ctx); err != nil {
			return err
		}
	}
	j, err := c.readJournal(ctx)
	if err != nil {
		return err
	}
	w.head = j.head.value
	w.opened.Store(j)
	w.snapshotSize.Store(j.snapshotSize)
	w.entriesSize.Store(j.entriesSize)
	after := func(kind string, n uint64) etcd.Op {
		return etcd.OpDelete(c.entryKey(kind, n+1), etcd.WithRange(etcd.GetPrefixRangeEnd(c.prefix+kind)))
	}
	headUnchanged := []etcd.Cmp{etcd.Compare(etcd.ModRevision(c.prefix+etcdHead), "=", j.head.modRevision)}
	_, err = l.write(etcd.OpTxn(headUnchanged, []etcd.Op{
		c.putNumber(etcdFormat, w.format), c.putNumber(etcdHead, j.head.value), c.putNumber(etcdBase, j.base.value),
		after(etcdEntries, j.head.value), after(etcdSnapshots, j.base.value),
	}, nil))
	return err
}

// Created implements [Store].
func (l *Lead) Created() bool { return l.created }

// Load implements [Reader].
func (l *Lead) Load(ctx context.Context, visit func(controller.Record) error) error {
	if j := l.journal.opened.Swap(nil); j != nil {
		return j.records.each(visit)
	}
	return l.cluster.Load(ctx, visit)
}

// Commit implements [Store]. It does not stop half way because ctx has ended.
func (l *Lead) Commit(_ context.Context, records []controller.Record) error {
	if err := checkKeys(records); err != nil {
		return err
	}
	var entry []byte
	for _, r := range records {
		entry = appendRecord(entry, r)
	}
	w := &l.journal
	w.mu.Lock()
	defer w.mu.Unlock()
	w.opened.Store(nil)
	var migration []etcd.Op
	if w.format < Format {
		migration = append(migration, l.cluster.putNumber(etcdFormat, Format))
	}
	if err := l.advance(etcdHead, w.head, w.head+1, etcdEntries, entry, migration...); err != nil {
		return err
	}
	if migration != nil {
		l.cluster.options.Logger.Info("migrated the store", "from", w.format, "to", Format, "effect", "older replicas can no longer lead")
	}
	w.head, w.format = w.head+1, Format
	size := w.entriesSize.Add(int64(len(entry)) + checksumSize + keyCost)
	if size > max(snapshotAfter, w.snapshotSize.Load()) && w.snapshotting.CompareAndSwap(false, true) {
		l.work.Go(func() {
			defer w.snapshotting.Store(false)
			if err := l.takeSnapshot(); err != nil && l.Err() == nil {
				l.cluster.options.Logger.Warn("cannot compact the store", "error", err)
			}
		})
	}
	return nil
}

// advance writes an entry or snapshot in parts, under the number to. The last
// part's transaction also sets the counter key to that number, and runs the
// further operations.
func (l *Lead) advance(counter string, from, to uint64, kind string, entry []byte, further ...etcd.Op) error {
	c := l.cluster
	// The condition keeps a repeated or delayed copy from undoing a later commit.
	counterUnchanged := []etcd.Cmp{etcd.Compare(etcd.Value(c.prefix+counter), "=", strconv.FormatUint(from, 10))}
	for part, rest := 0, seal(nil, entry); len(rest) > 0; part++ {
		size := min(len(rest), partSize)
		ops := []etcd.Op{etcd.OpPut(fmt.Sprintf("%s%06x", c.entryKey(kind, to), part), string(rest[:size]))}
		if rest = rest[size:]; len(rest) == 0 {
			ops = append(append(ops, further...), c.putNumber(counter, to))
		}
		answer, err := l.write(etcd.OpTxn(counterUnchanged, ops, []etcd.Op{etcd.OpGet(c.prefix + counter)}))
		if err != nil {
			return err
		}
		if txn := answer.GetResponseTxn(); !txn.Succeeded {
			// Either an earlier try of this write succeeded, which is fine, or something
			// other than this leader has changed the counter.
			if now := txn.Responses[0].GetResponseRange().Kvs; len(now) == 0 || string(now[0].Value) != strconv.FormatUint(to, 10) {
				return l.resign(fmt.Errorf("something else has changed %s in etcd", c.prefix+counter))
			}
		}
	}
	return nil
}

// takeSnapshot replaces the entries so far by a snapshot, and compacts etcd's
// history. Commits go on meanwhile.
func (l *Lead) takeSnapshot() error {
	c, w := l.cluster, &l.journal
	j, err := c.readJournal(l.ctx)
	if err != nil {
		return err
	}
	var snapshot []byte
	for key, value := range j.records {
		snapshot = appendRecord(snapshot, controller.Record{Key: key, Value: value})
	}
	before := func(kind string, n uint64) etcd.Op {
		return etcd.OpDelete(c.prefix+kind, etcd.WithRange(c.entryKey(kind, n)))
	}
	head := j.head.value
	err = l.advance(etcdBase, j.base.value, head, etcdSnapshots, snapshot, before(etcdEntries, head+1), before(etcdSnapshots, head))
	if err != nil {
		return err
	}
	w.snapshotSize.Store(int64(len(snapshot)))
	w.entriesSize.Add(-j.entriesSize)
	if c.options.KeepHistory {
		return nil
	}
	// Compact only up to the previous snapshot, so that other clients' reads and
	// watches have time to finish.
	return c.compact(l.ctx, j.base.modRevision)
}
