package embedded

import (
	"net/netip"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/planner"
)

// enter takes a host's frame into a flow, onto a tree, or to the controller, as the
// control Enter of yesno.p4 does. role is the arrival port's, if it has one.
func (x *traversal) enter(role *pipeline.Action, h *dataplane.Headers, frame []byte) {
	if role == x.p.FromVLANs {
		r := x.find(pipeline.VLANKey(x.p.InVLANs, x.arrival, h.VLAN))
		if r == nil {
			return
		}
		if r.call.Action == x.p.PutInVLAN {
			h.VLAN = uint16(p4v1.Uint(r.call.Args))
			frame = dataplane.WithVLAN(frame, h.VLAN)
		}
	}
	x.sentOffset = pipeline.ArrivedBare
	trusted := role != nil && x.trusts(h)
	switch {
	case h.IsMembership() || h.IsSignalling() && !trusted:
	case x.enterFlow(h, frame), trusted && x.flood(h, frame):
		return
	}
	x.s.packetInLocked(x.arrival, false, frame)
}

func (x *traversal) trusts(h *dataplane.Headers) bool {
	fields := pipeline.Fields{Port: x.arrival, MAC: h.Source, VLAN: dataplane.InVLAN(h.VLAN)}
	claim, ok := h.Claim()
	if !ok || x.match(x.p.Senders, &fields) == nil {
		return false
	}
	if !claim.IsValid() {
		return true
	}
	shared := x.p.SharedKey(netip.PrefixFrom(claim, claim.BitLen()))
	fields.SetAddresses(claim, netip.Addr{})
	return x.longest(x.p.Shared, []byte(shared.Match)) != nil || x.match(x.p.Claims, &fields) != nil
}

// enterFlow reports whether a flow took the frame.
func (x *traversal) enterFlow(h *dataplane.Headers, frame []byte) bool {
	fields := pipeline.Fields{Port: x.arrival, MAC: h.Destination, VLAN: dataplane.InVLAN(h.VLAN)}
	if h.DestinationIP.IsValid() && !h.BadHeaderLength {
		fields.SetAddresses(h.DestinationIP, h.SourceIP)
		fields.Protocol, fields.DstPort = h.Protocol, h.Port
	}
	switch {
	case h.LaterFragment && h.DestinationIP.Is4():
		fields.FragmentProtocol = h.Protocol
	case h.LaterFragment:
		fields.FragmentProtocol = dataplane.ProtocolFragment
	}
	for _, t := range x.p.Flows {
		r := x.match(t, &fields)
		if r == nil {
			continue
		}
		r.counter = r.plus(x.length)
		switch r.call.Action {
		case x.p.Wrap, x.p.WrapNoDetour:
			x.replicate(x.wrap(r.call.Action, r.call.Header(), frame), false)
		case x.p.WrapCopies, x.p.WrapCopiesNoDetour:
			x.makeCopies(r.call, frame)
		}
		return true
	}
	return false
}

// wrap returns a frame as a flow's action wraps it.
func (x *traversal) wrap(action *pipeline.Action, h planner.Header, frame []byte) dataplane.Wrapped {
	w := dataplane.Wrap(h, frame)
	if action == x.p.WrapNoDetour || action == x.p.WrapCopiesNoDetour {
		w.ForbidDetours()
	}
	return w
}

func (x *traversal) makeCopies(call pipeline.Call, frame []byte) {
	set, left := call.Copies()
	for ; left > 0; left-- {
		r := x.find(x.p.CopyKey(set, uint32(left)))
		if r == nil || !x.replicate(x.wrap(call.Action, r.call.Header(), frame), left > 1) {
			return
		}
		// BMv2 recirculates the packet, and counts it as having arrived wrapped.
		x.sentOffset, x.length = 0, len(frame)+dataplane.Overhead
	}
}

// flood reports whether a trusted frame was flooded, or dropped by its meter.
func (x *traversal) flood(h *dataplane.Headers, frame []byte) bool {
	class, ok := h.FloodClass()
	send := x.find(x.p.SendKey())
	if !ok || send == nil {
		return false
	}
	group := uint32(pipeline.FloodGroup)
	switch x.meters[cell{x.p.FloodMeters, pipeline.FloodMeter(x.arrival, class)}].mark() {
	case red:
		x.count(x.p.FloodsDropped, 0)
		return true
	case green:
		group |= pipeline.WithCopy
	case yellow:
	}
	x.egress(dataplane.WrapFlood(send.call.Tree(), frame), x.groups[group])
	return true
}
