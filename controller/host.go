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
	// addresses holds the declared ones first, then the learned, oldest first.
	addresses []netip.Addr
	declared  int
	port      *port // nil while unknown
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

// owns reports whether an address is one of the host's declared ones.
func (h *host) owns(ip netip.Addr) bool { return slices.Contains(h.addresses[:h.declared], ip) }

// declaration returns what was declared of a host.
func (h *host) declaration() HostSpec {
	spec := HostSpec{Name: h.name, Port: h.pin.number}
	if h.fixedMAC {
		spec.MAC = formatMAC(h.mac)
	}
	for _, ip := range h.addresses[:h.declared] {
		spec.Addresses = append(spec.Addresses, ip.String())
	}
	if h.pin.node != nil {
		spec.Switch = h.pin.node.Name
	}
	return spec
}

func (s HostSpec) equal(t HostSpec) bool {
	return s.Name == t.Name && s.MAC == t.MAC && s.Switch == t.Switch && s.Port == t.Port &&
		slices.Equal(s.Addresses, t.Addresses)
}

// record returns what is stored of a host.
func (h *host) record() record.Host {
	stored := record.Host{Declaration: record.Declaration(h.declaration()), Origin: string(h.origin)}
	if !h.fixedMAC && h.mac != [6]byte{} {
		stored.Learned.MAC = formatMAC(h.mac)
	}
	stored.Learned.Addresses = append(stored.Learned.Addresses, h.addresses[h.declared:]...)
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

// view returns a host without its groups and warning.
func (h *host) view() Host {
	view := Host{HostSpec: HostSpec{Name: h.name}, Origin: h.origin, Ready: h.isReady()}
	if h.mac != [6]byte{} {
		view.MAC = formatMAC(h.mac)
	}
	for _, ip := range h.addresses {
		view.Addresses = append(view.Addresses, ip.String())
	}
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
