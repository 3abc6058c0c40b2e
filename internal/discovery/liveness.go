package discovery

import "time"

const (
	// A flapping link would have its flows replanned again and again, so a link that
	// fails is held down: for minHoldDown at first, and twice as long after each
	// further failure, up to maxHoldDown. Staying up for flapResetTime resets that.
	minHoldDown   = 250 * time.Millisecond
	maxHoldDown   = 32 * time.Second
	flapResetTime = time.Minute

	// retryBurst is how many echoes each end sends after a miss, so that a full
	// queue is not taken for a cut.
	retryBurst = 3
	// A link that missed several echoes and then worked is probably congested, so for
	// lossyLinkTime it may miss toleranceFactor times as many as usual.
	toleranceFactor = 5
	lossyLinkTime   = 30 * time.Second
	// Late echoes on two links suggest a busy machine or control network, where the
	// next stall may be longer and hit any link. So for busyFabricTime every link may
	// miss toleranceFactor times as many.
	busyFabricTime = 10 * time.Second
	// A switch that is slow to return probes gives its links twice its peak round trip
	// as extra time, up to maxLatencyMargin. The peak halves every peakHalfLife.
	maxLatencyMargin = 2 * time.Second
	peakHalfLife     = 3 * time.Second
	// loopbackTimeout is how long a switch may take to return a loopback probe. After
	// that it counts as hung, and its links are judged by their other ends.
	loopbackTimeout = time.Second
)

// state is the state of a link:
//
//	down -> found      hellos have crossed it both ways (event Found)
//	found -> watched   its ports are programmed, and the owner calls Watch
//	watched -> alive   the first echo has come back (event Alive)
//	any other -> down  for one of the reasons in monitor.go (event Lost)
type state int

const (
	down state = iota
	found
	watched
	alive
)

type link struct {
	Link
	state    state
	isTunnel bool

	echoSentAt   time.Duration // when the latest echo was sent that was not a retry
	roundTrip    time.Duration // of the latest echo that came back
	answered     bool          // an echo has come back since the last round
	misses       int
	missedAt     time.Duration // when the latest miss was counted
	lossyUntil   time.Duration // until then its miss limit is raised
	suspected    bool
	trustedUntil time.Duration // until then it takes more misses to be suspected

	measurement measurement

	aliveSince    time.Duration
	flaps         int // failures since it last stayed up for flapResetTime
	holdDownUntil time.Duration
	nextHello     time.Duration
}

// loopbackState tells whether a switch's control channel and pipeline work.
//
// An echo can also go missing because the control channel is stalled, or the machine
// is too busy to run the switch. So after a miss the switch is sent a loopback probe
// behind the next echoes, and those count as missed only once the loopback probe has
// come back.
type loopbackState struct {
	loopbackDue  bool          // send a loopback probe at the end of this round
	waitingSince time.Duration // when the oldest unanswered one was sent, or zero
	lastAnswered time.Duration // when the latest answered one was sent
	peak, peakAt time.Duration // the slowest recent round trip, and its time
}

func (s *loopbackState) loopbackReturned(sent, now time.Duration) {
	s.lastAnswered, s.waitingSince = max(s.lastAnswered, sent), 0
	s.sampleRoundTrip(now-sent, now)
}

func (s *loopbackState) sampleRoundTrip(roundTrip, now time.Duration) {
	if roundTrip > s.peakRoundTrip(now) {
		s.peak, s.peakAt = roundTrip, now
	}
}

func (s *loopbackState) peakRoundTrip(now time.Duration) time.Duration {
	return s.peak >> min((now-s.peakAt)/peakHalfLife, 63)
}

// sendLoopback sends a switch a loopback probe, if one of its links has asked for it.
func (m *Monitor) sendLoopback(sw int, now time.Duration) {
	n := &m.switches[sw]
	if !n.loopbackDue {
		return
	}
	n.loopbackDue = false
	if n.waitingSince == 0 {
		n.waitingSince = now
	}
	m.sendProbe(loopback, End{Switch: sw}, now)
}

// Watch starts testing a Found link, whose ports now return echoes.
func (m *Monitor) Watch(id Link) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if l := m.byEnd[id.A]; l != nil && l.Link == id && l.state == found {
		l.state, l.answered, l.misses = watched, true, 0
		m.sendProbe(echo, m.probingEnd(l), m.now())
	}
}

// probingEnd picks the end that sends a link's echoes. It prefers the switch with
// more links, so that a round's probes share fewer connections.
func (m *Monitor) probingEnd(l *link) End {
	a, b := &m.switches[l.A.Switch], &m.switches[l.B.Switch]
	if a.send == nil || b.send != nil && b.degree > a.degree {
		return l.B
	}
	return l.A
}

