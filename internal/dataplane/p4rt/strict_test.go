//go:build linux

package p4rt_test

import (
	"context"
	"slices"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
)

// These tests pin what BMv2 accepts, and hold the embedded switch to the same.

func TestStrictEntries(t *testing.T) {
	p := pipeline.Get()
	forward, _ := p.IDCalls(9)
	type entry = *p4v1.TableEntry
	id := func(change func(entry)) *p4v1.Update {
		match := pipeline.IDMatch{Port: 9, Value: bits(0), Mask: bits(0, 1), Priority: 1}
		u := tableUpdate(insert, p.IDKey(match), forward)
		change(u.Entity.TableEntry)
		return u
	}
	flow := func(op p4v1.Update_Type, change func(entry)) *p4v1.Update {
		u := tableUpdate(op, flowEntry(1), pipeline.HeaderCall(p.Wrap, bits(3)))
		change(u.Entity.TableEntry)
		return u
	}
	inVLAN := func(value byte, length int32) func(entry) {
		return func(e entry) {
			e.Match = append(e.Match, &p4v1.FieldMatch{FieldId: 4, Lpm: &p4v1.LPM{Value: []byte{value}, PrefixLen: length}})
		}
	}
	meter := func(op p4v1.Update_Type, index int64, config *p4v1.MeterConfig) *p4v1.Update {
		entry := &p4v1.MeterEntry{MeterId: p.FloodMeters.ID, Index: &p4v1.Index{Index: index}, Config: config}
		return &p4v1.Update{Type: op, Entity: &p4v1.Entity{MeterEntry: entry}}
	}
	rates := &p4v1.MeterConfig{Cir: 5, Cburst: 5, Pir: 9, Pburst: 9}
	asItIs := func(entry) {}
	replica := pipeline.Replica{Instance: 1, Port: 2}
	cases := []struct {
		name   string
		update *p4v1.Update
		want   codes.Code
	}{
		{"value outside its mask", id(func(e entry) { e.Match[1].Ternary.Value = []byte{5} }), codes.InvalidArgument},
		{"zero mask", id(func(e entry) { e.Match[1].Ternary = &p4v1.Ternary{Value: []byte{0}, Mask: []byte{0}} }), codes.InvalidArgument},
		{"ternary with no priority", id(func(e entry) { e.Priority = 0 }), codes.InvalidArgument},
		{"exact for ternary", id(func(e entry) { e.Match[1].Ternary, e.Match[1].Exact = nil, e.Match[0].Exact }), codes.InvalidArgument},
		{"ternary", id(asItIs), codes.OK},
		{"the same match at another priority", id(func(e entry) { e.Priority = 2 }), codes.OK},
		{"ternary fields left out", id(func(e entry) { e.Match = e.Match[:1] }), codes.OK},

		{"exact with a priority", flow(insert, func(e entry) { e.Priority = 1 }), codes.InvalidArgument},
		{"exact field left out", flow(insert, func(e entry) { e.Match = e.Match[1:] }), codes.InvalidArgument},
		{"repeated field", flow(insert, func(e entry) { e.Match = append(e.Match, e.Match[0]) }), codes.InvalidArgument},
		{"value too wide", flow(insert, func(e entry) { e.Match[0].Exact.Value = []byte{2, 0} }), codes.InvalidArgument},
		{"unknown table", flow(insert, func(e entry) { e.TableId++ }), codes.InvalidArgument},
		{"no action", flow(insert, func(e entry) { e.Action = nil }), codes.InvalidArgument},
		{"another table's action", flow(insert, func(e entry) { e.Action.Action.ActionId = p.SetHeader.ID }), codes.InvalidArgument},
		{"default-only action", flow(insert, func(e entry) { e.Action.Action = &p4v1.Action{ActionId: p.NoAction.ID} }), codes.PermissionDenied},
		{"no parameter", flow(insert, func(e entry) { e.Action.Action.Params = nil }), codes.InvalidArgument},
		{"constant default", flow(modify, func(e entry) { e.Match, e.IsDefaultAction = nil, true }), codes.PermissionDenied},
		{"no type", flow(p4v1.Update_UNSPECIFIED, asItIs), codes.InvalidArgument},
		{"no entity", &p4v1.Update{Type: insert}, codes.Unknown},
		{"modify what is not there", flow(modify, asItIs), codes.NotFound},
		{"delete what is not there", flow(remove, asItIs), codes.NotFound},
		{"leading zeros", flow(insert, func(e entry) { e.Match[0].Exact.Value = []byte{0, 0, 0, 1} }), codes.OK},
		{"insert what is there", flow(insert, asItIs), codes.AlreadyExists},

		{"an empty prefix", flow(insert, inVLAN(0, 0)), codes.InvalidArgument},
		{"a prefix longer than its field", flow(insert, inVLAN(5, 17)), codes.InvalidArgument},
		{"value outside its prefix", flow(insert, inVLAN(5, 15)), codes.InvalidArgument},
		{"the same match with a prefix", flow(insert, inVLAN(0, 16)), codes.OK},

		{"insert a meter", meter(insert, 1, rates), codes.InvalidArgument},
		{"a negative meter", meter(modify, -1, rates), codes.InvalidArgument},
		{"a meter past the end", meter(modify, 2048, rates), codes.Unknown},
		{"a negative rate", meter(modify, 1, &p4v1.MeterConfig{Cir: -2}), codes.InvalidArgument},
		{"a huge burst", meter(modify, 1, &p4v1.MeterConfig{Pburst: 1 << 32}), codes.Unimplemented},
		{"rates the wrong way round", meter(modify, 1, &p4v1.MeterConfig{Cir: 9, Pir: 5}), codes.Unknown},
		{"the last meter", meter(modify, 2047, rates), codes.OK},

		{"group 0", groupUpdate(insert, 0, replica), codes.InvalidArgument},
		{"a reserved group", groupUpdate(insert, 32768, replica), codes.OutOfRange},
		{"a repeated replica", groupUpdate(insert, 7, replica, replica), codes.InvalidArgument},
		{"modify no group", groupUpdate(modify, 7, replica), codes.NotFound},
		{"the last group", groupUpdate(insert, 32767, replica), codes.OK},
		{"the same group", groupUpdate(insert, 32767), codes.AlreadyExists},
	}
	onBoth(t, func(t *testing.T, s target) {
		r := newRaw(t, s)
		r.load(p.Config)
		// One batch: it is not atomic, and its errors come one to an update.
		var batch []*p4v1.Update
		for _, c := range cases {
			batch = append(batch, c.update)
		}
		for i, got := range r.write(batch...) {
			if got != cases[i].want {
				t.Errorf("%s: got %v, want %v", cases[i].name, got, cases[i].want)
			}
		}
		if n := len(r.holdings(false)); n != 6 {
			t.Errorf("the switch holds %d entities, want the 6 entries and groups that were valid", n)
		}

		// Values come back in their shortest form, in which zero is one byte.
		r.mustWrite(flow(modify, func(e entry) { e.Action.Action.Params[0].Value = make([]byte, 32) }))
		found, err := r.read(&p4v1.Entity{TableEntry: flowEntry(1).Entry(pipeline.Call{})})
		if err != nil || len(found) != 1 {
			t.Fatalf("read %v: %v", found, err)
		}
		if e := found[0].TableEntry; !slices.Equal(e.Match[0].Exact.Value, []byte{1}) || !slices.Equal(e.Action.Action.Params[0].Value, []byte{0}) {
			t.Errorf("read back %v", e)
		}
	})
}

