package controller

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

const (
	// maxDeclaredAddresses bounds the addresses in a host's spec.
	maxDeclaredAddresses = 256
)

// Hosts returns every host, in the order of their names.
func (c *Controller) Hosts() []Host {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.hostViews()
}

func (c *Controller) hostViews() []Host {
	hosts := make([]Host, 0, len(c.hosts))
	for _, name := range slices.Sorted(maps.Keys(c.hosts)) {
		hosts = append(hosts, c.hostView(c.hosts[name]))
	}
	return hosts
}

// Host returns one host, given as in a [FlowSpec].
func (c *Controller) Host(name string) (Host, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	h, err := c.findHost(name)
	if err != nil {
		return Host{}, refuse(ErrNotFound, "", "%v", err)
	}
	return c.hostView(h), nil
}

// PutHost registers a host, or replaces the registration of that name. It takes
// the place of a learned host with the same MAC address.
func (c *Controller) PutHost(ctx context.Context, spec HostSpec) (Host, Change, error) {
	h, change, err := c.putHost(ctx, spec)
	if err != nil {
		return Host{}, "", err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.await(ctx, func() bool {
		p := h.port
		return p == nil || !p.closed && p.node.session != nil || p.node.failing || p.open && p.node.isDown(p.number)
	})
	view := c.hostView(h)
	if view.Warning != "" && change != Unchanged {
		c.log.Warn(view.Warning)
	}
	return view, change, nil
}

func (c *Controller) putHost(ctx context.Context, spec HostSpec) (*host, Change, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.mu.Lock()
	h, err := c.checkHost(spec, HostRegistered)
	before, change := c.hosts[fold(spec.Name)], Created
	if err == nil && before != nil && before.origin == HostRegistered {
		if change = Replaced; before.declaration().equal(h.declaration()) {
			h, change = before, Unchanged
		}
	}
	if err != nil || change == Unchanged {
		c.mu.Unlock()
		return h, change, err
	}
	// The port had no link when it was checked, and must get none while the host is stored.
	c.reserved = h.pin
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.reserved = place{}
	}()
	documents := []document{{hostKey(h.name), newHostRecord(h)}}
	return h, change, c.commit(ctx, documents, func() { c.declareHost(h) })
}

// DeleteHost forgets a registered or learned host. Declared flows keep its name,
// and report it unreachable until there is such a host again.
func (c *Controller) DeleteHost(ctx context.Context, name string) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.mu.Lock()
	h := c.hostNamed(name)
	c.mu.Unlock()
	switch {
	case h == nil:
		return refuse(ErrNotFound, "", "no host is named %s", quote(name))
	case h.origin == HostConfigured:
		return refuse(ErrConflict, "", "host %s is in the configuration, and can only be removed there", quote(h.name))
	}
	return c.commit(ctx, []document{{key: hostKey(h.name)}}, func() {
		if c.hosts[fold(h.name)] == h {
			c.removeHost(h)
		}
	})
}

// declaration returns what was declared of a host.
func (h *host) declaration() HostSpec {
	spec := HostSpec{Name: h.name, Port: h.pin.number}
	if h.fixedMAC {
		spec.MAC = formatMAC(h.mac)
	}
	for _, ip := range h.addresses[:h.declared] {
		spec.Addresses = append(spec.Addresses, ip.String())
	}
	if h.pin.node != nil {
		spec.Switch = h.pin.node.Name
	}
	return spec
}

func (s HostSpec) equal(t HostSpec) bool {
	return s.Name == t.Name && s.MAC == t.MAC && s.Switch == t.Switch && s.Port == t.Port &&
		slices.Equal(s.Addresses, t.Addresses)
}

