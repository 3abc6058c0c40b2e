package server_test

import (
	"context"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/server/config"
	"github.com/yesno-sdn/yesno/internal/testutil/etcdtest"
)

// wantWarnings requires one warning for each of the parts, which it contains.
func wantWarnings(ctx context.Context, t *testing.T, c *config.Config, parts ...string) {
	t.Helper()
	got := (&server.Server{Config: c}).Warnings(ctx)
	if len(got) != len(parts) {
		t.Fatalf("got warnings %q, want %q", got, parts)
	}
	for i, part := range parts {
		if !strings.Contains(got[i], part) {
			t.Errorf("warning %q lacks %q", got[i], part)
		}
	}
}

func TestWarningsAboutEtcd(t *testing.T) {
	t.Parallel()
	ctx, etcd := t.Context(), etcdtest.Start(t, 1)
	etcd.EnableAuth(t)
	l := newLab(t, "line:2", slowProbes+"store: "+etcd.URL(""))
	wantWarnings(ctx, t, asUser(t, l, "root"), "there is no store at "+etcd.URL("yesno"))
	// Revision 1 is that of a new etcd, and can be read only until a compaction.
	got, err := etcd.Client(t, "root").Get(ctx, "/", clientv3.WithPrefix(), clientv3.WithRev(1))
	check(t, err)
	if got.Header.Revision != 1 {
		t.Errorf("the check took etcd to revision %d", got.Header.Revision)
	}

	run(t, asUser(t, l, "root")).status(t)
	wantWarnings(ctx, t, asUser(t, l, "root"))
	wantWarnings(ctx, t, asUser(t, l, "reader"), "--prefix readwrite /yesno:")
	wantWarnings(ctx, t, asUser(t, l, ""), "set etcd.username")
	wantWarnings(ctx, t, asUser(t, l, "nobody"), "authentication failed")

	c := asUser(t, l, "yesno")
	if refusesToCompact(t, etcd) {
		wantWarnings(ctx, t, c, "--auto-compaction-retention")
		c.Etcd.KeepHistory = true
	}
	wantWarnings(ctx, t, c)
	c.Store.Prefix = "/yesn0"
	wantWarnings(ctx, t, c, "check the store's prefix")

	// Without an answer from etcd, nothing is said of whether the store exists.
	ended, cancel := context.WithCancel(ctx)
	cancel()
	wantWarnings(ended, t, asUser(t, l, ""), "cannot check the store")
}
