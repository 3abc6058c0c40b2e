package discovery

import (
	"maps"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// A P4Runtime switch does not list its ports, so they have to be guessed. Each sweep
// tries nearPorts past the highest known port, and one sweep in farSweepEvery tries
// farPorts past it. The interval between sweeps doubles from minHelloInterval up to
// maxHelloInterval.
const (
	nearPorts = 8
	farPorts  = 64

	minHelloInterval = 250 * time.Millisecond
	maxHelloInterval = 2 * time.Second
	farSweepEvery    = 15
)

// sweeper paces the hellos that a switch sends by ports with no known link.
type sweeper struct {
	highest   uint32 // the highest port known to exist
	swept     uint32 // the highest port tried since the switch attached
	sweeps    int
	nextSweep time.Duration
}

// receivedHello is the last hello that arrived at a port.
type receivedHello struct {
	from End
	sent time.Duration
	// answered is when the port last sent a hello in reply.
	answered time.Duration
}

// sweep sends a hello by each port of a switch that has no known link, if a sweep is
// due. Between sweeps it tries only the ports that a newly found one has brought
// into range.
func (m *Monitor) sweep(sw int, now time.Duration) {
	n := &m.switches[sw]
	if n.send == nil {
		return
	}
	first, beyond := uint32(1), uint32(nearPorts)
	if now >= n.nextSweep {
		if n.sweeps%farSweepEvery == 0 {
			beyond = farPorts
		}
		gap := min(minHelloInterval<<min(n.sweeps, 8), maxHelloInterval)
		n.nextSweep = now + gap*(m.interval()/m.config.Interval)
		n.sweeps++
	} else if n.carrier == nil && n.swept < min(n.highest+nearPorts, dataplane.MaxUnlistedPort) {
		first, beyond = n.swept+1, farPorts
	} else {
		return
	}
	for _, port := range n.ports(beyond) {
		n.swept = max(n.swept, port)
		if end := (End{sw, port}); port >= first && m.byEnd[end] == nil {
			m.sendProbe(hello, end, now)
		}
	}
}

// ports lists the ports of a switch. For one that does not report them, it guesses
// every port up to so many beyond the highest known.
func (n *switchState) ports(beyond uint32) []uint32 {
	if n.carrier != nil {
		return slices.Sorted(maps.Keys(n.carrier))
	}
	if n.retired || n.highest > dataplane.MaxUnlistedPort { // such a switch lists its ports when it is there
		return nil
	}
	ports := make([]uint32, min(n.highest+beyond, dataplane.MaxUnlistedPort))
	for i := range ports {
		ports[i] = uint32(i + 1)
	}
	return ports
}

// Note records that a port exists, which widens the search on its switch.
func (m *Monitor) Note(end End) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.note(end)
}

func (m *Monitor) note(end End) {
	n := &m.switches[end.Switch]
	n.highest = max(n.highest, end.Port)
}

// EdgePorts lists the ports of a switch that may have hosts: those that it has,
// or may have, where no other switch has been heard.
func (m *Monitor) EdgePorts(sw int) []uint32 {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.now()
	return slices.DeleteFunc(m.switches[sw].ports(nearPorts), func(port uint32) bool {
		end := End{sw, port}
		return m.byEnd[end] != nil || now-m.hellos[end].sent <= maxProbeAge
	})
}

// handleHello takes a hello that arrived at a port. A link is Found only when recent
// hellos have crossed it both ways, so the first one is answered at once.
func (m *Monitor) handleHello(at End, p probe, now time.Duration) {
	if p.from == at || m.pinned[at] || m.pinned[p.from] || m.switches[at.Switch].retired || m.switches[p.from.Switch].retired {
		return
	}
	m.note(at)
	answered := m.hellos[at].answered
	m.hellos[at] = receivedHello{p.from, p.sent, answered}
	if p.from.Switch == at.Switch {
		return // a cable between two ports of one switch is of no use
	}
	for _, end := range [2]End{at, p.from} {
		if l := m.byEnd[end]; l != nil && (l.state == watched || l.state == alive) {
			return // a link in use has to fail before its ports can join others
		} else if l != nil && l.isTunnel && l.Link != Between(at, p.from) {
			return
		}
	}

	// A flapping link must wait out its hold-down, so hellos that were sent before the
	// end of that are ignored.
	id, since := Between(at, p.from), now-maxProbeAge
	l := m.byEnd[at]
	if l != nil && l.Link == id {
		if l.state != down || p.sent < l.holdDownUntil {
			return
		}
		since = max(since, l.holdDownUntil)
	}
	if back := m.hellos[p.from]; back.from != at || back.sent < since {
		if now-answered >= m.config.Interval {
			m.hellos[at] = receivedHello{p.from, p.sent, now}
			m.sendProbe(hello, at, now)
		}
		return
	}
	if l == nil || l.Link != id {
		l = m.add(id)
	}
	l.state = found
	m.emit(Found, l, "")
}

// probeDownLink sends hellos on a link that is down, once its hold-down is over. The
// longer it has been down, the less often it does so.
func (m *Monitor) probeDownLink(l *link, now time.Duration) {
	if now < l.holdDownUntil || now < l.nextHello {
		return
	}
	l.nextHello = now + min(max((now-l.holdDownUntil)/10, minHelloInterval), maxHelloInterval)
	m.sendProbe(hello, l.A, now)
	m.sendProbe(hello, l.B, now)
}

// add makes a link that is down, in place of any that had one of its ends.
func (m *Monitor) add(id Link) *link {
	l := &link{Link: id}
	for _, end := range [2]End{id.A, id.B} {
		m.remove(m.byEnd[end])
		m.byEnd[end] = l
		m.switches[end.Switch].degree++
		m.note(end)
	}
	m.links = append(m.links, l)
	return l
}

func (m *Monitor) remove(l *link) {
	if l == nil {
		return
	}
	for _, end := range [2]End{l.A, l.B} {
		delete(m.byEnd, end)
		m.switches[end.Switch].degree--
	}
	if l.isTunnel {
		m.tunnels--
	}
	m.links = slices.DeleteFunc(m.links, func(other *link) bool { return other == l })
}
