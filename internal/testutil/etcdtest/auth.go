package etcdtest

import (
	"testing"

	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

// Password is the password of every user that [Cluster.EnableAuth] adds.
const Password = "hunter2"

// Client connects as a user, or as nobody if user is empty. It does not use TLS.
func (c *Cluster) Client(t testing.TB, user string) *etcd.Client {
	t.Helper()
	client, err := etcd.New(etcd.Config{Endpoints: c.Endpoints, Username: user, Password: Password, Logger: zap.NewNop()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { client.Close() })
	return client
}

// EnableAuth turns authentication on, with three users: "root"; "yesno", who may
// read and write the store at the default prefix, as the manual describes; and
// "reader", who may only read it.
func (c *Cluster) EnableAuth(t testing.TB) {
	t.Helper()
	client, ctx := c.Client(t, ""), t.Context()
	check := func(_ any, err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	for _, name := range []string{"root", "yesno", "reader"} {
		check(client.UserAdd(ctx, name, Password))
		check(client.RoleAdd(ctx, name))
		check(client.UserGrantRole(ctx, name, name))
	}
	const keys = "/yesno:"
	check(client.RoleGrantPermission(ctx, "yesno", keys, etcd.GetPrefixRangeEnd(keys), etcd.PermissionType(etcd.PermReadWrite)))
	check(client.RoleGrantPermission(ctx, "reader", keys, etcd.GetPrefixRangeEnd(keys), etcd.PermissionType(etcd.PermRead)))
	check(client.AuthEnable(ctx))
}
