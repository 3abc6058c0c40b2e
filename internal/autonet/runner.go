package autonet

import (
	"context"
	"slices"
	"sync"
	"time"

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

	// These belong to the goroutine that relays.
	out      *packetOut
	held     []parcel // oldest first
	heldFrom map[Port]int
	updated  *wake.Signal
}

// NewRunner returns the runner of a network that is guarded by mu.
func NewRunner(network *Network, mu sync.Locker) *Runner {
	return &Runner{
		mu: mu, network: network, config: network.config,
		out: newPacketOut(network.config), heldFrom: map[Port]int{}, updated: wake.NewSignal(),
	}
}

// outputsLocked returns those of the ports whose switches are connected.
func (r *Runner) outputsLocked(ports ...Port) (outputs []output) {
	for _, p := range ports {
		if session := r.config.Switches.Session(p.Switch); session != nil {
			outputs = append(outputs, output{session, p, r.config.Switches.Port(p).VLANs})
		}
	}
	return outputs
}

// allEdges returns the ports that may have hosts.
func (r *Runner) allEdges() (edges []Port) {
	for sw := range r.config.SwitchNames() {
		edges = append(edges, r.edgesOf(sw)...)
	}
	return edges
}

// edgesOf returns the ports of one switch that may have hosts.
func (r *Runner) edgesOf(sw int) (edges []Port) {
	for _, number := range r.config.Switches.EdgePorts(sw) {
		edges = append(edges, Port{sw, number})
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
	every(r.config.QueryInterval, func() { r.sendRegularQueries(ctx) })
	every(r.config.QueryInterval/checksPerTimeout, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.network.snooper.expireAll()
		r.network.forgetIdleVLANs()
	})

	// A goroutine for each switch, so that one that hangs holds up no other.
	reading := map[int]*sync.Mutex{}
	every(r.config.IdleTimeout/checksPerTimeout, func() {
		r.mu.Lock()
		bySwitch := r.network.flows.bySwitch()
		r.mu.Unlock()
		for sw, flows := range bySwitch {
			if reading[sw] == nil {
				reading[sw] = new(sync.Mutex)
			}
			if busy := reading[sw]; busy.TryLock() {
				group.Go(func() {
					defer busy.Unlock()
					r.expireIdleFlows(ctx, sw, flows)
				})
			}
		}
	})
	for _, querier := range []*querier{r.network.queriers.prompt, r.network.queriers.sweep} {
		group.Go(func() {
			querier.signal.Serve(ctx, func() time.Duration {
				wake.Sleep(ctx, queryDelay)
				return r.sendDueQueries(ctx, querier)
			})
		})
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
		keys[i] = r.config.Flows.RuleKey(f.sender.port, f.Key)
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
