// Package controller runs a fabric: it discovers the links, gives the ports
// their IDs, and keeps each flow's headers on its ingress switch.
//
// It is level-triggered. Requests, probes and switches only change what is
// known and mark what that affects. Goroutines do the rest: the reconciler turns
// what is known into rules, a worker for each switch writes them, the saver keeps
// the store current, the monitor probes the links, the listener reads hosts'
// frames, and the tender lets what was learned expire.
package controller

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bits-and-blooms/bitset"

	"github.com/yesno-sdn/yesno/internal/discovery"
	"github.com/yesno-sdn/yesno/planner"
)

// Controller controls one fabric. Its methods are safe for concurrent use.
//
// A method that writes either fails with an [*Error] and changes nothing, or
// has stored the change when it returns. It then waits up to two seconds for
// the switch, so what it returns is normally in force. A version argument is a
// [Flow.Version] that the flow must have, or "" for any.
type Controller struct {
	// These do not change after New.
	config    Config
	log       *slog.Logger
	nodes     []*node
	nodeNames map[string]*node // by folded name, and by unique label
	hints     hints
	monitor   *discovery.Monitor
	frames    chan hostFrame
	turns     chan struct{} // one for each switch that is connecting
	events    broadcaster

	reconciler, saver bell
	drops             dropCounter
	staleFlows        atomic.Int64 // removed from switches because the store lacks them

	// Locks are taken in this order. writing admits one request at a time, from
	// its checks to its effect. storing keeps the store's order the same as
	// memory's. mu guards everything below it and every node, port, link, host,
	// flow and entry, and is not held across I/O or bulk planning.
	writing, storing, mu sync.Mutex

	phase    phase
	progress chan struct{} // closed when a waiter's condition may have changed

	links     []*link
	model     *model
	reshaped  bool      // ports have come or gone since the model was made
	remodel   bool      // that, or ports have opened or closed
	changedAt time.Time // when ports last came or went
	gated     map[*port]struct{}
	migration migration

	hosts      map[string]*host // by folded name
	hostsByMAC map[[6]byte]*host
	hostsByIP  map[netip.Addr]*host
	reserved   place  // for the host that a request is storing
	placings   uint64 // counts changes to where hosts are

	flows      map[string]*flow // by folded name
	slots      []*flow          // by flow.slot, which the bit sets use
	freeSlots  []uint
	automatics int
	groups     groupPool
	states     map[FlowState]int // by flow.announced
	strays     int
	incomplete bitset.BitSet // flows that do not reach all their receivers
	unplaced   bitset.BitSet // flows that may have no entry at their source's port
	queues     [urgent + 1][]*flow

	auto automaticState

	unsaved         backlog
	revision, saved uint64 // of the fabric and IDs records

	ready           bool
	linkFailures    uint64
	flowsRepaired   uint64
	entriesRepaired uint64
}

type phase int

const (
	created phase = iota
	running
	stopped
)

// New checks the configuration and loads the store. It contacts no switch.
func New(ctx context.Context, config Config) (*Controller, error) {
	for i, sw := range config.Switches {
		if sw.Driver == nil {
			return nil, within("switches", i, refuse(ErrInvalid, "driver", "switch %q has no driver", sw.Name))
		}
	}
	c, err := configure(config)
	if err != nil {
		return nil, err
	}
	if err := c.restore(ctx); err != nil {
		return nil, err
	}
	for _, warning := range c.warnings() {
		c.log.Warn(warning)
	}
	return c, nil
}

func (c *Controller) warnings() (warnings []string) {
	for _, h := range c.hosts {
		if warning := c.nameWarning(h); warning != "" {
			warnings = append(warnings, warning)
		}
	}
	slices.Sort(warnings)
	return slices.Concat(c.hints.warnings, warnings)
}

// configure makes a controller that knows only its configuration.
func configure(config Config) (*Controller, error) {
	config.Timing = config.Timing.withDefaults()
	config.Limits = config.Limits.withDefaults()
	config.Term = cmp.Or(config.Term, uint64(time.Now().UnixMicro()))
	config.Planner.Profile = cmp.Or(config.Planner.Profile, planner.Planned)
	c := &Controller{
		config:     config,
		log:        cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		hints:      matchHints(config.Hints, config.Switches),
		frames:     make(chan hostFrame, frameQueue),
		turns:      make(chan struct{}, connectTurns),
		reconciler: newBell(),
		saver:      newBell(),
		gated:      map[*port]struct{}{},
		hosts:      map[string]*host{},
		hostsByMAC: map[[6]byte]*host{},
		hostsByIP:  map[netip.Addr]*host{},
		flows:      map[string]*flow{},
		states:     map[FlowState]int{},
		auto:       newAutomaticState(),
	}
	c.drops.log, c.events.drops = c.log, &c.drops
	if err := c.addNodes(); err != nil {
		return nil, err
	}
	names := make([]string, len(c.nodes))
	for i, n := range c.nodes {
		names[i] = n.Name
	}
	c.monitor = discovery.New(discovery.Config{
		Switches: names,
		Interval: config.Timing.ProbeInterval,
		Misses:   config.Timing.ProbeMisses,
		Wake:     c.reconciler.ring,
	})
	for i, spec := range config.Hosts {
		h, err := c.checkHost(spec, HostConfigured)
		if err != nil {
			return nil, within("hosts", i, err)
		}
		c.declareHost(h)
	}
	return c, nil
}

// Run controls the switches until ctx ends, and returns when all its goroutines
// have. The switches go on forwarding. A controller runs once.
func (c *Controller) Run(ctx context.Context) error {
	c.mu.Lock()
	fresh := c.phase == created
	if fresh {
		c.phase = running
	}
	c.mu.Unlock()
	if !fresh {
		return errors.New("this controller has already run")
	}

	var group sync.WaitGroup
	for _, job := range []func(context.Context){c.monitor.Run, c.reconcile, c.keepSaved, c.listen, c.tend} {
		group.Go(func() { job(ctx) })
	}
	for _, n := range c.nodes {
		group.Go(func() { c.drive(ctx, n) })
	}
	group.Wait()

	c.writing.Lock()
	defer c.writing.Unlock()
	c.mu.Lock()
	c.phase = stopped
	c.notify()
	c.mu.Unlock()
	c.events.close()
	c.saveAtExit(ctx)
	return nil
}

// patience is how long a request waits for a switch.
const patience = 2 * time.Second

// await waits for a condition, but no longer than patience. The caller holds
// mu, which is let go meanwhile.
func (c *Controller) await(ctx context.Context, done func() bool) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for !done() && c.phase != stopped && ctx.Err() == nil {
		if c.progress == nil {
			c.progress = make(chan struct{})
		}
		progress := c.progress
		c.mu.Unlock()
		select {
		case <-progress:
		case <-ctx.Done():
		}
		c.mu.Lock()
	}
}

// notify makes waiters look again.
func (c *Controller) notify() {
	if c.progress != nil {
		close(c.progress)
		c.progress = nil
	}
}
