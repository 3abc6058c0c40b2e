package controller

import (
	"fmt"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// parseVLANs returns the VLANs that a host's spec declares for its port.
func parseVLANs(spec HostSpec) (vlans PortVLANs, err error) {
	if spec.VLAN != 0 {
		if err := checkVLAN("vlan", spec.VLAN); err != nil {
			return vlans, err
		}
	}
	for i, id := range spec.Trunk {
		if err := checkVLAN("", id); err != nil {
			return vlans, within("trunk", i, err)
		}
		if id == spec.VLAN {
			return vlans, within("trunk", i, refuse(ErrInvalid, "", "VLAN %d cannot be both tagged and untagged", id))
		}
	}
	vlans = PortVLANs{Untagged: spec.VLAN, Tagged: slices.Compact(slices.Sorted(slices.Values(spec.Trunk)))}
	if !vlans.IsZero() && spec.Switch == "" {
		return vlans, refuse(ErrInvalid, vlansPath(vlans), "VLANs belong to a port, so the host needs its switch and port")
	}
	return vlans, nil
}

// vlansPath returns the field of a host's spec that an error about its VLANs goes to.
func vlansPath(vlans PortVLANs) string {
	if len(vlans.Tagged) > 0 {
		return "trunk"
	}
	return "vlan"
}

// checkPortVLANs checks a host's VLANs against its switch, and against the other hosts
// there. self is the host that it replaces, or nil.
func (h *host) checkPortVLANs(self *host) error {
	n, path := h.pin.node, vlansPath(h.vlans)
	if n == nil {
		return nil
	}
	if p := h.pin.port(); p != nil {
		for _, other := range p.hosts {
			if other != self && other.pin.node != nil && !other.vlans.Equal(h.vlans) {
				return refuse(ErrConflict, path, "host %s is declared on port %s with other VLANs", quote(other.name), p.ref())
			}
		}
	}
	if h.vlans.IsZero() {
		return nil
	}
	if !n.hasEthernet {
		return refuse(ErrInvalid, path, "%s", n.noVLANsProblem())
	}
	total := h.vlans.Len()
	for _, p := range n.ports {
		if p.number != h.pin.number {
			total += p.vlans.Len()
		}
	}
	if total > dataplane.MaxPortVLANs {
		return refuse(ErrLimit, path, "the ports of switch %s would have %d VLANs in all, and the limit is %d", n.Name, total, dataplane.MaxPortVLANs)
	}
	return nil
}

func (n *node) noVLANsProblem() string {
	return fmt.Sprintf("the driver of switch %s does not support VLANs", n.Name)
}

// updateVLANs gives a port the VLANs of the hosts that are declared on it.
func (t *hostTable) updateVLANs(p *port) {
	var vlans PortVLANs
	for _, h := range p.hosts {
		if h.pin.node != nil {
			vlans = h.vlans // they differ only while a host replaces its old declaration, and the new one is last
		}
	}
	if vlans.Equal(p.vlans) {
		return
	}
	p.vlans = vlans
	p.markDirty()
	for _, h := range slices.Clone(p.hosts) {
		if !sharesVLAN(h.vlan, vlans, vlans) && t.byName[fold(h.name)] == h {
			t.remove(h)
		} else {
			t.replanFlows(h, p)
		}
	}
}

// sharesVLAN reports whether two ports both carry some VLAN that a flow matches.
func sharesVLAN(match VLANMatch, a, b PortVLANs) bool {
	if id, one := match.ID(); one {
		return a.Carries(id) && b.Carries(id)
	}
	return a.IsZero() || slices.ContainsFunc(a.All(), b.Carries)
}
