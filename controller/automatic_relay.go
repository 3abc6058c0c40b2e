package controller

import (
	"slices"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// delivery is what to do about a frame. The zero value drops it.
type delivery struct {
	to []outlet
	// flood sends it out of every port that may have hosts.
	flood bool
	// frame, unless nil, is sent in its place, for the host at from.
	frame []byte
	from  place
}

// outlet is a port that can be sent to without the lock.
type outlet struct {
	session Session
	at      place
}

func (p *port) place() place { return place{p.node, p.number} }

// addOutlet appends the port, if there is one, its switch is connected, and the
// frame did not come from it.
func (p *port) addOutlet(outlets []outlet, from *port) []outlet {
	if p == nil || p == from || p.node.session == nil {
		return outlets
	}
	return append(outlets, outlet{p.node.session, p.place()})
}

// dispatch learns from a host's frame, and decides where it goes.
func (c *Controller) dispatch(at place, f *hostnet.Frame) delivery {
	h := c.learnHost(at, f.Source)
	if h == nil || f.Kind == hostnet.Invalid {
		return delivery{}
	}
	automatic := !c.config.DeclaredOnly
	if owner := c.rightfulOwner(f.Claim, h); owner != nil {
		// Answering a reply could start an exchange that never ends.
		if automatic && f.Kind == hostnet.Request && !f.Tagged {
			return c.answer(h, f, f.Claim, owner)
		}
		return delivery{}
	}
	c.learnFrom(h, f)

	declared, allPlaced := c.declaredFlow(h.port, f)
	switch {
	case declared != nil:
		var d delivery
		for _, name := range declared.spec.Receivers {
			if receiver := c.hostNamed(name); receiver != nil {
				d.to = receiver.port.addOutlet(d.to, h.port)
			}
		}
		return d
	case automatic:
		return c.bridge(h, f, allPlaced)
	default:
		return delivery{}
	}
}

// declaredFlow returns the declared flow that a frame from a port belongs to,
// whether or not the switch has its rule. allPlaced is false while some flow
// from that port has yet to get its entry there.
func (c *Controller) declaredFlow(p *port, f *hostnet.Frame) (_ *flow, allPlaced bool) {
	if f.Kind == hostnet.Report || f.Kind == hostnet.Query {
		return nil, true
	}
	var unplaced []*flow
	if p.closed || !c.reconciler.quiet() {
		for slot := range c.unplaced.EachSet() {
			if h := c.hostNamed(c.slots[slot].spec.Source); h != nil && h.port == p && !c.slots[slot].automatic {
				unplaced = append(unplaced, c.slots[slot])
			}
		}
	}
	for _, key := range keysOf(f) {
		if i := slices.IndexFunc(unplaced, func(other *flow) bool { return other.key == key }); i >= 0 {
			return unplaced[i], false
		}
		key.InPort = p.number
		if e := p.node.entries[key]; e != nil && len(e.claims) > 0 && !e.claims[0].automatic {
			return e.claims[0], len(unplaced) == 0
		}
	}
	return nil, len(unplaced) == 0
}

// keysOf returns the keys of declared flows that match a frame, in the order
// that a switch tries them.
func keysOf(f *hostnet.Frame) []FlowKey {
	keys := make([]FlowKey, 0, 6)
	for _, key := range [...]FlowKey{{IP: f.DestinationIP}, {MAC: f.Destination}} {
		if dataplane.HasDestination(key) {
			protocol, port := key, key
			protocol.Protocol, port.Protocol, port.DstPort = f.Protocol, f.Protocol, f.Port
			keys = append(keys, port, protocol, key)
		}
	}
	return keys
}

// bridge decides where a frame goes that belongs to no declared flow. An
// automatic flow could take frames of a declared one whose rule came later, so
// none is made unless mayAddFlow.
func (c *Controller) bridge(h *host, f *hostnet.Frame, mayAddFlow bool) delivery {
	sender := c.stationOf(h)
	if f.FromMulticastRouter() && !f.Tagged {
		c.hearRouter(sender, f.SourceIP)
		mayAddFlow = false // which would hide its next hello
	}
	var key FlowKey
	switch to := c.hostsByMAC[f.Destination]; {
	case f.ForOneLink() || f.Destination == [6]byte{} || f.Destination == hostnet.Querier:
		return delivery{}
	case f.Kind == hostnet.Report && !f.Tagged:
		return delivery{to: c.snoop(sender, f)}
	case to.located():
		key.MAC = to.mac
	case f.Kind == hostnet.Request && !f.Tagged && !isUnicast(f.Destination):
		return c.resolve(h, f)
	case f.ToGroup() && f.Protocol != dataplane.ProtocolIGMP:
		key.IP, key.Source = f.DestinationIP, f.SourceIP
	default:
		return delivery{flood: true}
	}

	var d delivery
	receivers := c.audience(key, h.port)
	for _, s := range receivers {
		d.to = s.port.addOutlet(d.to, h.port)
	}
	if f.Kind == hostnet.Data && mayAddFlow {
		c.demand(sender, key, receivers)
	}
	return d
}
