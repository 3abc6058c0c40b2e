package controller

import (
	"golang.org/x/time/rate"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/discovery"
	"github.com/yesno-sdn/yesno/internal/drops"
)

// switchEvents takes what a driver reports of one session. It implements [Events] and
// [Reports], and runs on the driver's goroutines.
type switchEvents struct {
	*worker
	packetInLimits map[uint32]*rate.Limiter
}

func isPortNumber(number uint32) bool { return number != Loopback && number <= dataplane.MaxPort }

// Frame takes a packet-in. Probes go straight to the monitor, without the lock, so that
// neither hosts nor planning can delay them.
func (e *switchEvents) Frame(port uint32, frame []byte) {
	if discovery.IsProbe(frame) {
		e.network.monitor.Frame(discovery.End{Switch: e.node.index, Port: port}, frame)
		return
	}
	if !isPortNumber(port) {
		return
	}
	limit := e.packetInLimits[port]
	if limit == nil {
		perSecond := e.config.Limits.PacketInRate
		limit = rate.NewLimiter(rate.Limit(perSecond), perSecond)
		e.packetInLimits[port] = limit
	}
	if !limit.Allow() {
		e.out.drops.Count(drops.PacketInRate, location{e.node, port}.String())
	} else if !e.listener.offer(hostFrame{autonet.Port{Switch: e.node.index, Number: port}, frame}) {
		e.out.drops.Count(drops.PacketInQueue, location{e.node, port}.String())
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
