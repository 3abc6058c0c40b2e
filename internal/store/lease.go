package store

import (
	"context"
	"fmt"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	etcd "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"

	"github.com/yesno-sdn/yesno/internal/wake"
)

// keepLease renews the lease until the leadership ends. It counts each renewal
// from when it was sent, because etcd may have started counting at any time
// between then and the answer.
func (l *Lead) keepLease() {
	stream := leaseStream{client: l.cluster.client, lease: l.lease}
	defer stream.close()
	for pause := l.ttl / 6; wake.Sleep(l.ctx, pause) && l.Err() == nil; {
		sent := time.Now()
		ttl, err := stream.renew(l.ctx, min(l.ttl/3, time.Until(*l.safeUntil.Load())))
		switch {
		case err != nil:
			pause = retryPause
		case ttl <= 0:
			l.end(fmt.Errorf("%w: etcd has ended its lease", ErrDeposed))
		default:
			l.safeUntil.Store(new(sent.Add(ttl)))
			pause = l.ttl / 6
		}
	}
}

// leaseStream renews a lease over one long-lived gRPC stream. etcd's client logs
// in with the password whenever it opens a stream, and its KeepAliveOnce opens
// one for each renewal.
type leaseStream struct {
	client *etcd.Client
	lease  etcd.LeaseID

	// These are nil while no stream is open.
	stream etcdserverpb.Lease_LeaseKeepAliveClient
	cancel context.CancelFunc
}

// renew returns the lease's new time to live, which is zero if it has ended.
// ctx must be the same in each call, since the stream ends with it.
//
// A failure closes the stream. The next call then has a new login token, may
// reach another member, and cannot mistake a late answer for its own.
func (s *leaseStream) renew(ctx context.Context, timeout time.Duration) (ttl time.Duration, err error) {
	if s.stream == nil {
		ctx, s.cancel = context.WithCancel(etcd.WithRequireLeader(ctx))
	}
	timer := time.AfterFunc(timeout, s.cancel)
	defer func() {
		if !timer.Stop() || err != nil {
			s.close()
		}
	}()
	if s.stream == nil {
		if s.stream, err = etcd.RetryLeaseClient(s.client).LeaseKeepAlive(ctx, grpc.WaitForReady(true)); err != nil {
			return 0, err
		}
	}
	if err := s.stream.Send(&etcdserverpb.LeaseKeepAliveRequest{ID: int64(s.lease)}); err != nil {
		return 0, err
	}
	answer, err := s.stream.Recv()
	return time.Duration(answer.GetTTL()) * time.Second, err
}

func (s *leaseStream) close() {
	if s.cancel != nil {
		s.cancel()
	}
	s.stream, s.cancel = nil, nil
}
