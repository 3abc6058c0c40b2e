package autonet

import (
	"maps"
	"net/netip"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
)

const (
	// inPlaceTime is how long a host that may move counts as being where it was heard.
	inPlaceTime = time.Minute
	// retryTime is how soon a request must follow another for the same address to count
	// as a retry, which shows that the first got no answer. Hosts retry after a second.
	retryTime = 3 * time.Second
)

// resolver learns hosts' IP addresses and defends the declared ones.
//
// It never answers for a learned address, which may pass to another host unannounced.
type resolver struct {
	config   *Config
	stations *stationTable
}

// defend stops a frame that claims an address declared for another host. stopped is
// false for all other frames.
func (x *resolver) defend(sender *station, f *hostnet.Frame) (d delivery, stopped bool) {
	owner, declared, _ := x.config.Hosts.ByAddress(f.VLAN, f.Claim)
	if !declared || owner.MAC == sender.MAC {
		return d, false
	}
	// Only a request gets the owner's answer. Answering a reply could start an
	// exchange that never ends.
	if !x.config.DeclaredOnly && f.Kind == hostnet.Request {
		d = x.answer(sender, f, f.Claim, owner)
	}
	return d, true
}

// learn takes what a frame says of its sender's addresses.
func (x *resolver) learn(s *station, f *hostnet.Frame) {
	hosts := x.config.Hosts
	switch {
	case isProbe(f):
		hosts.AllowAddress(s.StationID, f.Target) // it is about to take the address
	case !f.Claim.IsValid():
		// A router sends from others' addresses, so this takes none from its owner.
		if _, _, taken := hosts.ByAddress(s.VLAN, f.SourceIP); !taken && (f.Kind == hostnet.Report || f.Unrouted()) {
			hosts.LearnAddress(s.StationID, f.SourceIP)
		}
	case f.ClaimMAC != s.MAC:
		// It speaks for another MAC address, as a failover pair does.
		if _, declared, _ := hosts.ByAddress(s.VLAN, f.Claim); !declared {
			hosts.ForgetAddress(s.VLAN, f.Claim)
			hosts.AllowAddress(s.StationID, f.Claim)
		}
	default:
		hosts.LearnAddress(s.StationID, f.Claim)
	}
	if isRouter := f.Role == hostnet.Router; f.Role != hostnet.Unsaid && s.isRouter != isRouter {
		s.isRouter = isRouter
		x.config.Changed(s.StationID)
	}
}

// isProbe reports whether a frame asks whether an address is free.
func isProbe(f *hostnet.Frame) bool { return f.Kind == hostnet.Request && !f.Claim.IsValid() }

// resolve deals with a request that was sent to everyone. The controller's floods are
// slow, so a request for a known address goes to its owner, and further on a retry.
// flooded means that the switches have taken it to the known hosts already.
func (x *resolver) resolve(sender *station, f *hostnet.Frame, flooded bool) delivery {
	owner, declared, known := x.config.Hosts.ByAddress(f.VLAN, f.Target)
	switch {
	case !known || owner.MAC == sender.MAC:
		return delivery{flood: true}
	case declared && owner.MAC == MAC{}:
		return deliverTo(sender.port, owner.Port)
	case declared && isProbe(f):
		return x.answer(sender, f, f.Target, owner)
	case isProbe(f) || !owner.Port.isKnown():
		return delivery{flood: true}
	}
	switch isRetry := x.stations.of(owner, f.VLAN).noteRequest(f.Target); {
	case declared && isInPlace(owner) && (isRetry || !flooded):
		// So a declared host need not speak ARP at all, as a traffic sink may not.
		return x.answer(sender, f, f.Target, owner)
	case isRetry:
		return delivery{flood: true}
	default:
		return deliverTo(sender.port, owner.Port)
	}
}

// noteRequest notes a request for one of a station's addresses, and reports whether it
// is a retry.
func (s *station) noteRequest(ip netip.Addr) (isRetry bool) {
	if s.askedAt == nil {
		s.askedAt = map[netip.Addr]time.Time{}
	}
	maps.DeleteFunc(s.askedAt, func(_ netip.Addr, at time.Time) bool { return time.Since(at) >= retryTime })
	_, isRetry = s.askedAt[ip]
	s.askedAt[ip] = time.Now()
	return isRetry
}

// isInPlace reports whether a host cannot have moved, or was lately heard. One that
// has moved in silence is found only by a request that is passed on.
func isInPlace(h Host) bool { return h.Pinned || time.Since(h.LastSeen) < inPlaceTime }

// answer answers a request for the owner of an address, unless the owner is on the
// sender's port, and has heard the request itself.
func (x *resolver) answer(sender *station, f *hostnet.Frame, ip netip.Addr, owner Host) delivery {
	if owner.MAC == (MAC{}) {
		return delivery{}
	}
	// Without the router flag, hosts would drop their routes through the owner.
	s := x.stations.of(owner, f.VLAN)
	d := deliverTo(owner.Port, sender.port)
	d.reply, d.replyFrom = f.Answer(ip, owner.MAC, s.isRouter || s.groups.Has(hostnet.AllRouters)), owner.Port
	return d
}
