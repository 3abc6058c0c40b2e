package discovery

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// mesh is switches with a tunnel between each two, played by hand. Port N leads to switch N-1.
type mesh struct {
	*Monitor
	roundTrip time.Duration
	isCut     func(a, b int) bool // a switch that is cut from itself is dead
	returning []returningFrame
	echoes    int
}

type returningFrame struct {
	sentFrame
	at time.Time
}

func newMesh(switches int, roundTrip time.Duration) *mesh {
	m := &mesh{Monitor: New(Config{Interval: interval, Misses: 3, Wake: func() {}}), roundTrip: roundTrip, isCut: func(int, int) bool { return false }}
	for a := range switches {
		m.AddSwitch(fmt.Sprint("s", a))
		for b := range a {
			m.AddTunnel(Between(End{a, uint32(b + 1)}, End{b, uint32(a + 1)}), true)
		}
		m.PortStatus(End{a, 100}, true)
		m.Attach(a, func(port uint32, frame []byte) {
			sent, isEcho := sentFrame{End{a, port}, frame}, bytes.HasPrefix(frame, dataplane.EchoRequest[:])
			if isEcho {
				m.echoes++
			}
			if port == dataplane.Loopback && !m.isCut(a, a) {
				m.returning = append(m.returning, returningFrame{sent, time.Now()})
			} else if isEcho && !m.isCut(a, int(port-1)) {
				m.returning = append(m.returning, returningFrame{sent, time.Now().Add(m.roundTrip)})
			}
		})
	}
	return m
}

// run plays rounds for a while, and returns how many tunnels were lost.
func (m *mesh) run(d time.Duration) (lost int) {
	const steps = 7
	for range d / interval {
		m.round()
		for range steps {
			time.Sleep(interval / steps)
			m.returning = slices.DeleteFunc(m.returning, func(f returningFrame) bool {
				return !time.Now().Before(f.at) && m.Frame(f.from, f.frame)
			})
		}
	}
	return len(slices.DeleteFunc(m.Events(), func(e Event) bool { return e.Kind != Lost }))
}

func TestTunnelsTakeTurns(t *testing.T) {
	for _, c := range []struct{ roundTrip, forSwitch, forTunnel time.Duration }{
		{time.Millisecond, 7 * interval, 12 * interval},
		{150 * time.Millisecond, 25 * interval, 21 * interval},
	} {
		testenv.Bubble(t, func(t *testing.T) {
			m := newMesh(32, c.roundTrip)
			lost := m.run(2 * time.Second)
			m.echoes = 0
			if lost += m.run(2 * time.Second); lost > 0 || m.echoes > 2*maxTunnelEchoRate {
				t.Errorf("with a round trip of %v, %d sound tunnels were lost, and 2 s took %d echoes", c.roundTrip, lost, m.echoes)
			}
			m.isCut = func(a, b int) bool { return a == 5 || b == 5 }
			if lost := m.run(c.forSwitch); lost != 31 {
				t.Errorf("with a round trip of %v, a dead switch lost %d tunnels in %v, want 31", c.roundTrip, lost, c.forSwitch)
			}
			m.isCut = func(a, b int) bool { return a == 5 || b == 5 || a+b == 1 }
			if lost := m.run(c.forTunnel); lost != 1 {
				t.Errorf("with a round trip of %v, one cut lost %d tunnels in %v, want 1", c.roundTrip, lost, c.forTunnel)
			}
		})
	}
}
