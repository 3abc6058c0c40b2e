package controller

import (
	"context"
	"maps"
	"slices"

	"github.com/yesno-sdn/yesno/internal/record"
)

// Hosts returns every host, in the order of their names.
func (c *Controller) Hosts() []Host {
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	return c.hostViewsLocked()
}

func (c *Controller) hostViewsLocked() []Host {
	hosts := make([]Host, 0, len(c.hosts.byName))
	for _, name := range slices.Sorted(maps.Keys(c.hosts.byName)) {
		hosts = append(hosts, c.hostViewLocked(c.hosts.byName[name]))
	}
	return hosts
}

func (c *Controller) hostViewLocked(h *host) Host {
	view := h.view()
	view.Warning = c.hosts.nameWarning(h)
	groups, vlans := c.auto.Summary(h.auto())
	view.HeardIn = vlans
	if id, _ := h.vlan.ID(); id != 0 {
		view.HeardIn = []uint16{id}
	}
	for _, group := range groups {
		view.Groups = append(view.Groups, group.String())
	}
	return view
}

// Host returns one host, given as in a [FlowSpec].
func (c *Controller) Host(name string) (Host, error) {
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	h, err := c.hosts.find(name)
	if err != nil {
		return Host{}, refuse(ErrNotFound, "", "%v", err)
	}
	return c.hostViewLocked(h), nil
}

// PutHost registers a host, or replaces the registration of that name. It takes
// the place of a learned host with the same MAC address.
func (c *Controller) PutHost(ctx context.Context, spec HostSpec) (Host, Change, error) {
	h, change, err := c.putHost(ctx, spec)
	if err != nil {
		return Host{}, "", err
	}
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	c.locks.state.awaitLocked(ctx, func() bool {
		p := h.port
		return p == nil || h.isReady() || p.node.failing || p.state == portOpen && p.node.isDown(p.number)
	})
	view := c.hostViewLocked(h)
	if view.Warning != "" && change != Unchanged {
		c.out.log.Warn(view.Warning)
	}
	return view, change, nil
}

func (c *Controller) putHost(ctx context.Context, spec HostSpec) (*host, Change, error) {
	c.locks.request.Lock()
	defer c.locks.request.Unlock()
	c.locks.state.Lock()
	h, change, err := c.hosts.checkPut(spec)
	if err != nil || change == Unchanged {
		c.locks.state.Unlock()
		return h, change, err
	}
	// The port had no link when it was checked, and must get none while the host is stored.
	c.hosts.reserved = h.pin
	c.locks.state.Unlock()
	defer func() {
		c.locks.state.Lock()
		defer c.locks.state.Unlock()
		c.hosts.reserved = location{}
	}()
	documents := []document{{record.HostKey(h.name), h.record()}}
	return h, change, c.saver.commit(ctx, documents, func() { c.hosts.declare(h) })
}

// DeleteHost forgets a registered or learned host. Declared flows keep its name,
// and report it unreachable until there is such a host again.
func (c *Controller) DeleteHost(ctx context.Context, name string) error {
	c.locks.request.Lock()
	defer c.locks.request.Unlock()
	c.locks.state.Lock()
	h := c.hosts.named(name)
	c.locks.state.Unlock()
	switch {
	case h == nil:
		return refuse(ErrNotFound, "", "no host is named %s", quote(name))
	case h.origin == HostConfigured:
		return refuse(ErrConflict, "", "host %s is in the configuration, and can only be removed there", quote(h.name))
	}
	return c.saver.commit(ctx, []document{{key: record.HostKey(h.name)}}, func() {
		if c.hosts.byName[fold(h.name)] == h {
			c.hosts.remove(h)
		}
	})
}