func TestStrictGroupLimit(t *testing.T) {
	onBoth(t, func(t *testing.T, s target) {
		r := newRaw(t, s)
		r.load(pipeline.Get().Config)
		var groups []*p4v1.Update
		for id := range uint32(4097) {
			groups = append(groups, groupUpdate(insert, 1+id, pipeline.Replica{Port: 511}))
		}
		r.mustWrite(groups[:4096]...)
		if got := r.write(groups[4096])[0]; got != codes.Unknown {
			t.Errorf("one group too many: got %v", got)
		}
	})
}

func TestStrictCalls(t *testing.T) {
	onBoth(t, func(t *testing.T, s target) {
		r, p := newRaw(t, s), pipeline.Get()
		check := func(what string, want codes.Code) func(any, error) {
			return func(_ any, err error) {
				t.Helper()
				if status.Code(err) != want {
					t.Errorf("%s: got %v, want %v", what, err, want)
				}
			}
		}
		ctx, other := t.Context(), &p4v1.ElectionID{High: 5}
		counter := func(index int64) *p4v1.Entity {
			return &p4v1.Entity{CounterEntry: &p4v1.CounterEntry{CounterId: p.Received.ID, Index: &p4v1.Index{Index: index}}}
		}
		check("a write with no pipeline", codes.FailedPrecondition)(r.Write(ctx, &p4v1.WriteRequest{DeviceId: 1, ElectionId: r.election}))
		check("a read with no pipeline", codes.FailedPrecondition)(r.read(counter(1)))
		check("asking for no pipeline", codes.FailedPrecondition)(r.GetForwardingPipelineConfig(ctx, &p4v1.GetPipelineRequest{DeviceId: 1}))
		check("a pipeline from another controller", codes.PermissionDenied)(r.SetForwardingPipelineConfig(ctx,
			&p4v1.SetPipelineRequest{DeviceId: 1, ElectionId: other, Action: p4v1.SetPipelineRequest_VERIFY_AND_COMMIT, Pipeline: p.Config}))
		r.load(p.Config)
		check("a write from another controller", codes.PermissionDenied)(r.Write(ctx, &p4v1.WriteRequest{DeviceId: 1, ElectionId: other}))
		check("an atomic batch", codes.Unimplemented)(r.Write(ctx, &p4v1.WriteRequest{DeviceId: 1, ElectionId: r.election, Atomicity: 1}))
		check("an unknown table", codes.InvalidArgument)(r.read(&p4v1.Entity{TableEntry: &p4v1.TableEntry{TableId: 5}}))
		check("an unknown group", codes.NotFound)(r.read(pipeline.GroupEntity(5, nil)))
		check("a negative index", codes.InvalidArgument)(r.read(counter(-1)))
		check("an election ID in use", codes.InvalidArgument)(r.arbitrate(ctx, r.election))

		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		if answer, err := r.arbitrate(ctx, other); err != nil || answer.Status.GetCode() != int32(codes.OK) {
			t.Fatalf("a higher election ID: %v, %v", answer, err)
		}
		check("a write from a deposed controller", codes.PermissionDenied)(r.Write(ctx, &p4v1.WriteRequest{DeviceId: 1, ElectionId: r.election}))
	})
}
