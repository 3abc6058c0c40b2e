package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/yesno-sdn/yesno/controller"
)

// sampleFile has branch pages, overflow pages and free pages.
func sampleFile(t testing.TB) (data []byte, want recordMap) {
	path := filepath.Join(t.TempDir(), "yesno.db")
	s := open(t, Location{Path: path})
	for round := range 3 {
		records := []controller.Record{record("ids", strings.Repeat("1", 6000+round))}
		for i := range 40 {
			records = append(records, record(fmt.Sprint("flow/", 30*round+i), strings.Repeat("2", 100+round)))
		}
		commit(t, s, records...)
	}
	want = contents(t, s)
	var size int64
	check(t, s.(*file).db.View(func(tx *bolt.Tx) error { size = tx.Size(); return nil }))
	check(t, s.Close())
	return must(os.ReadFile(path))[:size], want
}

// wholeOrRefused requires that a file be refused and left alone, or else be read
// exactly as it was written. It returns the refusal.
func wholeOrRefused(t *testing.T, path string, data []byte, want recordMap) error {
	t.Helper()
	check(t, os.WriteFile(path, data, 0o600))
	s, err := Open(t.Context(), Location{Path: path}, EtcdOptions{})
	if err != nil {
		if !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), path) || !bytes.Equal(must(os.ReadFile(path)), data) {
			t.Fatalf("refused with %q, which must say that this file is damaged and leave it alone", err)
		}
		return err
	}
	defer s.Close()
	s.(*file).db.NoSync = true
	wantContents(t, s, want)
	want = maps.Clone(want)
	for _, r := range []controller.Record{record("flow/55", "3"), record("zz", strings.Repeat("4", 9000)), {Key: "flow/7"}} {
		commit(t, s, r)
		want.apply(r)
	}
	wantContents(t, s, want)
	return nil
}

func TestDamagedFile(t *testing.T) {
	data, want := sampleFile(t)
	path, pageSize := filepath.Join(t.TempDir(), "damaged.db"), os.Getpagesize()
	check(t, wholeOrRefused(t, path, data, want))

	random := rand.NewChaCha8([32]byte{})
	garbage := make([]byte, len(data))
	must(random.Read(garbage))
	for name, damaged := range map[string][]byte{
		"empty":           {},
		"text":            []byte("listen: 127.0.0.1:8080\n"),
		"garbage":         garbage,
		"zeros":           make([]byte, len(data)),
		"garbage inside":  slices.Concat(data[:2*pageSize], garbage[2*pageSize:]),
		"one page":        data[:pageSize],
		"headers only":    data[:2*pageSize],
		"half":            data[:len(data)/2],
		"last byte short": data[:len(data)-1],
	} {
		if wholeOrRefused(t, path, damaged, want) == nil {
			t.Errorf("%s: accepted", name)
		}
	}

	// The structure lies at the start of each page, and the data anywhere.
	refused, tried := 0, 0
	for at := range data {
		if (at%pageSize >= 80 || at%5 != 0) && at%499 != 0 {
			continue
		}
		flipped := bytes.Clone(data)
		flipped[at] ^= 1 << (random.Uint64() % 8)
		if tried++; wholeOrRefused(t, path, flipped, want) != nil {
			refused++
		}
	}
	t.Logf("%d of %d flipped bits were refused, and the rest did no harm", refused, tried)
}

// TestSoundFileIsNeverRefused grows and empties the tree in runs of keys, which
// splits and merges its pages in every way.
func TestSoundFileIsNeverRefused(t *testing.T) {
	path, random := filepath.Join(t.TempDir(), "yesno.db"), rand.New(rand.NewPCG(3, 4))
	s := open(t, Location{Path: path})
	s.(*file).db.NoSync = true
	for round := range 150 {
		var records []controller.Record
		first, size := random.IntN(1000), random.IntN(500)
		for i := range random.IntN(1 << random.IntN(12)) {
			r := controller.Record{Key: fmt.Sprintf("flow/%0100d", (first+i)%1000)}
			if round%2 == 0 {
				r.Value = make([]byte, size)
			}
			records = append(records, r)
		}
		commit(t, s, records...)
		check(t, s.(*file).verify(path))
	}
}

func FuzzDamagedFile(f *testing.F) {
	data, want := sampleFile(f)
	path := filepath.Join(f.TempDir(), "damaged.db")
	f.Add(uint8(4), uint16(8), []byte{1, 0, 1})
	f.Fuzz(func(t *testing.T, page uint8, offset uint16, patch []byte) {
		damaged := bytes.Clone(data)
		copy(damaged[(int(page)*os.Getpagesize()+int(offset))%len(data):], patch)
		_ = wholeOrRefused(t, path, damaged, want)
	})
}

func TestRefusedFile(t *testing.T) {
	data, _ := sampleFile(t)
	for want, change := range map[string]func(*bolt.Tx) error{
		"newer yesno: it has format 3, and this version reads formats up to 2": func(tx *bolt.Tx) error {
			return errors.Join(putNumber(tx, formatKey, 3), tx.DeleteBucket(recordBucket))
		},
		"not a yesno store":         func(tx *bolt.Tx) error { return tx.DeleteBucket(metaBucket) },
		"its format cannot be read": func(tx *bolt.Tx) error { return tx.Bucket(metaBucket).Delete(formatKey) },
		"records are missing":       func(tx *bolt.Tx) error { return tx.Bucket(recordBucket).Delete([]byte("flow/3")) },
		`"ids" fails its checksum`:  func(tx *bolt.Tx) error { return tx.Bucket(recordBucket).Put([]byte("ids"), []byte("{}")) },
	} {
		path := filepath.Join(t.TempDir(), "yesno.db")
		check(t, os.WriteFile(path, data, 0o600))
		db := must(bolt.Open(path, 0o600, nil))
		check(t, errors.Join(db.Update(change), db.Close()))
		if _, err := Open(t.Context(), Location{Path: path}, EtcdOptions{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	dir := t.TempDir()
	if _, err := Open(t.Context(), Location{Path: dir}, EtcdOptions{}); err == nil || !strings.Contains(err.Error(), "is not a file") {
		t.Errorf("a folder: %v", err)
	}
	_, err := OpenReader(t.Context(), Location{Path: filepath.Join(dir, "absent.db")}, EtcdOptions{})
	if !errors.Is(err, os.ErrNotExist) || len(must(os.ReadDir(dir))) != 0 {
		t.Errorf("reading a store that is not there gave %v, or made one", err)
	}
}

func TestFullDiskFailsOneCommitOnly(t *testing.T) {
	s := open(t, Location{Path: filepath.Join(t.TempDir(), "yesno.db")})
	db := s.(*file).db
	db.MaxSize = 2 << 20
	large := record("ids", strings.Repeat("1", 3<<20))
	if err := s.Commit(t.Context(), []controller.Record{record("flow/a", "1"), large}); err == nil {
		t.Fatal("the commit fitted")
	}
	wantContents(t, s, recordMap{})
	db.MaxSize = 0
	commit(t, s, large)
	wantContents(t, s, recordMap{"ids": large.Value})
}
