package controller

import (
	"maps"
	"net/netip"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
)

// claimLife is how long the controller answers for what it has only learned. An
// address may pass to another host, or a host to another port, unannounced.
const claimLife = time.Minute

// claim is the evidence that a host still has an address.
type claim struct {
	madeAt time.Time
	// asked means that a request has been passed to the host since.
	asked bool
}

// rightfulOwner returns the host that an address is declared for, unless that is h.
func (c *Controller) rightfulOwner(ip netip.Addr, h *host) *host {
	if owner := c.hostsByIP[ip]; owner != nil && owner != h && owner.owns(ip) {
		return owner
	}
	return nil
}

// learnFrom takes what a frame says of its sender's addresses.
func (c *Controller) learnFrom(h *host, f *hostnet.Frame) {
	s := c.stationOf(h)
	switch {
	case f.Tagged: // each VLAN has addresses of its own
		return
	case !f.Claim.IsValid():
		// A router sends from others' addresses, so this takes none from its owner.
		if (f.Kind == hostnet.Report || f.Unrouted()) && c.hostsByIP[f.SourceIP] == nil {
			c.learnAddress(h, f.SourceIP)
		}
	case f.ClaimMAC != h.mac:
		// It speaks for another MAC address, as a failover pair does.
		if !h.owns(f.Claim) {
			c.dropAddress(f.Claim)
		}
	case c.learnAddress(h, f.Claim):
		c.setClaim(h, f.Claim, claim{madeAt: time.Now()})
	}
	if router := f.Role == hostnet.Router; f.Role != hostnet.Unsaid && s.router != router {
		s.router = router
		c.markUnsaved(stationKey(s.mac))
	}
}

func (c *Controller) setClaim(h *host, ip netip.Addr, evidence claim) {
	s := c.stationOf(h)
	if s.claims == nil {
		s.claims = map[netip.Addr]claim{}
	}
	maps.DeleteFunc(s.claims, func(old netip.Addr, _ claim) bool { return c.hostsByIP[old] != h })
	s.claims[ip] = evidence
}

// resolve deals with a request that was sent to everyone. Those sent to one host
// test whether it is alive, and only it can answer them.
func (c *Controller) resolve(h *host, f *hostnet.Frame) delivery {
	owner, isProbe := c.hostsByIP[f.Target], !f.Claim.IsValid()
	switch {
	case owner == nil || owner == h:
		return delivery{flood: true}
	case owner.owns(f.Target) && owner.mac == [6]byte{}:
		return delivery{to: owner.port.addOutlet(nil, h.port)}
	case owner.owns(f.Target) && (isProbe || owner.isInPlace()):
		return c.answer(h, f, f.Target, owner)
	case isProbe || owner.port == nil:
		return delivery{flood: true}
	}
	switch evidence := c.stationOf(owner).claims[f.Target]; {
	case time.Since(evidence.madeAt) < claimLife:
		return c.answer(h, f, f.Target, owner)
	case !evidence.asked:
		c.setClaim(owner, f.Target, claim{asked: true})
		return delivery{to: owner.port.addOutlet(nil, h.port)}
	default:
		return delivery{flood: true}
	}
}

// isInPlace reports whether a host cannot have moved, or was lately heard. One that
// has moved in silence is found only by a request that is passed on.
func (h *host) isInPlace() bool {
	return h.port != nil && (h.pin.node != nil || time.Since(h.seen) < claimLife)
}

// answer speaks to h for the owner of an address, unless the owner has heard the
// request itself.
func (c *Controller) answer(h *host, f *hostnet.Frame, ip netip.Addr, owner *host) delivery {
	if owner.mac == [6]byte{} {
		return delivery{}
	}
	// Without the router flag, hosts would drop their routes through the owner.
	s := c.stationOf(owner)
	d := delivery{to: h.port.addOutlet(nil, owner.port), frame: f.Answer(ip, owner.mac, s.router || s.groups.Has(hostnet.AllRouters))}
	if owner.port != nil {
		d.from = owner.port.place()
	}
	return d
}
