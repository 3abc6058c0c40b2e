package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/etcdtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func record(key, value string) controller.Record {
	return controller.Record{Key: key, Value: []byte(value)}
}

func commit(t testing.TB, s Store, records ...controller.Record) {
	t.Helper()
	check(t, s.Commit(t.Context(), records))
}

func contents(t testing.TB, s Reader) recordMap {
	t.Helper()
	all := recordMap{}
	check(t, s.Load(t.Context(), func(r controller.Record) error {
		all.apply(r)
		return nil
	}))
	return all
}

func wantContents(t testing.TB, s Reader, want recordMap) {
	t.Helper()
	if got := contents(t, s); !maps.EqualFunc(got, want, bytes.Equal) {
		t.Fatalf("the store holds %d records that differ from the %d committed", len(got), len(want))
	}
}

func open(t testing.TB, l Location) Store {
	t.Helper()
	s, err := Open(t.Context(), l, EtcdOptions{Lease: time.Minute})
	check(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

// TestContract gives each kind of store the same random commits, among them a
// batch and a record that are far past what etcd takes in one transaction.
func TestContract(t *testing.T) {
	t.Parallel()
	for name, locate := range map[string]func(*testing.T) Location{
		"memory": func(*testing.T) Location { return Location{} },
		"file":   func(t *testing.T) Location { return Location{Path: filepath.Join(t.TempDir(), "new", "yesno.db")} },
		"etcd":   func(t *testing.T) Location { return must(ParseLocation(etcdtest.Start(t, 1).URL(""))) },
	} {
		t.Run(name, func(t *testing.T) {
			l := locate(t)
			s, want, random := open(t, l), recordMap{}, rand.New(rand.NewPCG(1, 2))
			for round := range 20 {
				var records []controller.Record
				for range map[bool]int{true: 10_000, false: random.IntN(50)}[round == 5] {
					r := controller.Record{Key: fmt.Sprint("flow/", random.IntN(12_000))}
					if random.IntN(3) > 0 {
						r.Value = fmt.Appendf(nil, "%q", strings.Repeat("x", random.IntN(600)))
					}
					records = append(records, r)
				}
				if round == 12 || round == 16 {
					records = append(records, record("ids", strings.Repeat("7", 4<<20/(round-11))))
				}
				commit(t, s, records...)
				for _, r := range records {
					want.apply(r)
				}
				if round%7 == 5 && l.String() != "memory" {
					check(t, s.Close())
					s = open(t, l)
					wantContents(t, s, want)
				}
			}
			if err := s.Commit(t.Context(), []controller.Record{record("lost", "1"), record("", "2")}); err == nil {
				t.Error("a record with no key was taken")
			}
			wantContents(t, s, want)

			stop := errors.New("stop")
			if err := s.Load(t.Context(), func(controller.Record) error { return stop }); !errors.Is(err, stop) {
				t.Errorf("Load returned %v, not the visitor's error", err)
			}
			if l.String() != "memory" {
				if _, err := Open(t.Context(), l, EtcdOptions{}); !errors.Is(err, ErrInUse) {
					t.Errorf("a second writer got %v", err)
				}
			}
		})
	}
}

func TestTermRises(t *testing.T) {
	now, last := time.Now(), uint64(0)
	next := func(what string, s Store, at time.Time, floor uint64) {
		t.Helper()
		term := must(NextTerm(t.Context(), s, at, floor))
		if term <= last {
			t.Errorf("%s: term %d follows %d", what, term, last)
		}
		last = term
	}
	l := Location{Path: filepath.Join(t.TempDir(), "yesno.db")}
	file := open(t, l)
	next("first start", file, now, 0)
	next("same instant", file, now, 0)
	check(t, file.Close())
	file = open(t, l)
	next("clock set back", file, time.Unix(-5, 0), 0)
	next("new store", NewMemory(), now.Add(time.Second), 0)
	next("new store and clock set back, with a floor", NewMemory(), time.Unix(0, 0), last+1)

	next("clock far ahead", file, now.AddDate(10, 0, 0), 0)
	moved := NewMemory()
	check(t, must(Snapshot(t.Context(), file)).Restore(t.Context(), moved, false))
	next("imported", moved, now, 0)
	check(t, (&Export{Term: 1}).Restore(t.Context(), moved, true))
	next("old export imported", moved, now, 0)

	if _, err := NextTerm(t.Context(), moved, now, 1<<63); err == nil || must(moved.Term(t.Context())) != last {
		t.Errorf("a term past the limit gave %v, or was stored", err)
	}
}

func TestParseLocation(t *testing.T) {
	for text, want := range map[string]any{
		"Memory":                           Location{},
		" my store.db ":                    Location{Path: "my store.db"},
		"etcd://a":                         Location{Endpoints: []string{"a:2379"}, Prefix: "/yesno"},
		"ETCD://a:1, [::1],etcd://c:3/x/y": Location{Endpoints: []string{"a:1", "[::1]:2379", "c:3"}, Prefix: "/x/y"},
		"":                                 "expected a file",
		"etcd://":                          "is not HOST:PORT",
		"etcd://a:99999":                   "is not HOST:PORT",
		"etcd://a:1,":                      "is not HOST:PORT",
		"etcd://a/x,b/y":                   "in the prefix",
		"etcd:/a:2379":                     "etcd://",
		"redis://a":                        `unknown kind of store "redis"`,
		"etcd://root:hunter2@a":            "go under etcd:",
	} {
		got, err := ParseLocation(text)
		if part, ok := want.(string); ok {
			if err == nil || !strings.Contains(err.Error(), part) || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("%q: got %v, want an error with %q", text, err, part)
			}
		} else if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %#v, %v", text, got, err)
		}
	}
}

func FuzzParseLocation(f *testing.F) {
	f.Add("etcd://a:1,[::1]/x")
	f.Add("yesno.db")
	f.Fuzz(func(t *testing.T, text string) {
		l, err := ParseLocation(text)
		if err != nil {
			return
		}
		if again, err := ParseLocation(l.String()); err != nil || !reflect.DeepEqual(again, l) {
			t.Errorf("%q is %#v, and then %#v, %v", text, l, again, err)
		}
	})
}
