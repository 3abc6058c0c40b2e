// Package testbed runs a controller on embedded switches, and sends and
// receives packets as the hosts would. The demo and most tests are built on it.
package testbed

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/discovery"
	"github.com/yesno-sdn/yesno/topology"
)

// Bed is an embedded fabric and its controller.
type Bed struct {
	Topology *topology.Topology
	Fabric   *embedded.Fabric
	// Config is what the next Start uses. It names the topology's switches and
	// hosts, and no links.
	Config controller.Config
	// Controller is the one that was started last.
	Controller *controller.Controller

	stop func() error

	mu        sync.Mutex
	listeners map[*listener]struct{}
	serial    uint64 // of the last test packet
}

type listener struct {
	receive func(topology.Port, []byte)
}

// New starts a topology's switches, with no rules and no controller.
func New(t *topology.Topology) (*Bed, error) {
	fabric, err := embedded.NewFabric(t)
	if err != nil {
		return nil, err
	}
	b := &Bed{Topology: t, Fabric: fabric, listeners: map[*listener]struct{}{}}
	b.Config = controller.Config{Hosts: controller.HostsOf(t), Hints: t}
	for _, sw := range t.Switches {
		b.Config.Switches = append(b.Config.Switches, controller.SwitchConfig{Name: sw.Name, Driver: fabric.Driver(sw.Name)})
	}
	fabric.OnReceive(b.deliver)
	return b, nil
}

// Start starts a controller, after stopping the one that runs.
func (b *Bed) Start(ctx context.Context) error {
	if err := b.Stop(); err != nil {
		return err
	}
	c, err := controller.New(ctx, b.Config)
	if err != nil {
		return err
	}
	running, cancel := context.WithCancel(context.WithoutCancel(ctx))
	ended := make(chan error, 1)
	go func() { ended <- c.Run(running) }()
	b.Controller, b.stop = c, func() error {
		cancel()
		return <-ended
	}
	return nil
}

// Stop stops the controller, if one runs. The switches go on forwarding.
func (b *Bed) Stop() error {
	stop := b.stop
	if b.stop = nil; stop == nil {
		return nil
	}
	return stop()
}

// Close stops the controller and the switches.
func (b *Bed) Close() error { return errors.Join(b.Stop(), b.Fabric.Close()) }

// Settle waits until the controller has nothing left to do and exactly linksUp
// links are up. A negative linksUp accepts any number.
func (b *Bed) Settle(ctx context.Context, linksUp int) error {
	for {
		status := b.Controller.Status()
		if status.Settled && (linksUp < 0 || status.Links[controller.LinkUp] == linksUp) {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("the controller has not settled, with %d of %d switches connected and links %v: %w",
				status.SwitchesConnected, status.Switches, status.Links, context.Cause(ctx))
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// Listen calls receive for each frame that leaves the fabric, except discovery
// probes, until stop is called. receive runs on several goroutines, and must not
// change the frame.
func (b *Bed) Listen(receive func(port topology.Port, frame []byte)) (stop func()) {
	l := &listener{receive}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.listeners[l] = struct{}{}
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.listeners, l)
	}
}

func (b *Bed) deliver(port topology.Port, frame []byte) {
	if discovery.IsProbe(frame) {
		return
	}
	b.mu.Lock()
	listeners := make([]*listener, 0, len(b.listeners))
	for l := range b.listeners {
		listeners = append(listeners, l)
	}
	b.mu.Unlock()
	for _, l := range listeners {
		l.receive(port, frame)
	}
}
