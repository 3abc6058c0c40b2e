package store

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/yesno-sdn/yesno/controller"
)

// wantFormat checks the format of a store, and of its export.
func wantFormat(t *testing.T, s Reader, want uint64) {
	t.Helper()
	if stored, exported := must(s.Format(t.Context())), must(Snapshot(t.Context(), s)).Format; stored != want || exported != want {
		t.Fatalf("the store has format %d and its export %d, want %d", stored, exported, want)
	}
}

// testMigration takes a store of format 1 that is not empty.
func testMigration(t *testing.T, s Store) {
	t.Helper()
	want := contents(t, s)
	must(NextTerm(t.Context(), s, time.Now(), 0))
	if err := (&Export{}).Restore(t.Context(), s, false); !errors.Is(err, ErrNotEmpty) {
		t.Errorf("an import gave %v", err)
	}
	wantFormat(t, s, 1)
	commit(t, s, record("flow/new", "{}"))
	wantFormat(t, s, Format)
	want.apply(record("flow/new", "{}"))
	wantContents(t, s, want)
}

func format1File(t *testing.T) (l Location, want recordMap) {
	data, want := sampleFile(t)
	l.Path = filepath.Join(t.TempDir(), "yesno.db")
	check(t, os.WriteFile(l.Path, data, 0o600))
	db := must(bolt.Open(l.Path, 0o600, nil))
	check(t, errors.Join(db.Update(func(tx *bolt.Tx) error { return putNumber(tx, formatKey, 1) }), db.Close()))
	return l, want
}

func TestFileMigrationKeepsACopy(t *testing.T) {
	l, want := format1File(t)
	isOld := func(path string) {
		t.Helper()
		before := must(os.ReadFile(path))
		reader := must(OpenReader(t.Context(), Location{Path: path}, EtcdOptions{}))
		wantFormat(t, reader, 1)
		wantContents(t, reader, want)
		check(t, reader.Close())
		if !bytes.Equal(must(os.ReadFile(path)), before) {
			t.Errorf("reading %s changed it", path)
		}
	}
	isOld(l.Path)
	check(t, os.WriteFile(l.Path+".format1", []byte("from an upgrade that was rolled back"), 0o600))
	s := open(t, l)
	testMigration(t, s)
	check(t, s.Close())
	commit(t, open(t, l), record("flow/later", "{}"))
	isOld(l.Path + ".format1")
	if files := must(os.ReadDir(filepath.Dir(l.Path))); len(files) != 2 {
		t.Errorf("the folder holds %v", files)
	}
}

func TestFailedCommitDoesNotMigrate(t *testing.T) {
	l, _ := format1File(t)
	s := open(t, l)
	s.(*file).db.MaxSize = 2 << 20
	if err := s.Commit(t.Context(), []controller.Record{record("ids", strings.Repeat("1", 3<<20))}); err == nil {
		t.Fatal("the commit fitted")
	}
	testMigration(t, s)
}

func TestFileMigratesWhereNoCopyCanBeKept(t *testing.T) {
	l, _ := format1File(t)
	check(t, os.Mkdir(l.Path+".format1", 0o700))
	var log strings.Builder
	s := must(Open(t.Context(), l, EtcdOptions{Logger: slog.New(slog.NewTextHandler(&log, nil))}))
	defer s.Close()
	testMigration(t, s)
	if !strings.Contains(log.String(), `level=WARN msg="cannot keep a copy`) {
		t.Errorf("the log is:\n%s", &log)
	}
}
