package discovery

import (
	"slices"
	"time"
)

// 32 switches with a tunnel between each two have 496 links, which is too many to test each round.
// But what usually fails is a switch, and any of its tunnels shows that. So tunnels take turns, in
// such a way that each round tests a few of every switch. When none of those answers, all of that
// switch's are tested at once.
const maxTunnelEchoRate = 1000

// tunnelState is what the monitor knows of a switch's tunnels.
type tunnelState struct {
	// sizes stands in for Config.Sizes and ExtraSizes.
	sizes []int
	// heardAt is when one of them last returned an echo. silentAt is when one last missed an echo,
	// with none having answered since that was sent.
	heardAt, silentAt time.Duration
}

// AddTunnel is [Monitor.Restore] for a tunnel. Its ports are never part of another link.
// The two port numbers are from a small range, and each names the switch at the other end.
func (m *Monitor) AddTunnel(id Link, wasAlive bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.restore(id, wasAlive).isTunnel = true
	m.tunnels++
}

// SetTunnelSizes gives the lengths of frame that a switch's tunnels are tried with, shortest first.
// A tunnel takes those of the end that asks for more.
func (m *Monitor) SetTunnelSizes(sw int, sizes []int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if n := &m.switches[sw].tunnels; !slices.Equal(n.sizes, sizes) {
		n.sizes = sizes
		for _, l := range m.links {
			if l.isTunnel && l.touches(sw) {
				l.measurement = measurement{}
			}
		}
	}
}

func (m *Monitor) tunnelSizes(l *link) []int {
	return slices.MaxFunc([][]int{m.switches[l.A.Switch].tunnels.sizes, m.switches[l.B.Switch].tunnels.sizes}, slices.Compare)
}

// tunnelRests reports whether a tunnel needs nothing this round: it is not its turn, or its
// echo may still be on its way, across a network where that takes longer than a round.
func (m *Monitor) tunnelRests(l *link, now, interval time.Duration) bool {
	if !l.answered {
		return l.misses == 0 && now-l.echoSentAt < m.latencyMargin(l, now)
	}
	isSilent := func(end End) bool {
		n := &m.switches[end.Switch].tunnels
		return n.silentAt > n.heardAt
	}
	turns := 1 + uint64(time.Duration(m.tunnels)*time.Second/maxTunnelEchoRate/interval)
	return l.state == alive && !isSilent(l.A) && !isSilent(l.B) && (uint64(l.A.Port+l.B.Port)+m.rounds)%turns != 0
}

// noteTunnelMiss notes which of a tunnel's switches have not been heard from since its echo was sent.
func (m *Monitor) noteTunnelMiss(l *link, now time.Duration) {
	for _, end := range [2]End{l.A, l.B} {
		if n := &m.switches[end.Switch].tunnels; n.heardAt < l.echoSentAt {
			n.silentAt = now
		}
	}
}
