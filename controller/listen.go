package controller

import (
	"context"

	"golang.org/x/time/rate"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/discovery"
)

// frameQueue is how many hosts' frames may wait for the listener.
const frameQueue = 4096

// hostFrame is a frame that a switch sent up from a port.
type hostFrame struct {
	at   place
	data []byte
}

// receiver takes the events of one session. Probes go straight to the monitor,
// so that neither hosts nor planning can delay them.
type receiver struct {
	c      *Controller
	node   *node
	limits map[uint32]*rate.Limiter
}

func (c *Controller) newReceiver(n *node) *receiver {
	return &receiver{c: c, node: n, limits: map[uint32]*rate.Limiter{}}
}

func (r *receiver) Frame(port uint32, frame []byte) {
	if discovery.IsProbe(frame) {
		r.c.monitor.Frame(discovery.End{Switch: r.node.index, Port: port}, frame)
		return
	}
	if port == Loopback || port > dataplane.MaxPort {
		return
	}
	limit := r.limits[port]
	if limit == nil {
		perSecond := r.c.config.Limits.PacketInRate
		limit = rate.NewLimiter(rate.Limit(perSecond), perSecond)
		r.limits[port] = limit
	}
	if !limit.Allow() {
		r.c.drops.count(limitPacketInRate, place{r.node, port}.String())
		return
	}
	select {
	case r.c.frames <- hostFrame{place{r.node, port}, frame}:
	default:
		r.c.drops.count(limitPacketInQueue, place{r.node, port}.String())
	}
}

func (r *receiver) ListsPorts() {
	r.c.mu.Lock()
	defer r.c.mu.Unlock()
	r.node.startListing()
}

func (r *receiver) SendDropped() { r.c.drops.count(limitPacketOutQueue, r.node.Name) }

func (r *receiver) FlowsRemoved(count int) {
	r.c.mu.Lock()
	first := !r.node.synced
	r.c.mu.Unlock()
	if first && count > 0 {
		r.c.log.Warn("removed flows that the store does not have", "switch", r.node.Name, "flows", count,
			"total", r.c.staleFlows.Add(int64(count)))
	}
}

func (r *receiver) PortStatus(port uint32, up bool) {
	if port == Loopback || port > dataplane.MaxPort {
		return
	}
	r.c.monitor.PortStatus(discovery.End{Switch: r.node.index, Port: port}, up)
	r.c.mu.Lock()
	defer r.c.mu.Unlock()
	r.c.setCarrier(r.node, port, up)
	if p := r.node.ports[port]; p != nil && !up {
		r.c.forgetUnplugged(p)
	}
}

// listen reads hosts' frames until ctx ends.
func (c *Controller) listen(ctx context.Context) {
	courier := c.newCourier()
	for {
		select {
		case <-ctx.Done():
			return
		case frame := <-c.frames:
			courier.take(frame)
		}
	}
}
