package controller

import (
	"net/netip"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
)

const (
	// promptAnswer is how long hosts get to answer a query outside the regular round.
	promptAnswer = time.Second
	// lastMemberTime is how long a group stays on a shared port after a leave, for
	// another member to speak up.
	lastMemberTime = hostnet.Robustness*promptAnswer + promptAnswer/2
	// routerLife is two queries of a router with the default interval, which need
	// not be ours.
	routerLife = 260 * time.Second
)

// answerTime is how long hosts get to answer a regular query.
func (t Timing) answerTime() time.Duration { return min(10*time.Second, t.QueryInterval/2) }

// memberUntil returns when a membership that is reported now runs out.
func (c *Controller) memberUntil() time.Time {
	t := c.config.Timing
	return time.Now().Add(hostnet.Robustness*t.QueryInterval + t.answerTime())
}

// listeners returns the hosts that want a source's packets to a group.
func (c *Controller) listeners(group, source netip.Addr) (stations []*station) {
	every := hostnet.EveryGroup(group)
	for s := range c.auto.members[every] {
		stations = append(stations, s)
	}
	for s := range c.auto.members[group] {
		if !s.groups.Has(every) && s.groups.Wants(group, source) {
			stations = append(stations, s)
		}
	}
	return stations
}

// groupsOf lists the groups that a host has joined.
func (c *Controller) groupsOf(h *host) (groups []string) {
	if s := c.auto.stations[h.mac]; s != nil {
		for _, group := range s.groups.List() {
			groups = append(groups, group.String())
		}
	}
	return groups
}

// snoop takes a host's report. It goes on to multicast routers alone: a host of
// an early version that heard it would keep quiet about its own membership.
func (c *Controller) snoop(s *station, f *hostnet.Frame) (routers []outlet) {
	for _, r := range f.Records {
		until := c.memberUntil()
		if r.Type == hostnet.Leave {
			until = time.Now().Add(lastMemberTime)
			c.ask(question{s.port.place(), r.Group})
		}
		if r.Type >= hostnet.Join {
			for _, h := range s.port.hosts {
				if other := c.auto.stations[h.mac]; other != nil && other != s {
					other.groups.Overhear(r, until)
				}
			}
		}
		if r.Type == hostnet.Leave && len(s.port.hosts) > 1 && s.groups.Has(r.Group) {
			// It may have answered for a neighbour that was never heard.
			r.Type = hostnet.IsExclude
		}
		c.applyRecord(s, r, until)
	}
	for router := range c.auto.members[hostnet.EveryGroup(f.SourceIP)] {
		routers = router.port.addOutlet(routers, s.port)
	}
	return routers
}

// hearRouter makes a multicast router a member of every group of its family.
func (c *Controller) hearRouter(s *station, address netip.Addr) {
	until := time.Now().Add(max(routerLife, time.Until(c.memberUntil())))
	c.applyRecord(s, hostnet.Record{Type: hostnet.IsExclude, Group: hostnet.EveryGroup(address)}, until)
}

func (c *Controller) applyRecord(s *station, r hostnet.Record, until time.Time) {
	before := s.groups.Dropped
	if s.groups.Apply(r, until) {
		c.membershipChanged(s, r.Group)
	}
	if s.groups.Dropped.Joins != before.Joins {
		c.drops.count(limitGroups, s.name)
	}
	if s.groups.Dropped.Filters != before.Filters {
		c.drops.count(limitSources, s.name)
	}
}

func (c *Controller) membershipChanged(s *station, group netip.Addr) {
	c.auto.members.set(group, s, s.groups.Has(group))
	c.updateReceiver(s, group)
	c.markUnsaved(stationKey(s.mac))
}

// updateReceiver adds a host to each flow of a group, or takes it out, as its
// membership and place now say.
func (c *Controller) updateReceiver(s *station, group netip.Addr) {
	if group.IsUnspecified() {
		for to := range c.auto.flowsTo {
			if to.IP.BitLen() == group.BitLen() {
				c.updateReceiver(s, to.IP)
			}
		}
		return
	}
	for f := range c.auto.flowsTo[FlowKey{IP: group}] {
		names := f.spec.Receivers
		wanted := s.port != nil && s.port != c.auto.usage[f].sender.port && s.groups.Wants(group, f.key.Source)
		switch i, listed := slices.BinarySearch(names, s.name); {
		case wanted && !listed:
			c.setReceivers(f, slices.Concat(names[:i], []string{s.name}, names[i:]))
		case listed && !wanted:
			c.setReceivers(f, slices.Concat(names[:i], names[i+1:]))
		}
	}
}

// expireMemberships drops what a host has not reported again in time. While its
// switch is not connected it cannot be heard, so it is taken to have.
func (c *Controller) expireMemberships(s *station) {
	if s.port != nil && s.port.node.session == nil {
		for _, r := range s.groups.Records() {
			s.groups.Apply(r, c.memberUntil())
		}
	}
	for _, group := range s.groups.Expire(time.Now()) {
		c.membershipChanged(s, group)
	}
}