// checkHost returns the host that a spec declares, not yet entered.
func (c *Controller) checkHost(spec HostSpec, origin HostOrigin) (*host, error) {
	h, err := c.parseHost(spec)
	if err != nil {
		return nil, err
	}
	h.origin = origin

	self := c.hosts[fold(h.name)]
	isRival := func(other *host) bool { return other != nil && other != self && other.origin != HostLearned }
	switch {
	case self != nil && self.origin == HostConfigured:
		return nil, refuse(ErrConflict, "name", "the configuration already has a host named %s", quote(self.name))
	case self == nil && len(c.hosts) >= c.config.Limits.Hosts:
		return nil, refuse(ErrLimit, "", "the fabric has its limit of %d hosts", c.config.Limits.Hosts)
	}
	if other := c.hostsByMAC[h.mac]; isRival(other) && other.fixedMAC {
		return nil, refuse(ErrConflict, "mac", "host %s already has the address %s", quote(other.name), formatMAC(h.mac))
	}
	for i, ip := range h.addresses {
		if other := c.hostsByIP[ip]; isRival(other) && other.owns(ip) {
			return nil, within("addresses", i, refuse(ErrConflict, "", "host %s already has the address %s", quote(other.name), ip))
		}
	}
	if h.pin.node != nil {
		if p := h.pin.node.ports[h.pin.number]; p != nil && p.link != nil && p.link.state != LinkDown {
			return nil, refuse(ErrConflict, "port", "port %s is a link to %s", p.ref(), p.link.peer(p).ref())
		}
	}
	return h, nil
}

func (c *Controller) parseHost(spec HostSpec) (*host, error) {
	if err := checkName(spec.Name); err != nil {
		return nil, err
	}
	h := &host{name: spec.Name}
	if text := strings.TrimSpace(spec.MAC); text != "" {
		if h.mac, h.fixedMAC = parseMAC(text); !h.fixedMAC || !isUnicast(h.mac) {
			return nil, refuse(ErrInvalid, "mac", "%s is not a unicast MAC address", quote(text))
		}
	}
	if mac, isMAC := parseMAC(h.name); isMAC && mac != h.mac {
		return nil, refuse(ErrInvalid, "name", "a MAC address can only name the host that has it")
	}

	if n := len(spec.Addresses); n > maxDeclaredAddresses {
		return nil, refuse(ErrLimit, "addresses", "%d addresses are more than the limit of %d", n, maxDeclaredAddresses)
	}
	for i, text := range spec.Addresses {
		text = strings.TrimSpace(text)
		if prefix, err := netip.ParsePrefix(text); err == nil {
			text = prefix.Addr().String()
		}
		ip, ok := parseIP(text)
		if !ok || !isHostAddress(ip) {
			return nil, within("addresses", i, refuse(ErrInvalid, "", "%s is not a unicast IP address", quote(text)))
		}
		if !slices.Contains(h.addresses, ip) {
			h.addresses = append(h.addresses, ip)
		}
	}
	h.declared = len(h.addresses)

	switch {
	case spec.Switch == "" && spec.Port != 0:
		return nil, refuse(ErrInvalid, "switch", "a port needs its switch")
	case spec.Switch == "" && !h.fixedMAC:
		return nil, refuse(ErrInvalid, "", "host %s needs a MAC address, or a switch and port", quote(h.name))
	case spec.Switch == "":
		return h, nil
	case spec.Port < 1 || spec.Port > dataplane.MaxPort:
		return nil, refuse(ErrInvalid, "port", "a host on a switch needs a port from 1 to %d", dataplane.MaxPort)
	}
	n, err := c.findSwitch(spec.Switch)
	if err != nil {
		return nil, refuse(ErrInvalid, "switch", "%v", err)
	}
	if n.lacks(spec.Port) {
		return nil, refuse(ErrInvalid, "port", "%s", n.noSuchPort(spec.Port))
	}
	h.pin = place{n, spec.Port}
	return h, nil
}

func isUnicast(mac [6]byte) bool { return mac[0]&1 == 0 && mac != [6]byte{} }

func isHostAddress(ip netip.Addr) bool { return ip.IsGlobalUnicast() || ip.IsLinkLocalUnicast() }

// declareHost enters a checked host, in place of those it supersedes. It joins
// its port before they leave theirs, so a port that it shares with one stays open.
func (c *Controller) declareHost(h *host) {
	var superseded []*host
	at := h.pin
	for _, other := range []*host{c.hosts[fold(h.name)], c.hostsByMAC[h.mac]} {
		if other == nil || slices.Contains(superseded, other) {
			continue
		}
		if at.node == nil && other.mac == h.mac && other.port != nil {
			at = place{other.port.node, other.port.number}
		}
		if other.origin == HostLearned || fold(other.name) == fold(h.name) {
			superseded = append(superseded, other)
			c.unlistHost(other)
		} else {
			c.setMAC(other, [6]byte{}) // it had only learned the address
		}
	}
	c.addHost(h)
	c.moveHost(h, at)
	for _, other := range superseded {
		c.moveHost(other, place{})
		if fold(other.name) != fold(h.name) {
			c.hostChanged(other, "removed")
		}
	}
}
