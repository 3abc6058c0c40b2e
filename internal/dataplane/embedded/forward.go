package embedded

import (
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// maxExtensions is how many IPv6 extension headers the parser of yesno.p4 reads past.
const maxExtensions = 2

// traversal is one frame's way through a switch. It follows yesno.p4 step by step.
type traversal struct {
	*state
	s       *Switch
	p       *pipeline.Pipeline
	arrival uint32
	out     []outFrame
}

// forward appends what leaves the switch when a frame arrives on a port.
func (s *Switch) forward(out []outFrame, port uint32, frame []byte) []outFrame {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.state == nil || !s.state.forwards {
		return out
	}
	x := traversal{s.state, s, pipeline.Get(), port, out}
	x.ingress(frame)
	return x.out
}

func (x *traversal) count(array *pipeline.Counter, index uint32, length int) {
	x.counters[counterKey{array, index}] = x.counters[counterKey{array, index}].plus(length)
}

func (x *traversal) emit(port uint32, frame []byte) {
	x.out = append(x.out, outFrame{topology.Port{Switch: x.s.name, Number: port}, frame})
}

func (x *traversal) portRow(t *pipeline.Table, port uint32) *row {
	var buf [2]byte
	return x.tables[t][string(pipeline.AppendPort(buf[:0], port))]
}

func (x *traversal) ingress(frame []byte) {
	fromFabric := x.portRow(x.p.FabricPorts, x.arrival) != nil
	h := dataplane.Headers{EtherType: dataplane.TypeNSH} // a runt is dropped like a forged header
	if len(frame) >= dataplane.EthernetLength {
		h = dataplane.ParseHeaders(frame, maxExtensions)
	}
	if h.EtherType == dataplane.TypeLLDP {
		if fromFabric && h.Destination == dataplane.EchoRequest {
			x.emit(x.arrival, slices.Concat(dataplane.EchoReply[:], frame[6:]))
		} else {
			x.s.packetInLocked(x.arrival, frame)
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
		x.s.packetInLocked(x.arrival, frame)
	}
}

// enterFlow reports whether a flow took the frame.
func (x *traversal) enterFlow(h *dataplane.Headers, frame []byte) bool {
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
		r.counter = r.plus(len(frame))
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

func (x *traversal) makeCopies(call pipeline.Call, frame []byte) {
	set, left := call.Copies()
	counterOffset, length := uint32(pipeline.ArrivedBare), len(frame)
	for ; left > 0; left-- {
		r := x.find(x.p.CopyKey(set, uint32(left)))
		if r == nil || !x.replicate(dataplane.Wrap(r.call.Header(), frame), counterOffset, length, left > 1) {
			return
		}
		// BMv2 recirculates the packet, and counts it as having arrived wrapped.
		counterOffset, length = 0, len(frame)+dataplane.Overhead
	}
}

// lookUp returns what a header hits among a port's entries in a ternary table.
func (x *traversal) lookUp(t *pipeline.Table, port uint32, h planner.Header) pipeline.Call {
	for _, id := range x.ids[idListKey{t, port}] {
		if h.And(id.Mask) == id.Value {
			return id.call
		}
	}
	return pipeline.Call{}
}

func (x *traversal) accepts(t *pipeline.Table, port uint32, h planner.Header) bool {
	forward, _ := x.p.IDCalls(port)
	return x.lookUp(t, port, h) == forward
}

// ingressReplicas returns the replicas that ingress makes for a header. A single
// replica is returned in one, to spare an allocation.
func (x *traversal) ingressReplicas(h planner.Header, more bool, one *[1]pipeline.Replica) []pipeline.Replica {
	// If the group turns out to be unicastGroup, the packet goes to egressSpec alone.
	var group, egressSpec, unicastGroup uint32
	for port := uint32(1); port <= pipeline.LastLowPort; port++ {
		if x.accepts(x.p.LowIDs[port], port, h) {
			egressSpec, unicastGroup = port, 1<<(port-1)
			if port != x.arrival {
				group |= unicastGroup
			}
		}
	}
	if first := x.lookUp(x.p.HighFirst, 0, h); first.Action != nil {
		group |= pipeline.WithHigh
		if x.lookUp(x.p.HighLast, 0, h).Args == first.Args {
			egressSpec, unicastGroup = p4v1.Uint(first.Args), pipeline.WithHigh
		}
	}
	if more {
		group |= pipeline.WithNext
	}
	if group != 0 && group == unicastGroup {
		one[0] = pipeline.Replica{Instance: pipeline.PortReplica, Port: egressSpec}
		return one[:]
	}
	return x.groups[pipeline.PortGroups|group]
}

// replicate forwards a wrapped frame. length is what the frame had on arrival, and
// counterOffset selects the sent counters for how it arrived. more says that the
// flow has further copies, and again that the frame is recirculated to make them.
func (x *traversal) replicate(wrapped dataplane.Wrapped, counterOffset uint32, length int, more bool) (again bool) {
	h := wrapped.Header()
	var one [1]pipeline.Replica
	for _, replica := range x.ingressReplicas(h, more, &one) {
		port := replica.Port
		role := x.portRow(x.p.Ports, port)
		switch {
		case replica.Instance == pipeline.NextReplica:
			again = true
		case replica.Instance != pipeline.PortReplica || role == nil:
		case port > pipeline.LastLowPort && (port == x.arrival || !x.accepts(x.p.HighIDs, port, h)):
		case role.call.Action == x.p.ToHost:
			x.count(x.p.Sent, counterOffset+pipeline.LeftBare+port, length)
			x.emit(port, wrapped.Inner())
		case wrapped.TTL() != 0:
			x.count(x.p.Sent, counterOffset+port, length)
			x.emit(port, wrapped)
		}
	}
	return again
}
