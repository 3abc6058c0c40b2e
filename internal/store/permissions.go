package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	etcd "go.etcd.io/etcd/client/v3"
)

// ErrCannotCompact means that etcd will not let this user discard old history.
var ErrCannotCompact = errors.New("etcd lets only users with the root role compact its history")

// CheckPermissions asks etcd whether this user may do all that a leader does. It
// changes nothing. A missing permission gives an error that says how to grant it;
// [ErrUnreachable] means that the answer is not known yet.
func (c *Cluster) CheckPermissions(ctx context.Context) error {
	// etcd checks the permissions for both branches of a transaction, and one with
	// no condition never takes the second.
	key := c.prefix + etcdQuota
	err := c.call(ctx, func(ctx context.Context) error {
		_, err := c.client.Txn(ctx).Then(etcd.OpGet(key)).Else(etcd.OpDelete(key)).Commit()
		return err
	})
	if err != nil || c.options.KeepHistory {
		return err
	}
	// etcd checks the permission before it finds that the revision does not exist.
	if err := c.compact(ctx, math.MaxInt64); !errors.Is(err, rpctypes.ErrFutureRev) {
		return err
	}
	return nil
}

// compact discards etcd's history before a revision. From 3.4.42, 3.5.28 and
// 3.6.9, that takes the root role, and no permission on keys will do.
func (c *Cluster) compact(ctx context.Context, revision int64) error {
	err := c.call(ctx, func(ctx context.Context) error {
		_, err := c.client.Compact(ctx, revision)
		return err
	})
	switch {
	case errors.Is(err, rpctypes.ErrCompacted):
		return nil
	case errors.Is(err, rpctypes.ErrPermissionDenied):
		return fmt.Errorf("%s: %w, and once history fills its quota no replica can lead: either run etcd with "+
			"--auto-compaction-retention and set etcd.compact to false, or run 'etcdctl user grant-role %s root'",
			c.name, ErrCannotCompact, cmp.Or(c.options.Username, "USER"))
	}
	return err
}

// withAdvice adds what an operator must do about a refusal from etcd.
func (c *Cluster) withAdvice(err error) error {
	switch {
	case errors.Is(err, rpctypes.ErrPermissionDenied):
		return fmt.Errorf("%w: check the store's prefix, or give a role of the etcd user its keys with "+
			"'etcdctl role grant-permission ROLE --prefix readwrite %s:'", err, c.prefix)
	case errors.Is(err, rpctypes.ErrUserEmpty):
		return fmt.Errorf("%w: etcd requires a login, so set etcd.username and its password", err)
	case errors.Is(err, rpctypes.ErrNoSpace):
		return fmt.Errorf("%w: free space with 'etcdctl compact' and 'etcdctl defrag', then run 'etcdctl alarm disarm'", err)
	}
	return err
}
