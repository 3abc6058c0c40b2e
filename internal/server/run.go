package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"os"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/internal/server/config"
	"github.com/yesno-sdn/yesno/internal/server/metrics"
	"github.com/yesno-sdn/yesno/internal/store"
)

// Server is one process's controller, store and API.
type Server struct {
	Config *config.Config
	// AllowUnauthenticated lets an API that is open to all listen beyond loopback.
	AllowUnauthenticated bool
	// MinTerm is the least term to use.
	MinTerm uint64
	Logger  *slog.Logger

	metrics *metrics.Metrics
	router  router
}

// Check finds what is wrong with the config, without touching the store, the
// switches or the port.
func (s *Server) Check(ctx context.Context) error {
	_, err := s.check(ctx)
	return err
}

func (s *Server) check(ctx context.Context) (*net.TCPAddr, error) {
	c := s.Config
	if _, err := controller.New(ctx, c.Controller); err != nil {
		return nil, c.Locate(err)
	}
	address, err := net.ResolveTCPAddr("tcp", c.Listen)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", c.Listen, err)
	}
	if s.exposed(address) && !s.AllowUnauthenticated {
		return nil, fmt.Errorf("%s is beyond loopback, and with no token anyone who reaches it could change the network: "+
			"set YESNO_TOKEN or token_file, or pass --allow-unauthenticated", c.Listen)
	}
	return address, nil
}

// exposed reports whether anyone beyond this machine could use the API without a
// token or a client certificate.
func (s *Server) exposed(address *net.TCPAddr) bool {
	c := s.Config
	return !address.IP.IsLoopback() && len(c.AdminTokens) == 0 && (c.TLS == nil || c.TLS.ClientCAs == nil)
}

// Run serves until ctx ends, and then returns nil. The switches go on forwarding.
func (s *Server) Run(ctx context.Context) error {
	c := s.Config
	address, err := s.check(ctx)
	if err != nil {
		return err
	}
	listener, self, err := s.listen(address)
	if err != nil {
		return err
	}
	defer listener.Close()

	s.metrics = metrics.New()
	var control func(context.Context) error
	options := c.Etcd
	options.Logger = s.Logger
	if c.Store.Shared() {
		cluster, err := store.Dial(ctx, c.Store, options)
		if err != nil {
			return err
		}
		defer cluster.Close()
		s.router.join(cluster, self.String(), c.PeerTLS)
		defer s.router.transport.CloseIdleConnections()
		control = s.runReplica
	} else {
		writable, err := store.Open(ctx, c.Store, options)
		if err != nil {
			return err
		}
		defer writable.Close()
		control = func(ctx context.Context) error { return s.runController(ctx, writable, 0, c.Controller) }
	}
	access := api.Access{
		AdminTokens: c.AdminTokens, ReadTokens: c.ReadTokens, JoinTokens: c.JoinTokens,
		Hosts: append([]string{self.Hostname()}, c.AllowedHosts...),
	}
	handler := newHandler(&s.router, s.metrics, api.Options{Access: access, MaxBody: c.MaxBody, Logger: s.Logger})

	s.Logger.Info("serving", "url", self.Scheme+"://"+listener.Addr().String(), "store", c.Store.String(), "switches", len(c.Controller.Switches))
	if s.exposed(address) {
		s.Logger.Warn("the API listens beyond loopback, and needs no token")
	}
	group, running := errgroup.WithContext(ctx)
	group.Go(func() error { return Serve(running, listener, handler, s.Logger) })
	group.Go(func() error { return control(running) })
	return group.Wait()
}

// listen also returns the URL by which others reach this process.
func (s *Server) listen(address *net.TCPAddr) (net.Listener, *url.URL, error) {
	c, network := s.Config, "tcp"
	if address.IP.To4() != nil {
		network = "tcp4" // with "tcp", 0.0.0.0 would listen on IPv6 too
	}
	plain, err := net.ListenTCP(network, address)
	if err != nil {
		return nil, nil, err
	}
	host, _, _ := net.SplitHostPort(c.Listen)
	if address.IP == nil || address.IP.IsUnspecified() {
		host, err = os.Hostname()
	}
	self := &url.URL{Scheme: "http", Host: net.JoinHostPort(host, strconv.Itoa(plain.Addr().(*net.TCPAddr).Port))}
	if c.Advertise != "" {
		self, err = url.Parse(c.Advertise)
	}
	if err != nil {
		return nil, nil, errors.Join(err, plain.Close())
	}
	if c.TLS == nil {
		return plain, self, nil
	}
	self.Scheme = "https"
	return tls.NewListener(plain, c.TLS), self, nil
}

// runController runs one controller in a new term, until ctx ends. leadership is the
// ID of its [store.Lead], if it has one.
func (s *Server) runController(ctx context.Context, writable store.Store, leadership int64, config controller.Config) error {
	s.warnIfCreated(writable)
	term, err := store.NextTerm(ctx, writable, time.Now(), s.MinTerm)
	if err != nil {
		return unlessCancelled(ctx, err)
	}
	config.Store, config.Term, config.Logger, config.Observer = timedStore{writable, s.metrics}, term, s.Logger, s.metrics
	c, err := controller.New(ctx, config)
	if err != nil {
		return unlessCancelled(ctx, fmt.Errorf("loading store %s: %w", s.Config.Store, s.Config.Locate(err)))
	}
	backend := api.Backend{Controller: c, Store: writable, Term: term, Address: s.router.self, Lobby: s.Config.Lobby}
	s.router.active.Store(&activeController{Backend: backend, leadership: leadership, ctx: ctx})
	s.metrics.Watch(c)
	defer s.router.active.Store(nil)
	defer s.metrics.Watch(nil)
	if leadership != 0 {
		s.Logger.Info("leading", "term", term)
	}
	return unlessCancelled(ctx, c.Run(ctx))
}

func unlessCancelled(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

type timedStore struct {
	controller.Store
	metrics *metrics.Metrics
}

func (s timedStore) Commit(ctx context.Context, records []controller.Record) error {
	start := time.Now()
	err := s.Store.Commit(ctx, records)
	s.metrics.Committed(time.Since(start), err)
	return err
}
