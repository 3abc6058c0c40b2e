package store

import (
	"context"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/testutil/etcdtest"
)

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}

// awaitRenewals returns once etcd has renewed the lease n more times.
func awaitRenewals(t *testing.T, lead *Lead, n int) {
	t.Helper()
	for range n {
		was := lead.safeUntil.Load()
		eventually(t, "a renewal", func() bool {
			check(t, lead.Err())
			return lead.safeUntil.Load() != was
		})
	}
}

func TestIdleReplicasDoNotLogIn(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t, 1)
	server.EnableAuth(t)
	user := EtcdOptions{Username: "yesno", Password: etcdtest.Password, Lease: 6 * time.Second}
	lead, standby := campaign(t, dial(t, server.URL(""), user), "http://a"), dial(t, server.URL(""), user)
	ctx, cancel := context.WithCancel(t.Context())
	var waiting sync.WaitGroup
	defer waiting.Wait()
	defer cancel()
	waiting.Go(func() {
		if second, err := standby.Campaign(ctx, "http://b"); err == nil {
			t.Error("two replicas lead")
			second.Close()
		}
	})
	eventually(t, "the standby's watch", func() bool { return server.Requests(t, "Watch") > 0 })
	awaitRenewals(t, lead, 1)

	before := server.Requests(t, "Authenticate")
	awaitRenewals(t, lead, 2)
	if logins := server.Requests(t, "Authenticate") - before; logins != 0 {
		t.Errorf("a leader and a standby logged in %d times during two renewals", logins)
	}
}

// From 3.5.28, etcd checks the login token at each renewal. Before 3.4.28, it
// refuses a login that comes with an expired one.
func TestLeaderOutlastsItsLoginToken(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t, 1)
	server.EnableAuth(t)
	user := EtcdOptions{Username: "yesno", Password: etcdtest.Password, Lease: 6 * time.Second}
	lead := campaign(t, dial(t, server.URL(""), user), "http://a")
	awaitRenewals(t, lead, 1)
	// Setting a password, even the same one, revokes the user's tokens.
	must(server.Client(t, "root").UserChangePassword(t.Context(), "yesno", etcdtest.Password))
	awaitRenewals(t, lead, 1)
	commit(t, lead, record("flow/a", "1"))
}

func TestRenewalGivesUpOnAHungMember(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t, 1)
	c := dial(t, server.URL(""), EtcdOptions{})
	stream := leaseStream{client: c.client, lease: must(c.client.Grant(t.Context(), 60)).ID}
	defer stream.close()
	must(stream.renew(t.Context(), time.Minute))

	freeze(t, server.Members[0].Pid)
	eventually(t, "a renewal to time out", func() bool {
		_, err := stream.renew(t.Context(), 50*time.Millisecond)
		return err != nil
	})
	check(t, server.Members[0].Signal(syscall.SIGCONT))
	if ttl := must(stream.renew(t.Context(), time.Minute)); ttl != time.Minute {
		t.Errorf("the lease was renewed for %v", ttl)
	}

	// The late answer to the renewal that timed out must not pass for a new one.
	must(c.client.Revoke(t.Context(), stream.lease))
	if ttl := must(stream.renew(t.Context(), time.Minute)); ttl != 0 {
		t.Errorf("a revoked lease was renewed for %v", ttl)
	}
}
