package server

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/store"
	"github.com/yesno-sdn/yesno/internal/wake"
)

// runReplica leads whenever this replica is elected, until ctx ends.
func (s *Server) runReplica(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	var checking sync.WaitGroup
	defer checking.Wait()
	defer cancel()
	checking.Go(func() { s.warnOfPermissions(ctx, s.router.cluster) })

	var warned time.Time
	for {
		lead, err := s.router.cluster.Campaign(ctx, s.router.self)
		switch {
		case err == nil:
			if err := s.lead(ctx, lead); err != nil {
				return err
			}
			warned = time.Time{}
		case errors.Is(err, store.ErrDamaged), errors.Is(err, store.ErrNewer):
			return err
		case ctx.Err() == nil && time.Since(warned) > time.Minute:
			s.Logger.Warn("cannot stand for election; will keep trying", "error", err)
			warned = time.Now()
		}
		if !wake.Sleep(ctx, 250*time.Millisecond) {
			return nil
		}
	}
}

// lead runs a controller for the length of one leadership.
func (s *Server) lead(ctx context.Context, lead *store.Lead) error {
	defer lead.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		<-lead.Done()
		cancel()
	}()
	config := s.Config.Controller
	config.Switches = nil
	for _, sw := range s.Config.Controller.Switches {
		sw.Driver = fencedDriver{sw.Driver, lead.Err}
		config.Switches = append(config.Switches, sw)
	}
	if unfenced := config.NewDriver; unfenced != nil {
		config.NewDriver = func(spec controller.SwitchSpec) (controller.Driver, error) {
			driver, err := unfenced(spec)
			return fencedDriver{driver, lead.Err}, err
		}
	}
	err := s.runController(ctx, lead, lead.ID(), config)
	if why := lead.Err(); why != nil {
		s.Logger.Warn("standing by", "cause", why)
		return nil
	}
	if errors.Is(err, store.ErrUnreachable) {
		s.Logger.Warn("standing by", "cause", err)
		return nil
	}
	return err
}

// fencedDriver writes only while the lease is known to hold. A leader that wakes
// from a pause finds its probes overdue, and would reroute flows in the moment
// before it learns that it was replaced. Switches refuse an old term too, but
// only once the new leader has reached them.
type fencedDriver struct {
	controller.Driver
	leadErr func() error // not nil once the leadership is over
}

func (d fencedDriver) Connect(ctx context.Context, term uint64, events controller.Events) (controller.Session, error) {
	if err := d.leadErr(); err != nil {
		return nil, err
	}
	session, err := d.Driver.Connect(ctx, term, events)
	if err != nil {
		return nil, err
	}
	return fencedSession{session, d.leadErr}, nil
}

// SupportsEthernet implements [controller.EthernetDriver], which the wrapping would hide.
func (d fencedDriver) SupportsEthernet() bool {
	inner, ok := d.Driver.(controller.EthernetDriver)
	return ok && inner.SupportsEthernet()
}

// SupportsDetours implements [controller.DetourDriver] likewise.
func (d fencedDriver) SupportsDetours() bool {
	inner, ok := d.Driver.(controller.DetourDriver)
	return ok && inner.SupportsDetours()
}

// SupportsTunnels implements [controller.TunnelDriver] likewise.
func (d fencedDriver) SupportsTunnels() bool {
	inner, ok := d.Driver.(controller.TunnelDriver)
	return ok && inner.SupportsTunnels()
}

type fencedSession struct {
	controller.Session
	leadErr func() error
}

func (s fencedSession) Sync(ctx context.Context, all controller.Rules) (int, error) {
	if err := s.leadErr(); err != nil {
		return 0, err
	}
	return s.Session.Sync(ctx, all)
}

func (s fencedSession) Apply(ctx context.Context, change controller.Rules) error {
	if err := s.leadErr(); err != nil {
		return err
	}
	return s.Session.Apply(ctx, change)
}

func (s fencedSession) Send(port uint32, frame []byte) {
	if s.leadErr() == nil {
		s.Session.Send(port, frame)
	}
}

// FloodsDropped implements [controller.FloodCounter], which the wrapping would hide.
func (s fencedSession) FloodsDropped(ctx context.Context) (uint64, error) {
	if inner, ok := s.Session.(controller.FloodCounter); ok {
		return inner.FloodsDropped(ctx)
	}
	return 0, nil
}
