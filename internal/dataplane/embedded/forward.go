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
	// length is what the frame had on arrival, and sentOffset selects the sent counters
	// for how it arrived.
	length     int
	sentOffset uint32
}

// forward appends what leaves the switch when a frame arrives on a port.
func (s *Switch) forward(out []outFrame, port uint32, frame []byte) []outFrame {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.state == nil || !s.state.forwards {
		return out
	}
	x := traversal{state: s.state, s: s, p: pipeline.Get(), arrival: port, out: out, length: len(frame)}
	x.ingress(frame)
	return x.out
}

func (x *traversal) count(array *pipeline.Array, index uint32) {
	x.counters[cell{array, index}] = x.counters[cell{array, index}].plus(x.length)
}

func (x *traversal) emit(port uint32, frame []byte) {
	x.out = append(x.out, outFrame{topology.Port{Switch: x.s.name, Number: port}, frame})
}

// role returns a port's action in InPorts or OutPorts, or nil.
func (x *traversal) role(t *pipeline.Table, port uint32) *pipeline.Action {
	var buf [2]byte
	if r := x.tables[t][string(pipeline.AppendPort(buf[:0], port))]; r != nil {
		return r.call.Action
	}
	return nil
}

// match returns the row that some fields hit in a table of flows or stations, or nil.
func (x *traversal) match(t *pipeline.Table, fields *pipeline.Fields) *row {
	if len(x.tables[t]) == 0 {
		return nil
	}
	var buf [48]byte
	return x.longest(t, fields.AppendMatch(buf[:0], t))
}

func (x *traversal) ingress(frame []byte) {
	role := x.role(x.p.InPorts, x.arrival)
	fromFabric := role == x.p.FromFabric
	frame = dataplane.MoveTagInside(frame)
	h := dataplane.Headers{EtherType: dataplane.TypeNSH} // a runt is dropped like a forged header
	if len(frame) >= dataplane.EthernetLength {
		h = dataplane.ParseHeaders(frame, maxExtensions)
	}
	if h.EtherType == dataplane.TypeLLDP {
		if fromFabric && h.Destination == dataplane.EchoRequest {
			x.emit(x.arrival, slices.Concat(dataplane.EchoReply[:], frame[6:]))
		} else {
			x.s.packetInLocked(x.arrival, false, frame)
		}
		return
	}
	x.count(x.p.Received, x.arrival)
	switch {
	case fromFabric && dataplane.IsWrapped(frame):
		x.transit(frame)
	case !fromFabric && h.EtherType != dataplane.TypeNSH:
		x.enter(role, &h, frame)
	}
}

func (x *traversal) transit(w dataplane.Wrapped) {
	if w.TTL() == 0 || !w.HasFormat() {
		return
	}
	w = slices.Clone(w)
	w.DecrementTTL()
	if _, flood := w.Tree(); w.IsOnDetour() && w.TTL() == 0 {
		x.endDetour(w)
	} else if !flood {
		x.replicate(w, false)
	} else if link := x.find(pipeline.WrappedLinkKey(x.p.InLinks, w, x.arrival)); link != nil {
		if link.call.Action == x.p.RenewTTL {
			w.RenewTTL()
		}
		x.egress(w, x.groups[pipeline.FloodGroup])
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

// replicate forwards a flow's wrapped frame. more says that the flow has further
// copies, and again that the frame is recirculated to make them.
func (x *traversal) replicate(w dataplane.Wrapped, more bool) (again bool) {
	var one [1]pipeline.Replica
	return x.egress(w, x.ingressReplicas(w.Header(), more, &one))
}

// egress sends the replicas of a wrapped frame, and reports whether one recirculates.
func (x *traversal) egress(w dataplane.Wrapped, replicas []pipeline.Replica) (again bool) {
	for _, replica := range replicas {
		switch port := replica.Port; replica.Instance {
		case pipeline.PortReplica:
			if port <= pipeline.LastLowPort || port != x.arrival && x.accepts(x.p.HighIDs, port, w.Header()) {
				x.leave(port, w)
			}
		case pipeline.FloodReplica:
			if x.takesFlood(port, w) {
				x.leave(port, w)
			}
		case pipeline.ControllerReplica:
			x.s.packetInLocked(x.arrival, true, w.Inner())
		case pipeline.NextReplica:
			again = true
		}
	}
	return again
}

func (x *traversal) takesFlood(port uint32, w dataplane.Wrapped) bool {
	switch frame := w.Inner(); {
	case port == x.arrival || len(frame) < dataplane.EthernetLength:
		return false
	case x.isFabric(x.role(x.p.OutPorts, port)):
		return x.find(pipeline.WrappedLinkKey(x.p.OutLinks, w, port)) != nil
	case frame[0]&1 == 1:
		return true
	default:
		fields := pipeline.Fields{Port: port, MAC: [6]byte(frame), VLAN: dataplane.InVLAN(dataplane.VLANOf(frame))}
		return x.match(x.p.Receivers, &fields) != nil
	}
}

// leave sends a frame by a port, in the form that the port's role asks for.
func (x *traversal) leave(port uint32, w dataplane.Wrapped) {
	frame, counter := w.Inner(), x.sentOffset+pipeline.LeftBare+port
	role := x.role(x.p.OutPorts, port)
	switch {
	case x.isFabric(role):
		if w.TTL() == 0 {
			return
		}
		frame, counter = w, x.sentOffset+port
	case role == nil || w.IsOnDetour():
		return
	case role == x.p.ToVLANs:
		vlan := dataplane.VLANOf(frame)
		r := x.find(pipeline.VLANKey(x.p.OutVLANs, port, vlan))
		if r == nil {
			return
		}
		if r.call.Action == x.p.Untag {
			frame = dataplane.PortVLANs{Untagged: vlan}.Transmit(frame)
		}
	}
	x.count(x.p.Sent, counter)
	if w.MayDetour() && (role == x.p.ToDetour || role == x.p.ToFabric && x.s.noCarrier[port]) {
		x.startDetour(port, w)
	} else {
		x.emit(port, frame)
	}
}

func (x *traversal) isFabric(role *pipeline.Action) bool {
	return role == x.p.ToFabric || role == x.p.ToDetour
}

// recirculated returns the traversal of a frame that passes the switch again, which BMv2
// counts at its new length. Its out must be handed back.
func (x *traversal) recirculated(arrival uint32, frame []byte) traversal {
	return traversal{state: x.state, s: x.s, p: x.p, arrival: arrival, out: x.out, length: len(frame)}
}

func (x *traversal) startDetour(port uint32, w dataplane.Wrapped) {
	if r := x.find(pipeline.PortKey(x.p.Detours, port)); r != nil {
		d, again := r.call.Detour(), x.recirculated(dataplane.Loopback, w)
		again.sentOffset = pipeline.ArrivedBare
		again.leave(d.Via, dataplane.WrapDetour(d.Header, d.Hops, w))
		x.out = again.out
	}
}

func (x *traversal) endDetour(w dataplane.Wrapped) {
	if r := x.find(x.p.DetourEndKey(dataplane.DetourEnd{Header: w.Header(), From: x.arrival})); r != nil {
		again := x.recirculated(p4v1.Uint(r.call.Args), w.Inner())
		again.ingress(w.Inner())
		x.out = again.out
	}
}
