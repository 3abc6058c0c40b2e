package controller

import (
	"slices"
	"strconv"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/drops"
)

// recableAfter is how long a link must have been down before a frame at one of
// its ports is taken for a host's. A switch that is starting may send some too.
const recableAfter = 10 * time.Second

// learn notes that a frame from a MAC address arrived at a port in a VLAN. It returns
// the sender, or nil when the frame is to be ignored: it came from a switch,
// claims a host that is declared elsewhere, or is past a limit. isNew means that the
// sender was not at that port before.
func (t *hostTable) learn(at location, id autonet.StationID) (_ *host, isNew bool) {
	p, h := at.port(), t.withMAC(id)
	switch {
	case !isUnicast(id.MAC) || at.isForTunnel() || at.node.isRetired:
		return nil, false
	case p != nil && p.link != nil && (p.link.state != LinkDown || time.Since(p.link.lostAt) < recableAfter):
		return nil, false
	case h != nil && p != nil && h.port == p && p.unidentifiedHost(h) == nil:
	case h != nil && h.pin.node != nil:
		return nil, false
	case at.node.reported.noCarrier[at.number]:
		return nil, false // the port went down while the frame was queued
	default:
		if h, isNew = t.admit(at, id, h), true; h == nil {
			return nil, false
		}
	}
	h.seen = time.Now()
	return h, isNew
}

// admit takes a host that is new at a port; known is the one with its MAC
// address, if any.
func (t *hostTable) admit(at location, id autonet.StationID, known *host) *host {
	unpinned := 0
	if p := at.port(); p != nil {
		if h := p.unidentifiedHost(known); h != nil {
			for _, other := range slices.Clone(t.byMAC[id.MAC]) {
				if other.origin == HostLearned && h.sharesVLANWith(other) {
					t.remove(other)
				}
			}
			t.setMAC(h, id.MAC)
			return h
		}
		for _, h := range p.hosts {
			if h.pin.node == nil {
				unpinned++
			}
		}
	}
	if unpinned >= t.limits.HostsPerPort {
		t.out.drops.Count(drops.HostsPerPort, at.String())
		return nil
	}
	if known == nil && len(t.byName) >= t.limits.Hosts {
		t.out.drops.Count(drops.Hosts, at.String())
		return nil
	}
	if known != nil {
		t.move(known, at)
		t.out.reportHost(known, "moved")
		return known
	}
	h := &host{name: formatMAC(id.MAC), origin: HostLearned, mac: id.MAC, vlan: dataplane.InVLAN(id.VLAN)}
	if len(t.byMAC[id.MAC]) > 0 {
		h.name += "." + strconv.Itoa(int(id.VLAN))
	}
	if t.byName[h.name] != nil {
		return nil // a user has given another host that name
	}
	t.add(h)
	t.move(h, at)
	return h
}

// unidentifiedHost returns a host that was declared on the port with no MAC address,
// if a frame from there is to be taken as that host's. sender is the host that has the
// frame's address already, or nil. A learned one gives way; a declared one does not.
func (p *port) unidentifiedHost(sender *host) *host {
	i := slices.IndexFunc(p.hosts, func(h *host) bool { return h.mac == [6]byte{} })
	if i < 0 || sender != nil && sender.origin != HostLearned {
		return nil
	}
	return p.hosts[i]
}

// forgetUnplugged removes the learned hosts of a port that has lost carrier, but
// for those that a declared flow needs back where they were.
func (t *hostTable) forgetUnplugged(p *port) {
	for _, h := range slices.Clone(p.hosts) {
		if h.origin == HostLearned && !t.hasFlow(h, false) {
			t.remove(h)
		}
	}
}

// hasFlow reports whether a host sends or receives a declared flow, or if asked
// an automatic one.
func (t *hostTable) hasFlow(h *host, orAutomatic bool) bool {
	for f := range t.flows.ofHost(h, h.port) {
		if f.isDeclared() || orAutomatic && f.automatic {
			return true
		}
	}
	return false
}
