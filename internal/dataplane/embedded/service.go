package embedded

import (
	"bytes"
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
)

// deviceID is the P4Runtime device ID of every embedded switch.
const deviceID = 1

var errNoPipeline = status.Error(codes.FailedPrecondition, "the switch has no pipeline")

// service is a switch's P4Runtime server.
type service struct {
	p4v1.UnimplementedP4RuntimeServer
	*Switch
}

func (s *Switch) checkDevice(id uint64) error {
	switch {
	case s.stopped:
		return status.Error(codes.Unavailable, "the switch is off")
	case id != deviceID:
		return status.Errorf(codes.NotFound, "the switch's device ID is %d, not %d", deviceID, id)
	}
	return nil
}

func (s *Switch) checkPrimary(device uint64, id *p4v1.ElectionID) error {
	if err := s.checkDevice(device); err != nil {
		return err
	}
	if c := s.primary(); c == nil || c.election != electionOf(id) {
		return status.Error(codes.PermissionDenied, "not the primary controller")
	}
	return nil
}

func (s *Switch) checkLoaded(device uint64) error {
	err := s.checkDevice(device)
	if err == nil && s.state == nil {
		return errNoPipeline
	}
	return err
}

// SetForwardingPipelineConfig takes any program and keeps entries for it, but
// only yesno's own forwards.
func (s *service) SetForwardingPipelineConfig(_ context.Context, r *p4v1.SetPipelineRequest) (*p4v1.SetPipelineResponse, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.checkPrimary(r.DeviceId, r.ElectionId); err != nil {
		return nil, err
	}
	switch r.Action {
	case p4v1.SetPipelineRequest_VERIFY, p4v1.SetPipelineRequest_VERIFY_AND_COMMIT:
	case p4v1.SetPipelineRequest_UNSPECIFIED:
		return nil, status.Error(codes.InvalidArgument, "the request has no action")
	default:
		return nil, status.Error(codes.Unimplemented, "an embedded switch loads a pipeline in one step")
	}
	p := pipeline.Get()
	config := &p4v1.Pipeline{P4Info: r.Pipeline.GetP4Info(), DeviceConfig: r.Pipeline.GetDeviceConfig(), Cookie: r.Pipeline.GetCookie()}
	program := p.Program
	ours := bytes.Equal(config.P4Info, p.Config.P4Info) && bytes.Equal(config.DeviceConfig, p.Config.DeviceConfig)
	if ours {
		// Hundreds of switches share one copy.
		config.P4Info, config.DeviceConfig = p.Config.P4Info, p.Config.DeviceConfig
	} else {
		var err error
		if program, err = pipeline.Parse(config.P4Info); err != nil {
			return nil, status.Error(codes.InvalidArgument, err.Error())
		}
	}
	if r.Action == p4v1.SetPipelineRequest_VERIFY_AND_COMMIT {
		s.config, s.state = config, newState(program, ours)
	}
	return &p4v1.SetPipelineResponse{}, nil
}

func (s *service) GetForwardingPipelineConfig(_ context.Context, r *p4v1.GetPipelineRequest) (*p4v1.GetPipelineResponse, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.checkLoaded(r.DeviceId); err != nil {
		return nil, err
	}
	parts := &p4v1.Pipeline{Cookie: s.config.Cookie}
	switch r.Parts {
	case p4v1.GetPipelineRequest_ALL:
		parts = s.config
	case p4v1.GetPipelineRequest_COOKIE_ONLY:
	case p4v1.GetPipelineRequest_P4INFO_AND_COOKIE:
		parts.P4Info = s.config.P4Info
	case p4v1.GetPipelineRequest_DEVICE_CONFIG_AND_COOKIE:
		parts.DeviceConfig = s.config.DeviceConfig
	default:
		return nil, status.Error(codes.InvalidArgument, "unknown response type")
	}
	return &p4v1.GetPipelineResponse{Pipeline: parts}, nil
}

func (s *service) Write(_ context.Context, r *p4v1.WriteRequest) (*p4v1.WriteResponse, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch err := s.checkPrimary(r.DeviceId, r.ElectionId); {
	case err != nil:
		return nil, err
	case s.state == nil:
		return nil, errNoPipeline
	case r.Atomicity != 0:
		return nil, status.Error(codes.Unimplemented, "atomic batches are not supported")
	case s.failWrites != 0:
		s.failWrites = max(s.failWrites-1, -1)
		_ = s.write(r.Updates[:len(r.Updates)/2]) // the call fails either way
		return nil, status.Error(codes.Internal, "the switch was told to fail this write")
	}
	return &p4v1.WriteResponse{}, s.write(r.Updates)
}

// write makes the updates. If any fails, the error's details have an outcome
// for each of them.
func (s *Switch) write(updates []*p4v1.Update) error {
	errs, failed := make([]error, len(updates)), false
	for i, u := range updates {
		if errs[i] = s.state.write(u, s.flowLimit); errs[i] == nil {
			s.writes++
		} else {
			failed = true
		}
	}
	if !failed {
		return nil
	}
	result := status.New(codes.Unknown, "some updates failed").Proto()
	for _, err := range errs {
		st := status.Convert(err)
		outcome, err := proto.Marshal(&p4v1.Outcome{Code: int32(st.Code()), Message: st.Message()})
		if err != nil {
			return err
		}
		result.Details = append(result.Details, &anypb.Any{TypeUrl: p4v1.OutcomeTypeURL, Value: outcome})
	}
	return status.ErrorProto(result)
}

// Read answers in one message however long, as BMv2 does.
func (s *service) Read(r *p4v1.ReadRequest, rpc p4v1.P4Runtime_ReadServer) error {
	found, err := s.read(r)
	if err != nil {
		return err
	}
	return rpc.Send(&p4v1.ReadResponse{Entities: found})
}

func (s *Switch) read(r *p4v1.ReadRequest) (found []*p4v1.Entity, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	err = s.checkLoaded(r.DeviceId)
	for i := 0; err == nil && i < len(r.Entities); i++ {
		found, err = s.state.read(found, r.Entities[i])
	}
	return found, err
}
