package controller

import (
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/drops"
	"github.com/yesno-sdn/yesno/internal/record"
)

const (
	// maxLearnedAddresses bounds the addresses learned of one host.
	maxLearnedAddresses = 256
	// maxSpareAddresses bounds those that one host may claim and does not have.
	maxSpareAddresses = 16
	// maxSharedAddresses leaves a switch room for all of IPv4 and all of IPv6.
	maxSharedAddresses = dataplane.MaxShared - 2
)

// address is an IP address in a VLAN, which is 0 for the untagged network.
type address = record.Address

// addressBook knows which hosts have which IP addresses. Each VLAN has its own.
type addressBook struct {
	out *outputs
	// shared holds the configured prefixes in which any host may take an address.
	shared []netip.Prefix
	// byIP holds the hosts that have an address in any way: declared, learned or spare.
	byIP map[netip.Addr][]*host
	// onChange is called when the hosts that have an address may have changed.
	onChange func(netip.Addr)
	// How many addresses are declared.
	declaredIPv4, declaredIPv6 int
}

func newAddressBook(out *outputs, shared []netip.Prefix) (*addressBook, error) {
	b := &addressBook{out: out, byIP: map[netip.Addr][]*host{}}
	if n := len(shared); n > maxSharedAddresses {
		return nil, refuse(ErrLimit, "shared_addresses", "%d prefixes are more than the limit of %d", n, maxSharedAddresses)
	}
	for i, prefix := range shared {
		if !prefix.IsValid() || prefix.Addr().Is4In6() {
			return nil, within("shared_addresses", i, refuse(ErrInvalid, "", "%s is not an IPv4 or IPv6 prefix", prefix))
		}
		if !slices.Contains(b.shared, prefix.Masked()) {
			b.shared = append(b.shared, prefix.Masked())
		}
	}
	return b, nil
}

// owner returns the host that has an address, or nil. defended means that no other host
// may take it: it is declared for that VLAN, or its declared host has used it there.
func (b *addressBook) owner(a address) (owner *host, defended bool) {
	for _, h := range b.byIP[a.IP] {
		if h.declares(a) {
			return h, true
		}
		if slices.Contains(h.learned, a) {
			owner = h
		}
	}
	return owner, owner != nil && slices.Contains(owner.declared, a.IP)
}

// mayClaim reports whether an address is not defended for another host.
func (b *addressBook) mayClaim(h *host, a address) bool {
	owner, defended := b.owner(a)
	return isHostAddress(a.IP) && (!defended || owner == h)
}

// hostsWith returns the hosts that have an IP address: the one in the untagged network,
// or else those in VLANs.
func (b *addressBook) hostsWith(ip netip.Addr) []*host {
	if h, _ := b.owner(address{IP: ip}); h != nil {
		return []*host{h}
	}
	return slices.DeleteFunc(slices.Clone(b.byIP[ip]), func(h *host) bool { return !slices.Contains(h.addresses(), ip) })
}

// free returns the prefixes in which a claim needs no judgement. Where no address of an
// IP version is declared, there is nothing to defend.
func (b *addressBook) free() []netip.Prefix {
	free := slices.Clone(b.shared)
	for all, declared := range map[string]int{"0.0.0.0/0": b.declaredIPv4, "::/0": b.declaredIPv6} {
		if prefix := netip.MustParsePrefix(all); declared == 0 && !slices.Contains(free, prefix) {
			free = append(free, prefix)
		}
	}
	slices.SortFunc(free, netip.Prefix.Compare)
	return free
}

// add enters a host's declared addresses, and takes them from hosts that had learned them.
func (b *addressBook) add(h *host) {
	for _, ip := range h.declared {
		for _, other := range slices.Clone(b.byIP[ip]) {
			for _, a := range slices.Clone(other.learned) {
				if a.IP == ip && h.declares(a) {
					b.take(other, a)
				}
			}
		}
		b.countDeclared(ip, 1)
		b.reindex(h, ip)
	}
}

