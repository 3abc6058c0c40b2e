package controller

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/wake"
	"github.com/yesno-sdn/yesno/planner"
)

// Controller controls one fabric. Its methods are safe for concurrent use.
//
// A method that writes has stored the change when it returns without an error. It
// then waits up to two seconds for the switch, so what it returns is normally in
// force. [Error] says what holds after a failure. A version argument is a
// [Flow.Version] that the flow must have, or "" for any.
type Controller struct {
	config Config
	locks  locks
	out    *outputs

	// The state. Each part owns its data, and refers only to the parts above it, apart
	// from callbacks by which hosts tells auto and fragments of changes. Like maps, they know nothing
	// of locks: once New has returned, whoever calls them holds locks.state.
	network    *network
	models     *models
	flows      *flowTable
	hosts      *hostTable
	planner    *flowPlanner
	opener     *portOpener
	migration  *migration
	fragments  *fragmentRules
	flooding   *flooding
	protection *protection
	auto       *autonet.Network
	roster     *roster

	// What works on the state. These, and the Controller, take the lock themselves,
	// and a method of theirs that needs it held ends in "Locked".
	saver      *saver
	batches    *batchRunner
	reconciler *reconciler
	listener   *listener
	workers    *workerPool
}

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
	stored, err := load(ctx, config.Store)
	if err != nil {
		return nil, err
	}
	if err := c.restore(stored); err != nil {
		return nil, err
	}
	for _, warning := range c.warnings() {
		c.out.log.Warn(warning)
	}
	return c, nil
}

// warnings lists what is valid, but may not mean what was intended.
func (c *Controller) warnings() []string {
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	return slices.Concat(c.network.hints.warnings, c.hosts.nameWarnings())
}

// configure makes a controller that knows only its configuration.
func configure(config Config) (*Controller, error) {
	config.Timing = config.Timing.withDefaults()
	config.Limits = config.Limits.withDefaults()
	config.Term = cmp.Or(config.Term, uint64(time.Now().UnixMicro()))
	config.Planner.Profile = cmp.Or(config.Planner.Profile, planner.Planned)

	c := &Controller{config: config, out: newOutputs(config.Logger)}
	if err := c.makeState(); err != nil {
		return nil, err
	}
	c.makeGoroutines()
	for i, spec := range config.Hosts {
		h, err := c.hosts.check(spec, HostConfigured)
		if err != nil {
			return nil, within("hosts", i, err)
		}
		c.hosts.declare(h)
	}
	return c, nil
}

// makeState makes the parts of the state, all empty.
func (c *Controller) makeState() (err error) {
	if c.network, err = newNetwork(c.out, &c.config); err != nil {
		return err
	}
	c.models = &models{}
	c.flows = newFlowTable(c.out, c.network)
	addresses, err := newAddressBook(c.out, c.config.SharedAddresses)
	if err = cmp.Or(err, checkQuerier(&c.config), checkHostMTU(c.config.MTU)); err != nil {
		return err
	}
	c.hosts = newHostTable(c.out, c.network, c.flows, addresses, c.config.Limits)
	c.planner = &flowPlanner{c.network, c.models, c.flows, c.hosts, c.config.Observer}
	c.protection = newProtection(c.out, c.network, c.models)
	c.opener = newPortOpener(c.out, c.network, c.models, c.flows, c.protection)
	c.migration = &migration{out: c.out, network: c.network, models: c.models, flows: c.flows, protection: c.protection}
	c.fragments = newFragmentRules(c.flows, c.hosts, c.planner)
	c.flooding = &flooding{out: c.out, network: c.network, addresses: addresses, rate: c.config.Limits.FloodRate}
	c.auto = newAutonet(c.out, &c.config, c.network, c.flows, c.hosts, c.flooding)
	c.hosts.onMove, addresses.onChange = c.auto.HostChanged, c.fragments.addressChanged
	tunnels := mesh{c.network, cmp.Or(c.config.TunnelPort, dataplane.DefaultTunnelPort)}
	c.roster = &roster{c.out, c.network, tunnels, c.hosts, c.config.NewDriver, map[string]bool{}, wake.NewSignal()}
	return tunnels.configure(c.config.Switches)
}

// makeGoroutines makes what works on the state, and starts none of it.
func (c *Controller) makeGoroutines() {
	mu := &c.locks.state
	c.saver = &saver{locks: &c.locks, out: c.out, store: c.config.Store, flows: c.flows, documentLocked: c.documentLocked}
	c.batches = &batchRunner{
		locks: &c.locks, limits: c.config.Limits, flows: c.flows, planner: c.planner, fragments: c.fragments, saver: c.saver,
		checker: specChecker{c.network, c.flows, c.hosts, c.config.Limits},
	}
	c.reconciler = &reconciler{
		mu: mu, out: c.out, network: c.network, models: c.models, flows: c.flows, hosts: c.hosts,
		planner: c.planner, opener: c.opener, migration: c.migration, fragments: c.fragments, flooding: c.flooding,
		protection: c.protection, roster: c.roster,
	}
	c.listener = newListener(mu, c.hosts, c.auto, c.config.Timing)
	c.workers = &workerPool{
		mu: mu, out: c.out, config: &c.config, network: c.network, models: c.models, flows: c.flows, hosts: c.hosts,
		auto: c.auto, reconciler: c.reconciler, listener: c.listener, bridges: bridgeWriter{c.out, c.flooding, c.hosts},
		protection: c.protection, roster: c.roster, connectSlots: make(chan struct{}, maxConnecting),
	}
}

// Run controls the switches until ctx ends, and returns when all its goroutines
// have. The switches go on forwarding. A controller runs once.
func (c *Controller) Run(ctx context.Context) error {
	if !c.locks.state.advance(created, running) {
		return errors.New("this controller has already run")
	}
	var group sync.WaitGroup
	for _, run := range []func(context.Context){c.network.monitor.Run, c.reconciler.run, c.saver.run, c.listener.run, c.workers.run} {
		group.Go(func() { run(ctx) })
	}
	group.Wait()

	// A request that is under way ends first, and later ones are refused.
	c.locks.request.Lock()
	defer c.locks.request.Unlock()
	c.locks.state.advance(running, stopped)
	c.out.events.close()
	c.saver.flush(ctx)
	return nil
}
