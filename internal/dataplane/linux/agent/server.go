//go:build linux

package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/datapath"
	"github.com/yesno-sdn/yesno/internal/wake"
)

var errNotController = errors.New("this connection does not control the switch")

// server serves a switch's clients, one of which at a time is its controller.
type server struct {
	node  string // Config.Node
	log   *slog.Logger
	tap   *tap
	dp    *datapath.Datapath
	ports *portTable
	out   *packetSocket

	// writing is held for a write of rules, and for a change of controller. So once a controller
	// has been accepted, no write of an earlier one can begin or be under way.
	writing    sync.Mutex
	controller atomic.Pointer[client]
}

// origin is how a connection was made.
type origin int

const (
	local  origin = iota // by the Unix socket
	remote               // by the address with TLS
	dialed               // by the switch
)

type client struct {
	*control.Server
	origin origin
	// carrierChanged wakes the goroutine that tells a controller of ports.
	carrierChanged *wake.Signal
	running        sync.WaitGroup
}

func (s *server) serve(ctx context.Context, listener net.Listener) error {
	var clients sync.WaitGroup
	defer clients.Wait()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	for {
		conn, err := listener.Accept()
		if err == nil && listener.Addr().Network() == "unix" {
			clients.Go(func() { _ = s.serveClient(ctx, conn, local) }) // programs connect only to see that it runs
		} else if err == nil {
			clients.Go(func() {
				if err := s.serveClient(ctx, conn, remote); err != nil {
					s.log.Warn("connection refused", "from", conn.RemoteAddr(), "error", err)
				}
			})
		} else if !wake.Sleep(ctx, time.Second) {
			return nil
		} else {
			s.log.Warn("cannot accept a connection", "error", err)
		}
	}
}

// serveClient returns an error only if the other end does not greet it.
func (s *server) serveClient(ctx context.Context, conn io.ReadWriteCloser, from origin) (err error) {
	c := &client{origin: from, carrierChanged: wake.NewSignal()}
	if c.Server, err = control.Accept(ctx, conn); err != nil {
		return err
	}
	defer c.running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, c.Close)
	for {
		request, err := c.Read()
		switch {
		case err != nil:
			if s.controller.CompareAndSwap(c, nil) && ctx.Err() == nil {
				s.log.Warn("controller disconnected", "reason", err)
			}
			return nil
		case request.Op == control.Send:
			if s.controller.Load() == c && request.Frame != nil {
				s.out.send(request.Frame.Port, request.Frame.Data)
			}
		case request.Op == control.TakeControl:
			s.takeControl(ctx, c, request)
		default:
			// Probes must not wait behind a long write.
			c.running.Go(func() {
				var report control.Report
				c.reply(request, &report, s.answer(c, request, &report))
			})
		}
	}
}

// reply ignores a failure to write, since the next read fails too.
func (c *client) reply(request *control.Request, report *control.Report, err error) {
	if report.ID = request.ID; err != nil {
		report.Error = err.Error()
	}
	_ = c.Write(report)
}

func (s *server) takeControl(ctx context.Context, c *client, request *control.Request) {
	if err := s.changeController(c, request.Term); err != nil {
		s.log.Warn("controller refused", "reason", err)
		c.reply(request, &control.Report{}, err)
		return
	}
	if c.origin == dialed {
		s.log.Info("joined", "term", request.Term)
	} else {
		s.log.Info("controller connected", "term", request.Term)
	}
	told := s.ports.carrier()
	c.reply(request, &control.Report{Carrier: told}, nil)
	c.running.Go(func() {
		c.carrierChanged.Serve(ctx, func() time.Duration {
			now := s.ports.carrier()
			if news := carrierNews(told, now); len(news) > 0 {
				_ = c.Write(&control.Report{Carrier: news})
			}
			told = now
			return 0
		})
	})
}

func (s *server) changeController(c *client, term uint64) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if term < s.tap.term {
		return fmt.Errorf("a controller of term %d has had the switch, and this one's term is %d", s.tap.term, term)
	}
	if err := s.tap.setTerm(term); err != nil {
		return fmt.Errorf("recording the term: %w", err)
	}
	if old := s.controller.Swap(c); old != nil && old != c {
		// It may have stopped reading, and then holds up the frames for this one.
		time.AfterFunc(50*time.Millisecond, old.Close)
		go func() {
			_ = old.Write(&control.Report{Error: fmt.Sprintf("a controller of term %d has taken the switch", term)})
		}()
	}
	return nil
}

// carrierNews returns the ports that differ. One that has gone is down.
func carrierNews(told, now map[uint32]bool) map[uint32]bool {
	news := map[uint32]bool{}
	for port, up := range now {
		if was, known := told[port]; !known || was != up {
			news[port] = up
		}
	}
	for port := range told {
		if _, still := now[port]; !still {
			news[port] = false
		}
	}
	return news
}

func (s *server) noteCarrier() {
	if c := s.controller.Load(); c != nil {
		c.carrierChanged.Notify()
	}
}

// packetIn waits while the controller does not read. Frames then queue in the tap.
func (s *server) packetIn(frame *control.Frame) {
	if c := s.controller.Load(); c != nil {
		_ = c.Write(&control.Report{Frame: frame})
	}
}
