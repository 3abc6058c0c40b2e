package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	etcd "go.etcd.io/etcd/client/v3"

	"github.com/yesno-sdn/yesno/controller"
)

// An etcd transaction holds at most 128 operations and 1.5 MiB, and a commit may be
// far larger, so records cannot each have a key. Instead each commit is a numbered
// journal entry, written in parts. It takes effect when the head reaches its number.
// When the journal has grown, a snapshot replaces its entries.
const (
	etcdJournal   = ":journal/"
	etcdHead      = etcdJournal + "head"      // the number of the last entry
	etcdBase      = etcdJournal + "base"      // the number of the last entry in the snapshot
	etcdEntries   = etcdJournal + "entry/"    // then NUMBER/PART
	etcdSnapshots = etcdJournal + "snapshot/" // then NUMBER/PART

	partSize = 512 << 10
	// keyCost is roughly how many bytes etcd needs for the keys of one entry.
	keyCost = 256
	// snapshotAfter is how many bytes of entries it takes before a snapshot is made.
	snapshotAfter = 1 << 20
)

// entryKey returns the prefix of the keys of entry or snapshot n. Keys sort by n.
func (c *Cluster) entryKey(kind string, n uint64) string {
	return fmt.Sprintf("%s%s%016x/", c.prefix, kind, n)
}

// appendRecord encodes a record as the key's length, the key, the value's length
// plus one, and the value. For a deletion, the second length is zero.
func appendRecord(entry []byte, r controller.Record) []byte {
	entry = append(binary.AppendUvarint(entry, uint64(len(r.Key))), r.Key...)
	if r.Value == nil {
		return append(entry, 0)
	}
	return append(binary.AppendUvarint(entry, uint64(len(r.Value))+1), r.Value...)
}

// replay applies an entry, and reports whether that was well formed.
func (m recordMap) replay(entry []byte) bool {
	for len(entry) > 0 {
		size, n := binary.Uvarint(entry)
		if n <= 0 || size > uint64(len(entry)-n) {
			return false
		}
		r := controller.Record{Key: string(entry[n:][:size])}
		entry = entry[n:][size:]
		if size, n = binary.Uvarint(entry); n <= 0 || size > uint64(len(entry)-n)+1 {
			return false
		}
		if entry = entry[n:]; size > 0 {
			r.Value, entry = entry[:size-1], entry[size-1:]
		}
		m.apply(r)
	}
	return true
}

// journal is the whole store as it was at one revision.
type journal struct {
	records    recordMap
	base, head number
	// The bytes in etcd of the snapshot, and of the entries after it.
	snapshotSize, entriesSize int64
}

func (c *Cluster) readJournal(ctx context.Context) (*journal, error) {
	for {
		j, err := c.readJournalOnce(ctx)
		if !errors.Is(err, rpctypes.ErrCompacted) {
			return j, err
		}
	}
}

func (c *Cluster) readJournalOnce(ctx context.Context) (j *journal, err error) {
	j = &journal{records: recordMap{}}
	if j.head, err = c.number(ctx, etcdHead, 0); err != nil {
		return nil, err
	}
	if j.base, err = c.number(ctx, etcdBase, j.head.readRevision); err != nil {
		return nil, err
	}
	if j.base.value > j.head.value || (j.base.modRevision == 0) != (j.head.modRevision == 0) {
		return nil, damaged(c.name, "%s and %s do not agree", c.prefix+etcdHead, c.prefix+etcdBase)
	}
	if j.base.value > 0 {
		if j.snapshotSize, err = c.replay(ctx, j, etcdSnapshots, j.base.value, j.base.value); err != nil {
			return nil, err
		}
	}
	j.entriesSize, err = c.replay(ctx, j, etcdEntries, j.base.value+1, j.head.value)
	return j, err
}

// replay applies the entries from first to last, and returns their size.
func (c *Cluster) replay(ctx context.Context, j *journal, kind string, first, last uint64) (size int64, err error) {
	parts := keyPager{cluster: c, from: c.entryKey(kind, first), end: c.entryKey(kind, last+1), revision: j.head.readRevision}
	for n := first; n <= last; n++ {
		key := c.entryKey(kind, n)
		sealed, err := parts.join(ctx, key)
		if err != nil {
			return 0, err
		}
		if entry, ok := unseal(nil, sealed); !ok || !j.records.replay(entry) {
			return 0, damaged(c.name, "%s is missing or fails its checksum", strings.TrimSuffix(key, "/"))
		}
		size += int64(len(sealed)) + keyCost
	}
	return size, nil
}

// keyPager reads a range of keys in order, a few megabytes at a time.
type keyPager struct {
	cluster   *Cluster
	from, end string // what is left to ask for
	revision  int64
	page      []*mvccpb.KeyValue
	limit     int64
}

// join concatenates the values of the next keys that have the prefix.
func (p *keyPager) join(ctx context.Context, prefix string) (joined []byte, err error) {
	for {
		for ; len(p.page) > 0 && bytes.HasPrefix(p.page[0].Key, []byte(prefix)); p.page = p.page[1:] {
			joined = append(joined, p.page[0].Value...)
		}
		if len(p.page) > 0 || p.from == p.end {
			return joined, nil
		}
		if err := p.next(ctx); err != nil {
			return nil, err
		}
	}
}

func (p *keyPager) next(ctx context.Context) error {
	const fewest, most, enough = 8, 2048, 1 << 20
	p.limit = max(p.limit, fewest)
	got, err := p.cluster.get(ctx, p.from, etcd.WithRange(p.end), etcd.WithRev(p.revision), etcd.WithLimit(p.limit))
	if err != nil {
		return err
	}
	p.page, p.from = got.Kvs, p.end
	if got.More {
		p.from = string(p.page[len(p.page)-1].Key) + "\x00"
	}
	size := 0
	for _, kv := range p.page {
		size += len(kv.Value)
	}
	if size < enough {
		p.limit = min(4*p.limit, most)
	} else {
		p.limit /= 4
	}
	return nil
}
