package controller

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// recableAfter is how long a link must have been down before a frame at one of
	// its ports is taken for a host's. A switch that is starting may send some too.
	recableAfter = 10 * time.Second
	// maxLearnedAddresses bounds the addresses learned of one host.
	maxLearnedAddresses = 256
)

// learnHost notes that a frame from a MAC address arrived at a port. It returns
// the sender, or nil when the frame is to be ignored: it came from a switch,
// claims a host that is declared elsewhere, or is past a limit.
func (c *Controller) learnHost(at place, mac [6]byte) *host {
	p, h := at.node.ports[at.number], c.hostsByMAC[mac]
	switch {
	case !isUnicast(mac):
		return nil
	case p != nil && p.link != nil && (p.link.state != LinkDown || time.Since(p.link.lostAt) < recableAfter):
		return nil
	case h != nil && p != nil && h.port == p && p.awaiting(h) == nil:
	case h != nil && h.pin.node != nil:
		return nil
	case at.node.noCarrier[at.number]:
		return nil // the frame has outlived its port
	default:
		if h = c.admitHost(at, mac, h); h == nil {
			return nil
		}
		c.ask(question{at: at}) // it may have joined groups before it came
	}
	h.seen = time.Now()
	return h
}

// admitHost takes a host that is new at a port; known is the one with its MAC
// address, if any.
func (c *Controller) admitHost(at place, mac [6]byte, known *host) *host {
	unpinned := 0
	if p := at.node.ports[at.number]; p != nil {
		if h := p.awaiting(known); h != nil {
			if known != nil {
				c.removeHost(known)
			}
			c.setMAC(h, mac)
			return h
		}
		for _, h := range p.hosts {
			if h.pin.node == nil {
				unpinned++
			}
		}
	}
	if unpinned >= c.config.Limits.HostsPerPort {
		c.drops.count(limitHostsPerPort, at.String())
		return nil
	}
	if known == nil && len(c.hosts) >= c.config.Limits.Hosts {
		c.drops.count(limitHosts, at.String())
		return nil
	}
	if known != nil {
		c.moveHost(known, at)
		c.hostChanged(known, "moved")
		return known
	}
	h := &host{name: formatMAC(mac), origin: HostLearned, mac: mac}
	c.addHost(h)
	c.moveHost(h, at)
	return h
}

// awaiting returns the host, declared by its place alone, that a sender at the
// port turns out to be, if any. It may have been learned before it was declared.
func (p *port) awaiting(sender *host) *host {
	i := slices.IndexFunc(p.hosts, func(h *host) bool { return h.mac == [6]byte{} })
	if i < 0 || sender != nil && sender.origin != HostLearned {
		return nil
	}
	return p.hosts[i]
}

// learnAddress notes that a host uses an IP address, and reports whether it may:
// a declared address belongs to its own host alone.
func (c *Controller) learnAddress(h *host, ip netip.Addr) bool {
	switch owner := c.hostsByIP[ip]; {
	case owner == h:
		return true
	case !isHostAddress(ip) || owner != nil && owner.owns(ip):
		return false
	}
	c.dropAddress(ip)
	if len(h.addresses)-h.declared >= maxLearnedAddresses {
		c.dropAddress(h.expendableAddress())
		c.drops.count(limitAddresses, h.name)
	}
	h.addresses, c.hostsByIP[ip] = append(h.addresses, ip), h
	c.hostChanged(h, "changed")
	return true
}

// expendableAddress returns the learned address to forget when a host has too
// many. Its first address of each kind is most likely its own, and the later ones
// temporary or borrowed, so it is the oldest of those.
func (h *host) expendableAddress() netip.Addr {
	type kind struct{ ipv4, linkLocal bool }
	seen := map[kind]bool{}
	for _, ip := range h.addresses[h.declared:] {
		k := kind{ip.Is4(), ip.IsLinkLocalUnicast()}
		if seen[k] {
			return ip
		}
		seen[k] = true
	}
	return h.addresses[len(h.addresses)-1]
}

// forgetUnplugged removes the learned hosts of a port that has lost carrier, but
// for those that a declared flow needs back where they were.
func (c *Controller) forgetUnplugged(p *port) {
	for _, h := range slices.Clone(p.hosts) {
		if h.origin == HostLearned && !c.hasFlow(h, false) {
			c.removeHost(h)
		}
	}
}

// hasFlow reports whether a host sends or receives a declared flow, or if asked
// an automatic one.
func (c *Controller) hasFlow(h *host, orAutomatic bool) bool {
	candidates, isHost := &c.incomplete, h.goesBy()
	if h.port != nil {
		candidates = candidates.Union(&h.port.node.passing)
	}
	for slot := range candidates.EachSet() {
		if f := c.slots[slot]; (orAutomatic || !f.automatic) && f.names(isHost) {
			return true
		}
	}
	return false
}
