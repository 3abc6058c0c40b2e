package controller

import (
	"golang.org/x/time/rate"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/discovery"
	"github.com/yesno-sdn/yesno/internal/drops"
)

// switchEvents takes what a driver reports of one session. It implements [Events],
// [Reports], [Copies] and [TunnelReports], and runs on the driver's goroutines.
type switchEvents struct {
	*worker
	packetInLimits map[packetInSource]*rate.Limiter
}

// packetInSource is the frames that share a rate limit. Signalling has its own, so that a
// stream cannot starve it, and so do the copies of each class of flood.
type packetInSource struct {
	port         uint32
	isSignalling bool
	isCopy       bool
	class        dataplane.FloodClass
}

func isPortNumber(number uint32) bool { return number != Loopback && number <= dataplane.MaxPort }

// Frame takes a packet-in. Probes go straight to the monitor, without the lock, so that
// neither hosts nor planning can delay them.
func (e *switchEvents) Frame(port uint32, frame []byte) {
	if discovery.IsProbe(frame) {
		e.network.monitor.Frame(discovery.End{Switch: e.node.index, Port: port}, frame)
		return
	}
	e.takeFrame(packetInSource{port: port}, frame)
}

// Copy takes the copy of a frame that the switch has flooded.
func (e *switchEvents) Copy(port uint32, frame []byte) {
	e.takeFrame(packetInSource{port: port, isCopy: true}, frame)
}

func (e *switchEvents) takeFrame(from packetInSource, frame []byte) {
	if !isPortNumber(from.port) || len(frame) < dataplane.EthernetLength {
		return
	}
	perSecond, overRate, overQueue := e.config.Limits.PacketInRate, drops.PacketInRate, drops.PacketInQueue
	if h := hostnet.ParseHeaders(frame); from.isCopy {
		from.class, _ = h.FloodClass()
		perSecond, overRate, overQueue = 2*copyRate, drops.CopyRate, drops.CopyRate // for a switch without meters
	} else {
		from.isSignalling = h.IsSignalling()
	}
	limit := e.packetInLimits[from]
	if limit == nil {
		limit = rate.NewLimiter(rate.Limit(perSecond), perSecond)
		e.packetInLimits[from] = limit
	}
	packet := autonet.Packet{At: autonet.Port{Switch: e.node.index, Number: from.port}, Frame: frame, Flooded: from.isCopy}
	if !limit.Allow() {
		e.out.drops.Count(overRate, location{e.node, from.port}.String())
	} else if !e.listener.offer(packet) {
		e.out.drops.Count(overQueue, location{e.node, from.port}.String())
	}
}

// PortStatus takes a switch's report on a port. Links hear of it from the monitor.
func (e *switchEvents) PortStatus(port uint32, up bool) {
	if !isPortNumber(port) {
		return
	}
	n := e.node
	e.network.monitor.PortStatus(discovery.End{Switch: n.index, Port: port}, up)
	e.mu.Lock()
	defer e.mu.Unlock()
	n.startListing()
	p, isNew := n.ports[port], !n.reported.listing[port]
	if n.reported.listing[port] = true; isNew && n.session != nil && (n.reported.listed == nil || p != nil) {
		e.takeListingLocked()
	}
	if up {
		delete(n.reported.noCarrier, port)
	} else {
		n.reported.noCarrier[port] = true
	}
	if p != nil && p.link == nil {
		e.network.invalidateModel()
	}
	if p != nil && !up {
		e.hosts.forgetUnplugged(p)
	}
}

func (e *switchEvents) ListsPorts() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.node.startListing()
}

func (e *switchEvents) TunnelStatus(mtu int, problem string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.network.tunnelsReported(e.node, mtu, problem)
}

func (e *switchEvents) SendDropped() { e.out.drops.Count(drops.PacketOutQueue, e.node.Name) }

func (e *switchEvents) FlowsRemoved(count int) {
	e.mu.Lock()
	first := !e.node.synced
	e.mu.Unlock()
	if first && count > 0 {
		e.out.log.Warn("removed flows that the store does not have", "switch", e.node.Name, "flows", count,
			"total", e.staleFlows.Add(int64(count)))
	}
}

// takeListingLocked takes the ports that a connected switch has listed to be all that it has.
func (w *worker) takeListingLocked() {
	n := w.node
	n.reported.listed = n.reported.listing
	for _, p := range n.ports {
		if p.link == nil && p.model.closed == p.isUsable() {
			w.network.invalidateModel()
		}
	}
	if n.reported.listed != nil {
		for _, e := range n.entries {
			w.flows.reportStates(e)
		}
	}
}
