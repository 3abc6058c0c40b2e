package store

import (
	"context"
	"errors"
	"slices"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	etcd "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
)

// connectAsUser returns a client that logs in as config's user, and the client
// with no user that carries its logins. The caller closes both.
//
// etcd's client sends its old token along with a login. etcd before 3.4.28 refuses
// the login if that token has expired, so the client could never get a new one.
func connectAsUser(config etcd.Config) (client, anonymous *etcd.Client, err error) {
	noUser := config
	noUser.Username, noUser.Password = "", ""
	if anonymous, err = etcd.New(noUser); err != nil {
		return nil, nil, err
	}
	divertLogins := func(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn,
		invoke grpc.UnaryInvoker, options ...grpc.CallOption,
	) error {
		if method == etcdserverpb.Auth_Authenticate_FullMethodName {
			return anonymous.ActiveConnection().Invoke(ctx, method, request, reply, options...)
		}
		return invoke(ctx, method, request, reply, conn, options...)
	}
	config.DialOptions = append(slices.Clone(config.DialOptions), grpc.WithChainUnaryInterceptor(divertLogins))
	config.DialTimeout = retryTimeout // bounds the first login
	if client, err = etcd.New(config); err != nil {
		return nil, nil, errors.Join(err, anonymous.Close())
	}
	return client, anonymous, nil
}
