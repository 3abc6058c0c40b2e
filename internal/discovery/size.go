package discovery

import "time"

// A link with too small an MTU passes every probe, and drops the large frames. So the monitor
// also sends echoes that are padded to each of Config.Sizes.
const (
	measureInterval = 30 * time.Second
	// A size has failed when so many of its echoes were lost, and the usual ones behind them were not.
	measureTries = 5
	// One measurement in so many tries all of Config.ExtraSizes, in case the MTU has been raised.
	fullMeasureEvery = 20
)

// measurement is the search for the sizes that a link carries.
type measurement struct {
	// reported is one more than the last Event.Passed, or 0.
	reported      int
	passed, tries int
	count         int // of the measurements before this one
	due           time.Duration
}

// sizesFor returns the sizes that a link is tried with.
func (m *Monitor) sizesFor(l *link) []int {
	if l.isTunnel {
		return m.tunnelSizes(l)
	}
	if passed := l.measurement.reported - 1; passed >= len(m.config.Sizes) && l.measurement.count%fullMeasureEvery != 0 {
		return m.sizes[:passed]
	}
	return m.sizes
}

// measure takes the next step for a link that has returned its last echo.
func (m *Monitor) measure(l *link, now time.Duration) {
	sizes, s := m.sizesFor(l), &l.measurement
	switch {
	case len(sizes) == 0 || l.state != alive || now < s.due:
	case s.passed == len(sizes) || s.tries == measureTries:
		if s.passed+1 != s.reported {
			m.emitEvent(Event{Kind: Measured, Link: l.Link, Passed: s.passed})
		}
		*s = measurement{reported: s.passed + 1, count: s.count + 1, due: now + measureInterval}
	default:
		untried := sizes[s.passed:]
		if s.tries++; s.tries == 1 {
			untried = sizes[len(sizes)-1:] // most links pass the largest
		}
		for _, size := range untried {
			m.sendPadded(sizedEcho, m.probingEnd(l), now, size)
		}
	}
}

func (m *Monitor) handleSizedEcho(at End, length int, now time.Duration) {
	l := m.byEnd[at]
	if l == nil || l.state != alive || now < l.measurement.due {
		return
	}
	sizes := m.sizesFor(l)
	for s := &l.measurement; s.passed < len(sizes) && sizes[s.passed] <= length; {
		s.passed++
	}
}
