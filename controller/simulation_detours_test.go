package controller_test

import (
	"maps"
	"slices"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/topology"
)

// checkDetours checks, on a settled network, that exactly the links with a way round are
// protected. It then cuts a link for an instant, so that the controller cannot notice, and a
// flow must reach whom it did. With a second link cut, it must reach nobody twice.
func (s *simulation) checkDetours() {
	var protected []topology.Link
	for _, l := range s.Topology.Links {
		if !s.works(l) {
			continue
		}
		s.cut[l] = true
		hasWayRound := s.reachable(l.A.Switch)[l.B.Switch]
		s.cut[l] = false
		if got := protectionAt(s.t, s.Fabric, l.A); (got.State == controller.Protected) != hasWayRound {
			s.t.Fatalf("step %d: link %s is %+v; it has a way round: %v", s.steps, linkName(l), got, hasWayRound)
		}
		if hasWayRound {
			protected = append(protected, l)
		}
	}
	if len(protected) < 2 || len(s.flows) == 0 {
		return
	}
	flow := s.Flow(pick(s, slices.Sorted(maps.Keys(s.flows))))
	whole, err := s.Send(flow, 1)
	must(s.t, err)
	// The first is one that the flow crosses, if there is any.
	s.random.Shuffle(len(protected), func(i, j int) { protected[i], protected[j] = protected[j], protected[i] })
	first := max(0, slices.IndexFunc(protected, func(l topology.Link) bool {
		return slices.ContainsFunc(flow.Status.Tree, func(b controller.Branch) bool { return b.From == l.A || b.From == l.B })
	}))
	for i, l := range []topology.Link{protected[first], protected[(first+1)%len(protected)]} {
		must(s.t, s.Bed.Fabric.SetCarrier(l.A, false))
		defer func() { must(s.t, s.Bed.Fabric.SetCarrier(l.A, true)) }()
		got, err := s.Send(flow, 1)
		must(s.t, err)
		for port, count := range got.Intact {
			if count > whole.Intact[port] {
				s.t.Fatalf("step %d: with %d links cut, flow %s reached %s %d times", s.steps, i+1, flow.Name, port, count)
			}
		}
		if got.Damaged > 0 || i == 0 && len(got.Intact) != len(whole.Intact) {
			s.t.Fatalf("step %d: with %s cut, flow %s reached %+v; want %+v", s.steps, linkName(l), flow.Name, got, whole)
		}
	}
	s.detours++
}
