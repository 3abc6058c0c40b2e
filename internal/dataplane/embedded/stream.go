package embedded

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/topology"
)

// packetInQueue is how many messages may wait for a controller before
// packet-ins are dropped.
const packetInQueue = 4096

type electionID struct{ high, low uint64 }

func electionOf(id *p4v1.ElectionID) electionID { return electionID{id.GetHigh(), id.GetLow()} }

func (a electionID) compare(b electionID) int {
	return cmp.Or(cmp.Compare(a.high, b.high), cmp.Compare(a.low, b.low))
}

// stream is a controller's StreamChannel. The switch's lock guards it.
type stream struct {
	election electionID
	queue    []*p4v1.StreamResponse
	wake     chan struct{}
}

func (c *stream) enqueue(message *p4v1.StreamResponse) {
	c.queue = append(c.queue, message)
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// primary returns the stream of the controller that may write, or nil. That is the
// one with the highest election ID since the switch started, as the specification
// asks. BMv2 differs: it forgets an ID when its stream ends.
func (s *Switch) primary() *stream {
	for _, c := range s.streams {
		if c.election == s.highest {
			return c
		}
	}
	return nil
}

func (s *Switch) sendArbitration(to ...*stream) {
	primary := s.primary()
	for _, c := range to {
		outcome := &p4v1.Outcome{Message: "primary"}
		if primary == nil {
			outcome = &p4v1.Outcome{Code: int32(codes.NotFound), Message: "there is no primary"}
		} else if c != primary {
			outcome = &p4v1.Outcome{Code: int32(codes.AlreadyExists), Message: "backup"}
		}
		c.enqueue(&p4v1.StreamResponse{Arbitration: &p4v1.Arbitration{
			DeviceId: deviceID, ElectionId: &p4v1.ElectionID{High: s.highest.high, Low: s.highest.low}, Status: outcome,
		}})
	}
}

func (s *Switch) arbitrate(c *stream, a *p4v1.Arbitration) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.checkDevice(a.DeviceId); err != nil {
		return err
	}
	id, before := electionOf(a.ElectionId), s.primary()
	if slices.ContainsFunc(s.streams, func(other *stream) bool { return other != c && other.election == id }) {
		return status.Error(codes.InvalidArgument, "the election ID is in use")
	}
	if c.election = id; !slices.Contains(s.streams, c) {
		s.streams = append(s.streams, c)
	}
	if id.compare(s.highest) > 0 {
		s.highest = id
	}
	if s.primary() != before {
		s.sendArbitration(s.streams...)
	} else {
		s.sendArbitration(c)
	}
	return nil
}

func (s *Switch) removeStream(c *stream) {
	s.mu.Lock()
	defer s.mu.Unlock()
	wasPrimary := s.primary() == c
	s.streams = slices.DeleteFunc(s.streams, func(other *stream) bool { return other == c })
	if wasPrimary {
		s.sendArbitration(s.streams...)
	}
}

func (s *service) StreamChannel(rpc p4v1.P4Runtime_StreamChannelServer) error {
	c := &stream{wake: make(chan struct{}, 1)}
	result := make(chan error, 1)
	s.serving.Go(func() {
		err := s.serveRequests(rpc, c)
		s.removeStream(c)
		result <- err
	})
	var batch []*p4v1.StreamResponse
	for {
		select {
		case <-c.wake:
		case err := <-result:
			return err
		}
		s.mu.Lock()
		batch, c.queue = c.queue, batch[:0]
		s.mu.Unlock()
		for _, message := range batch {
			if err := rpc.Send(message); err != nil {
				return err
			}
		}
		clear(batch)
	}
}

func (s *Switch) serveRequests(rpc p4v1.P4Runtime_StreamChannelServer, c *stream) error {
	for {
		request, err := rpc.Recv()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case request.Arbitration != nil:
			if err := s.arbitrate(c, request.Arbitration); err != nil {
				return err
			}
		case request.Packet != nil:
			s.fabric.propagate(s.packetOut(c, request.Packet))
		}
	}
}

func (s *Switch) packetOut(c *stream, packet *p4v1.Packet) []outFrame {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch port, ok := pipeline.ReadPacketOut(packet); {
	case !ok || port > pipeline.MaxPort || c != s.primary() || s.state == nil || !s.state.forwards:
	case port == dataplane.Loopback:
		s.packetInLocked(port, false, packet.Payload)
	default:
		return []outFrame{{topology.Port{Switch: s.name, Number: port}, packet.Payload}}
	}
	return nil
}

// packetInLocked queues a frame for the primary controller.
func (s *Switch) packetInLocked(port uint32, flooded bool, frame []byte) {
	if c := s.primary(); c != nil && len(c.queue) < packetInQueue {
		c.enqueue(&p4v1.StreamResponse{Packet: pipeline.NewPacketIn(port, flooded, bytes.Clone(frame))})
	}
}
