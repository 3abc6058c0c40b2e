package controller

import (
	"fmt"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/autonet"
)

// group is the part of a [groupCensus] for one address and VLAN.
type group struct {
	groupID
	members []*autonet.Member
	senders []*groupFlow
}

func (g group) view() Group {
	view := Group{
		Address: g.address.String(), VLAN: g.vlan, Problem: g.problem(),
		Members: make([]string, len(g.members)), Senders: make([]GroupSender, len(g.senders)),
	}
	for i, m := range g.members {
		view.Members[i] = m.Name
	}
	for i, s := range g.senders {
		view.Senders[i] = GroupSender{s.spec.Source, s.spec.Name, s.automatic, s.state, len(s.spec.Receivers)}
	}
	return view
}

// mentions reports whether the group's address or one of its names has some folded text.
func (g group) mentions(text string) bool {
	has := func(name string) bool { return strings.Contains(fold(name), text) }
	return has(g.address.String()) ||
		slices.ContainsFunc(g.members, func(m *autonet.Member) bool { return has(m.Name) }) ||
		slices.ContainsFunc(g.senders, func(s *groupFlow) bool { return has(s.spec.Source) || has(s.spec.Name) })
}

// problem returns the first thing that keeps the group from a receiver or a member, or "".
func (g group) problem() string {
	for _, s := range g.senders {
		if trouble := s.trouble(); trouble != "" {
			return trouble
		}
	}
	if m, s := g.leftOut(); m != nil {
		return fmt.Sprintf("%s has joined, and is not a receiver of the declared flow %s", m.Name, s.spec.Name)
	}
	return ""
}

// leftOut returns a member that gets nothing from a port with declared flows, and the first of
// those flows. A member on that port itself needs none, and one that names its sources may not want them.
func (g group) leftOut() (*autonet.Member, *groupFlow) {
	if len(g.members) == 0 {
		return nil, nil
	}
	var firsts []*groupFlow
	receivers, takenOver := map[autonet.Port]map[string]bool{}, map[autonet.Port]bool{}
	for _, s := range g.senders {
		if !s.automatic {
			if receivers[s.ingress] == nil {
				receivers[s.ingress], firsts = map[string]bool{}, append(firsts, s)
			}
			takenOver[s.ingress] = takenOver[s.ingress] || s.key.Protocol == 0
		}
	}
	for _, s := range g.senders {
		if has := receivers[s.ingress]; has != nil && (!s.automatic || !takenOver[s.ingress]) {
			for _, name := range s.spec.Receivers {
				has[fold(name)] = true
			}
		}
	}
	for _, s := range firsts {
		for _, m := range g.members {
			if has := receivers[s.ingress]; m.Port != s.ingress && !m.Selective && !has[fold(m.Name)] && !has[formatMAC(m.MAC)] {
				return m, s
			}
		}
	}
	return nil, nil
}
