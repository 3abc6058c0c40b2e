package controller

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// maxDeclaredAddresses bounds the addresses in a host's spec.
const maxDeclaredAddresses = 256

// checkPut returns the host that a request registers, and what that would change. When
// it is nothing, the host is the one in the table.
func (t *hostTable) checkPut(spec HostSpec) (*host, Change, error) {
	h, err := t.check(spec, HostRegistered)
	switch before := t.byName[fold(spec.Name)]; {
	case err != nil:
		return nil, "", err
	case before == nil || before.origin != HostRegistered:
		return h, Created, nil
	case before.declaration().equal(h.declaration()):
		return before, Unchanged, nil
	default:
		return h, Replaced, nil
	}
}

// check returns the host that a spec declares, not yet entered.
func (t *hostTable) check(spec HostSpec, origin HostOrigin) (*host, error) {
	h, err := t.parse(spec)
	if err != nil {
		return nil, err
	}
	h.origin = origin

	self := t.byName[fold(h.name)]
	isOtherDeclared := func(other *host) bool { return other != nil && other != self && other.origin != HostLearned }
	switch {
	case self != nil && self.origin == HostConfigured:
		return nil, refuse(ErrConflict, "name", "the configuration already has a host named %s", quote(self.name))
	case self == nil && len(t.byName) >= t.limits.Hosts:
		return nil, refuse(ErrLimit, "", "the fabric has its limit of %d hosts", t.limits.Hosts)
	}
	for _, other := range t.byMAC[h.mac] {
		if isOtherDeclared(other) && other.fixedMAC && h.sharesVLANWith(other) {
			return nil, refuse(ErrConflict, "mac", "host %s already has the address %s", quote(other.name), formatMAC(h.mac))
		}
	}
	for i, ip := range h.declared {
		if err := t.checkAddress(h, ip, self); err != nil {
			return nil, within("addresses", i, err)
		}
	}
	if h.pin.node != nil {
		if p := h.pin.port(); p != nil && p.link != nil && p.link.state != LinkDown {
			return nil, refuse(ErrConflict, "port", "port %s is a link to %s", p.ref(), p.link.peer(p).ref())
		}
	}
	return h, h.checkPortVLANs(self)
}

// checkAddress checks that an address can be declared for a host, which replaces self.
func (t *hostTable) checkAddress(h *host, ip netip.Addr, self *host) error {
	for _, other := range t.addresses.byIP[ip] {
		clashes := h.vlans.IsZero() == other.vlans.IsZero() && sharesVLAN(dataplane.AnyVLAN, h.vlans, other.vlans)
		if other != self && clashes && slices.Contains(other.declared, ip) {
			return refuse(ErrConflict, "", "host %s already has the address %s", quote(other.name), ip)
		}
	}
	for _, prefix := range t.addresses.shared {
		if prefix.Contains(ip) {
			return refuse(ErrConflict, "", "%s is in %s of shared_addresses, where any host may take an address", ip, prefix)
		}
	}
	return nil
}

func (t *hostTable) parse(spec HostSpec) (*host, error) {
	if err := checkName(spec.Name); err != nil {
		return nil, err
	}
	h := &host{name: spec.Name}
	if text := strings.TrimSpace(spec.MAC); text != "" {
		if h.mac, h.fixedMAC = parseMAC(text); !h.fixedMAC || !isUnicast(h.mac) {
			return nil, refuse(ErrInvalid, "mac", "%s is not a unicast MAC address", quote(text))
		}
	}
	if mac, isMAC := parseMAC(h.name); isMAC && mac != h.mac {
		return nil, refuse(ErrInvalid, "name", "a MAC address can only name the host that has it")
	}

	if n := len(spec.Addresses); n > maxDeclaredAddresses {
		return nil, refuse(ErrLimit, "addresses", "%d addresses are more than the limit of %d", n, maxDeclaredAddresses)
	}
	for i, text := range spec.Addresses {
		text = strings.TrimSpace(text)
		if prefix, err := netip.ParsePrefix(text); err == nil {
			text = prefix.Addr().String()
		}
		ip, ok := parseIP(text)
		if !ok || !isHostAddress(ip) {
			return nil, within("addresses", i, refuse(ErrInvalid, "", "%s is not a unicast IP address", quote(text)))
		}
		if !slices.Contains(h.declared, ip) {
			h.declared = append(h.declared, ip)
		}
	}
	var err error
	if h.vlans, err = parseVLANs(spec); err != nil {
		return nil, err
	}

	switch {
	case spec.Switch == "" && spec.Port != 0:
		return nil, refuse(ErrInvalid, "switch", "a port needs its switch")
	case spec.Switch == "" && !h.fixedMAC:
		return nil, refuse(ErrInvalid, "", "host %s needs a MAC address, or a switch and port", quote(h.name))
	case spec.Switch == "":
		return h, nil
	case spec.Port < 1 || spec.Port > dataplane.MaxPort:
		return nil, refuse(ErrInvalid, "port", "a host on a switch needs a port from 1 to %d", dataplane.MaxPort)
	}
	n, err := t.network.findSwitch(spec.Switch)
	if err != nil {
		return nil, refuse(ErrInvalid, "switch", "%v", err)
	}
	if n.isOutOfRange(spec.Port) {
		return nil, refuse(ErrInvalid, "port", "%s", n.outOfRangeProblem(spec.Port))
	}
	switch h.pin = (location{n, spec.Port}); {
	case h.pin.isForTunnel():
		return nil, refuse(ErrInvalid, "port", "port %s is kept for a tunnel", h.pin)
	case n.isRetired:
		return nil, refuse(ErrConflict, "switch", "switch %s is being removed", n.Name)
	}
	return h, nil
}

func isUnicast(mac [6]byte) bool { return mac[0]&1 == 0 && mac != [6]byte{} }

func isHostAddress(ip netip.Addr) bool { return ip.IsGlobalUnicast() || ip.IsLinkLocalUnicast() }

// sharesVLANWith reports whether two hosts are both in some VLAN.
func (h *host) sharesVLANWith(other *host) bool {
	if id, one := h.vlan.ID(); one {
		return other.isIn(id)
	}
	return sharesVLAN(other.vlan, h.vlans, other.vlans)
}

// declare enters a checked host, in place of those it supersedes. It joins
// its port before they leave theirs, so a port that it shares with one stays open.
func (t *hostTable) declare(h *host) {
	var superseded []*host
	at := h.pin
	for _, other := range append([]*host{t.byName[fold(h.name)]}, t.byMAC[h.mac]...) {
		if other == nil || slices.Contains(superseded, other) || fold(other.name) != fold(h.name) && !h.sharesVLANWith(other) {
			continue
		}
		if at.node == nil && other.mac == h.mac && other.port != nil {
			at = location{other.port.node, other.port.number}
		}
		if other.origin == HostLearned || fold(other.name) == fold(h.name) {
			superseded = append(superseded, other)
			t.unindex(other)
		} else {
			t.setMAC(other, [6]byte{}) // it had only learned the address
		}
	}
	t.add(h)
	t.move(h, at)
	for _, other := range superseded {
		t.move(other, location{})
		if fold(other.name) != fold(h.name) {
			t.out.reportHost(other, "removed")
		}
	}
}
