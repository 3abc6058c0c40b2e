package p4rt

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
)

const (
	// callTimeout bounds one read, one batch of writes, or connecting.
	callTimeout = 30 * time.Second
	// A switch that has sent nothing for idleTicks is sent a request, to see whether
	// it is alive, and has answerTimeout to answer. gRPC's own pings will not do: BMv2
	// hangs up on a client that sends more than one in five minutes.
	tick          = time.Second
	idleTicks     = 2
	answerTimeout = 10 * time.Second

	probeWait = 500 * time.Millisecond

	sendQueue = 2048
)

var (
	errNoAnswer    = errors.New("the switch has stopped answering")
	errUnreachable = errors.New("the connection failed")
	errClosed      = errors.New("the session is closed")
)

// session is a [dataplane.Session]. It has three goroutines: receive, send and
// keepAlive. Any of them, or a call, may cancel it, which stops all three.
type session struct {
	p        *pipeline.Pipeline
	conn     net.Conn
	channel  *grpc.ClientConn
	client   p4v1.P4RuntimeClient
	stream   p4v1.P4Runtime_StreamChannelClient
	device   uint64
	election *p4v1.ElectionID
	reports  dataplane.Reports

	ctx      context.Context
	cancel   context.CancelCauseFunc
	running  sync.WaitGroup
	ready    atomic.Bool // the switch runs our pipeline, so its packet-ins can be read
	received atomic.Bool // a message has arrived since the last tick
	// Steps of connecting wait for these signals from receive.
	elected, probed chan struct{}

	outMu    sync.Mutex
	out      []outgoing
	outReady chan struct{}

	// writeLock is held across calls to the switch, and guards the fields below. It is
	// a channel so that waiting for it can be cancelled.
	writeLock chan struct{}
	// synced is true while the fields from ports to meters say what the switch holds.
	synced   bool
	ports    map[uint32]dataplane.PortRule
	flows    map[pipeline.Key]flow
	copies   copySets
	flood    dataplane.FloodRule
	stations map[dataplane.StationKey]dataplane.StationRule
	// meters has the rates of the flood meters that have been read or written.
	meters  map[uint32]rates
	written int
}

type outgoing struct {
	port  uint32
	frame []byte
}

func newSession(conn net.Conn, channel *grpc.ClientConn, device uint64, election *p4v1.ElectionID) *session {
	s := &session{
		p: pipeline.Get(), conn: conn, channel: channel, client: p4v1.NewP4RuntimeClient(channel),
		device: device, election: election,
		elected: make(chan struct{}, 1), probed: make(chan struct{}, 1),
		outReady: make(chan struct{}, 1), writeLock: make(chan struct{}, 1),
	}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	return s
}

// start opens the stream, and returns when the switch has made us its primary
// controller.
func (s *session) start(events dataplane.Events) (err error) {
	s.reports = dataplane.ReportsOf(events)
	if s.stream, err = s.client.StreamChannel(s.ctx); err != nil {
		return s.describeError("opening the stream", err)
	}
	// If this fails, receive gets the reason.
	_ = s.stream.Send(&p4v1.StreamRequest{Arbitration: &p4v1.Arbitration{DeviceId: s.device, ElectionId: s.election}})
	s.running.Go(func() { s.cancel(s.receive(events)) })
	s.running.Go(s.send)
	s.running.Go(s.keepAlive)
	select {
	case <-s.elected:
		return nil
	case <-s.Done():
		return s.Err()
	}
}

func (s *session) receive(events dataplane.Events) error {
	copies, _ := events.(dataplane.Copies)
	for {
		message, err := s.stream.Recv()
		if err != nil {
			return s.describeError("control channel", err)
		}
		s.received.Store(true)
		if packet := message.Packet; packet != nil {
			switch port, flooded, ok := pipeline.ReadPacketIn(packet); {
			case port == dataplane.Loopback && bytes.Equal(packet.Payload, cpuProbe):
				signal(s.probed)
			case !ok || !s.ready.Load():
			case !flooded:
				events.Frame(port, packet.Payload)
			case copies != nil:
				copies.Copy(port, packet.Payload)
			}
		}
		if a := message.Arbitration; a != nil {
			if codes.Code(a.Status.GetCode()) != codes.OK {
				return s.arbitrationError(a)
			}
			signal(s.elected)
		}
	}
}

