package autonet

import (
	"maps"
	"net/netip"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
)

// bindingTimeout is how long the controller answers for what it has only learned.
// An address may pass to another host, or a host to another port, unannounced.
const bindingTimeout = time.Minute

// binding is the evidence that a host still has a learned address.
type binding struct {
	// claimedAt is when the host last claimed it in ARP or neighbour discovery.
	claimedAt time.Time
	// asked means that a request has been passed to the host since.
	asked bool
}

// resolver learns hosts' IP addresses, and answers ARP and neighbour discovery for
// them, which spares the fabric a flood.
type resolver struct {
	config   *Config
	stations *stationTable
}

// defend stops a frame that claims an address declared for another host. stopped is
// false for all other frames.
func (x *resolver) defend(sender Host, f *hostnet.Frame) (d delivery, stopped bool) {
	owner, declared, _ := x.config.Hosts.ByAddress(f.Claim)
	if !declared || owner.MAC == sender.MAC {
		return d, false
	}
	// Only a request gets the owner's answer. Answering a reply could start an
	// exchange that never ends.
	if !x.config.DeclaredOnly && f.Kind == hostnet.Request && f.VLAN == 0 {
		d = x.answer(sender, f, f.Claim, owner)
	}
	return d, true
}

// learn takes what a frame says of its sender's addresses.
func (x *resolver) learn(s *station, f *hostnet.Frame) {
	hosts := x.config.Hosts
	switch {
	case f.VLAN != 0: // each VLAN has addresses of its own
		return
	case !f.Claim.IsValid():
		// A router sends from others' addresses, so this takes none from its owner.
		if _, _, taken := hosts.ByAddress(f.SourceIP); !taken && (f.Kind == hostnet.Report || f.Unrouted()) {
			hosts.LearnAddress(s.mac, f.SourceIP)
		}
	case f.ClaimMAC != s.mac:
		// It speaks for another MAC address, as a failover pair does.
		if _, declared, _ := hosts.ByAddress(f.Claim); !declared {
			hosts.ForgetAddress(f.Claim)
		}
	case hosts.LearnAddress(s.mac, f.Claim):
		x.bind(s, f.Claim, binding{claimedAt: time.Now()})
	}
	if isRouter := f.Role == hostnet.Router; f.Role != hostnet.Unsaid && s.isRouter != isRouter {
		s.isRouter = isRouter
		x.config.Changed(s.mac)
	}
}

// bind sets a station's binding, and drops those for addresses that it has lost.
func (x *resolver) bind(s *station, ip netip.Addr, b binding) {
	if s.bindings == nil {
		s.bindings = map[netip.Addr]binding{}
	}
	maps.DeleteFunc(s.bindings, func(old netip.Addr, _ binding) bool {
		owner, _, _ := x.config.Hosts.ByAddress(old)
		return owner.MAC != s.mac
	})
	s.bindings[ip] = b
}

// resolve deals with a request that was sent to everyone. Those sent to one host
// test whether it is alive, and only it can answer them.
func (x *resolver) resolve(sender Host, f *hostnet.Frame) delivery {
	owner, declared, known := x.config.Hosts.ByAddress(f.Target)
	isProbe := !f.Claim.IsValid() // it asks whether the address is free
	switch {
	case !known || owner.MAC == sender.MAC:
		return delivery{flood: true}
	case declared && owner.MAC == MAC{}:
		return deliverTo(sender.Port, owner.Port)
	case declared && (isProbe || isInPlace(owner)):
		return x.answer(sender, f, f.Target, owner)
	case isProbe || !owner.Port.isKnown():
		return delivery{flood: true}
	}
	s := x.stations.of(owner)
	switch b := s.bindings[f.Target]; {
	case time.Since(b.claimedAt) < bindingTimeout:
		return x.answer(sender, f, f.Target, owner)
	case !b.asked:
		x.bind(s, f.Target, binding{asked: true})
		return deliverTo(sender.Port, owner.Port)
	default:
		return delivery{flood: true}
	}
}

// isInPlace reports whether a host cannot have moved, or was lately heard. One that
// has moved in silence is found only by a request that is passed on.
func isInPlace(h Host) bool {
	return h.Port.isKnown() && (h.Pinned || time.Since(h.LastSeen) < bindingTimeout)
}

// answer answers a request for the owner of an address, unless the owner is on the
// sender's port, and has heard the request itself.
func (x *resolver) answer(sender Host, f *hostnet.Frame, ip netip.Addr, owner Host) delivery {
	if owner.MAC == (MAC{}) {
		return delivery{}
	}
	// Without the router flag, hosts would drop their routes through the owner.
	s := x.stations.of(owner)
	d := deliverTo(owner.Port, sender.Port)
	d.reply, d.replyFrom = f.Answer(ip, owner.MAC, s.isRouter || s.groups.Has(hostnet.AllRouters)), owner.Port
	return d
}
