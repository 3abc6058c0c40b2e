package server_test

import (
	"errors"
	"math"
	"path/filepath"
	"strings"
	"testing"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/yesno-sdn/yesno/internal/server/config"
	"github.com/yesno-sdn/yesno/internal/testutil/etcdtest"
)

func TestServeSaysThatItCreatesAStore(t *testing.T) {
	t.Parallel()
	for name, locate := range map[string]func(*testing.T) string{
		"file": func(t *testing.T) string { return filepath.Join(t.TempDir(), "mistyped.db") },
		"etcd": func(t *testing.T) string { return etcdtest.Start(t, 1).URL("mistyped") },
	} {
		t.Run(name, func(t *testing.T) {
			location := locate(t)
			l := newLab(t, "line:2", slowProbes+"store: "+location)
			for start, want := range []int{1, 0} {
				r := run(t, load(t, l, nil))
				r.status(t)
				r.stop()
				if got := strings.Count(r.log.String(), `level=WARN msg="created a new, empty store" store=`+location); got != want {
					t.Errorf("start %d warned %d times, want %d", start+1, got, want)
				}
			}
		})
	}
}

// asUser returns the lab's config with a login of [etcdtest.Cluster.EnableAuth].
func asUser(t *testing.T, l *lab, user string) *config.Config {
	c := load(t, l, nil)
	c.Etcd.Username, c.Etcd.Password = user, etcdtest.Password
	return c
}

// refusesToCompact reports whether this etcd keeps compaction from user yesno.
func refusesToCompact(t *testing.T, etcd *etcdtest.Cluster) bool {
	_, err := etcd.Client(t, "yesno").Compact(t.Context(), math.MaxInt64)
	return errors.Is(err, rpctypes.ErrPermissionDenied)
}

func TestServeSaysWhatTheEtcdUserLacks(t *testing.T) {
	t.Parallel()
	etcd := etcdtest.Start(t, 1)
	etcd.EnableAuth(t)
	l := newLab(t, "line:2", slowProbes+"store: "+etcd.URL(""))
	t.Run("compaction", func(t *testing.T) {
		if !refusesToCompact(t, etcd) {
			t.Skip("needs etcd 3.5.28 or later, where compaction takes the root role")
		}
		r := run(t, asUser(t, l, "yesno"))
		r.status(t) // it leads all the same
		eventually(t, "the warning", func() bool { return strings.Contains(r.log.String(), "etcdctl user grant-role yesno root") })
	})
	t.Run("writing", func(t *testing.T) {
		r := run(t, asUser(t, l, "reader"))
		eventually(t, "the warning", func() bool { return strings.Contains(r.log.String(), "--prefix readwrite /yesno:") })
	})
}
