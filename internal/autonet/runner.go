package autonet

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/wake"
)

const (
	// checksPerTimeout is how often things are looked at in the time that they take
	// to expire.
	checksPerTimeout = 5
	// queryDelay gathers the queries that are scheduled, since each pass looks at them all.
	queryDelay = 20 * time.Millisecond
	// Reading counters has readTimeout, and readTimeoutPerFlow more for each flow.
	readTimeout        = 10 * time.Second
	readTimeoutPerFlow = time.Millisecond
)

// Runner does the I/O of a [Network]. It takes the lock to decide, and lets go of
// it before it sends a frame or waits for a switch.
type Runner struct {
	mu      sync.Locker
	network *Network
	config  *Config
	out     *packetOut
}

// NewRunner returns the runner of a network that is guarded by mu.
func NewRunner(network *Network, mu sync.Locker) *Runner {
	return &Runner{mu, network, network.config, newPacketOut(network.config)}
}

// HandleFrame takes a frame that a switch sent up from a port, and passes it on.
// It is called from one goroutine, which does not hold the lock.
func (r *Runner) HandleFrame(at Port, frame []byte) {
	f := hostnet.Parse(frame)
	if f.Source == hostnet.Querier || r.out.isLooped(frame, at) {
		return
	}
	r.mu.Lock()
	d := r.network.bridge.dispatch(at, f)
	to := r.outputsLocked(d.to...)
	r.mu.Unlock()

	from := at
	if d.reply != nil {
		frame, from = d.reply, d.replyFrom
	}
	switch {
	case d.flood && r.out.allowFlood(at):
		r.out.flood(frame, from, r.allEdges())
	case len(to) == 1 || len(to) > 1 && r.out.allow(at, len(to)):
		r.out.send(frame, from, to, map[Port]bool{})
	}
}

// outputsLocked returns those of the ports whose switches are connected.
func (r *Runner) outputsLocked(ports ...Port) (outputs []output) {
	for _, p := range ports {
		if session := r.config.Switches.Session(p.Switch); session != nil {
			outputs = append(outputs, output{session, p})
		}
	}
	return outputs
}

// allEdges returns the ports that may have hosts, on all connected switches.
func (r *Runner) allEdges() []output {
	switches := make([]Port, len(r.config.SwitchNames))
	for i := range switches {
		switches[i].Switch = i
	}
	r.mu.Lock()
	connected := r.outputsLocked(switches...)
	r.mu.Unlock()
	return r.edgesOf(connected...)
}

// edgesOf returns the ports that may have hosts, on the switches of some outputs.
func (r *Runner) edgesOf(switches ...output) (edges []output) {
	for _, sw := range switches {
		for _, number := range r.config.Switches.EdgePorts(sw.port.Switch) {
			edges = append(edges, output{sw.session, Port{sw.port.Switch, number}})
		}
	}
	return edges
}

// Run sends queries, and lets memberships and flows expire, until ctx ends.
func (r *Runner) Run(ctx context.Context) {
	if r.config.DeclaredOnly {
		return
	}
	var group sync.WaitGroup
	defer group.Wait()
	every := func(interval time.Duration, work func()) {
		group.Go(func() {
			for wake.Sleep(ctx, interval) {
				work()
			}
		})
	}
	every(r.config.QueryInterval, func() { r.sendQuery(r.allEdges(), netip.Addr{}, r.network.querier.responseTime()) })
	every(r.config.QueryInterval/checksPerTimeout, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.network.snooper.expireAll()
	})

	// A goroutine for each switch, so that one that hangs holds up no other.
	reading := make([]sync.Mutex, len(r.config.SwitchNames))
	every(r.config.IdleTimeout/checksPerTimeout, func() {
		r.mu.Lock()
		bySwitch := r.network.flows.bySwitch()
		r.mu.Unlock()
		for sw, flows := range bySwitch {
			if reading[sw].TryLock() {
				group.Go(func() {
					defer reading[sw].Unlock()
					r.expireIdleFlows(ctx, sw, flows)
				})
			}
		}
	})
	r.network.querier.signal.Serve(ctx, func() time.Duration {
		wake.Sleep(ctx, queryDelay)
		return r.sendDueQueries()
	})
}

// sendDueQueries sends the scheduled queries, and returns how soon the next is due.
func (r *Runner) sendDueQueries() time.Duration {
	r.mu.Lock()
	due, wait := r.network.querier.takeDue(r.network.snooper.expireAt)
	outputs := make([][]output, len(due))
	for i, q := range due {
		outputs[i] = r.outputsLocked(q.at)
	}
	r.mu.Unlock()

	for i, q := range due {
		if !q.at.isKnown() {
			outputs[i] = r.edgesOf(outputs[i]...)
		}
		r.sendQuery(outputs[i], q.group, promptResponseTime)
	}
	return wait
}

// sendQuery asks for a group, or without one for all groups of both IP versions.
func (r *Runner) sendQuery(to []output, group netip.Addr, responseTime time.Duration) {
	groups := []netip.Addr{group}
	if !group.IsValid() {
		groups = []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}
	}
	for _, group := range groups {
		frame := hostnet.NewQuery(group, responseTime, r.config.QueryInterval)
		for _, out := range to {
			out.session.Send(out.port.Number, frame)
		}
	}
}

// expireIdleFlows removes those of a switch's automatic flows whose counters have
// stood still. A switch that does not answer may be forwarding, and keeps them.
func (r *Runner) expireIdleFlows(ctx context.Context, sw int, flows []*autoFlow) {
	r.mu.Lock()
	session := r.config.Switches.Session(sw)
	flows = slices.DeleteFunc(flows, func(f *autoFlow) bool { return !r.network.flows.has(f) })
	keys := make([]dataplane.FlowKey, len(flows))
	for i, f := range flows {
		keys[i] = f.Key
		keys[i].InPort = f.sender.port.Number
	}
	r.mu.Unlock()
	if session == nil {
		return
	}

	ctx, cancel := context.WithTimeout(ctx, readTimeout+time.Duration(len(keys))*readTimeoutPerFlow)
	defer cancel()
	readAt := time.Now()
	counters, err := session.FlowCounters(ctx, keys)
	if err != nil || len(counters) != len(keys) {
		return
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	for i, f := range flows {
		r.network.flows.takeCounter(f, counters[i].Packets, readAt)
	}
}
