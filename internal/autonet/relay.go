package autonet

import (
	"context"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
)

const (
	// holdTime bounds how long a new host's frames wait for its switch to know it.
	holdTime = 250 * time.Millisecond
	// maxHeld bounds the frames that wait so. Past it, the oldest go on early.
	maxHeld = 4096
)

// Packet is a frame that a switch sent up from a port.
type Packet struct {
	At    Port
	Frame []byte
	// Flooded means that the switch has flooded the frame, and this is a copy.
	Flooded bool
}

// parcel is a frame, and where it is to go.
type parcel struct {
	Packet
	delivery
	lane                lane
	sender, destination StationID
	heldAt              time.Time
}

// Relay passes packets on until ctx ends. It is called once, without the lock.
func (r *Runner) Relay(ctx context.Context, packets <-chan Packet) {
	var timeout <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case p := <-packets:
			r.Handle(p)
		case <-r.updated.Pending():
			r.releaseHeld()
		case <-timeout:
			timeout = nil
			r.releaseHeld()
		}
		if timeout == nil && len(r.held) > 0 {
			timeout = time.After(holdTime - time.Since(r.held[0].heldAt))
		}
	}
}

// SwitchUpdated says that a switch has taken a change to its hosts. It never blocks.
func (r *Runner) SwitchUpdated() { r.updated.Notify() }

// Handle is one step of [Runner.Relay], and must not be called while that runs.
func (r *Runner) Handle(packet Packet) {
	r.mu.Lock()
	p, ok := r.decideLocked(packet)
	// Whoever hears a new host answers at once, and the switches flood that answer. So the
	// host is not heard until its switch can deliver it. Its later frames keep their order.
	hold := ok && (r.heldFrom[p.At] > 0 || r.awaitsSwitchLocked(p))
	r.mu.Unlock()
	switch {
	case hold:
		p.heldAt = time.Now()
		r.heldFrom[p.At]++
		if r.held = append(r.held, p); len(r.held) > maxHeld {
			r.releaseHeld()
		}
	case ok:
		r.deliver(p)
	}
}

// decideLocked learns from a packet, and returns where it goes. ok is false for nowhere.
func (r *Runner) decideLocked(packet Packet) (p parcel, ok bool) {
	// The switch has applied the port's VLANs already, unless it has yet to get its rule.
	if packet.Frame = r.config.Switches.Port(packet.At).VLANs.Receive(packet.Frame); packet.Frame == nil {
		return p, false
	}
	f := hostnet.Parse(packet.Frame)
	if f.Source == hostnet.Querier || r.isLoopingLocked(packet, f) {
		return p, false
	}
	p = parcel{
		Packet: packet, delivery: r.network.bridge.dispatch(packet.At, f, packet.Flooded), lane: laneOf(f, packet.Flooded),
		sender: StationID{f.VLAN, f.Source}, destination: StationID{f.VLAN, f.Destination},
	}
	if p.flood || len(p.to) > 0 || p.Flooded {
		r.out.recent.Add(p.Frame, p.At, time.Now())
	}
	return p, p.flood || len(p.to) > 0
}

// isLoopingLocked reports whether a frame has come in by another port than its sender's.
//
// The two ports may share a segment, round which the switches would flood for ever. Or the
// sender may just have moved. It is a loop if the sender's own port then floods the frame.
func (r *Runner) isLoopingLocked(p Packet, f *hostnet.Frame) bool {
	now := time.Now()
	sender, _ := r.config.Hosts.ByMAC(StationID{f.VLAN, f.Source})
	if r.out.recent.IsEcho(p.Frame, p.At, now) || f.ForMany() && sender.Pinned && sender.Port != p.At {
		r.out.looped[p.At] = now
		r.out.returned.Add(p.Frame, p.At, now)
		return true
	}
	if p.Flooded && f.ForMany() {
		if other, ok := r.out.returned.From(p.Frame, now); ok {
			r.config.Switches.SuspectLoop(other)
		}
	}
	return false
}

func (r *Runner) awaitsSwitchLocked(p parcel) bool {
	return !p.Flooded && r.config.Switches.IsLearning(p.At, p.sender)
}

// releaseHeld delivers the held frames that need wait no longer.
func (r *Runner) releaseHeld() {
	var due, kept []parcel
	waiting := map[Port]int{}
	r.mu.Lock()
	for i, p := range r.held {
		mayWait := time.Since(p.heldAt) < holdTime && len(r.held)-i <= maxHeld/2
		if waiting[p.At] > 0 || mayWait && r.awaitsSwitchLocked(p) {
			kept = append(kept, p)
			waiting[p.At]++
		} else {
			due = append(due, p)
		}
	}
	r.mu.Unlock()
	r.held, r.heldFrom = kept, waiting
	for _, p := range due {
		r.deliver(p)
	}
}

// deliver sends a frame to those of its ports that the switches have not taken it to.
func (r *Runner) deliver(p parcel) {
	ports := p.to
	if p.flood {
		if !r.out.allowFlood(p.lane, p.At) {
			return
		}
		ports = r.allEdges()
	}
	r.mu.Lock()
	if p.Flooded && p.reply == nil {
		ports = slices.DeleteFunc(ports, func(at Port) bool { return r.config.Switches.MayDeliver(p.At, at, p.destination) })
	}
	to := r.outputsLocked(ports...)
	r.mu.Unlock()

	switch {
	case p.reply != nil:
		r.out.send(p.reply, p.replyFrom, to, map[Port]bool{})
	case p.flood:
		r.out.flood(p.lane, p.Frame, p.At, to)
	case len(to) == 1 || len(to) > 1 && r.out.allow(p.lane, p.At, len(to)):
		r.out.send(p.Frame, p.At, to, map[Port]bool{})
	}
}
