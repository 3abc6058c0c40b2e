package embedded

import (
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// The wrapping is 12 bytes of header, the EtherType, the first word of NSH and
// 20 more bytes of header.
// maxExtensions is how many IPv6 extension headers the parser of yesno.p4 reads past.
const maxExtensions = 2

// pass is one frame's way through a switch. It follows yesno.p4 step by step.
type pass struct {
	*state
	s       *Switch
	p       *pipeline.Pipeline
	arrival uint32
	out     []departure
}

// forward appends what leaves the switch when a frame arrives on a port.
func (s *Switch) forward(out []departure, port uint32, frame []byte) []departure {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.state == nil || !s.state.forwards {
		return out
	}
	x := pass{s.state, s, pipeline.Get(), port, out}
	x.ingress(frame)
	return x.out
}

func (x *pass) count(array *pipeline.Counter, index uint32, length int) {
	x.counters[cell{array, index}] = x.counters[cell{array, index}].plus(length)
}

func (x *pass) emit(port uint32, frame []byte) {
	x.out = append(x.out, departure{topology.Port{Switch: x.s.name, Number: port}, frame})
}

func (x *pass) portRow(t *pipeline.Table, port uint32) *row {
	var buf [2]byte
	return x.tables[t][string(pipeline.AppendPort(buf[:0], port))]
}

func (x *pass) ingress(frame []byte) {
	fromFabric := x.portRow(x.p.FabricPorts, x.arrival) != nil
	h := dataplane.Headers{EtherType: dataplane.TypeNSH} // a runt is dropped like a forged header
	if len(frame) >= dataplane.EthernetLength {
		h = dataplane.ParseHeaders(frame, maxExtensions)
	}
	if h.EtherType == dataplane.TypeLLDP {
		if fromFabric && h.Destination == dataplane.EchoRequest {
			x.emit(x.arrival, slices.Concat(dataplane.EchoReply[:], frame[6:]))
		} else {
			x.s.packetIn(x.arrival, frame)
		}
		return
	}
	x.count(x.p.Received, x.arrival, len(frame))
	switch {
	case fromFabric && dataplane.IsWrapped(frame):
		if w := dataplane.Wrapped(frame); w.TTL() != 0 && w.HasFormat() {
			next := slices.Clone(w)
			next.DecrementTTL()
			x.replicate(next, 0, len(frame), false)
		}
	case fromFabric || h.EtherType == dataplane.TypeNSH:
	case h.IsSignalling() || !x.enterFlow(&h, frame):
		x.s.packetIn(x.arrival, frame)
	}
}

// enterFlow reports whether a flow took the frame.
func (x *pass) enterFlow(h *dataplane.Headers, frame []byte) bool {
	fields := pipeline.FlowFields{InPort: x.arrival, MAC: h.Destination}
	if h.DestinationIP.IsValid() && !h.BadHeaderLength {
		fields.SetAddresses(h.DestinationIP, h.SourceIP)
		fields.Protocol, fields.DstPort = h.Protocol, h.Port
	}
	var buf [40]byte
	for _, t := range x.p.Flows {
		r := x.tables[t][string(fields.AppendMatch(buf[:0], t))]
		if r == nil {
			continue
		}
		r.tally = r.plus(len(frame))
		switch r.call.Action {
		case x.p.Wrap:
			x.replicate(dataplane.Wrap(r.call.Header(), frame), pipeline.ArrivedBare, len(frame), false)
		case x.p.WrapCopies:
			x.makeCopies(r.call, frame)
		}
		return true
	}
	return false
}

func (x *pass) makeCopies(call pipeline.Call, frame []byte) {
	set, left := call.Copies()
	counter, length := uint32(pipeline.ArrivedBare), len(frame)
	for ; left > 0; left-- {
		r := x.find(x.p.CopyKey(set, uint32(left)))
		if r == nil || !x.replicate(dataplane.Wrap(r.call.Header(), frame), counter, length, left > 1) {
			return
		}
		// BMv2 recirculates the packet, and counts it as having arrived wrapped.
		counter, length = 0, len(frame)+dataplane.Overhead
	}
}

// lookUp returns what a header hits among a port's entries in a ternary table.
func (x *pass) lookUp(t *pipeline.Table, port uint32, h planner.Header) pipeline.Call {
	for _, id := range x.ids[idList{t, port}] {
		if h.And(id.Mask) == id.Value {
			return id.call
		}
	}
	return pipeline.Call{}
}

func (x *pass) accepts(t *pipeline.Table, port uint32, h planner.Header) bool {
	forward, _ := x.p.IDCalls(port)
	return x.lookUp(t, port, h) == forward
}

// choose returns the replicas that ingress makes for a header.
func (x *pass) choose(h planner.Header, more bool, one *[1]pipeline.Replica) []pipeline.Replica {
	var group, spec, alone uint32 // alone is the group that sending to spec can replace
	for port := uint32(1); port <= pipeline.LastLowPort; port++ {
		if x.accepts(x.p.LowIDs[port], port, h) {
			spec, alone = port, 1<<(port-1)
			if port != x.arrival {
				group |= alone
			}
		}
	}
	if first := x.lookUp(x.p.HighFirst, 0, h); first.Action != nil {
		group |= pipeline.WithHigh
		if x.lookUp(x.p.HighLast, 0, h).Args == first.Args {
			spec, alone = p4v1.Uint(first.Args), pipeline.WithHigh
		}
	}
	if more {
		group |= pipeline.WithNext
	}
	if group != 0 && group == alone {
		one[0] = pipeline.Replica{Instance: pipeline.PortReplica, Port: spec}
		return one[:]
	}
	return x.groups[pipeline.PortGroups|group]
}

// replicate forwards a wrapped frame, which arrived with the given length and
// is counted from the given offset in the sent counters. It is told whether the
// flow has more copies, and reports whether the frame comes round for them.
func (x *pass) replicate(wrapped dataplane.Wrapped, counter uint32, length int, more bool) (again bool) {
	h := wrapped.Header()
	var one [1]pipeline.Replica
	for _, replica := range x.choose(h, more, &one) {
		port := replica.Port
		role := x.portRow(x.p.Ports, port)
		switch {
		case replica.Instance == pipeline.NextReplica:
			again = true
		case replica.Instance != pipeline.PortReplica || role == nil:
		case port > pipeline.LastLowPort && (port == x.arrival || !x.accepts(x.p.HighIDs, port, h)):
		case role.call.Action == x.p.ToHost:
			x.count(x.p.Sent, counter+pipeline.LeftBare+port, length)
			x.emit(port, wrapped.Inner())
		case wrapped.TTL() != 0:
			x.count(x.p.Sent, counter+port, length)
			x.emit(port, wrapped)
		}
	}
	return again
}
