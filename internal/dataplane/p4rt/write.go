package p4rt

import (
	"context"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
)

// batchSize keeps the errors of a batch that fails throughout, about 150 bytes
// each, well within the limit on a trailer. Larger batches are no faster.
const batchSize = 1000

// update changes a table entry, a flood meter, or else a multicast group.
type update struct {
	op   p4v1.Update_Type
	key  pipeline.Key
	call pipeline.Call

	meter *p4v1.MeterEntry

	group    uint32
	replicas []pipeline.Replica

	// err is set by write when the switch refuses the update.
	err error
}

// put returns the update that sets an entry, which exists or does not.
func put(key pipeline.Key, call pipeline.Call, exists bool) update {
	return update{op: putOp(exists), key: key, call: call}
}

func putOp(exists bool) p4v1.Update_Type {
	if exists {
		return p4v1.Update_MODIFY
	}
	return p4v1.Update_INSERT
}

func remove(key pipeline.Key) update { return update{op: p4v1.Update_DELETE, key: key} }

func (u *update) message() *p4v1.Update {
	if u.meter != nil {
		return &p4v1.Update{Type: u.op, Entity: &p4v1.Entity{MeterEntry: u.meter}}
	}
	if u.key.Table == nil {
		return &p4v1.Update{Type: u.op, Entity: pipeline.GroupEntity(u.group, u.replicas)}
	}
	return &p4v1.Update{Type: u.op, Entity: &p4v1.Entity{TableEntry: u.key.Entry(u.call)}}
}

func (u *update) refusal(outcome *p4v1.Outcome) error {
	code, hint := codes.Code(outcome.Code), ""
	object := fmt.Sprint("multicast group ", u.group)
	if u.key.Table != nil {
		object = "table " + u.key.Table.Name
	} else if u.meter != nil {
		object = fmt.Sprint("flood meter ", u.meter.Index.Index)
	}
	if u.op == p4v1.Update_INSERT && code == codes.Unknown {
		hint = "; BMv2 says this when the table is full"
	}
	return fmt.Errorf("%s, %s: %s (%s%s)", object, u.op, outcome.Message, code, hint)
}

// writeAll makes each step's updates in turn, and stops after a step of which
// the switch refuses any.
func (s *session) writeAll(ctx context.Context, steps ...[]update) error {
	for _, updates := range steps {
		if err := s.write(ctx, updates); err != nil {
			return err
		}
		for _, u := range updates {
			if u.err != nil {
				return u.err
			}
		}
	}
	return nil
}

// write makes the updates in any order, and marks those that the switch
// refuses. After an error, any of them may have been made.
func (s *session) write(ctx context.Context, updates []update) error {
	for len(updates) > 0 {
		batch := make([]*update, min(len(updates), batchSize))
		for i := range batch {
			batch[i] = &updates[i]
		}
		updates = updates[len(batch):]
		again, err := s.writeBatch(ctx, batch)
		if err == nil && len(again) > 0 {
			_, err = s.writeBatch(ctx, again)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// writeBatch sends one batch. An insert or modify can fail just because something
// else has added or removed its entry. writeBatch returns those updates, turned into
// the other operation, to be sent again.
func (s *session) writeBatch(ctx context.Context, batch []*update) (again []*update, err error) {
	request := &p4v1.WriteRequest{DeviceId: s.device, ElectionId: s.election, Updates: make([]*p4v1.Update, len(batch))}
	for i, u := range batch {
		request.Updates[i], u.err = u.message(), nil
	}
	outcomes, err := s.callWrite(ctx, request)
	if err != nil {
		return nil, err
	}
	s.written += len(batch)
	for i, outcome := range outcomes {
		u, code := batch[i], codes.Code(outcome.Code)
		if code == codes.OK {
			continue
		}
		s.written--
		if code == codes.NotFound && u.op == p4v1.Update_DELETE {
			continue
		}
		u.err = u.refusal(outcome)
		if code == codes.NotFound || code == codes.AlreadyExists {
			u.op = putOp(code == codes.AlreadyExists)
			again = append(again, u)
		}
	}
	return again, nil
}

// callWrite returns an outcome for each update, or none when all succeeded.
func (s *session) callWrite(ctx context.Context, request *p4v1.WriteRequest) ([]*p4v1.Outcome, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	call, done := s.callContext(ctx, callTimeout)
	defer done()
	_, err := s.client.Write(call, request)
	if err == nil {
		return nil, nil
	}
	st, failure := status.Convert(err), s.describeError("writing", err)
	switch st.Code() {
	case codes.PermissionDenied:
		s.cancel(failure)
	case codes.Canceled, codes.DeadlineExceeded:
		// The switch may still carry out this write later, even after a Sync has read
		// its tables. Ending the session prevents that, because the next one has a new
		// election ID, and the switch then refuses writes with the old one.
		s.cancel(failure)
	}
	details := st.Proto().GetDetails()
	if st.Code() != codes.Unknown || len(details) != len(request.Updates) {
		return nil, failure
	}
	outcomes := make([]*p4v1.Outcome, len(details))
	for i, detail := range details {
		outcomes[i] = new(p4v1.Outcome)
		if detail.TypeUrl != p4v1.OutcomeTypeURL || proto.Unmarshal(detail.Value, outcomes[i]) != nil {
			return nil, failure
		}
	}
	return outcomes, nil
}
