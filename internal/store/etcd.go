package store

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/wake"
)

// EtcdOptions says how to use etcd. The zero value works.
type EtcdOptions struct {
	// TLS is nil for plain connections.
	TLS                *tls.Config
	Username, Password string
	// Lease is how long a leader may be silent before it is replaced, in whole
	// seconds; 3 s by default.
	Lease time.Duration
	// KeepHistory leaves the compaction of etcd's history, which affects every
	// user of the cluster, to someone else.
	KeepHistory bool
	// Logger is silent when nil. A store in a file uses it too.
	Logger *slog.Logger
}

// The keys of a fabric, after its prefix. They start with a colon, which no
// prefix has, so that one fabric's prefix may lie below another's.
const (
	etcdFormat = ":format"
	etcdTerm   = ":term"
	// etcdLeader exists, on the leader's lease, while there is a leader.
	etcdLeader = ":leader"
	// etcd 3.4, and 3.5 before 3.5.33, do not count the puts of a nested transaction
	// against the quota. So that a full etcd refuses a write, each write also puts
	// this empty key in the outer transaction.
	etcdQuota = ":quota"
)

const (
	// callTimeout bounds one try at a request, and retryTimeout all the tries.
	callTimeout  = 2 * time.Second
	retryTimeout = 5 * time.Second
	retryPause   = 50 * time.Millisecond
)

// Cluster is a connection to a store in etcd. Anyone may read it, and
// [Cluster.Campaign] wins the right to write.
type Cluster struct {
	name    string // for errors
	prefix  string
	client  *etcd.Client
	logins  *etcd.Client // nil without a user
	options EtcdOptions
}

// Dial connects to etcd. Unless there is a user to log in, it succeeds without
// waiting for an answer.
func Dial(ctx context.Context, l Location, o EtcdOptions) (*Cluster, error) {
	o.Lease = cmp.Or(o.Lease, 3*time.Second)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	c := &Cluster{name: "store " + l.String(), prefix: l.Prefix, options: o}
	reconnect := backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second}
	config := etcd.Config{
		Endpoints: l.Endpoints, TLS: o.TLS, Username: o.Username, Password: o.Password,
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: callTimeout,
		Context: context.WithoutCancel(ctx), Logger: zap.NewNop(),
		DialOptions: []grpc.DialOption{
			grpc.WithConnectParams(grpc.ConnectParams{Backoff: reconnect, MinConnectTimeout: retryTimeout}),
			grpc.WithChainUnaryInterceptor(recordCause),
		},
	}
	var err error
	if o.Username == "" {
		c.client, err = etcd.New(config)
	} else {
		c.client, c.logins, err = connectAsUser(config)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.name, err)
	}
	return c, nil
}

// Close ends the connection.
func (c *Cluster) Close() error {
	if c.logins != nil {
		defer c.logins.Close()
	}
	return c.client.Close()
}

type causeKey struct{}

// recordCause saves gRPC's own error for [Cluster.call]. etcd's client reports
// only that time ran out, where gRPC knows of a refused connection or a bad
// certificate.
func recordCause(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn,
	invoke grpc.UnaryInvoker, options ...grpc.CallOption,
) error {
	err := invoke(ctx, method, request, reply, conn, options...)
	if cause, ok := ctx.Value(causeKey{}).(*error); ok && err != nil {
		*cause = err
	}
	return err
}

// call runs a request that is safe to repeat, and retries it after temporary errors.
func (c *Cluster) call(ctx context.Context, request func(context.Context) error) error {
	var cause error
	ctx = context.WithValue(etcd.WithRequireLeader(ctx), causeKey{}, &cause)
	for start := time.Now(); ; {
		once, cancel := context.WithTimeout(ctx, callTimeout)
		err := request(once)
		cancel()
		switch {
		case err == nil:
			return nil
		case !isTemporary(err) && ctx.Err() == nil:
			return fmt.Errorf("%s: %w", c.name, c.withAdvice(err))
		case time.Since(start) > retryTimeout || !wake.Sleep(ctx, retryPause):
			return fmt.Errorf("%s %w: %s", c.name, ErrUnreachable, status.Convert(cmp.Or(cause, err)).Message())
		}
	}
}

func isTemporary(err error) bool {
	code := status.Code(err)
	if e, ok := errors.AsType[rpctypes.EtcdError](err); ok {
		code = e.Code()
	}
	return code == codes.Unavailable || code == codes.DeadlineExceeded || code == codes.Unknown ||
		errors.Is(err, rpctypes.ErrTooManyRequests)
}

func (c *Cluster) get(ctx context.Context, key string, options ...etcd.OpOption) (got *etcd.GetResponse, err error) {
	err = c.call(ctx, func(ctx context.Context) error {
		got, err = c.client.Get(ctx, key, options...)
		return err
	})
	return got, err
}

// number is a key that holds a decimal number. It is zero when there is no key.
type number struct {
	value uint64
	// modRevision is the revision of the key's last change, and readRevision is
	// etcd's revision when the key was read.
	modRevision, readRevision int64
}

// number reads a number at a revision, or now if that is zero.
func (c *Cluster) number(ctx context.Context, key string, revision int64) (number, error) {
	got, err := c.get(ctx, c.prefix+key, etcd.WithRev(revision))
	if err != nil {
		return number{}, err
	}
	n := number{readRevision: got.Header.Revision}
	if len(got.Kvs) > 0 {
		n.modRevision = got.Kvs[0].ModRevision
		if n.value, err = strconv.ParseUint(string(got.Kvs[0].Value), 10, 64); err != nil {
			return number{}, damaged(c.name, "key %s is not a number", c.prefix+key)
		}
	}
	return n, nil
}

func (c *Cluster) putNumber(key string, n uint64) etcd.Op {
	return etcd.OpPut(c.prefix+key, strconv.FormatUint(n, 10))
}

// Exists reports whether there is a store at the prefix. It fails if that store is
// not in a format that this version reads.
func (c *Cluster) Exists(ctx context.Context) (exists bool, err error) {
	format, err := c.number(ctx, etcdFormat, 0)
	if err != nil {
		return false, err
	}
	if format.modRevision == 0 {
		journal, err := c.get(ctx, c.prefix+etcdJournal, etcd.WithPrefix(), etcd.WithCountOnly(), etcd.WithRev(format.readRevision))
		if err != nil || journal.Count == 0 {
			return false, err
		}
	}
	return true, checkFormat(c.name, format.value)
}

// Term implements [Reader].
func (c *Cluster) Term(ctx context.Context) (uint64, error) {
	term, err := c.number(ctx, etcdTerm, 0)
	return term.value, err
}

// Format implements [Reader].
func (c *Cluster) Format(ctx context.Context) (uint64, error) {
	format, err := c.number(ctx, etcdFormat, 0)
	if err != nil {
		return 0, err
	}
	return format.value, checkFormat(c.name, format.value)
}

// Load implements [Reader].
func (c *Cluster) Load(ctx context.Context, visit func(controller.Record) error) error {
	j, err := c.readJournal(ctx)
	if err != nil {
		return err
	}
	return j.records.each(visit)
}
