package controller

import (
	"context"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/record"
)

// given returns a batch's specs function for specs that are known beforehand.
func given(specs ...FlowSpec) func() ([]FlowSpec, error) {
	return func() ([]FlowSpec, error) { return specs, nil }
}

// CreateFlows creates all the flows or none. A flow that exists with the same
// spec is left as it is, so repeating the call does no harm; created is false
// when that is true of all of them. The paths of errors begin with "flows[i]".
func (c *Controller) CreateFlows(ctx context.Context, specs []FlowSpec) (flows []Flow, created bool, err error) {
	b := &batch{specs: given(specs...)}
	if flows, err = c.batches.submit(ctx, b); err != nil {
		return nil, false, err
	}
	return flows, slices.Contains(b.changes(), Created), nil
}

// ReplaceFlows creates or replaces all the flows or none. A flow given without a
// destination keeps the one it has.
func (c *Controller) ReplaceFlows(ctx context.Context, specs []FlowSpec) ([]Flow, []Change, error) {
	return c.submitAll(ctx, &batch{specs: given(specs...), replace: true})
}

// DryRun returns what ReplaceFlows, or else CreateFlows, would do. It does not
// need the switches to be connected.
func (c *Controller) DryRun(ctx context.Context, specs []FlowSpec, replace bool) ([]Flow, []Change, error) {
	return c.submitAll(ctx, &batch{specs: given(specs...), replace: replace, dryRun: true})
}

func (c *Controller) submitAll(ctx context.Context, b *batch) ([]Flow, []Change, error) {
	flows, err := c.batches.submit(ctx, b)
	if err != nil {
		return nil, nil, err
	}
	return flows, b.changes(), nil
}

// ReplaceFlow replaces a flow, or creates it when version is "".
func (c *Controller) ReplaceFlow(ctx context.Context, spec FlowSpec, version string) (Flow, Change, error) {
	return c.submitOne(ctx, version, given(spec))
}

func (c *Controller) submitOne(ctx context.Context, version string, spec func() ([]FlowSpec, error)) (Flow, Change, error) {
	flows, changes, err := c.submitAll(ctx, &batch{specs: spec, replace: true, single: true, version: version})
	if err != nil {
		return Flow{}, "", err
	}
	return flows[0], changes[0], nil
}

// AddReceiver adds a receiver to a flow, unless it has it.
func (c *Controller) AddReceiver(ctx context.Context, flow, host, version string) (Flow, error) {
	return c.editReceivers(ctx, flow, version, func(spec *FlowSpec) error {
		h, err := c.hosts.find(host)
		if err != nil {
			return refuse(ErrInvalid, "", "%v", err)
		}
		spec.Receivers = append(spec.Receivers, h.name)
		return nil
	})
}

// RemoveReceiver removes a receiver from a flow, if it has it. A host that is not
// known is an error, and the last receiver cannot be removed.
func (c *Controller) RemoveReceiver(ctx context.Context, flow, host, version string) (Flow, error) {
	return c.editReceivers(ctx, flow, version, func(spec *FlowSpec) error {
		// A receiver that is gone still goes by its name, which then stands for no other host.
		leaves := func(name string) bool { return fold(name) == fold(strings.TrimSpace(host)) }
		if c.hosts.named(host) != nil || !slices.ContainsFunc(spec.Receivers, leaves) {
			h, err := c.hosts.find(host)
			if err != nil {
				return refuse(ErrInvalid, "", "%v", err)
			}
			leaves = func(name string) bool { return c.hosts.named(name) == h }
		}
		spec.Receivers = slices.DeleteFunc(spec.Receivers, leaves)
		if len(spec.Receivers) == 0 {
			return refuse(ErrConflict, "", "%s is the last receiver of flow %s: delete the flow instead", quote(host), quote(spec.Name))
		}
		return nil
	})
}

func (c *Controller) editReceivers(ctx context.Context, name, version string, edit func(*FlowSpec) error) (Flow, error) {
	flow, _, err := c.submitOne(ctx, version, func() ([]FlowSpec, error) {
		f, err := c.flows.find(name)
		if err != nil {
			return nil, err
		}
		if f.automatic {
			return nil, refuse(ErrConflict, "", "flow %s is automatic, so its hosts decide who receives it", quote(name))
		}
		spec := f.full()
		err = edit(&spec)
		return []FlowSpec{spec}, err
	})
	return flow, err
}

// DeleteFlow deletes a flow, even while its switch is not connected. An
// automatic flow comes back when there is traffic for it.
func (c *Controller) DeleteFlow(ctx context.Context, name, version string) error {
	e, err := c.deleteFlow(ctx, name, version)
	if e != nil {
		c.locks.state.Lock()
		defer c.locks.state.Unlock()
		c.locks.state.awaitLocked(ctx, func() bool { return !e.awaitsSwitch() })
	}
	return err
}

// deleteFlow returns the entry that the flow had.
func (c *Controller) deleteFlow(ctx context.Context, name, version string) (e *entry, err error) {
	c.locks.request.Lock()
	defer c.locks.request.Unlock()
	c.locks.state.Lock()
	f, err := c.flows.find(name)
	if err == nil {
		err = checkVersion(f, name, version)
	}
	c.locks.state.Unlock()
	if err != nil {
		return nil, err
	}
	err = c.saver.commit(ctx, []document{{key: record.FlowKey(name)}}, func() {
		if !f.removed { // an automatic one may have expired
			e = f.entry
			c.flows.remove(f)
			c.auto.FlowDeleted(name)
			c.fragments.update()
			c.network.wakeDeferred()
		}
	})
	return e, err
}
