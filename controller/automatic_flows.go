package controller

import (
	"slices"
	"strings"
	"time"
)

// portShare keeps the hosts of one port to one part in so many of the automatic
// flows. A limit for each host would not do, since a host can make up others.
const portShare = 10

// usage says when an automatic flow last had packets.
type usage struct {
	sender   *station
	packets  uint64
	activeAt time.Time
}

// destination leaves of an automatic flow's key the group or the MAC address.
func destination(k FlowKey) FlowKey { return FlowKey{IP: k.IP, MAC: k.MAC} }

// audience returns the hosts that an automatic flow from a port should reach.
// Those on the same port have had the frame already.
func (c *Controller) audience(key FlowKey, ingress *port) (stations []*station) {
	if key.IP.IsValid() {
		stations = c.listeners(key.IP, key.Source)
	} else if h := c.hostsByMAC[key.MAC]; h != nil {
		stations = []*station{c.stationOf(h)}
	}
	return slices.DeleteFunc(stations, func(s *station) bool { return s.port == nil || s.port == ingress })
}

func namesOf(stations []*station) []string {
	names := make([]string, len(stations))
	for i, s := range stations {
		names[i] = s.name
	}
	slices.Sort(names)
	return names
}

// demand sees to it that there is a flow for frames like one that is being
// relayed. Where there can be none yet, the next frame asks again.
func (c *Controller) demand(sender *station, key FlowKey, receivers []*station) {
	name := automaticPrefix + sender.label() + "-"
	if key.IP.IsValid() {
		name += key.Source.String() + "-" + key.IP.String()
	} else {
		name += c.auto.stations[key.MAC].label()
	}
	if f := c.flows[fold(name)]; f != nil {
		c.auto.usage[f].activeAt = time.Now()
		return
	}
	spec := &checkedSpec{spec: FlowSpec{Name: name, Source: sender.name}, key: key}
	if e := sender.port.node.entries[spec.keyAt(sender.port)]; e != nil && len(e.claims) > 0 {
		return // another host on the port has one
	}
	// A rule made too early would drop what relaying delivers.
	isOpening := func(s *station) bool {
		n := s.port.node
		return s.port.closed && n.session != nil && !n.isDown(s.port.number)
	}
	if !c.ready || sender.port.closed || slices.ContainsFunc(receivers, isOpening) {
		return
	}
	if !c.hasRoom(sender.port) {
		c.drops.count(limitAutomaticFlows, sender.name)
		return
	}
	spec.spec.Receivers = namesOf(receivers)
	f := c.addFlow(spec, true)
	c.track(f, sender)
	c.enqueue(f, urgent)
	c.markUnsaved(flowKey(name))
}

// label stands for a host in a flow's name. It has no dash, so that no two flows
// get the same name.
func (s *station) label() string {
	const plain = "abcdefghijklmnopqrstuvwxyz0123456789_."
	if len(s.name) <= 32 && strings.Trim(fold(s.name), plain) == "" {
		return s.name
	}
	return formatMAC(s.mac)
}

func (c *Controller) hasRoom(p *port) bool {
	flows := 0
	for _, h := range p.hosts {
		if s := c.auto.stations[h.mac]; s != nil {
			flows += len(s.sends)
		}
	}
	limit := c.config.Limits.AutomaticFlows
	return c.automatics < limit && flows*portShare < limit
}

func (c *Controller) track(f *flow, sender *station) {
	if sender.sends == nil {
		sender.sends = map[*flow]struct{}{}
	}
	sender.sends[f] = struct{}{}
	c.auto.usage[f] = &usage{sender: sender, activeAt: time.Now()}
	c.auto.flowsTo.set(destination(f.key), f, true)
}

// untrack is called for every automatic flow that is removed.
func (c *Controller) untrack(f *flow) {
	if u := c.auto.usage[f]; u != nil {
		delete(u.sender.sends, f)
		delete(c.auto.usage, f)
		c.auto.flowsTo.set(destination(f.key), f, false)
	}
}

func (c *Controller) dropAutomatic(f *flow) {
	c.removeFlow(f)
	c.markUnsaved(flowKey(f.spec.Name))
}

func (c *Controller) setReceivers(f *flow, names []string) {
	spec := *f.checkedSpec
	spec.spec.Receivers = names
	c.respecify(f, &spec)
	c.enqueue(f, urgent)
	c.markUnsaved(flowKey(f.spec.Name))
}
