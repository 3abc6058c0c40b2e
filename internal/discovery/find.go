package discovery

import (
	"maps"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// A P4Runtime switch does not list its ports, so they are guessed: often the
// few past the highest one known, and now and then many more.
const (
	nearPorts = 8
	farPorts  = 64

	firstSweepGap = 250 * time.Millisecond
	lastSweepGap  = 2 * time.Second
	farSweepEvery = 15
)

// sweeper paces the hellos that a switch sends by ports with no known link.
type sweeper struct {
	highest   uint32 // the highest port known to exist
	swept     uint32 // the highest port tried since the switch attached
	sweeps    int
	nextSweep time.Duration
}

// sighting is a hello that arrived.
type sighting struct {
	from End
	sent time.Duration
	// answered is when the port last sent a hello in reply.
	answered time.Duration
}

func (m *Monitor) sweep(sw int, now time.Duration) {
	n := &m.nodes[sw]
	if n.send == nil {
		return
	}
	first, beyond := uint32(1), uint32(nearPorts)
	if now >= n.nextSweep {
		if n.sweeps%farSweepEvery == 0 {
			beyond = farPorts
		}
		gap := min(firstSweepGap<<min(n.sweeps, 8), lastSweepGap)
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
			m.probe(hello, end, now)
		}
	}
}

// ports lists the ports that the switch has, or may have.
func (n *node) ports(beyond uint32) []uint32 {
	if n.carrier != nil {
		return slices.Sorted(maps.Keys(n.carrier))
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
	n := &m.nodes[end.Switch]
	n.highest = max(n.highest, end.Port)
}

// EdgePorts lists the ports of a switch that may have hosts: those that it has,
// or may have, where no other switch has been heard.
func (m *Monitor) EdgePorts(sw int) []uint32 {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.now()
	return slices.DeleteFunc(m.nodes[sw].ports(nearPorts), func(port uint32) bool {
		end := End{sw, port}
		return m.byEnd[end] != nil || now-m.heard[end].sent <= maxProbeAge
	})
}

// hear takes a hello from another port.
func (m *Monitor) hear(at End, p probe, now time.Duration) {
	if p.from == at || m.pinned[at] || m.pinned[p.from] {
		return
	}
	m.note(at)
	answered := m.heard[at].answered
	m.heard[at] = sighting{p.from, p.sent, answered}
	if p.from.Switch == at.Switch {
		return // a cable between two ports of one switch is of no use
	}
	for _, end := range [2]End{at, p.from} {
		if l := m.byEnd[end]; l != nil && (l.state == watched || l.state == alive) {
			return // a link in use has to fail before its ports can join others
		}
	}

	// Only hellos sent after a link's hold-down count for it.
	id, since := Between(at, p.from), now-maxProbeAge
	l := m.byEnd[at]
	if l != nil && l.Link == id {
		if l.state != down || p.sent < l.heldUntil {
			return
		}
		since = max(since, l.heldUntil)
	}
	if back := m.heard[p.from]; back.from != at || back.sent < since {
		if now-answered >= m.config.Interval {
			m.heard[at] = sighting{p.from, p.sent, now}
			m.probe(hello, at, now)
		}
		return
	}
	if l == nil || l.Link != id {
		l = m.add(id)
	}
	l.state = found
	m.emit(Found, l, "")
}

// seek looks for a link that is down: eagerly at first, then more slowly.
func (m *Monitor) seek(l *link, now time.Duration) {
	if now < l.heldUntil || now < l.nextHello {
		return
	}
	l.nextHello = now + min(max((now-l.heldUntil)/10, firstSweepGap), lastSweepGap)
	m.probe(hello, l.A, now)
	m.probe(hello, l.B, now)
}

// add makes a link that is down, in place of any that had one of its ends.
func (m *Monitor) add(id Link) *link {
	l := &link{Link: id}
	for _, end := range [2]End{id.A, id.B} {
		m.remove(m.byEnd[end])
		m.byEnd[end] = l
		m.nodes[end.Switch].degree++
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
		m.nodes[end.Switch].degree--
	}
	m.links = slices.DeleteFunc(m.links, func(other *link) bool { return other == l })
}
