package autonet

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
)

// Member is a host that has joined a group in a VLAN.
type Member struct {
	StationID
	Group netip.Addr
	Name  string
	Port  Port
	// Selective means that it wants only some sources.
	Selective bool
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
				if !yield(Member{s.StationID, id.group, s.name, s.port, s.groups.IsSelective(id.group)}) {
					return
				}
			}
		}
	}
}

// Join is what a host has asked for of one group, in one VLAN.
type Join struct {
	VLAN uint16
	// Router means that the host gets the group as a multicast router, which gets all.
	Router bool
	// Only, unless it is empty, holds all the sources that the host wants. Except holds
	// those that it does not want.
	Only, Except []netip.Addr
}

// Wants reports whether the join is for a source.
func (j Join) Wants(source netip.Addr) bool {
	return (len(j.Only) == 0 || slices.Contains(j.Only, source)) && !slices.Contains(j.Except, source)
}

// Joins returns a host's joins of a group, in the order of their VLANs.
func (n *Network) Joins(h Host, group netip.Addr) (joins []Join) {
	for s := range n.stations.byMAC[h.MAC] {
		j := Join{VLAN: s.VLAN, Router: s.groups.Has(hostnet.EveryGroup(group))}
		if s.name == h.Name && (j.Router || s.groups.Has(group)) {
			j.Only, j.Except = s.groups.Filter(group)
			joins = append(joins, j)
		}
	}
	slices.SortFunc(joins, func(a, b Join) int { return cmp.Compare(a.VLAN, b.VLAN) })
	return joins
}
