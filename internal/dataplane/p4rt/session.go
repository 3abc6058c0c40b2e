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
	// A switch that has sent nothing for quietTicks is asked a question, and has
	// answerTimeout to answer. gRPC's own pings will not do: BMv2 hangs up on a
	// client that sends more than one in five minutes.
	tick          = time.Second
	quietTicks    = 2
	answerTimeout = 10 * time.Second

	probeWait = 500 * time.Millisecond

	sendQueue = 2048
)

var (
	errHung        = errors.New("the switch has stopped answering")
	errUnreachable = errors.New("the connection failed")
	errClosed      = errors.New("the session is closed")
)

// session is a [dataplane.Session]. It has three goroutines: receive, send and
// watch. Any of them, or a call, may end it, which stops all three.
type session struct {
	p        *pipeline.Pipeline
	conn     net.Conn
	channel  *grpc.ClientConn
	client   p4v1.P4RuntimeClient
	stream   p4v1.P4Runtime_StreamChannelClient
	device   uint64
	election *p4v1.ElectionID
	reports  dataplane.Reports

	life    context.Context
	end     context.CancelCauseFunc
	running sync.WaitGroup
	ready   atomic.Bool // the pipeline is ours, so packet-ins have a meaning
	heard   atomic.Bool // since the last tick
	// Steps of connecting wait for these signals from receive.
	elected, probed chan struct{}

	outMu   sync.Mutex
	out     []outgoing
	outWake chan struct{}

	// turn is held across calls to the switch, and guards what follows.
	turn chan struct{}
	// synced is true while ports, flows and copies say what the switch holds.
	synced  bool
	ports   map[uint32]dataplane.PortRule
	flows   map[pipeline.Key]flow
	copies  copySets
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
		outWake: make(chan struct{}, 1), turn: make(chan struct{}, 1),
	}
	s.life, s.end = context.WithCancelCause(context.Background())
	return s
}

// start opens the stream, and returns when the switch has made us its primary
// controller.
func (s *session) start(events dataplane.Events) (err error) {
	s.reports = dataplane.ReportsOf(events)
	if s.stream, err = s.client.StreamChannel(s.life); err != nil {
		return s.explain("opening the stream", err)
	}
	// If this fails, receiving tells why.
	_ = s.stream.Send(&p4v1.StreamRequest{Arbitration: &p4v1.Arbitration{DeviceId: s.device, ElectionId: s.election}})
	s.running.Go(func() { s.end(s.receive(events)) })
	s.running.Go(s.send)
	s.running.Go(s.watch)
	select {
	case <-s.elected:
		return nil
	case <-s.Done():
		return s.Err()
	}
}

func (s *session) receive(events dataplane.Events) error {
	for {
		message, err := s.stream.Recv()
		if err != nil {
			return s.explain("control channel", err)
		}
		s.heard.Store(true)
		if packet := message.Packet; packet != nil {
			switch port, ok := pipeline.PacketPort(packet); {
			case port == dataplane.Loopback && bytes.Equal(packet.Payload, cpuProbe):
				signal(s.probed)
			case ok && s.ready.Load():
				events.Frame(port, packet.Payload)
			}
		}
		if a := message.Arbitration; a != nil {
			if codes.Code(a.Status.GetCode()) != codes.OK {
				return s.outranked(a)
			}
			signal(s.elected)
		}
	}
}

func (s *session) outranked(a *p4v1.Arbitration) error {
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
	signal(s.outWake)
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
		case <-s.outWake:
		case <-s.Done():
			return
		}
		s.outMu.Lock()
		batch, s.out = s.out, batch[:0]
		s.outMu.Unlock()
		for _, o := range batch {
			// The switch's own reason for a broken stream comes to receive.
			if s.stream.Send(&p4v1.StreamRequest{Packet: pipeline.NewPacket(o.port, o.frame)}) != nil {
				return
			}
		}
		clear(batch)
	}
}

// watch ends the session when the switch hangs, and clears away old copies.
func (s *session) watch() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	quiet := 0
	for {
		select {
		case <-ticker.C:
		case <-s.Done():
			return
		}
		if quiet++; s.heard.Swap(false) || !s.ready.Load() {
			quiet = 0
		}
		if quiet == quietTicks {
			quiet = 0
			ctx, done := s.deadline(s.life, answerTimeout)
			_, _ = s.getPipeline(ctx, p4v1.GetPipelineRequest_COOKIE_ONLY) // any answer will do
			done()
		}
		select {
		case s.turn <- struct{}{}:
			s.collectCopies()
			<-s.turn
		default:
		}
	}
}

// deadline returns the context for one call. The session ends if done is not
// called in time.
func (s *session) deadline(ctx context.Context, limit time.Duration) (_ context.Context, done func()) {
	ctx, cancel := context.WithCancel(ctx)
	timer := time.AfterFunc(limit, func() { s.end(errHung) })
	unlink := context.AfterFunc(s.life, cancel)
	return ctx, func() {
		timer.Stop()
		unlink()
		cancel()
	}
}

// explain puts a gRPC error in plain words. It returns nil for nil.
func (s *session) explain(doing string, err error) error {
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

func (s *session) Done() <-chan struct{} { return s.life.Done() }

func (s *session) Err() error { return context.Cause(s.life) }

func (s *session) Close() error {
	s.end(errClosed)
	// The connection goes first, or gRPC would wait to say goodbye to a hung switch.
	s.conn.Close()
	s.channel.Close()
	s.running.Wait()
	return nil
}
