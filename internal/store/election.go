package store

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	etcd "go.etcd.io/etcd/client/v3"

	"github.com/yesno-sdn/yesno/internal/wake"
)

// The election does not use the client's concurrency package. That could fence
// writes to etcd, but it falls short in two ways:
//
//   - Writes to switches are fenced by [Lead.Err], which needs a time before which
//     the lease cannot have run out. A concurrency.Session gives none. It counts
//     the lease from each renewal's answer and checks once a second, so it can
//     look alive after etcd has elected another replica.
//   - A concurrency.Election has a key for each candidate, and every format has the one
//     key etcdLeader. During a rolling upgrade, replicas of the two kinds would
//     not see each other, and one of each would lead.

// ErrDeposed means that a leadership is over.
var ErrDeposed = errors.New("this replica is no longer the leader")

// Leader is the replica that leads.
type Leader struct {
	// ID tells one leadership from another. It is zero when nobody leads.
	ID int64
	// Address is what the replica gave to [Cluster.Campaign].
	Address string
}

// Leader asks a quorum of etcd who leads now.
func (c *Cluster) Leader(ctx context.Context) (Leader, error) {
	got, err := c.get(ctx, c.prefix+etcdLeader)
	if err != nil || len(got.Kvs) == 0 {
		return Leader{}, err
	}
	return Leader{ID: got.Kvs[0].CreateRevision, Address: string(got.Kvs[0].Value)}, nil
}

// Campaign waits until this replica leads. ctx bounds the wait, not the
// leadership. It fails when etcd does not answer, and may then be called again.
func (c *Cluster) Campaign(ctx context.Context, address string) (*Lead, error) {
	for {
		lead, err := c.tryLead(ctx, address)
		if !errors.Is(err, ErrInUse) {
			return lead, err
		}
		if err := c.waitForNoLeader(ctx); err != nil {
			return nil, err
		}
	}
}

// waitForNoLeader returns when the leader may have gone. A watch reports that at once,
// but stays silent if its member hangs, so the key is also read every second.
func (c *Cluster) waitForNoLeader(ctx context.Context) error {
	key := c.prefix + etcdLeader
	got, err := c.get(ctx, key)
	if err != nil || len(got.Kvs) == 0 {
		return err
	}
	var watching sync.WaitGroup
	defer watching.Wait()
	watch, stop := context.WithCancel(ctx)
	defer stop()
	from := got.Header.Revision + 1
	// One watch serves the whole wait, because opening one costs a login.
	watching.Go(func() {
		for change := range c.client.Watch(watch, key, etcd.WithRev(from), etcd.WithFilterPut()) {
			if len(change.Events) > 0 {
				stop()
			}
		}
		// If etcd ended the watch, as it may after a compaction, start over.
		wake.Sleep(watch, time.Second)
		stop()
	})
	for wake.Sleep(watch, time.Second) {
		if leader, err := c.Leader(watch); watch.Err() == nil && leader.ID == 0 {
			return err
		}
	}
	return ctx.Err()
}

// Lead is one leadership, and the [Store] that only it can write. etcd itself
// refuses its writes once another replica may lead.
type Lead struct {
	cluster *Cluster
	id      int64
	lease   etcd.LeaseID
	ttl     time.Duration
	// safeUntil is a time before which the lease cannot have run out.
	safeUntil atomic.Pointer[time.Time]

	ctx  context.Context
	end  context.CancelCauseFunc
	work sync.WaitGroup

	journal journalWriter
	created bool
}

