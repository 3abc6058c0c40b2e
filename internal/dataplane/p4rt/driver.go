// Package p4rt drives a switch that runs p4/yesno.p4, over P4Runtime.
package p4rt

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
)

// Config says how to reach a switch.
type Config struct {
	// Address is the switch's P4Runtime server: HOST:PORT or unix:PATH.
	Address string
	// DeviceID is the switch's P4Runtime device ID. Zero means 1.
	DeviceID uint64
	// TLS secures the connection, mutually if it has a certificate. Nil means
	// plain text.
	TLS *tls.Config
	// Dialer opens the connection. Nil means a socket.
	Dialer func(ctx context.Context, address string) (net.Conn, error)
	// ReplacePipeline lets the driver replace a P4 program that is not yesno's,
	// which it otherwise leaves alone.
	ReplacePipeline bool
}

// Driver is a [dataplane.EthernetDriver] for one P4Runtime switch.
type Driver struct {
	config Config
}

// New returns a driver. It does not connect.
func New(config Config) *Driver {
	if config.DeviceID == 0 {
		config.DeviceID = 1
	}
	if config.Dialer == nil {
		config.Dialer = func(ctx context.Context, address string) (net.Conn, error) {
			if path, ok := strings.CutPrefix(address, "unix:"); ok {
				return new(net.Dialer).DialContext(ctx, "unix", path)
			}
			return new(net.Dialer).DialContext(ctx, "tcp", address)
		}
	}
	return &Driver{config}
}

// SupportsEthernet is always true: the driver loads the pipeline itself.
func (d *Driver) SupportsEthernet() bool { return true }

// SupportsDetours is always true, for the same reason.
func (d *Driver) SupportsDetours() bool { return true }

func (d *Driver) Connect(ctx context.Context, term uint64, events dataplane.Events) (dataplane.Session, error) {
	s, err := d.connect(ctx, term, events)
	if err != nil {
		return nil, fmt.Errorf("P4Runtime switch at %s: %w", d.config.Address, err)
	}
	return s, nil
}

func (d *Driver) connect(ctx context.Context, term uint64, events dataplane.Events) (*session, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, callTimeout, errNoAnswer)
	defer cancel()
	conn, err := d.config.Dialer(ctx, d.config.Address)
	if err != nil {
		return nil, err
	}
	channel, err := d.channel(conn)
	if err != nil {
		conn.Close()
		return nil, err
	}
	s := newSession(conn, channel, d.config.DeviceID, newElectionID(term))
	stop := context.AfterFunc(ctx, func() { s.cancel(fmt.Errorf("connecting: %w", context.Cause(ctx))) })
	if err = s.start(events); errors.Is(err, errUnreachable) {
		// gRPC's error seldom shows that the two ends disagree on security.
		err = fmt.Errorf("%w; check that it serves P4Runtime, with the same TLS settings", err)
	}
	if err == nil {
		err = s.loadPipeline(d.config.ReplacePipeline)
	}
	if err == nil {
		err = s.checkCPUPort()
	}
	if !stop() && err == nil {
		err = context.Cause(ctx)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	s.ready.Store(true)
	return s, nil
}

// channel runs gRPC over conn, and keeps gRPC from reconnecting. After a lost
// connection the switch may hold anything, so the controller has to connect again
// itself, and Sync.
func (d *Driver) channel(conn net.Conn) (*grpc.ClientConn, error) {
	security := insecure.NewCredentials()
	if d.config.TLS != nil {
		security = credentials.NewTLS(d.config.TLS)
	}
	// gRPC takes the name that a certificate must have from here.
	server := d.config.Address
	if _, _, err := net.SplitHostPort(server); err != nil || strings.HasPrefix(server, "unix:") {
		server = "localhost"
	}
	var used atomic.Bool
	return grpc.NewClient("passthrough:///"+url.PathEscape(server),
		grpc.WithTransportCredentials(security),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if used.Swap(true) {
				return nil, errors.New("the connection was lost")
			}
			return conn, nil
		}),
		grpc.WithIdleTimeout(0),
		grpc.WithDisableRetry(),
		// BMv2 answers a read in one message, and puts an error for each update
		// of a failed batch in the trailer.
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(256<<20)),
		grpc.WithMaxHeaderListSize(4<<20),
		// With dynamic flow-control windows, gRPC would answer packet-ins with pings to
		// size them.
		grpc.WithStaticStreamWindowSize(1<<20),
		grpc.WithStaticConnWindowSize(4<<20),
		grpc.WithReadBufferSize(4<<10),
	)
}

