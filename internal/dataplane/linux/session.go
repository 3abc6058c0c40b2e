package linux

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
)

const (
	// callTimeout leaves time to write a million flows. A switch that takes longer is hung.
	callTimeout = time.Minute
	frameQueue  = 1024
)

var (
	errNoAnswer = fmt.Errorf("the switch has not answered in %v", callTimeout)
	errClosed   = errors.New("the session was closed")
)

type session struct {
	conn   *control.Client
	events dataplane.Events

	ctx     context.Context // ends with the session
	end     context.CancelCauseFunc
	running sync.WaitGroup

	// Only one goroutine writes, so that no caller waits for a switch that has stopped reading.
	requests chan *control.Request
	frames   chan *control.Frame

	mu      sync.Mutex
	lastID  uint64
	waiting map[uint64]chan *control.Report
}

func startSession(conn *control.Client, events dataplane.Events) *session {
	s := &session{
		conn: conn, events: events, waiting: map[uint64]chan *control.Report{},
		requests: make(chan *control.Request), frames: make(chan *control.Frame, frameQueue),
	}
	s.ctx, s.end = context.WithCancelCause(context.Background())
	s.running.Go(func() { s.end(s.read()) })
	s.running.Go(s.write)
	s.running.Go(func() {
		<-s.Done()
		conn.Close()
	})
	return s
}

func (s *session) read() error {
	for {
		report, err := s.conn.Read()
		switch {
		case err != nil:
			return err
		case report.ID != 0:
			s.mu.Lock()
			if reply := s.waiting[report.ID]; reply != nil {
				reply <- report
				delete(s.waiting, report.ID)
			}
			s.mu.Unlock()
		case report.Error != "":
			return errors.New(report.Error)
		default:
			s.takeNews(report)
		}
	}
}

func (s *session) takeNews(report *control.Report) {
	for port, up := range report.Carrier {
		s.events.PortStatus(port, up)
	}
	if f := report.Frame; f != nil && !f.IsCopy {
		s.events.Frame(f.Port, f.Data)
	} else if copies, wanted := s.events.(dataplane.Copies); f != nil && wanted {
		copies.Copy(f.Port, f.Data)
	}
}

// write ends when the connection fails. It is read that then ends the session, since the switch
// may have said why.
func (s *session) write() {
	for err := error(nil); err == nil; {
		select {
		case <-s.Done():
			return
		case request := <-s.requests:
			err = s.conn.Write(request)
		case frame := <-s.frames:
			err = s.conn.Write(&control.Request{Op: control.Send, Frame: frame})
		}
	}
}

func (s *session) call(ctx context.Context, request control.Request) (*control.Report, error) {
	reply := make(chan *control.Report, 1)
	s.mu.Lock()
	s.lastID++
	request.ID, s.waiting[s.lastID] = s.lastID, reply
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.waiting, request.ID)
	}()
	defer time.AfterFunc(callTimeout, func() { s.end(errNoAnswer) }).Stop()

	for requests := s.requests; ; requests = nil {
		select {
		case requests <- &request:
		case report := <-reply:
			if report.Error != "" {
				return nil, errors.New(report.Error)
			}
			if reports, wanted := s.events.(dataplane.TunnelReports); wanted && request.Rules.Tunnels != nil {
				reports.TunnelStatus(report.TunnelMTU, report.TunnelProblem)
			}
			return report, nil
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-s.Done():
			return nil, s.Err()
		}
	}
}

func (s *session) Sync(ctx context.Context, all dataplane.Rules) (int, error) {
	report, err := s.call(ctx, control.Request{Op: control.Sync, Rules: all})
	if err != nil {
		return 0, err
	}
	if report.FlowsRemoved > 0 {
		dataplane.ReportsOf(s.events).FlowsRemoved(report.FlowsRemoved)
	}
	return report.Written, refusalsIn(report)
}

func (s *session) Apply(ctx context.Context, change dataplane.Rules) error {
	report, err := s.call(ctx, control.Request{Op: control.Apply, Rules: change})
	if err != nil {
		return err
	}
	return refusalsIn(report)
}

func refusalsIn(report *control.Report) error {
	if len(report.Refused) == 0 {
		return nil
	}
	refused := dataplane.Refused{}
	for key, cause := range report.Refused {
		refused[key] = errors.New(cause)
	}
	return refused
}

func (s *session) Send(port uint32, frame []byte) {
	select {
	case s.frames <- &control.Frame{Port: port, Data: frame}:
	default:
		dataplane.ReportsOf(s.events).SendDropped()
	}
}

func (s *session) FlowCounters(ctx context.Context, keys []dataplane.FlowKey) ([]dataplane.Counter, error) {
	report, err := s.call(ctx, control.Request{Op: control.FlowCounters, Keys: keys})
	if err != nil {
		return nil, err
	}
	return counted(report.FlowCounters, len(keys))
}

func (s *session) PortCounters(ctx context.Context, ports []uint32) ([]dataplane.PortCounters, error) {
	report, err := s.call(ctx, control.Request{Op: control.PortCounters, Ports: ports})
	if err != nil {
		return nil, err
	}
	return counted(report.PortCounters, len(ports))
}

func counted[T any](counters []T, asked int) ([]T, error) {
	if len(counters) != asked {
		return nil, fmt.Errorf("the switch gave %d counters, and was asked for %d", len(counters), asked)
	}
	return counters, nil
}

func (s *session) FloodsDropped(ctx context.Context) (uint64, error) {
	report, err := s.call(ctx, control.Request{Op: control.FloodsDropped})
	if err != nil {
		return 0, err
	}
	return report.FloodsDropped, nil
}

func (s *session) Done() <-chan struct{} { return s.ctx.Done() }

func (s *session) Err() error { return context.Cause(s.ctx) }

func (s *session) Close() error {
	s.end(errClosed)
	s.running.Wait()
	return nil
}
