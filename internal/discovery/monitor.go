// Package discovery finds the links between switches, and notices when they
// fail, with signed LLDP probes.
//
// A link is Found when hellos have crossed it both ways. Once its ports have
// been programmed the owner calls [Monitor.Watch]; from then on one end sends
// echoes that the other returns in its data plane, so one control channel is
// enough to test a link. The first echo makes it Alive. Missed echoes, or loss
// of carrier, make it Lost, and hellos then look for it again.
//
// hello.go finds links, liveness.go tests them, suspicion.go gives early warning,
// size.go finds out how large a frame they carry, tunnel.go has what differs for
// tunnels, and probe.go has the frames.
package discovery

import (
	"context"
	"slices"
	"sync"
	"time"
)

// End is a port of the switch with that index.
type End struct {
	Switch int
	Port   uint32
}

// Link is a pair of ends. A is on the switch with the lower index.
type Link struct{ A, B End }

func (l Link) touches(sw int) bool { return l.A.Switch == sw || l.B.Switch == sw }

// Between returns the link that joins two ends.
func Between(a, b End) Link {
	if b.Switch < a.Switch {
		a, b = b, a
	}
	return Link{a, b}
}

// Kind says what happened to a link.
type Kind int

// The kinds of event. A Found link replaces any other that had one of its ends.
const (
	Found Kind = iota
	Alive
	Lost
	// Suspected means that a link that is alive may have failed. Answered or Lost follows.
	Suspected
	Answered
	// Measured gives Event.Passed for a link that is alive: once, and then at each change.
	Measured
)

// Event is a change to a link.
type Event struct {
	Kind Kind
	Link Link
	// Reason says why it was Lost.
	Reason string
	// Passed is how many of Config.Sizes and ExtraSizes a Measured link carries both ways.
	Passed int
}

// Reasons for a link to be Lost.
const (
	NoCarrier     = "a port lost carrier"
	NoEchoes      = "probes stopped coming back"
	NoSwitch      = "a switch disconnected before the link was open"
	Abandoned     = "neither switch can be reached"
	StuckOnDetour = "a switch cannot be told to leave its detour"
	Retired       = "a switch is being removed"
)

const (
	// maxProbeAge is how long a probe stays valid.
	maxProbeAge = 5 * time.Second
	// maxEchoRate is the most echoes a second, over all the links that are not tunnels.
	maxEchoRate = 2000
)

// Config sets up a [Monitor].
type Config struct {
	// Interval is the time between echoes on a link.
	Interval time.Duration
	// Misses is how many echoes in a row must be missed for a link to be Lost.
	Misses int
	// Sizes lists the lengths of frame that links are tried with, shortest first.
	Sizes []int
	// ExtraSizes continues that list with lengths that a sound link need not carry. A link
	// that passes all of Sizes is seldom tried again with those that it has failed, since
	// each failure counts as an error on its interface.
	ExtraSizes []int
	// Wake is called when events are waiting. It must not block or call back.
	Wake func()
}

// Monitor tracks the links of a fabric. It is safe for concurrent use.
type Monitor struct {
	config Config
	sizes  []int // Config.Sizes, and then ExtraSizes
	start  time.Time
	retry  *time.Timer // fires between rounds, after one with a miss

	mu       sync.Mutex
	signer   *signer
	switches []switchState
	links    []*link
	byEnd    map[End]*link
	hellos   map[End]receivedHello // the last hello to arrive at each port
	pinned   map[End]bool
	events   []Event
	tunnels  int // how many of the links
	rounds   uint64

	lastLateLink          *link // the last link to miss an echo and then work
	lastLateAt, busyUntil time.Duration
}

// switchState is what the monitor knows of a switch. Its times, like a link's, are
// durations since Monitor.start.
type switchState struct {
	name    string
	retired bool
	send    func(port uint32, frame []byte) // nil while detached
	carrier map[uint32]bool                 // nil when the switch does not report ports
	degree  int
	tunnels tunnelState
	sweeper
	loopbackState
}

// New returns a monitor that knows no switches.
func New(config Config) *Monitor {
	retry := time.NewTimer(time.Hour)
	retry.Stop()
	return &Monitor{
		config: config,
		sizes:  slices.Concat(config.Sizes, config.ExtraSizes),
		retry:  retry,
		start:  time.Now().Add(-time.Hour), // so that time zero is long ago
		signer: newSigner(),
		byEnd:  map[End]*link{},
		hellos: map[End]receivedHello{},
		pinned: map[End]bool{},
	}
}

// AddSwitch adds a switch, which takes the next index.
func (m *Monitor) AddSwitch(name string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.switches = append(m.switches, switchState{name: name})
}

// Retire makes a switch's links Lost for good. The owner then calls [Monitor.ForgetLink] for each.
func (m *Monitor) Retire(sw int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.switches[sw].retired = true
	for _, l := range m.links {
		if l.state != down && l.touches(sw) {
			m.markLost(l, Retired)
		}
	}
}

func (m *Monitor) now() time.Duration { return time.Since(m.start) }

// Run sends probes until ctx ends.
func (m *Monitor) Run(ctx context.Context) {
	// After a stall of this process a ticker would fire twice in quick succession, and
	// count a miss for an echo that had no time to return. A timer keeps the rounds a
	// whole interval apart.
	timer := time.NewTimer(m.config.Interval)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
			timer.Reset(m.round())
		case <-m.retry.C:
			m.suspect()
		}
	}
}

