package autonet

import (
	"iter"
	"net/netip"
)

// Member is a host that has joined a group in a VLAN.
type Member struct {
	StationID
	Group netip.Addr
	Name  string
	Port  Port
}

// Members returns the members of every group, in no order. A multicast router is among
// them only for the groups that it has joined itself. As with a map, the network may change
// between two steps.
func (n *Network) Members() iter.Seq[Member] {
	return func(yield func(Member) bool) {
		for id, stations := range n.snooper.members {
			if id.group.IsUnspecified() {
				continue
			}
			for s := range stations {
				if !yield(Member{s.StationID, id.group, s.name, s.port}) {
					return
				}
			}
		}
	}
}
