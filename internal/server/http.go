// Package server runs a controller with its store and its API, alone or as one
// of several replicas.
package server

import (
	"cmp"
	"context"
	"errors"
	"log"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/internal/server/metrics"
	"github.com/yesno-sdn/yesno/internal/server/web"
	"github.com/yesno-sdn/yesno/internal/store"
)

// Options are for [Handler]. The zero value works.
type Options struct {
	// Store is the controller's store, for /v1/export.
	Store store.Reader
	// Metrics is the controller's observer. Without it, latencies stay empty.
	Metrics *metrics.Metrics
	Access  api.Access
	// Routes add operations to the API.
	Routes []func(huma.API)
	// Logger is silent when nil.
	Logger *slog.Logger
}

// Handler serves the API, the page and the metrics of a controller that the
// caller runs.
func Handler(c *controller.Controller, o Options) http.Handler {
	if o.Metrics == nil {
		o.Metrics = metrics.New()
	}
	o.Metrics.Watch(c)
	r := &router{}
	r.active.Store(&activeController{Backend: api.Backend{Controller: c, Store: o.Store}, ctx: context.Background()})
	return newHandler(r, o.Metrics, api.Options{Access: o.Access, Routes: o.Routes, Logger: o.Logger})
}

func newHandler(r *router, m *metrics.Metrics, o api.Options) http.Handler {
	o.Leader, o.Metrics, o.Page = r.route, m.Handler(), web.Handler()
	o.Observe = func(e api.Exchange) { m.Answered(e.Route, e.Status, e.Took) }
	return api.New(o)
}

// Serve answers requests until ctx ends, which also ends those under way. It
// closes the listener. The logger may be nil.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler, logger *slog.Logger) error {
	server := &http.Server{
		Handler:           handler,
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          log.New(httpLog{cmp.Or(logger, slog.New(slog.DiscardHandler))}, "", 0),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
	}
	// Browsers hold unused connections open, so the wait often runs out.
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if server.Shutdown(grace) != nil {
		_ = server.Close() // fails only for the listener, which is closed
	}
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// httpLog passes on what net/http logs. Failed TLS handshakes go to the debug
// level, because every TCP health check causes one.
type httpLog struct{ *slog.Logger }

func (l httpLog) Write(line []byte) (int, error) {
	if text := strings.TrimSpace(string(line)); strings.Contains(text, "TLS handshake error") {
		l.Debug(text)
	} else {
		l.Error(text)
	}
	return len(line), nil
}