// round does one interval's work, and returns the time until the next.
func (m *Monitor) round() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	now, interval := m.now(), m.interval()
	m.rounds++
	for _, l := range m.links {
		switch l.state {
		case watched, alive:
			m.checkLink(l, now, interval)
		case down:
			m.probeDownLink(l, now)
		case found:
		}
	}
	for i := range m.switches {
		m.sweep(i, now)
		m.sendLoopback(i, now)
	}
	return interval
}

// interval is the time between rounds. It grows on a large fabric, to stay within
// maxEchoRate.
func (m *Monitor) interval() time.Duration {
	return max(m.config.Interval, time.Duration(len(m.links)-m.tunnels)*time.Second/maxEchoRate)
}

// Attach starts probing from a switch. send must not block.
func (m *Monitor) Attach(sw int, send func(port uint32, frame []byte)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	n := &m.switches[sw]
	n.send, n.loopbackState, n.sweeper = send, loopbackState{}, sweeper{highest: n.highest}
	for _, l := range m.links {
		if l.touches(sw) {
			l.nextHello = 0
		}
	}
	m.sweep(sw, m.now())
}

// Detach stops probing from a switch. Its links are then tested from their far ends.
// A link that is only Found returns no echoes yet, so it cannot be tested, and is
// Lost.
func (m *Monitor) Detach(sw int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.switches[sw].send, m.switches[sw].carrier = nil, nil
	for _, l := range m.links {
		if l.state == found && l.touches(sw) {
			m.markLost(l, NoSwitch)
		}
	}
}

// Restore adds a link known from before, without an event. One that was alive
// is taken to be so until echoes say otherwise.
func (m *Monitor) Restore(id Link, wasAlive bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.restore(id, wasAlive)
}

func (m *Monitor) restore(id Link, wasAlive bool) *link {
	l := m.add(id)
	if wasAlive {
		l.state, l.answered = alive, true
	}
	return l
}

// Pin declares whether a port faces hosts. A pinned port is sent no probe and
// is never part of a link; a link that it was part of is forgotten.
func (m *Monitor) Pin(end End, pinned bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !pinned {
		delete(m.pinned, end)
		return
	}
	m.pinned[end] = true
	m.remove(m.byEnd[end])
}

// Forget drops the link at a port, so that it has to be found anew.
func (m *Monitor) Forget(end End) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.remove(m.byEnd[end])
}

// ForgetLink is like Forget, but leaves any other link that has since taken one of its ports.
func (m *Monitor) ForgetLink(id Link) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, end := range [2]End{id.A, id.B} {
		if l := m.byEnd[end]; l != nil && l.Link == id {
			m.remove(l)
		}
	}
}

// TakeDown reports a link as Lost, for a reason that probes cannot show.
func (m *Monitor) TakeDown(id Link, reason string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if l := m.byEnd[id.A]; l != nil && l.Link == id && l.state != down {
		m.markLost(l, reason)
	}
}

// Events returns what has happened since the last call, oldest first.
func (m *Monitor) Events() []Event {
	m.mu.Lock()
	defer m.mu.Unlock()
	events := m.events
	m.events = nil
	return events
}

func (m *Monitor) emit(kind Kind, l *link, reason string) {
	m.emitEvent(Event{Kind: kind, Link: l.Link, Reason: reason})
}

func (m *Monitor) emitEvent(event Event) {
	m.events = append(m.events, event)
	m.config.Wake()
}

// PortStatus takes a switch's report of a port's carrier.
func (m *Monitor) PortStatus(end End, up bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	n, l := &m.switches[end.Switch], m.byEnd[end]
	if n.carrier == nil {
		n.carrier = map[uint32]bool{}
	}
	if !up {
		delete(n.carrier, end.Port)
		delete(m.hellos, end)
		if l != nil && l.state != down {
			m.markLost(l, NoCarrier)
		}
		return
	}
	n.carrier[end.Port] = true
	if l == nil || l.state == down {
		m.sendProbe(hello, end, m.now())
	}
}

// Frame takes an LLDP frame that arrived at a port, and reports whether it was
// one of this monitor's probes.
func (m *Monitor) Frame(at End, frame []byte) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	p, ok := m.signer.read(frame)
	now := m.now()
	if !ok || now-p.sent > maxProbeAge {
		return false
	}
	switch {
	case p.kind == hello:
		m.handleHello(at, p, now)
	case p.from != at:
		// An echo at a port that is not yet programmed to return it.
	case p.kind == echo:
		m.handleEcho(at, p, now)
	case p.kind == sizedEcho:
		m.handleSizedEcho(at, len(frame), now)
	case p.kind == loopback:
		m.switches[at.Switch].loopbackReturned(p.sent, now)
	}
	return true
}

// sendProbe sends nothing from a detached switch or a pinned port.
func (m *Monitor) sendProbe(kind probeKind, from End, now time.Duration) {
	m.sendPadded(kind, from, now, 0)
}

// sendPadded is like sendProbe, for a frame of at least so many bytes.
func (m *Monitor) sendPadded(kind probeKind, from End, now time.Duration, length int) {
	if send := m.switches[from.Switch].send; send != nil && !m.pinned[from] {
		frame := m.signer.frame(probe{kind, from, now}, m.switches[from.Switch].name)
		send(from.Port, append(frame, make([]byte, max(0, length-len(frame)))...))
	}
}