// tryLead takes the leadership, or fails with ErrInUse.
func (c *Cluster) tryLead(ctx context.Context, address string) (*Lead, error) {
	if _, err := c.Exists(ctx); err != nil {
		return nil, err
	}
	if leader, err := c.Leader(ctx); err != nil {
		return nil, err
	} else if leader.ID != 0 {
		return nil, fmt.Errorf("%s %w", c.name, ErrInUse)
	}
	l := &Lead{cluster: c}
	err := c.call(ctx, func(ctx context.Context) error {
		asked := time.Now()
		granted, err := c.client.Grant(ctx, int64(c.options.Lease/time.Second))
		if err == nil {
			l.lease, l.ttl = granted.ID, time.Duration(granted.TTL)*time.Second
			l.safeUntil.Store(new(asked.Add(l.ttl)))
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	l.ctx, l.end = context.WithCancelCause(context.WithoutCancel(ctx))
	l.work.Go(l.keepLease)
	if err = l.createLeaderKey(ctx, address); err == nil {
		err = l.openJournal(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

// createLeaderKey wins the election, or fails with ErrInUse.
func (l *Lead) createLeaderKey(ctx context.Context, address string) error {
	c, key := l.cluster, l.cluster.prefix+etcdLeader
	var done *etcd.TxnResponse
	err := c.call(ctx, func(ctx context.Context) (err error) {
		done, err = c.client.Txn(ctx).If(etcd.Compare(etcd.CreateRevision(key), "=", 0)).
			Then(etcd.OpPut(key, address, etcd.WithLease(l.lease)), etcd.OpGet(key)).
			Else(etcd.OpGet(key)).Commit()
		return err
	})
	if err != nil {
		return err
	}
	// Succeeded is false if an earlier try of this request created the key and its
	// answer was lost, so go by whose lease the key is on.
	holder := done.Responses[len(done.Responses)-1].GetResponseRange().Kvs[0]
	if holder.Lease != int64(l.lease) {
		return fmt.Errorf("%s %w", c.name, ErrInUse)
	}
	l.id = holder.CreateRevision
	return nil
}

// ID is this leadership's [Leader.ID].
func (l *Lead) ID() int64 { return l.id }

// Done is closed when the leadership is over.
func (l *Lead) Done() <-chan struct{} { return l.ctx.Done() }

// Err returns why the leadership is over, or nil. It checks the clock itself, so a
// process that wakes from a pause learns at once that its lease may have run out.
func (l *Lead) Err() error {
	if !time.Now().Before(*l.safeUntil.Load()) {
		l.end(fmt.Errorf("%w: its lease was not renewed within %v", ErrDeposed, l.ttl))
	}
	return context.Cause(l.ctx)
}

// Close gives up the leadership, so that the next one need not wait for the lease.
func (l *Lead) Close() error {
	l.end(ErrDeposed)
	l.journal.mu.Lock() // a commit under way may still start a snapshot
	defer l.journal.mu.Unlock()
	l.work.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_, _ = l.cluster.client.Revoke(ctx, l.lease) // failing that, it runs out
	return nil
}

// write runs an operation, provided that this leadership lasts. The operation
// may reach etcd more than once, and late.
//
// After a failure nobody knows whether etcd took the write, so the leadership
// ends, and the next one reads what is there.
func (l *Lead) write(op etcd.Op) (*etcdserverpb.ResponseOp, error) {
	if err := l.Err(); err != nil {
		return nil, err
	}
	c := l.cluster
	fence := etcd.Compare(etcd.CreateRevision(c.prefix+etcdLeader), "=", l.id)
	var done *etcd.TxnResponse
	err := c.call(l.ctx, func(ctx context.Context) (err error) {
		done, err = c.client.Txn(ctx).If(fence).Then(op, etcd.OpPut(c.prefix+etcdQuota, "")).Commit()
		return err
	})
	switch {
	case err != nil:
		return nil, l.resign(err)
	case !done.Succeeded:
		return nil, l.resign(errors.New("etcd refused its write"))
	}
	return done.Responses[0], nil
}

// resign ends the leadership and returns why it ended, which is an earlier cause
// if it was over already.
func (l *Lead) resign(cause error) error {
	l.end(fmt.Errorf("%w: %w", ErrDeposed, cause))
	return context.Cause(l.ctx)
}

// Term implements [Reader].
func (l *Lead) Term(ctx context.Context) (uint64, error) { return l.cluster.Term(ctx) }

// Format implements [Reader].
func (l *Lead) Format(ctx context.Context) (uint64, error) { return l.cluster.Format(ctx) }

// SetTerm implements [Store].
func (l *Lead) SetTerm(_ context.Context, term uint64) error {
	_, err := l.write(l.cluster.putNumber(etcdTerm, term))
	return err
}