// remove takes out all of a host's addresses.
func (b *addressBook) remove(h *host) {
	for _, ip := range h.declared {
		b.countDeclared(ip, -1)
		b.setIndex(h, ip, false)
	}
	for _, a := range slices.Concat(h.learned, h.spare) {
		b.setIndex(h, a.IP, false)
	}
}

func (b *addressBook) countDeclared(ip netip.Addr, change int) {
	count := &b.declaredIPv6
	if ip.Is4() {
		count = &b.declaredIPv4
	}
	if *count += change; *count <= 1 {
		b.out.reconcile.Notify() // what is free may have changed
	}
}

// learn gives a host an address that it uses, unless that is defended for another.
func (b *addressBook) learn(h *host, a address) {
	if owner, _ := b.owner(a); owner == h || !b.mayClaim(h, a) {
		return
	}
	b.forget(a)
	if len(h.learned) >= maxLearnedAddresses {
		b.take(h, h.expendableAddress())
		b.out.drops.Count(drops.Addresses, h.name)
	}
	h.learned, h.spare = append(h.learned, a), without(h.spare, a)
	b.reindex(h, a.IP)
	b.out.reportHost(h, "changed")
}

// forget takes a learned address from the host that has it. That host may claim it back
// without the controller, as the master of a failover pair does.
func (b *addressBook) forget(a address) {
	if owner, _ := b.owner(a); owner != nil && slices.Contains(owner.learned, a) {
		b.take(owner, a)
		b.allow(owner, a)
	}
}

func (b *addressBook) take(h *host, a address) {
	h.learned = without(h.learned, a)
	b.reindex(h, a.IP)
	b.out.reportHost(h, "changed")
}

// allow lets a host claim an address without the controller, unless it is defended.
func (b *addressBook) allow(h *host, a address) {
	if owner, _ := b.owner(a); owner == h || slices.Contains(h.spare, a) || !b.mayClaim(h, a) {
		return
	}
	if h.spare = append(h.spare, a); len(h.spare) > maxSpareAddresses {
		oldest := h.spare[0]
		h.spare = h.spare[1:]
		b.reindex(h, oldest.IP)
	}
	b.reindex(h, a.IP)
	b.out.unsaved.mark(record.HostKey(h.name))
}

func (b *addressBook) reindex(h *host, ip netip.Addr) {
	hasIP := func(a address) bool { return a.IP == ip }
	b.setIndex(h, ip, slices.Contains(h.declared, ip) || slices.ContainsFunc(h.learned, hasIP) || slices.ContainsFunc(h.spare, hasIP))
}

// setIndex notes whether a host has an IP address. That may change who else can claim it.
func (b *addressBook) setIndex(h *host, ip netip.Addr, has bool) {
	others := without(b.byIP[ip], h)
	h.markStations()
	b.onChange(ip)
	if slices.Contains(h.declared, ip) {
		for _, other := range others {
			other.markStations()
		}
	}
	switch {
	case has:
		b.byIP[ip] = append(others, h)
	case len(others) > 0:
		b.byIP[ip] = others
	default:
		delete(b.byIP, ip)
	}
}

// without removes a value from a slice, in place.
func without[T comparable](list []T, unwanted T) []T {
	return slices.DeleteFunc(list, func(v T) bool { return v == unwanted })
}

// expendableAddress returns the learned address to forget when a host has too
// many. Its first address of each kind is most likely its own, and the later ones
// temporary or borrowed, so it is the oldest of those.
func (h *host) expendableAddress() address {
	type kind struct {
		vlan            uint16
		ipv4, linkLocal bool
	}
	seen := map[kind]bool{}
	for _, a := range h.learned {
		k := kind{a.VLAN, a.IP.Is4(), a.IP.IsLinkLocalUnicast()}
		if seen[k] {
			return a
		}
		seen[k] = true
	}
	return h.learned[len(h.learned)-1]
}
