package controller

import (
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/discovery"
)

// linger is how long rules outlast their use, for packets on their way and for
// flows that have yet to move.
const linger = time.Second

// link is a discovered link. It keeps its ports and their IDs while it is down,
// and no header may match them, so it can come back without a second check.
type link struct {
	a, b   *port
	state  LinkState
	lostAt time.Time
	// shut means that its ports' rules are out of the switches, so that whatever
	// is plugged in next is treated as a host.
	shut bool
	// unexplained means that it failed with its carrier on, which a damaged rule
	// would cause too.
	unexplained bool
}

func (l *link) id() discovery.Link { return discovery.Link{A: l.a.end(), B: l.b.end()} }

func (l *link) name() string { return l.a.ref().String() + "--" + l.b.ref().String() }

// reportedState is the link's state as users see it.
func (l *link) reportedState() LinkState {
	if l.state == LinkUp && l.a.node.session == nil && l.b.node.session == nil {
		return LinkUnknown
	}
	return l.state
}

func (l *link) peer(p *port) *port {
	if p == l.a {
		return l.b
	}
	return l.a
}

func (c *Controller) portAt(end discovery.End) *port { return c.nodes[end.Switch].ports[end.Port] }

func (c *Controller) linkAt(id discovery.Link) *link {
	if p := c.portAt(id.A); p != nil && p.link != nil && p.link.id() == id {
		return p.link
	}
	return nil
}

// takeLinkEvents applies what the monitor has seen.
func (c *Controller) takeLinkEvents() {
	for _, event := range c.monitor.Events() {
		switch l := c.linkAt(event.Link); {
		case event.Kind == discovery.Found:
			c.linkFound(event.Link, l)
		case l == nil:
		case event.Kind == discovery.Alive:
			c.setLinkState(l, LinkUp, "")
		case event.Kind == discovery.Lost:
			c.linkLost(l, event.Reason)
		}
	}
}

func (c *Controller) linkFound(id discovery.Link, l *link) {
	for _, end := range [2]discovery.End{id.A, id.B} {
		if c.reserved == (place{c.nodes[end.Switch], end.Port}) {
			c.monitor.Forget(end) // it is found again if the request fails
			return
		}
	}
	if l == nil {
		if l = c.addLink(id); l == nil {
			return
		}
	}
	l.shut = false
	for _, p := range [2]*port{l.a, l.b} {
		p.node.audit = p.node.audit || l.unexplained
		p.open = false
		p.touch()
	}
	c.setLinkState(l, LinkPending, "")
}

func (c *Controller) linkLost(l *link, reason string) {
	if l.state == LinkUp {
		c.linkFailures++
		c.log.Warn("link down", "link", l.name(), "reason", reason)
	}
	l.a.open, l.b.open = false, false
	l.lostAt, l.unexplained = time.Now(), reason == discovery.NoEchoes
	if reason == discovery.Abandoned {
		// Whichever switch returns first must not pass on the other's old headers.
		l.lostAt = l.lostAt.Add(-linger)
	}
	c.setLinkState(l, LinkDown, reason)
}

func (c *Controller) setLinkState(l *link, state LinkState, reason string) {
	if state == LinkUp && !l.lostAt.IsZero() {
		c.log.Info("link up again", "link", l.name())
	}
	if state == LinkUp || l.state == LinkUp {
		c.reopen()
	}
	l.state = state
	c.markUnsaved(fabricKey)
	c.events.send("link", l.name(), string(state), reason)
}

// addLink makes a link that is down, in place of whatever its ports had. It
// returns nil when a host is declared on one of them.
func (c *Controller) addLink(id discovery.Link) *link {
	ends := [2]discovery.End{id.A, id.B}
	for _, end := range ends {
		if p := c.portAt(end); p != nil && p.pinned() {
			c.monitor.Forget(id.A)
			return nil
		}
	}
	for _, end := range ends {
		if p := c.portAt(end); p != nil && p.link != nil {
			c.removeLink(p.link)
		} else if p != nil {
			c.evictHosts(p)
		}
	}
	l := &link{
		a:     c.addPort(c.nodes[id.A.Switch], id.A.Port),
		b:     c.addPort(c.nodes[id.B.Switch], id.B.Port),
		state: LinkDown,
	}
	l.a.link, l.b.link = l, l
	c.links = append(c.links, l)
	return l
}

func (c *Controller) removeLink(l *link) {
	c.links = slices.DeleteFunc(c.links, func(other *link) bool { return other == l })
	for _, p := range [2]*port{l.a, l.b} {
		c.enqueueMatching(p)
		c.removePort(p)
	}
	c.events.send("link", l.name(), "removed", "")
}

// shutLinks takes out the rules of links that have stayed down, and returns how
// soon to look again.
func (c *Controller) shutLinks() (wait time.Duration) {
	for _, l := range c.links {
		if l.state != LinkDown || l.shut {
			continue
		}
		if left := linger - time.Since(l.lostAt); left > 0 {
			wait = sooner(wait, left)
			continue
		}
		l.shut = true
		c.markUnsaved(fabricKey)
		l.a.touch()
		l.b.touch()
	}
	return wait
}
