package controller

import "context"

// SwitchSpec declares a switch that is added while the controller runs. Driver, Address and
// DeviceID mean nothing to the controller, which stores them for [Config.NewDriver].
type SwitchSpec struct {
	Name          string `json:"name,omitempty"`
	Driver        string `json:"driver,omitempty" doc:"p4runtime, which is the default, ovs or linux."`
	Address       string `json:"address,omitempty" doc:"Where the controller reaches it, as in the config. A Linux switch with none connects to the controller."`
	DeviceID      uint64 `json:"device_id,omitempty" doc:"Of a P4Runtime switch; 1 by default."`
	TunnelAddress string `json:"tunnel_address,omitempty" doc:"The IP address of a Linux switch's machine. It gets a tunnel to every other switch that has one."`
}

// PutSwitch adds a switch. It does not wait for that to connect. Of a switch that has been added
// already it changes only the TunnelAddress, and only while the switch is out of reach.
func (c *Controller) PutSwitch(ctx context.Context, spec SwitchSpec) (Switch, Change, error) {
	c.locks.request.Lock()
	defer c.locks.request.Unlock()
	c.locks.state.Lock()
	next, err := c.roster.check(spec)
	c.locks.state.Unlock()
	if err == nil && next.change != Unchanged {
		err = c.saver.commit(ctx, []document{switchDocument(next.spec, false)}, func() { c.roster.put(next) })
	}
	if err != nil {
		return Switch{}, "", err
	}
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	return next.node.view(), next.change, nil
}

// Registration returns the spec that a switch was added with, which is nil for one of the
// configuration. Unlike [Controller.Switch], it never waits for the switch.
func (c *Controller) Registration(name string) (spec *SwitchSpec, exists bool) {
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	n := c.network.named(name)
	if n == nil {
		return nil, false
	}
	return n.view().Registration, true
}

// DeleteSwitch removes a switch that [Controller.PutSwitch] has added, and the hosts on it.
// Flows are moved off its links first, which takes a second or two, and the switch should go on
// forwarding until then. DeleteSwitch waits for that as it does for a write.
func (c *Controller) DeleteSwitch(ctx context.Context, name string) error {
	n, err := c.deleteSwitch(ctx, name)
	if n == nil || err != nil {
		return err
	}
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	c.locks.state.awaitLocked(ctx, func() bool { return n.isGone })
	return nil
}

func (c *Controller) deleteSwitch(ctx context.Context, name string) (*node, error) {
	c.locks.request.Lock()
	defer c.locks.request.Unlock()
	c.locks.state.Lock()
	n, documents, err := c.roster.checkDelete(name)
	c.locks.state.Unlock()
	if err != nil || len(documents) == 0 {
		return n, err
	}
	return n, c.saver.commit(ctx, documents, func() {
		if delete(c.roster.leftOut, fold(name)); n != nil {
			c.roster.beginRemoval(n)
		}
	})
}
