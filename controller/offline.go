package controller

import (
	"context"
	"math"

	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// HostsOf returns the hosts of a topology as a [Config] declares them.
func HostsOf(t *topology.Topology) []HostSpec {
	hosts := make([]HostSpec, len(t.Hosts))
	for i, h := range t.Hosts {
		hosts[i] = HostSpec{Name: h.Name, MAC: h.MAC, Switch: h.Port.Switch, Port: h.Port.Number}
		for _, address := range h.Addresses {
			hosts[i].Addresses = append(hosts[i].Addresses, address.Addr().String())
		}
	}
	return hosts
}

// PlanOffline plans flows on a topology with no switches, by the code that a
// live controller uses. Every flow comes with its tree.
func PlanOffline(t *topology.Topology, specs []FlowSpec, options planner.Options) ([]Flow, *planner.Allocation, error) {
	if err := t.Validate(); err != nil {
		return nil, nil, err
	}
	config := Config{Hosts: HostsOf(t), Hints: t, Planner: options}
	config.Limits = Limits{Flows: math.MaxInt, Batch: math.MaxInt, Receivers: math.MaxInt, Hosts: math.MaxInt}
	for _, sw := range t.Switches {
		config.Switches = append(config.Switches, SwitchConfig{Name: sw.Name})
	}
	c, err := configure(config)
	if err != nil {
		return nil, nil, err
	}

	ids, err := c.assumeNetwork(t)
	if err != nil || len(specs) == 0 {
		return nil, ids, err
	}

	b := &batch{specs: given(specs...), dryRun: true}
	if err := c.batches.try(context.Background(), b); err != nil {
		return nil, nil, err
	}
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	flows := make([]Flow, len(b.items))
	inParallel(len(flows), func(i int) {
		flows[i] = b.items[i].spec.view()
		flows[i].Status = c.planner.plannedStatus(b.items[i].job, true)
	})
	return flows, ids, nil
}

// assumeNetwork takes a topology's links to be up and its ports to be open, and
// returns their link IDs.
func (c *Controller) assumeNetwork(t *topology.Topology) (*planner.Allocation, error) {
	var fabric record.Fabric
	for _, l := range t.Links {
		fabric.Links = append(fabric.Links, record.Link{A: l.A, B: l.B, Up: true, Cleared: true})
	}
	for _, h := range t.Hosts {
		fabric.Edges = append(fabric.Edges, h.Port)
	}
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	c.network.restore(fabric, true)
	if err := c.reconciler.firstModelLocked(record.IDs{}, c.config.Planner); err != nil {
		return nil, err
	}
	return c.models.current.ids, nil
}
