package embedded

import (
	"maps"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/test/bufconn"

	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/planner"
)

// Switch is one embedded switch. Its methods are safe for concurrent use.
type Switch struct {
	name    string
	fabric  *Fabric
	server  *grpc.Server
	memory  *bufconn.Listener
	serving sync.WaitGroup
	// resumed is set while the control channel hangs, and closed when that ends.
	resumed atomic.Pointer[chan struct{}]

	// mu is taken after the fabric's lock, and never held while waiting.
	mu      sync.Mutex
	stopped bool
	control Control
	conns   map[net.Conn]bool
	streams []*stream
	highest electionID     // the highest that any controller has given
	config  *p4v1.Pipeline // nil until one is loaded
	state   *state         // nil until one is loaded

	// noCarrier holds the ports that [Fabric.SetCarrier] has cut.
	noCarrier map[uint32]bool

	failWrites int
	flowLimit  int
	writes     int
}

func newSwitch(f *Fabric, name string) *Switch {
	s := &Switch{name: name, fabric: f, memory: bufconn.Listen(8 << 10), conns: map[net.Conn]bool{}, noCarrier: map[uint32]bool{}, flowLimit: -1}
	s.server = grpc.NewServer(
		grpc.MaxRecvMsgSize(256<<20), grpc.ReadBufferSize(4<<10), grpc.WaitForHandlers(true),
		grpc.StaticStreamWindowSize(1<<20), grpc.StaticConnWindowSize(4<<20))
	p4v1.RegisterP4RuntimeServer(s.server, &service{Switch: s})
	s.Serve(s.memory)
	return s
}

func (s *Switch) close() {
	s.Stop()
	s.server.Stop()
	s.serving.Wait()
}

// Stop turns the switch off. It forgets its pipeline and its entries, forwards
// nothing and takes no connection.
func (s *Switch) Stop() {
	s.mu.Lock()
	s.stopped = true
	s.streams, s.highest, s.config, s.state = nil, electionID{}, nil, nil
	s.mu.Unlock()
	s.closeConns()
}

// Restart turns the switch off if it is on, and then on, empty. What SetControl,
// FailWrites and LimitFlows have set stays.
func (s *Switch) Restart() {
	s.Stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopped = false
}

// FailWrites makes the next n write calls fail halfway, after making the first
// half of their updates. With a negative n, all do.
func (s *Switch) FailWrites(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failWrites = n
}

// LimitFlows makes the switch refuse new flow entries, as a full BMv2 does,
// while it holds n or more. A negative n lifts the limit.
func (s *Switch) LimitFlows(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flowLimit = n
}

// Writes returns how many updates the switch has made for controllers, across
// restarts.
func (s *Switch) Writes() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.writes
}

// Entries counts what a switch holds.
type Entries struct {
	// Flows is the flow entries, and Copies the headers of the flows that have
	// several. Headers outlive their flow by a second or more.
	Flows, Copies int
	// Fragments is the rules for later fragments, which Flows leaves out.
	Fragments int
	// IDs is the ports' forward and veto entries, in all tables.
	IDs int
	// Ports is the entries that say what a port faces, and VLANs those for its VLANs.
	Ports, VLANs int
	// Flood is the entries of trees and shared addresses, and Stations those of
	// stations and their addresses.
	Flood, Stations int
	// Detours is the entries that start and end detours.
	Detours int
	// Groups is the multicast groups.
	Groups int
}

// Entries counts what the switch holds now.
func (s *Switch) Entries() (e Entries) {
	s.mu.Lock()
	defer s.mu.Unlock()
	st, p := s.state, pipeline.Get()
	if st == nil {
		return e
	}
	fragments := st.size(p.Flows[pipeline.IPFragment], p.Flows[pipeline.MACFragment])
	e = Entries{
		Flows: st.size(p.Flows[:]...) - fragments, Fragments: fragments, Copies: st.size(p.Copies),
		Ports: st.size(p.InPorts, p.OutPorts), VLANs: st.size(p.InVLANs, p.OutVLANs), Groups: len(st.groups),
		Flood: st.size(p.SendTree, p.InLinks, p.OutLinks, p.Shared), Stations: st.size(p.Senders, p.Receivers, p.Claims),
		Detours: st.size(p.Detours, p.DetourEnds),
	}
	for _, rows := range st.ids {
		e.IDs += len(rows)
	}
	return e
}

// Tamper makes one change behind the controller's back: it removes an entry or
// a multicast group, replaces a header, or has a port forward everything. It never
// adds a link to a tree, which could make floods loop. It reports false when the
// switch holds nothing of yesno's. The same seed and entries give the same change.
func (s *Switch) Tamper(seed uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	st, p := s.state, pipeline.Get()
	if st == nil || !st.forwards {
		return false
	}
	var keys []pipeline.Key
	for _, t := range p.Tables {
		for _, match := range slices.Sorted(maps.Keys(st.tables[t])) {
			keys = append(keys, pipeline.Key{Table: t, Match: match})
		}
	}
	if len(keys) == 0 {
		return false
	}
	r := rand.New(rand.NewPCG(seed, 0))
	key, kind := keys[r.IntN(len(keys))], r.IntN(4)
	entry := st.tables[key.Table][key.Match]
	switch action := entry.call.Action; {
	case kind == 0 && len(st.groups) > 0:
		delete(st.groups, slices.Sorted(maps.Keys(st.groups))[r.IntN(len(st.groups))])
	case kind == 1 && (action == p.Wrap || action == p.SetHeader):
		entry.call = pipeline.HeaderCall(action, planner.Header{r.Uint64(), r.Uint64(), r.Uint64(), r.Uint64()})
	case kind == 1 && key.Table.Ternary && p.IDMatch(key).Port != 0 && key.Priority() < 100:
		port := p.IDMatch(key).Port
		forward, _ := p.IDCalls(port)
		everything := p.IDKey(pipeline.IDMatch{Port: port, Priority: 100})
		st.remove(everything)
		st.insert(everything, forward)
	default:
		st.remove(key)
	}
	return true
}
