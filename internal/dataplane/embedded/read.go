package embedded

import (
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
)

// read appends the entities that a pattern matches.
func (st *state) read(found []*p4v1.Entity, pattern *p4v1.Entity) ([]*p4v1.Entity, error) {
	switch {
	case pattern.TableEntry != nil && !pattern.TableEntry.IsDefaultAction:
		return st.readEntries(found, pattern.TableEntry)
	case pattern.CounterEntry != nil:
		return st.readCounters(found, pattern.CounterEntry)
	case pattern.MeterEntry != nil:
		return st.readMeters(found, pattern.MeterEntry)
	case pattern.ReplicationEntry.GetMulticastGroup() != nil:
		return st.readGroups(found, pattern.ReplicationEntry.MulticastGroup.Id)
	}
	return nil, status.Error(codes.Unimplemented, "an embedded switch has only table entries, counters, meters and multicast groups")
}

func (st *state) readEntries(found []*p4v1.Entity, pattern *p4v1.TableEntry) ([]*p4v1.Entity, error) {
	add := func(key pipeline.Key, r *row) {
		entry := key.Entry(r.call)
		if pattern.CounterData != nil && key.Table.Counted {
			entry.CounterData = r.data()
		}
		found = append(found, &p4v1.Entity{TableEntry: entry})
	}
	if len(pattern.Match) > 0 {
		key, err := st.program.DecodeKey(pattern)
		if r := st.find(key); r != nil {
			add(key, r)
		}
		return found, err
	}
	if pattern.TableId != 0 && st.program.Table(pattern.TableId) == nil {
		return nil, status.Errorf(codes.InvalidArgument, "no table has ID %d", pattern.TableId)
	}
	for t, rows := range st.tables {
		if pattern.TableId == 0 || pattern.TableId == t.ID {
			for match, r := range rows {
				add(pipeline.Key{Table: t, Match: match}, r)
			}
		}
	}
	return found, nil
}

// matchCells returns the cells that a pattern's ID and index match. Either may be unset.
func matchCells(arrays []*pipeline.Array, id uint32, index *p4v1.Index) (cells []cell, err error) {
	for _, array := range arrays {
		switch first := index.GetIndex(); {
		case id != 0 && id != array.ID || first < 0:
		case first >= int64(array.Size):
			return nil, status.Errorf(codes.Unknown, "%s has %d cells", array.Name, array.Size)
		case index != nil:
			cells = append(cells, cell{array, uint32(first)})
		default:
			for i := range uint32(array.Size) {
				cells = append(cells, cell{array, i})
			}
		}
	}
	if len(cells) == 0 && (id != 0 || index.GetIndex() < 0) {
		return nil, status.Error(codes.InvalidArgument, "there is no such counter or meter")
	}
	return cells, nil
}

func (st *state) readCounters(found []*p4v1.Entity, pattern *p4v1.CounterEntry) ([]*p4v1.Entity, error) {
	cells, err := matchCells(st.program.Counters, pattern.CounterId, pattern.Index)
	for _, c := range cells {
		found = append(found, &p4v1.Entity{CounterEntry: &p4v1.CounterEntry{
			CounterId: c.array.ID, Index: &p4v1.Index{Index: int64(c.index)}, Data: st.counters[c].data(),
		}})
	}
	return found, err
}

func (st *state) readMeters(found []*p4v1.Entity, pattern *p4v1.MeterEntry) ([]*p4v1.Entity, error) {
	cells, err := matchCells(st.program.Meters, pattern.MeterId, pattern.Index)
	for _, c := range cells {
		found = append(found, &p4v1.Entity{MeterEntry: &p4v1.MeterEntry{
			MeterId: c.array.ID, Index: &p4v1.Index{Index: int64(c.index)}, Config: st.meters[c].config(),
		}})
	}
	return found, err
}

func (st *state) readGroups(found []*p4v1.Entity, only uint32) ([]*p4v1.Entity, error) {
	if _, exists := st.groups[only]; only != 0 && !exists {
		return nil, status.Errorf(codes.NotFound, "there is no multicast group %d", only)
	}
	for id, replicas := range st.groups {
		if only == 0 || only == id {
			found = append(found, pipeline.GroupEntity(id, replicas))
		}
	}
	return found, nil
}
