package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/yesno-sdn/yesno/internal/store"
)

// newStoreEffect says why a new store is worth a warning.
const newStoreEffect = "a controller removes from the switches every flow that its store does not have"

// checkTimeout bounds the questions to etcd, which a config that is checked on
// another machine may never reach.
const checkTimeout = 5 * time.Second

// Warnings returns what an operator should know before serving a config that
// passes [Server.Check]. It looks at the store, but neither locks nor changes it.
func (s *Server) Warnings(ctx context.Context) []string {
	warnings := s.Config.Controller.Warnings()
	var exists bool
	var err error
	switch l := s.Config.Store; {
	case l.Shared():
		exists, err = s.inspectEtcd(ctx)
	case l.Path != "":
		if exists, err = true, store.CheckFile(l.Path); errors.Is(err, fs.ErrNotExist) {
			exists, err = false, nil
		}
	default:
		return warnings
	}
	if !exists {
		warnings = append(warnings, fmt.Sprintf("there is no store at %s, so serve would create a new, empty one; %s",
			s.Config.Store.Absolute(), newStoreEffect))
	}
	if err != nil {
		warnings = append(warnings, err.Error())
	}
	return warnings
}

// inspectEtcd looks for the store, and for permissions that the user lacks. A
// store that cannot be looked for is taken to exist.
func (s *Server) inspectEtcd(ctx context.Context) (exists bool, err error) {
	const unchecked = "cannot check the store: %w"
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	cluster, err := store.Dial(ctx, s.Config.Store, s.Config.Etcd)
	if err != nil {
		return true, fmt.Errorf(unchecked, err)
	}
	defer cluster.Close()
	if exists, err = cluster.Exists(ctx); err != nil {
		return true, fmt.Errorf(unchecked, err)
	}
	return exists, cluster.CheckPermissions(ctx)
}

// warnIfCreated reports a new store, which is as likely to come from a mistyped
// path or prefix as from a first start.
func (s *Server) warnIfCreated(writable store.Store) {
	if writable.Created() {
		s.Logger.Warn("created a new, empty store", "store", s.Config.Store.Absolute(), "effect", newStoreEffect)
	}
}

// warnOfPermissions reports what the etcd user lacks, as soon as etcd answers.
// It is no reason to stop, since something else may be compacting etcd.
func (s *Server) warnOfPermissions(ctx context.Context, cluster *store.Cluster) {
	for ctx.Err() == nil {
		// While etcd is unreachable, each check takes seconds to give up.
		err := cluster.CheckPermissions(ctx)
		if errors.Is(err, store.ErrUnreachable) {
			continue
		}
		if err != nil {
			s.Logger.Warn("etcd refuses something that a leader needs", "error", err)
		}
		return
	}
}