var lastElection atomic.Uint64

// newElectionID ranks controllers by term. Within a term each ID is above the
// last, since a switch refuses the ID of a dead stream that it has not noticed
// yet, and may remember the highest one that it has seen.
func newElectionID(term uint64) *p4v1.ElectionID {
	for {
		last := lastElection.Load()
		next := max(last+1, uint64(time.Now().UnixNano()))
		if lastElection.CompareAndSwap(last, next) {
			return &p4v1.ElectionID{High: term, Low: next}
		}
	}
}

// loadPipeline makes the switch run our pipeline. Loading empties the switch, so
// it happens only when the cookie differs.
func (s *session) loadPipeline(replaceOthers bool) error {
	running, err := s.getPipeline(s.ctx, p4v1.GetPipelineRequest_COOKIE_ONLY)
	if err != nil || running.GetCookie().GetCookie() == s.p.Config.Cookie.Cookie {
		return err
	}
	if running != nil {
		if err := s.prepareReplacement(replaceOthers); err != nil {
			return err
		}
	}
	_, err = s.client.SetForwardingPipelineConfig(s.ctx, &p4v1.SetPipelineRequest{
		DeviceId: s.device, ElectionId: s.election,
		Action: p4v1.SetPipelineRequest_VERIFY_AND_COMMIT, Pipeline: s.p.Config,
	})
	// A wrong device ID first shows here, and BMv2 does not name it.
	return s.describeError(fmt.Sprint("loading the pipeline under device ID ", s.device), err)
}

// getPipeline returns nil for a switch that has never been given one.
func (s *session) getPipeline(ctx context.Context, parts p4v1.GetPipelineRequest_Parts) (*p4v1.Pipeline, error) {
	response, err := s.client.GetForwardingPipelineConfig(ctx, &p4v1.GetPipelineRequest{DeviceId: s.device, Parts: parts})
	if status.Code(err) == codes.FailedPrecondition {
		return nil, nil
	}
	return response.GetPipeline(), s.describeError("asking for the pipeline", err)
}

// prepareReplacement checks that the running program may go, and removes its
// multicast groups. Some versions of BMv2 keep their replicas across a change of
// pipeline, where no read shows them and they duplicate packets.
func (s *session) prepareReplacement(replaceOthers bool) error {
	running, err := s.getPipeline(s.ctx, p4v1.GetPipelineRequest_P4INFO_AND_COOKIE)
	if err != nil || len(running.GetP4Info()) == 0 {
		return err
	}
	program, err := pipeline.Parse(running.P4Info)
	if err != nil {
		return err
	}
	if program.Name != pipeline.Name && !replaceOthers {
		return fmt.Errorf("it runs another P4 program%s, which was left as it is: "+
			"restart the switch with --no-p4, or set replace_pipeline for it", describe(program))
	}
	old, err := s.readGroups(s.ctx)
	if err != nil {
		return err
	}
	_, remove := diffGroups(old, nil)
	return s.writeAll(s.ctx, remove)
}

func describe(program *pipeline.Program) string {
	switch {
	case program.Name != "":
		return fmt.Sprintf(" (%.60q)", program.Name)
	case len(program.Tables) > 0:
		return fmt.Sprintf(" (with a table %.60q)", program.Tables[0].Name)
	}
	return ""
}

// cpuProbe is the frame that checkCPUPort sends to the loopback port.
var cpuProbe = []byte("Does the CPU port work?")

// checkCPUPort checks that the switch returns a frame to the controller. A switch
// that was started without its CPU port would otherwise just seem to have no links.
func (s *session) checkCPUPort() error {
	const tries = 10 // a busy switch may drop some
	for range tries {
		s.Send(dataplane.Loopback, cpuProbe)
		select {
		case <-s.probed:
			return nil
		case <-s.Done():
			return s.Err()
		case <-time.After(probeWait):
		}
	}
	return fmt.Errorf("it does not return the frames sent to it: start it with --cpu-port %d", pipeline.CPUPort)
}