func (m *Monitor) handleEcho(at End, p probe, now time.Duration) {
	l := m.byEnd[at]
	if l == nil || l.state == down || l.state == found {
		return
	}
	isFirst := l.isTunnel && l.roundTrip == 0 // it is not late, if the tunnel is just long
	l.roundTrip = now - p.sent
	for _, end := range [2]End{l.A, l.B} {
		n := &m.switches[end.Switch]
		n.sampleRoundTrip(l.roundTrip, now)
		if l.isTunnel {
			n.tunnels.heardAt = now
		}
	}
	if l.state == watched {
		l.state, l.aliveSince = alive, now
		m.emit(Alive, l, "")
	} else if l.misses > 0 && !isFirst {
		m.noteLateEcho(l, now)
	}
	if l.suspected {
		l.trustedUntil = now + lossyLinkTime
		m.emit(Answered, l, "")
	}
	l.answered, l.misses, l.suspected = true, 0, false
}

// noteLateEcho notes that a link missed an echo and then turned out to work, and
// raises the miss limit of that link or of all.
func (m *Monitor) noteLateEcho(l *link, now time.Duration) {
	if l.misses > 1 {
		l.lossyUntil = now + lossyLinkTime
	}
	if l != m.lastLateLink && now-m.lastLateAt < busyFabricTime {
		m.busyUntil = now + busyFabricTime
	}
	m.lastLateLink, m.lastLateAt = l, now
}

// checkLink looks at whether the last round's echo came back, and sends the next.
// After a miss, both ends send several echoes and a loopback probe.
func (m *Monitor) checkLink(l *link, now, interval time.Duration) {
	if l.isTunnel && m.tunnelRests(l, now, interval) {
		return
	}
	if l.answered {
		l.answered, l.echoSentAt = false, now
		m.measure(l, now)
		m.sendProbe(echo, m.probingEnd(l), now)
		return
	}
	if l.isTunnel {
		m.noteTunnelMiss(l, now)
	}
	if l.misses == 0 || m.missIsConfirmed(l, now) {
		l.misses++
		l.missedAt = now
	}
	if l.misses >= m.missLimit(l, now, interval) {
		m.markLost(l, NoEchoes)
		return
	}
	for _, end := range [2]End{l.A, l.B} {
		for range retryBurst {
			m.sendProbe(echo, end, now)
		}
		m.switches[end.Switch].loopbackDue = true
	}
	m.suspectAfter(interval)
}

// missIsConfirmed reports whether the echoes sent after the last miss should have
// come back by now. That is so when at least one of the link's switches has since
// returned a loopback probe, and the other has too, or is detached or hung.
//
// The far end of a tunnel returns echoes in the kernel, which does not stall with its process,
// so there one switch is enough.
func (m *Monitor) missIsConfirmed(l *link, now time.Duration) bool {
	working := false
	for _, end := range [2]End{l.A, l.B} {
		switch n := &m.switches[end.Switch]; {
		case n.send == nil:
		case n.lastAnswered >= l.missedAt:
			working = true
		case !l.isTunnel && (n.waitingSince == 0 || now-n.waitingSince < loopbackTimeout):
			return false
		}
	}
	return working
}

// missLimit is the number of misses that make a link Lost. No loopback probe
// confirms the first miss, so the limit is never less than two.
func (m *Monitor) missLimit(l *link, now, interval time.Duration) int {
	misses := max(m.config.Misses, 2)
	if now < l.lossyUntil || now < m.busyUntil && !l.isTunnel {
		misses *= toleranceFactor
	}
	return misses + int(m.latencyMargin(l, now)/interval)
}

// latencyMargin is the extra time that a link's echoes get. A stall of either switch may delay
// those of a cable. A tunnel's are returned by the kernel, so only the network beneath counts.
func (m *Monitor) latencyMargin(l *link, now time.Duration) time.Duration {
	roundTrip := max(m.switches[l.A.Switch].peakRoundTrip(now), m.switches[l.B.Switch].peakRoundTrip(now))
	if l.isTunnel && l.roundTrip > 0 {
		roundTrip = l.roundTrip
	}
	return min(2*roundTrip, maxLatencyMargin)
}

// markLost takes a link down, and starts its hold-down.
func (m *Monitor) markLost(l *link, reason string) {
	now := m.now()
	if l.state == alive && now-l.aliveSince >= flapResetTime {
		l.flaps = 0
	}
	l.holdDownUntil = now + min(minHoldDown<<min(l.flaps, 16), maxHoldDown)
	l.state, l.nextHello, l.lossyUntil = down, 0, 0
	l.suspected, l.measurement = false, measurement{}
	l.flaps++
	m.emit(Lost, l, reason)
}
