package embedded

import (
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
)

// BMv2's limits on multicast.
const (
	firstReservedGroup = 32768
	maxGroups          = 4096
	portCount          = 512
)

// state is what a switch holds for its pipeline.
type state struct {
	program *pipeline.Program
	// forwards is true when the program is yesno's.
	forwards bool

	tables map[*pipeline.Table]map[string]*row
	// ids has the rows of the ID tables again, by port, highest priority first.
	ids map[idListKey][]idRow
	// prefixLengths has the lengths that each LPM table has held, shortest first.
	prefixLengths map[*pipeline.Table][]int
	groups        map[uint32][]pipeline.Replica
	counters      map[cell]counter
	meters        map[cell]*meter
}

type row struct {
	call pipeline.Call
	counter
}

type idListKey struct {
	table *pipeline.Table
	port  uint32
}

type idRow struct {
	pipeline.IDMatch
	*row
}

// cell is one counter or meter.
type cell struct {
	array *pipeline.Array
	index uint32
}

type counter struct{ packets, bytes int64 }

func (t counter) plus(length int) counter { return counter{t.packets + 1, t.bytes + int64(length)} }

func (t counter) data() *p4v1.CounterData {
	return &p4v1.CounterData{PacketCount: t.packets, ByteCount: t.bytes}
}

func newState(program *pipeline.Program, forwards bool) *state {
	return &state{
		program: program, forwards: forwards,
		tables: map[*pipeline.Table]map[string]*row{}, ids: map[idListKey][]idRow{},
		groups: map[uint32][]pipeline.Replica{}, counters: map[cell]counter{},
		prefixLengths: map[*pipeline.Table][]int{}, meters: map[cell]*meter{},
	}
}

func (st *state) find(key pipeline.Key) *row { return st.tables[key.Table][key.Match] }

// longest returns the row with the longest prefix that matches, or nil. It changes match.
func (st *state) longest(t *pipeline.Table, match []byte) *row {
	for _, length := range slices.Backward(st.prefixLengths[t]) {
		t.CutPrefix(match, length)
		if r := st.tables[t][string(match)]; r != nil {
			return r
		}
	}
	return nil
}

// size returns how many entries the tables hold.
func (st *state) size(tables ...*pipeline.Table) (n int) {
	for _, t := range tables {
		n += len(st.tables[t])
	}
	return n
}

func (st *state) insert(key pipeline.Key, call pipeline.Call) *row {
	if st.tables[key.Table] == nil {
		st.tables[key.Table] = map[string]*row{}
	}
	r := &row{call: call}
	st.tables[key.Table][key.Match] = r
	if lengths := st.prefixLengths[key.Table]; key.Table.LPM {
		if i, known := slices.BinarySearch(lengths, key.PrefixLength()); !known {
			st.prefixLengths[key.Table] = slices.Insert(lengths, i, key.PrefixLength())
		}
	}
	if st.forwards && key.Table.Ternary {
		match := pipeline.Get().IDMatch(key)
		list := idListKey{key.Table, match.Port}
		rows, i := st.ids[list], 0
		for i < len(rows) && rows[i].Priority >= match.Priority {
			i++
		}
		st.ids[list] = slices.Insert(rows, i, idRow{match, r})
	}
	return r
}

func (st *state) remove(key pipeline.Key) {
	r := st.find(key)
	delete(st.tables[key.Table], key.Match)
	if st.forwards && key.Table.Ternary {
		list := idListKey{key.Table, pipeline.Get().IDMatch(key).Port}
		st.ids[list] = slices.DeleteFunc(st.ids[list], func(id idRow) bool { return id.row == r })
	}
}

// write makes one update. It checks in BMv2's order, to give BMv2's codes.
func (st *state) write(u *p4v1.Update, flowLimit int) error {
	entry, group := u.Entity.GetTableEntry(), u.Entity.GetReplicationEntry()
	switch {
	case u.Entity.GetCounterEntry() != nil:
		return status.Error(codes.Unimplemented, "an embedded switch's counters cannot be written")
	case u.Entity.GetMeterEntry() != nil:
		return st.writeMeter(u.Type, u.Entity.MeterEntry)
	case entry == nil && group == nil:
		return status.Error(codes.Unknown, "unknown kind of entity")
	case u.Type < p4v1.Update_INSERT || u.Type > p4v1.Update_DELETE:
		return status.Error(codes.InvalidArgument, "unknown type of update")
	case group != nil:
		return st.writeGroup(u.Type, group.MulticastGroup)
	case entry.IsDefaultAction:
		if u.Type == p4v1.Update_MODIFY && st.program.Table(entry.TableId) != nil && len(entry.Match) == 0 && entry.Priority == 0 {
			return status.Error(codes.PermissionDenied, "the default action is constant")
		}
		return status.Error(codes.InvalidArgument, "a default entry has no key, and can only be modified")
	}
	return st.writeEntry(u.Type, entry, flowLimit)
}

func (st *state) writeEntry(op p4v1.Update_Type, entry *p4v1.TableEntry, flowLimit int) error {
	key, err := st.program.DecodeKey(entry)
	if err != nil {
		return err
	}
	var call pipeline.Call
	if op != p4v1.Update_DELETE {
		if call, err = st.program.DecodeCall(key.Table, entry.Action.GetAction()); err != nil {
			return err
		}
		if entry.CounterData != nil && !key.Table.Counted {
			return status.Error(codes.InvalidArgument, "the table has no counters")
		}
	}
	r := st.find(key)
	switch err := checkExistence(op, r != nil); {
	case err != nil:
		return err
	case op == p4v1.Update_DELETE:
		st.remove(key)
		return nil
	case op == p4v1.Update_MODIFY:
		r.call = call
	case len(st.tables[key.Table]) >= key.Table.Size,
		flowLimit >= 0 && pipeline.Get().IsFlow(key.Table) && st.size(pipeline.Get().Flows[:]...) >= flowLimit:
		return status.Error(codes.Unknown, "no room for the entry")
	default:
		r = st.insert(key, call)
	}
	if data := entry.CounterData; data != nil {
		r.counter = counter{data.PacketCount, data.ByteCount}
	}
	return nil
}

func checkExistence(op p4v1.Update_Type, exists bool) error {
	switch {
	case exists && op == p4v1.Update_INSERT:
		return status.Error(codes.AlreadyExists, "the entry exists")
	case !exists && op != p4v1.Update_INSERT:
		return status.Error(codes.NotFound, "there is no such entry")
	}
	return nil
}

func (st *state) writeGroup(op p4v1.Update_Type, group *p4v1.MulticastGroup) error {
	_, exists := st.groups[group.GetId()]
	switch err := checkExistence(op, exists); {
	case group.GetId() == 0:
		return status.Error(codes.InvalidArgument, "a multicast group's ID is not zero")
	case group.Id >= firstReservedGroup:
		return status.Errorf(codes.OutOfRange, "multicast group IDs from %d are reserved", firstReservedGroup)
	case err != nil:
		return err
	case op == p4v1.Update_DELETE:
		delete(st.groups, group.Id)
		return nil
	}
	replicas := pipeline.Replicas(group)
	for i, r := range replicas {
		switch {
		case group.Replicas[i].PortKind == nil || r.Port >= portCount:
			return status.Errorf(codes.InvalidArgument, "a replica needs a port below %d", portCount)
		case i > 0 && r == replicas[i-1]:
			return status.Error(codes.InvalidArgument, "a replica is repeated")
		}
	}
	if !exists && len(st.groups) >= maxGroups {
		return status.Error(codes.Unknown, "no room for the multicast group")
	}
	st.groups[group.Id] = replicas
	return nil
}
