package controller

import (
	"maps"
	"time"

	"golang.org/x/time/rate"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
)

// Frames that the controller multiplies are paid for by the copy, out of a budget
// for each second.
const (
	portCopies   = 20_000
	fabricCopies = 4 * portCopies
	// leastFloodCost holds a port of a small fabric to 200 floods a second.
	leastFloodCost = 100
)

// courier carries out deliveries. It belongs to the listener, and needs no lock.
type courier struct {
	c      *Controller
	recent hostnet.Recent[place]
	// looped holds when each port last returned a frame that was sent out. It is on
	// a link that has yet to be discovered, or shares a segment with another port.
	looped map[place]time.Time

	budget      *rate.Limiter
	portBudgets map[place]*rate.Limiter
	floodSize   int // copies in the last flood
}

func (c *Controller) newCourier() *courier {
	return &courier{
		c:           c,
		looped:      map[place]time.Time{},
		budget:      rate.NewLimiter(fabricCopies, fabricCopies),
		portBudgets: map[place]*rate.Limiter{},
	}
}

// take handles one frame from a port.
func (k *courier) take(in hostFrame) {
	f := hostnet.Parse(in.data)
	if f.Source == hostnet.Querier {
		return
	}
	if k.recent.IsEcho(in.data, in.at, time.Now()) {
		k.looped[in.at] = time.Now()
		return
	}
	k.c.mu.Lock()
	d := k.c.dispatch(in.at, f)
	k.c.mu.Unlock()

	if d.frame == nil {
		d.frame, d.from = in.data, in.at
	}
	switch {
	case d.flood && k.afford(in.at, max(k.floodSize, leastFloodCost)):
		k.flood(d)
	case len(d.to) == 1 || len(d.to) > 1 && k.afford(in.at, len(d.to)):
		k.send(d, map[place]bool{})
	}
}

func (k *courier) afford(from place, copies int) bool {
	own := k.portBudgets[from]
	if own == nil {
		own = rate.NewLimiter(portCopies, portCopies)
		k.portBudgets[from] = own
	}
	now, cost := time.Now(), min(copies, portCopies)
	if own.AllowN(now, cost) && k.budget.AllowN(now, cost) {
		return true
	}
	k.c.drops.count(limitFloodRate, from.String())
	return false
}

func (k *courier) flood(d delivery) {
	maps.DeleteFunc(k.looped, func(_ place, at time.Time) bool { return time.Since(at) >= hostnet.EchoTime })
	skip := map[place]bool{d.from: true}
	for at := range k.looped {
		skip[at] = true
	}
	d.to = k.c.edges(k.c.nodes...)
	k.floodSize = len(d.to)
	k.send(d, skip)
}

// send sends a frame once by each of its ports but those in done.
func (k *courier) send(d delivery, done map[place]bool) {
	k.recent.Add(d.frame, d.from, time.Now())
	for _, out := range d.to {
		if !done[out.at] {
			done[out.at] = true
			out.session.Send(out.at.number, d.frame)
		}
	}
}

// edges returns the ports that may have hosts, on those of the switches that are
// connected. The caller does not hold mu.
func (c *Controller) edges(nodes ...*node) (outlets []outlet) {
	sessions := make([]Session, len(nodes))
	c.mu.Lock()
	for i, n := range nodes {
		sessions[i] = n.session
	}
	c.mu.Unlock()
	for i, n := range nodes {
		if sessions[i] != nil {
			for _, number := range c.monitor.EdgePorts(n.index) {
				outlets = append(outlets, outlet{sessions[i], place{n, number}})
			}
		}
	}
	return outlets
}
