package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/internal/store"
	"github.com/yesno-sdn/yesno/internal/wake"
)

const (
	// leaderWait is how long a request waits for a controller to answer it.
	leaderWait = 5 * time.Second
	retryEvery = 25 * time.Millisecond
	// recheckEvery is how often a forwarded request checks that its target still leads.
	recheckEvery     = 250 * time.Millisecond
	recheckNodeEvery = time.Second
	// forwardedBy marks a request that must not be forwarded again.
	forwardedBy = "Yesno-Forwarded-By"
)

// activeController is a controller that runs in this process, until ctx ends.
type activeController struct {
	api.Backend
	leadership int64
	ctx        context.Context
}

// router takes each request to the controller that leads.
type router struct {
	active atomic.Pointer[activeController]

	// These are zero unless the store is in etcd.
	cluster   *store.Cluster
	self      string
	transport *http.Transport
}

func (rt *router) join(cluster *store.Cluster, self string, secure *tls.Config) {
	dialer := &net.Dialer{Timeout: time.Second}
	rt.cluster, rt.self = cluster, self
	rt.transport = &http.Transport{
		DialContext: dialer.DialContext, TLSClientConfig: secure, TLSHandshakeTimeout: leaderWait,
		MaxIdleConnsPerHost: 32, IdleConnTimeout: time.Minute, DisableCompression: true,
	}
}

func (rt *router) route(local http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		wait, once := leaderWait, r.URL.Path == api.ReadyPath
		if once {
			wait = time.Second
		}
		waiting, cancel := context.WithTimeout(r.Context(), wait)
		defer cancel()
		for {
			err := rt.try(waiting, w, r, local)
			if err == nil {
				return
			}
			if !once {
				time.Sleep(retryEvery)
			}
			if deadline, _ := waiting.Deadline(); once || waiting.Err() != nil || time.Until(deadline) < 4*retryEvery {
				api.WriteProblem(w, http.StatusServiceUnavailable, err.Error())
				return
			}
		}
	})
}

// try answers the request. If it returns an error, it has written nothing, and may
// be called again.
func (rt *router) try(waiting context.Context, w http.ResponseWriter, r *http.Request, local http.Handler) error {
	// Ask etcd on every request, so that a replaced leader never serves stale state,
	// even if its clock stood still while it was paused.
	var leader store.Leader
	if rt.cluster != nil {
		var err error
		if leader, err = rt.cluster.Leader(waiting); err != nil {
			return err
		}
	}
	switch a := rt.active.Load(); {
	case a != nil && a.leadership == leader.ID && a.ctx.Err() == nil:
		ctx, cancel := context.WithCancel(a.Attach(r.Context()))
		defer cancel()
		defer context.AfterFunc(a.ctx, cancel)()
		local.ServeHTTP(w, r.WithContext(ctx))
		return nil
	case rt.cluster == nil || leader.Address == rt.self:
		return errors.New("the controller is starting")
	case leader.Address == "":
		return errors.New("no replica leads at the moment")
	case r.Header.Get(forwardedBy) != "":
		api.WriteProblem(w, http.StatusServiceUnavailable, fmt.Sprintf("the request was forwarded to %s, but %s leads: "+
			"repeat it, and if this lasts, check that each replica advertises its own address", rt.self, leader.Address))
		return nil
	}
	return rt.forward(w, r, leader)
}

// forward passes a request to the leader, which checks its token again. It returns
// an error only if the request is unanswered and safe to send again.
func (rt *router) forward(w http.ResponseWriter, r *http.Request, leader store.Leader) (retry error) {
	target, err := url.Parse(leader.Address)
	if err != nil {
		return fmt.Errorf("the leader's address is malformed: %w", err)
	}
	// A leader that hangs would never answer, so the request ends with its leadership.
	ctx, cancel := context.WithCancelCause(r.Context())
	defer cancel(nil)
	go rt.watchLeader(ctx, leader, r.Header.Get("Upgrade") != "", cancel)

	proxy := httputil.ReverseProxy{
		Transport: rt.transport,
		ErrorLog:  log.New(io.Discard, "", 0), // it would log only streams that were cut
		Rewrite: func(p *httputil.ProxyRequest) {
			p.SetURL(target)
			p.Out.Header.Set(forwardedBy, rt.self)
			p.Out.Header.Del("Origin") // checked here, against this replica's name
			if p.Out.Body != nil {
				p.Out.Body = io.NopCloser(p.Out.Body) // for another try
			}
		},
		ModifyResponse: func(answer *http.Response) error {
			for name := range answer.Header {
				w.Header().Del(name)
			}
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			dial, _ := errors.AsType[*net.OpError](err)
			tooLarge, _ := errors.AsType[*http.MaxBytesError](err)
			err = fmt.Errorf("the leader at %s does not answer: %w", leader.Address, err)
			switch {
			case tooLarge != nil:
				api.WriteProblem(w, http.StatusRequestEntityTooLarge, api.TooLarge(tooLarge.Limit))
			case dial != nil && dial.Op == "dial", r.Method == http.MethodGet && r.ContentLength == 0:
				retry = err
			default:
				api.WriteProblem(w, http.StatusServiceUnavailable, err.Error()+"; the request may have taken effect, and is safe to repeat")
			}
		},
	}
	proxy.ServeHTTP(w, r.WithContext(ctx))
	return retry
}

// watchLeader calls replaced once etcd names another leader, or none. A node's connection lasts,
// so it asks less often, and is kept while this replica cannot reach etcd.
func (rt *router) watchLeader(ctx context.Context, leader store.Leader, isNode bool, replaced context.CancelCauseFunc) {
	interval := recheckEvery
	if isNode {
		interval = recheckNodeEvery
	}
	for wake.Sleep(ctx, interval) {
		if now, err := rt.cluster.Leader(ctx); err != nil && !isNode || err == nil && now != leader {
			replaced(errors.New("it no longer leads"))
			return
		}
	}
}
