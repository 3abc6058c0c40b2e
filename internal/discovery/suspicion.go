package discovery

import "time"

// Taking a link down moves its flows, so the monitor waits until it is sure. A detour costs
// next to nothing, so the monitor also says when a link is merely Suspected: after a third
// of the misses that would take it down. By default that is after the first.
const (
	suspicionShare = 3
	// The echoes that follow a miss get this share of an interval to come back.
	retryShare = 4
)

// suspect reports the links whose echoes have not come back since the last round.
func (m *Monitor) suspect() {
	m.mu.Lock()
	defer m.mu.Unlock()
	now, interval := m.now(), m.interval()
	for _, l := range m.links {
		if l.state != alive || l.suspected || l.misses == 0 {
			continue
		}
		limit := (m.missLimit(l, now, interval) + suspicionShare - 1) / suspicionShare
		if now < l.trustedUntil {
			limit = max(limit, toleranceFactor) // a congested link must not flip to its detour and back
		}
		if l.misses > limit || l.misses == limit && m.missIsConfirmed(l, now) {
			l.suspected = true
			m.emit(Suspected, l, "")
		}
	}
}

// suspectAfter has suspect called when this round's echoes should be back. It is called
// by the goroutine of [Monitor.Run].
func (m *Monitor) suspectAfter(interval time.Duration) { m.retry.Reset(interval / retryShare) }
