package controller

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/topology"
)

// host is an end system. What was declared of it is fixed; the rest follows its
// traffic.
type host struct {
	name   string
	origin HostOrigin

	mac      [6]byte // zero while unknown
	fixedMAC bool
	// addresses holds the declared ones first, then the learned, oldest first.
	addresses []netip.Addr
	declared  int
	port      *port // nil while unknown
	// pin is its declared place. Its node is nil when it has none.
	pin place

	seen time.Time
}

// place is a port that need not have anything on it yet.
type place struct {
	node   *node
	number uint32
}

func (p place) String() string { return topology.Port{Switch: p.node.Name, Number: p.number}.String() }

// goesBy returns a test for the names that flows may have for the host.
func (h *host) goesBy() func(name string) bool {
	if h == nil {
		return func(string) bool { return false }
	}
	own, mac := fold(h.name), formatMAC(h.mac)
	return func(name string) bool { return name == mac || fold(name) == own }
}

// pinned reports whether a host is declared to be on the port.
func (p *port) pinned() bool {
	return slices.ContainsFunc(p.hosts, func(h *host) bool { return h.pin.node != nil })
}

// addHost enters a host that has no port yet.
func (c *Controller) addHost(h *host) {
	c.hosts[fold(h.name)] = h
	if h.mac != [6]byte{} {
		c.hostsByMAC[h.mac] = h
	}
	for _, ip := range h.addresses {
		c.dropAddress(ip)
		c.hostsByIP[ip] = h
	}
	h.seen = time.Now()
	c.enqueueNaming(h, nil)
	c.hostChanged(h, "added")
}

func (c *Controller) removeHost(h *host) {
	c.moveHost(h, place{})
	c.unlistHost(h)
	c.enqueueNaming(h, nil)
	c.hostChanged(h, "removed")
	c.followHost(h.mac)
}

func (c *Controller) unlistHost(h *host) {
	delete(c.hosts, fold(h.name))
	delete(c.hostsByMAC, h.mac)
	for _, ip := range h.addresses {
		delete(c.hostsByIP, ip)
	}
}

func (c *Controller) hostChanged(h *host, state string) {
	c.markUnsaved(hostKey(h.name))
	c.events.send("host", h.name, state, "")
}

// setMAC changes the learned MAC address of a declared host; zero for none. Flows
// may name a host by that address.
func (c *Controller) setMAC(h *host, mac [6]byte) {
	c.enqueueNaming(h, h.port)
	delete(c.hostsByMAC, h.mac)
	if h.mac = mac; mac != [6]byte{} {
		c.hostsByMAC[mac] = h
		c.enqueueNaming(h, nil)
	}
	c.hostChanged(h, "changed")
}

// dropAddress takes a learned address from the host that has it.
func (c *Controller) dropAddress(ip netip.Addr) {
	if owner := c.hostsByIP[ip]; owner != nil {
		owner.addresses = slices.DeleteFunc(owner.addresses, func(other netip.Addr) bool { return other == ip })
		delete(c.hostsByIP, ip)
		c.hostChanged(owner, "changed")
	}
}

// owns reports whether an address is one of the host's declared ones.
func (h *host) owns(ip netip.Addr) bool { return slices.Contains(h.addresses[:h.declared], ip) }

// moveHost puts a host on a port, or on none, in place of any link there.
func (c *Controller) moveHost(h *host, to place) {
	defer c.followHost(h.mac)
	from := h.port
	var p *port
	if to.node != nil {
		if p = to.node.ports[to.number]; p != nil && p.link != nil {
			c.monitor.Forget(p.end())
			c.removeLink(p.link)
			p = nil
		}
		if p == nil {
			p = c.addPort(to.node, to.number)
		}
	}
	if p == from {
		return
	}
	if h.port = p; p != nil {
		p.hosts = append(p.hosts, h)
		c.monitor.Pin(p.end(), p.pinned())
	}
	if from != nil {
		c.leavePort(h, from)
	}
	c.enqueueNaming(h, from)
}

func (c *Controller) leavePort(h *host, p *port) {
	p.hosts = slices.DeleteFunc(p.hosts, func(other *host) bool { return other == h })
	c.monitor.Pin(p.end(), p.pinned())
	if len(p.hosts) == 0 {
		c.removePort(p)
	}
}

// evictHosts clears a port that has turned out to face a switch.
func (c *Controller) evictHosts(p *port) {
	for _, h := range slices.Clone(p.hosts) {
		if h.origin == HostLearned {
			c.removeHost(h)
		} else {
			c.moveHost(h, place{})
			c.hostChanged(h, "moved")
		}
	}
}

// enqueueNaming queues the flows of a host that has come, gone, or left a port.
// Each of them either passes that port's switch or was missing the host.
func (c *Controller) enqueueNaming(h *host, from *port) {
	c.placings++
	candidates := &c.incomplete
	if from != nil {
		candidates = candidates.Union(&from.node.passing)
	}
	isHost := h.goesBy()
	for slot := range candidates.EachSet() {
		if f := c.slots[slot]; f.names(isHost) {
			c.enqueue(f, urgent)
			if isHost(f.spec.Source) {
				c.unplaced.Set(slot)
			}
		}
	}
}

func (c *Controller) hostView(h *host) Host {
	view := Host{HostSpec: HostSpec{Name: h.name}, Origin: h.origin, Groups: c.groupsOf(h)}
	if h.mac != [6]byte{} {
		view.MAC = formatMAC(h.mac)
	}
	for _, ip := range h.addresses {
		view.Addresses = append(view.Addresses, ip.String())
	}
	view.Warning = c.nameWarning(h)
	p := h.port
	if p == nil {
		view.Problem = "the host has sent nothing yet, so its port is not known"
		return view
	}
	view.Switch, view.Port, view.Ready = p.node.Name, p.number, !p.closed && p.node.session != nil
	if !view.Ready {
		view.Problem = cmp.Or(p.problem(), p.node.trouble(), "port "+p.ref().String()+" is being opened")
	}
	return view
}
