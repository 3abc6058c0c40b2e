package p4rt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
)

// read visits every entity that one of the patterns matches.
func (s *session) read(ctx context.Context, patterns []*p4v1.Entity, visit func(*p4v1.Entity) error) error {
	for batch := range slices.Chunk(patterns, batchSize) {
		if err := s.readBatch(ctx, batch, visit); err != nil {
			return s.describeError("reading", err)
		}
	}
	return nil
}

func (s *session) readBatch(ctx context.Context, patterns []*p4v1.Entity, visit func(*p4v1.Entity) error) error {
	ctx, done := s.callContext(ctx, callTimeout)
	defer done()
	stream, err := s.client.Read(ctx, &p4v1.ReadRequest{DeviceId: s.device, Entities: patterns})
	if err != nil {
		return err
	}
	for {
		response, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for _, entity := range response.Entities {
			if err := visit(entity); err != nil {
				return err
			}
		}
	}
}

func (s *session) readEntries(ctx context.Context, visit func(pipeline.Key, pipeline.Call)) error {
	return s.read(ctx, []*p4v1.Entity{{TableEntry: &p4v1.TableEntry{}}}, func(e *p4v1.Entity) error {
		key, err := s.p.DecodeKey(e.TableEntry)
		if err != nil {
			return err
		}
		call, err := s.p.DecodeCall(key.Table, e.TableEntry.Action.GetAction())
		if err == nil {
			visit(key, call)
		}
		return err
	})
}

func (s *session) readGroups(ctx context.Context) (groups, error) {
	all := groups{}
	err := s.read(ctx, []*p4v1.Entity{pipeline.GroupEntity(0, nil)}, func(e *p4v1.Entity) error {
		if group := e.ReplicationEntry.GetMulticastGroup(); group != nil {
			all[group.Id] = pipeline.Replicas(group)
		}
		return nil
	})
	return all, err
}

func counterOf(data *p4v1.CounterData) dataplane.Counter {
	return dataplane.Counter{Packets: uint64(data.GetPacketCount()), Bytes: uint64(data.GetByteCount())}
}

// FlowCounters reads whole entries. A read of the counters alone would fail
// altogether if one entry were missing.
func (s *session) FlowCounters(ctx context.Context, keys []dataplane.FlowKey) ([]dataplane.Counter, error) {
	names := make([]pipeline.Key, len(keys))
	var patterns []*p4v1.Entity
	for i, k := range keys {
		if key, err := s.flowKey(k); err == nil {
			entry := key.Entry(pipeline.Call{})
			entry.CounterData = &p4v1.CounterData{}
			names[i], patterns = key, append(patterns, &p4v1.Entity{TableEntry: entry})
		}
	}
	found := make(map[pipeline.Key]dataplane.Counter, len(keys))
	err := s.read(ctx, patterns, func(e *p4v1.Entity) error {
		key, err := s.p.DecodeKey(e.TableEntry)
		found[key] = counterOf(e.TableEntry.GetCounterData())
		return err
	})
	if err != nil {
		return nil, err
	}
	counters := make([]dataplane.Counter, len(keys))
	for i, key := range names {
		counters[i] = found[key]
	}
	return counters, nil
}

// BMv2 counts a frame at the length that it arrived with, so a port has a counter of
// sent frames for each way that the length can change. sentCounters lists them, each
// with the bytes that its frames gain in the switch.
var sentCounters = [...]struct {
	offset uint32
	gain   int64
}{
	{0, 0},
	{pipeline.LeftBare, -dataplane.Overhead},
	{pipeline.ArrivedBare, dataplane.Overhead},
	{pipeline.ArrivedBare + pipeline.LeftBare, 0},
}

func (s *session) PortCounters(ctx context.Context, ports []uint32) ([]dataplane.PortCounters, error) {
	type cell struct{ array, index uint32 }
	var patterns []*p4v1.Entity
	ask := func(array *pipeline.Array, index uint32) {
		patterns = append(patterns, &p4v1.Entity{
			CounterEntry: &p4v1.CounterEntry{CounterId: array.ID, Index: &p4v1.Index{Index: int64(index)}},
		})
	}
	for _, port := range ports {
		if err := checkPort(port); err != nil {
			return nil, fmt.Errorf("reading counters: %w", err)
		}
		ask(s.p.Received, port)
		for _, c := range sentCounters {
			ask(s.p.Sent, c.offset+port)
		}
	}
	found := make(map[cell]dataplane.Counter, len(patterns))
	err := s.read(ctx, patterns, func(e *p4v1.Entity) error {
		c := e.CounterEntry
		found[cell{c.GetCounterId(), uint32(c.GetIndex().GetIndex())}] = counterOf(c.GetData())
		return nil
	})
	if err != nil {
		return nil, err
	}
	counters := make([]dataplane.PortCounters, len(ports))
	for i, port := range ports {
		counters[i].Received = found[cell{s.p.Received.ID, port}]
		for _, c := range sentCounters {
			part := found[cell{s.p.Sent.ID, c.offset + port}]
			counters[i].Sent.Packets += part.Packets
			counters[i].Sent.Bytes += uint64(int64(part.Bytes) + c.gain*int64(part.Packets))
		}
	}
	return counters, nil
}
