package controller

import (
	"cmp"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/autonet"
)

// groupCensus is a copy of who has joined each group and who sends to it, sorted by
// address. It refers only to what never changes, so it is read without the lock.
type groupCensus struct {
	members []*autonet.Member
	senders []*groupFlow
}

// groupFlow is a flow to a group, at one moment.
type groupFlow struct {
	*checkedSpec
	automatic bool
	state     FlowState
	problem   string
	missed    []Unreachable
	// The source's port and its VLANs, which are zero while it has none.
	ingress autonet.Port
	vlans   PortVLANs
}

func groupFlowOf(f *flow) *groupFlow {
	s := &groupFlow{checkedSpec: f.checkedSpec, automatic: f.automatic}
	s.state, s.problem = f.state()
	if f.route != nil {
		s.missed = f.route.unreachable
	}
	if e := f.entry; e != nil {
		if p := e.node.ports[e.key.InPort]; p != nil {
			s.ingress, s.vlans = autoPort(p), p.vlans
		}
	}
	return s
}

// carries reports whether the flow can have packets in a VLAN.
func (s *groupFlow) carries(vlan uint16) bool {
	return s.key.VLAN.Matches(vlan) && s.vlans.Carries(vlan)
}

// ownVLAN returns the one VLAN that the flow matches, or else the first of its source's port.
func (s *groupFlow) ownVLAN() uint16 {
	if id, one := s.key.VLAN.ID(); one || s.vlans.IsZero() {
		return id
	}
	return s.vlans.All()[0]
}

// trouble says why the flow does not reach all its receivers, or is empty.
func (s *groupFlow) trouble() string {
	reason := s.problem
	if reason == "" && len(s.missed) > 0 {
		reason = fmt.Sprintf("%s is unreachable (%s)", s.missed[0].Host, s.missed[0].Reason)
	}
	if s.state == FlowInstalled && reason == "" || s.state == FlowOverridden && s.automatic {
		return ""
	}
	return strings.TrimSuffix(fmt.Sprintf("flow %s is %s: %s", s.spec.Name, s.state, reason), ": ")
}

// takeCensus takes the lock itself, and sorts without it.
func takeCensus(mu *stateLock, flows *flowTable, auto *autonet.Network) (c groupCensus) {
	inTurns(mu, auto.Members(), func(m autonet.Member) { c.members = append(c.members, &m) })
	inTurns(mu, flows.all(), func(f *flow) {
		if f.key.IP.IsMulticast() && !f.hidden {
			c.senders = append(c.senders, groupFlowOf(f))
		}
	})
	c.members = sortedOnce(c.members, func(a, b *autonet.Member) int {
		if order := (groupID{a.Group, a.VLAN}).compare(groupID{b.Group, b.VLAN}); order != 0 {
			return order
		}
		return strings.Compare(a.Name, b.Name)
	})
	c.senders = sortedOnce(c.senders, func(a, b *groupFlow) int {
		if order := a.key.IP.Compare(b.key.IP); order != 0 {
			return order
		}
		return strings.Compare(a.spec.Name, b.spec.Name)
	})
	return c
}

// sortedOnce sorts a list, and drops the repeats of what went and came back between two turns.
func sortedOnce[T any](list []T, compare func(a, b T) int) []T {
	slices.SortFunc(list, compare)
	return slices.CompactFunc(list, func(a, b T) bool { return compare(a, b) == 0 })
}

// cutWhile cuts a list before the first item that is not wanted.
func cutWhile[T any](list []T, wanted func(T) bool) (head, rest []T) {
	n := 0
	for n < len(list) && wanted(list[n]) {
		n++
	}
	return list[:n], list[n:]
}

// groups returns the groups in order.
func (c groupCensus) groups() iter.Seq[group] {
	return func(yield func(group) bool) {
		for rest := c; len(rest.members)+len(rest.senders) > 0; {
			var one groupCensus
			address := rest.firstAddress()
			one.members, rest.members = cutWhile(rest.members, func(m *autonet.Member) bool { return m.Group == address })
			one.senders, rest.senders = cutWhile(rest.senders, func(s *groupFlow) bool { return s.key.IP == address })
			for _, vlan := range one.vlans() {
				g := group{groupID: groupID{address, vlan}}
				g.members, one.members = cutWhile(one.members, func(m *autonet.Member) bool { return m.VLAN == vlan })
				for _, s := range one.senders {
					if s.carries(vlan) || s.ownVLAN() == vlan {
						g.senders = append(g.senders, s)
					}
				}
				if !yield(g) {
					return
				}
			}
		}
	}
}

func (c groupCensus) firstAddress() netip.Addr {
	if len(c.senders) == 0 || len(c.members) > 0 && c.members[0].Group.Less(c.senders[0].key.IP) {
		return c.members[0].Group
	}
	return c.senders[0].key.IP
}

// vlans returns the VLANs in which the census of one address is listed, in order. A flow
// for every VLAN adds one only if it has no place in the others.
func (c groupCensus) vlans() (vlans []uint16) {
	for _, m := range c.members {
		vlans = append(vlans, m.VLAN)
	}
	for _, s := range c.senders {
		if id, one := s.key.VLAN.ID(); one {
			vlans = append(vlans, id)
		}
	}
	vlans = sortedOnce(vlans, cmp.Compare)
	for _, s := range c.senders {
		if !slices.ContainsFunc(vlans, s.carries) {
			vlans = append(vlans, s.ownVLAN())
		}
	}
	return sortedOnce(vlans, cmp.Compare)
}
