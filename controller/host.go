package controller

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/record"
)

// host is an end system. What was declared of it is fixed; the rest follows its
// traffic.
type host struct {
	name   string
	origin HostOrigin

	mac      [6]byte // zero while unknown
	fixedMAC bool
	// vlan is the VLAN of a learned host. The same MAC address in another is another host.
	// It is any VLAN for a declared host, and for one that the first release learned.
	vlan VLANMatch
	// vlans is what a declared host declares for its port.
	vlans PortVLANs

	// The address book changes these. learned and spare have the oldest first. A spare
	// address is one that it has probed for or lost, and may claim without the controller.
	declared       []netip.Addr
	learned, spare []address

	port *port // nil while unknown
	// pin is its declared port. Its node is nil when it has none.
	pin location

	seen time.Time
}

// nameMatcher returns a test for the names that flows may have for the host: its own,
// and its MAC address. A nil host has none.
func (h *host) nameMatcher() func(name string) bool {
	if h == nil {
		return func(string) bool { return false }
	}
	own, mac := fold(h.name), formatMAC(h.mac)
	return func(name string) bool { return name == mac || fold(name) == own }
}

// isIn reports whether frames with the host's MAC address in a VLAN are the host's own.
func (h *host) isIn(vlan uint16) bool { return h.vlan.Matches(vlan) && h.vlans.Carries(vlan) }

// declares reports whether an address is declared for the host. Its addresses are in the
// VLANs that it declares, or else in the untagged network.
func (h *host) declares(a address) bool {
	return slices.Contains(h.declared, a.IP) && h.vlans.Carries(a.VLAN) && (a.VLAN == 0 || !h.vlans.IsZero())
}

// addresses lists the host's IP addresses in all VLANs, the declared ones first.
func (h *host) addresses() []netip.Addr {
	all := slices.Clone(h.declared)
	for _, a := range h.learned {
		if !slices.Contains(all, a.IP) {
			all = append(all, a.IP)
		}
	}
	return all
}

// declaration returns what was declared of a host.
func (h *host) declaration() HostSpec {
	spec := HostSpec{Name: h.name, Port: h.pin.number, VLAN: h.vlans.Untagged, Trunk: slices.Clone(h.vlans.Tagged)}
	if h.fixedMAC {
		spec.MAC = formatMAC(h.mac)
	}
	for _, ip := range h.declared {
		spec.Addresses = append(spec.Addresses, ip.String())
	}
	if h.pin.node != nil {
		spec.Switch = h.pin.node.Name
	}
	return spec
}

func (s HostSpec) equal(t HostSpec) bool {
	return s.Name == t.Name && s.MAC == t.MAC && s.Switch == t.Switch && s.Port == t.Port &&
		slices.Equal(s.Addresses, t.Addresses) && s.VLAN == t.VLAN && slices.Equal(s.Trunk, t.Trunk)
}

// record returns what is stored of a host.
func (h *host) record() record.Host {
	stored := record.Host{Declaration: record.Declaration(h.declaration()), Origin: string(h.origin)}
	if !h.fixedMAC && h.mac != [6]byte{} {
		stored.Learned.MAC = formatMAC(h.mac)
	}
	for _, a := range h.learned {
		if a.VLAN == 0 {
			stored.Learned.Addresses = append(stored.Learned.Addresses, a.IP)
		} else {
			stored.Learned.Tagged = append(stored.Learned.Tagged, a)
		}
	}
	stored.Learned.Spare = slices.Clone(h.spare)
	if id, one := h.vlan.ID(); one {
		stored.Learned.VLAN = &id
	}
	if h.pin.node == nil && h.port != nil {
		stored.Learned.At = new(h.port.ref())
	}
	return stored
}

// hostNotSeen is the problem of a host that has no port.
const hostNotSeen = "the host has sent nothing yet, so its port is not known"

func (h *host) isReady() bool {
	return h.port != nil && !h.port.model.closed && h.port.node.session != nil
}

// view returns a host without its groups, the VLANs that it was heard in, and its warning.
func (h *host) view() Host {
	view := Host{HostSpec: HostSpec{Name: h.name}, Origin: h.origin, Ready: h.isReady()}
	if h.mac != [6]byte{} {
		view.MAC = formatMAC(h.mac)
	}
	for _, ip := range h.addresses() {
		view.Addresses = append(view.Addresses, ip.String())
	}
	view.VLAN, view.Trunk = h.vlans.Untagged, slices.Clone(h.vlans.Tagged)
	p := h.port
	if p == nil {
		view.Problem = hostNotSeen
		return view
	}
	view.Switch, view.Port = p.node.Name, p.number
	if !view.Ready {
		view.Problem = cmp.Or(p.problem(), p.openingProblem())
	}
	return view
}
