//go:build linux

package p4rt_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/planner"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestContract(t *testing.T) {
	onBoth(t, func(t *testing.T, s target) { switchtest.Contract(t, s.Harness) })
}

// target is a switch of either kind.
type target struct {
	switchtest.Harness
	dial func(context.Context, string) (net.Conn, error)
}

func embeddedTarget(s *switchtest.Embedded) target {
	return target{s.Harness(), func(ctx context.Context, _ string) (net.Conn, error) { return s.Dial(ctx) }}
}

func bmv2Target(s *switchtest.BMv2) target {
	return target{s.Harness(), func(ctx context.Context, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", strings.TrimPrefix(s.Address, "unix:"))
	}}
}

func onBoth(t *testing.T, test func(*testing.T, target)) {
	t.Run("embedded", func(t *testing.T) { test(t, embeddedTarget(switchtest.StartEmbedded(t))) })
	t.Run("BMv2", func(t *testing.T) { test(t, bmv2Target(switchtest.StartBMv2(t))) })
}

// raw is a P4Runtime client with no driver.
type raw struct {
	t testing.TB
	p4v1.P4RuntimeClient
	election *p4v1.ElectionID
	streams  uint64
}

// newRaw connects with the lowest election ID, and then writes under that of the
// primary controller, which is itself if there is no other.
func newRaw(t testing.TB, s target) *raw {
	t.Helper()
	channel, err := grpc.NewClient("passthrough:///switch", grpc.WithContextDialer(s.dial),
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithMaxHeaderListSize(1<<20),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(1<<30)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { channel.Close() })
	r := &raw{t: t, P4RuntimeClient: p4v1.NewP4RuntimeClient(channel)}
	r.follow(t.Context())
	return r
}

// follow learns the primary controller's election ID, by asking with a low one.
func (r *raw) follow(ctx context.Context) {
	r.t.Helper()
	r.streams++
	answer, err := r.arbitrate(ctx, &p4v1.ElectionID{Low: r.streams})
	if err != nil {
		r.t.Fatal(err)
	}
	r.election = answer.ElectionId
}

// arbitrate opens a stream, which lasts as long as ctx.
func (r *raw) arbitrate(ctx context.Context, id *p4v1.ElectionID) (*p4v1.Arbitration, error) {
	stream, err := r.StreamChannel(ctx)
	if err != nil {
		return nil, err
	}
	_ = stream.Send(&p4v1.StreamRequest{Arbitration: &p4v1.Arbitration{DeviceId: 1, ElectionId: id}})
	answer, err := stream.Recv()
	return answer.GetArbitration(), err
}

func (r *raw) load(config *p4v1.Pipeline) {
	r.t.Helper()
	_, err := r.SetForwardingPipelineConfig(r.t.Context(), &p4v1.SetPipelineRequest{
		DeviceId: 1, ElectionId: r.election, Action: p4v1.SetPipelineRequest_VERIFY_AND_COMMIT, Pipeline: config,
	})
	if err != nil {
		r.t.Fatal(err)
	}
}

// write returns the code of each update.
func (r *raw) write(updates ...*p4v1.Update) []codes.Code {
	r.t.Helper()
	_, err := r.Write(r.t.Context(), &p4v1.WriteRequest{DeviceId: 1, ElectionId: r.election, Updates: updates})
	results, details := make([]codes.Code, len(updates)), status.Convert(err).Proto().GetDetails()
	if err != nil && (status.Code(err) != codes.Unknown || len(details) != len(updates)) {
		r.t.Fatalf("%d details for %d updates: %v", len(details), len(updates), err)
	}
	for i, detail := range details {
		var outcome p4v1.Outcome
		if err := proto.Unmarshal(detail.Value, &outcome); err != nil || detail.TypeUrl != p4v1.OutcomeTypeURL {
			r.t.Fatalf("a detail of type %s: %v", detail.TypeUrl, err)
		}
		results[i] = codes.Code(outcome.Code)
	}
	return results
}

func (r *raw) mustWrite(updates ...*p4v1.Update) {
	r.t.Helper()
	for i, code := range r.write(updates...) {
		if code != codes.OK {
			r.t.Fatalf("%v: %v", updates[i], code)
		}
	}
}