// arbitrationError says why the switch did not make us its primary controller.
func (s *session) arbitrationError(a *p4v1.Arbitration) error {
	if codes.Code(a.Status.GetCode()) == codes.NotFound {
		return fmt.Errorf("the switch has seen a controller of term %d, and until it restarts refuses ours, of term %d",
			a.ElectionId.GetHigh(), s.election.High)
	}
	return fmt.Errorf("another controller has the switch, in term %d; ours is %d", a.ElectionId.GetHigh(), s.election.High)
}

func (s *session) Send(port uint32, frame []byte) {
	if port > pipeline.MaxPort {
		return
	}
	s.outMu.Lock()
	full := len(s.out) >= sendQueue
	if !full {
		s.out = append(s.out, outgoing{port, frame})
	}
	s.outMu.Unlock()
	if full {
		s.reports.SendDropped()
	}
	signal(s.outReady)
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (s *session) send() {
	var batch []outgoing
	for {
		select {
		case <-s.outReady:
		case <-s.Done():
			return
		}
		s.outMu.Lock()
		batch, s.out = s.out, batch[:0]
		s.outMu.Unlock()
		for _, o := range batch {
			// If the stream is broken, receive gets the reason and ends the session.
			if s.stream.Send(&p4v1.StreamRequest{Packet: pipeline.NewPacketOut(o.port, o.frame)}) != nil {
				return
			}
		}
		clear(batch)
	}
}

// keepAlive ends the session when the switch stops answering. It also removes the
// retired copy sets.
func (s *session) keepAlive() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	idle := 0
	for {
		select {
		case <-ticker.C:
		case <-s.Done():
			return
		}
		if idle++; s.received.Swap(false) || !s.ready.Load() {
			idle = 0
		}
		if idle == idleTicks {
			idle = 0
			ctx, done := s.callContext(s.ctx, answerTimeout)
			_, _ = s.getPipeline(ctx, p4v1.GetPipelineRequest_COOKIE_ONLY) // any answer will do
			done()
		}
		select {
		case s.writeLock <- struct{}{}:
			s.removeRetiredCopies()
			s.unlock()
		default:
		}
	}
}

// callContext returns the context for one call. The session ends if done is not
// called in time.
func (s *session) callContext(ctx context.Context, limit time.Duration) (_ context.Context, done func()) {
	ctx, cancel := context.WithCancel(ctx)
	timer := time.AfterFunc(limit, func() { s.cancel(errNoAnswer) })
	unlink := context.AfterFunc(s.ctx, cancel)
	return ctx, func() {
		timer.Stop()
		unlink()
		cancel()
	}
}

// describeError puts a gRPC error in plain words. It returns nil for nil.
func (s *session) describeError(doing string, err error) error {
	switch st := status.Convert(err); {
	case err == nil:
		return nil
	case s.Err() != nil:
		return s.Err()
	case errors.Is(err, io.EOF):
		return fmt.Errorf("%s: the switch closed the stream", doing)
	case st.Code() == codes.Canceled:
		return fmt.Errorf("%s: %w", doing, context.Canceled)
	case st.Code() == codes.DeadlineExceeded:
		return fmt.Errorf("%s: %w", doing, context.DeadlineExceeded)
	case st.Code() == codes.Unavailable:
		return fmt.Errorf("%s: %w: %s", doing, errUnreachable, st.Message())
	default:
		return fmt.Errorf("%s: %s (%s)", doing, st.Message(), st.Code())
	}
}

func (s *session) Done() <-chan struct{} { return s.ctx.Done() }

func (s *session) Err() error { return context.Cause(s.ctx) }

func (s *session) Close() error {
	s.cancel(errClosed)
	// Close the socket first, or gRPC would wait to shut down cleanly with a switch
	// that may be hung.
	s.conn.Close()
	s.channel.Close()
	s.running.Wait()
	return nil
}