func (r *raw) read(patterns ...*p4v1.Entity) (found []*p4v1.Entity, err error) {
	stream, err := r.Read(r.t.Context(), &p4v1.ReadRequest{DeviceId: 1, Entities: patterns})
	for err == nil {
		var response *p4v1.ReadResponse
		response, err = stream.Recv()
		found = append(found, response.GetEntities()...)
	}
	if errors.Is(err, io.EOF) {
		return found, nil
	}
	return nil, err
}

// holdings returns all entries and groups, each as the bytes that the switch
// sent for it, or near enough to be compared.
func (r *raw) holdings(withCounters bool) map[string]*p4v1.Entity {
	r.t.Helper()
	patterns := []*p4v1.Entity{{TableEntry: &p4v1.TableEntry{}}, pipeline.GroupEntity(0, nil)}
	if withCounters {
		patterns[0].TableEntry.CounterData = &p4v1.CounterData{}
		patterns = append(patterns, &p4v1.Entity{CounterEntry: &p4v1.CounterEntry{}})
	}
	found, err := r.read(patterns...)
	if err != nil {
		r.t.Fatal(err)
	}
	all := map[string]*p4v1.Entity{}
	for _, e := range found {
		if group := e.ReplicationEntry.GetMulticastGroup(); group != nil {
			e = pipeline.GroupEntity(group.Id, pipeline.Replicas(group)) // replicas have no order
		}
		encoded, err := proto.Marshal(e)
		if err != nil {
			r.t.Fatal(err)
		}
		all[string(encoded)] = e
	}
	return all
}

func sameHoldings(t testing.TB, got, want map[string]*p4v1.Entity) {
	t.Helper()
	differences := 0
	for side, pair := range map[string][2]map[string]*p4v1.Entity{"unwanted": {got, want}, "missing": {want, got}} {
		for key, entity := range pair[0] {
			if pair[1][key] == nil {
				if differences++; differences <= 10 {
					t.Errorf("%s: %v", side, entity)
				}
			}
		}
	}
}

func tableUpdate(op p4v1.Update_Type, key pipeline.Key, call pipeline.Call) *p4v1.Update {
	return &p4v1.Update{Type: op, Entity: &p4v1.Entity{TableEntry: key.Entry(call)}}
}

func groupUpdate(op p4v1.Update_Type, id uint32, replicas ...pipeline.Replica) *p4v1.Update {
	return &p4v1.Update{Type: op, Entity: pipeline.GroupEntity(id, replicas)}
}

const (
	insert = p4v1.Update_INSERT
	modify = p4v1.Update_MODIFY
	remove = p4v1.Update_DELETE
)

func address(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{239, byte(i >> 16), byte(i >> 8), byte(i)})
}

// flowTo returns the flow from port 1 to the ith address.
func flowTo(i int, headers ...planner.Header) dataplane.FlowRule {
	return dataplane.FlowRule{Key: dataplane.FlowKey{InPort: 1, IP: address(i)}, Headers: headers}
}

// flowEntry returns the key of flowTo(i).
func flowEntry(i int) pipeline.Key {
	fields := pipeline.Fields{Port: 1, IPVersion: 4}
	copy(fields.IP[12:], address(i).AsSlice())
	return fields.Key(pipeline.Get().Flows[pipeline.IP])
}

func frameTo(i int) []byte { return switchtest.Packet{To: address(i)}.Frame() }

var bits = switchtest.Bits

// hostPorts returns rules in which every port faces hosts, with its number as
// its ID's one bit and 100 more as its no-filter's.
func hostPorts(flows ...dataplane.FlowRule) dataplane.Rules {
	rules := dataplane.Rules{Flows: flows}
	for _, port := range switchtest.Ports {
		id := planner.ID{Yes: bits(int(port)), No: []planner.Header{bits(100 + int(port))}}
		rules.Ports = append(rules.Ports, dataplane.PortRule{Port: port, IDs: []planner.ID{id}})
	}
	return rules
}

// delivered returns frameTo(i) at each of the ports.
func delivered(i int, ports ...uint32) (frames []switchtest.Frame) {
	for _, port := range ports {
		frames = append(frames, switchtest.Frame{Port: port, Data: frameTo(i)})
	}
	return frames
}

type noEvents struct{}

func (noEvents) Frame(uint32, []byte)    {}
func (noEvents) PortStatus(uint32, bool) {}

func wantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got the error %v, want one with %q", err, part)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
