package discovery

import (
	"slices"
	"testing"
	"time"
)

// wantSuspicion lets the echoes of the last round return if they can, and checks what the
// monitor makes of that before the next.
func (p *pair) wantSuspicion(t *testing.T, want ...Kind) {
	t.Helper()
	p.deliver()
	p.suspect()
	var got []Kind
	for _, event := range p.Events() {
		got = append(got, event.Kind)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("events %v; want %v", got, want)
	}
}

func TestLinkIsSuspectedAfterOneMiss(t *testing.T) {
	withLink(t, func(t *testing.T, p *pair) {
		p.cut = true
		p.wantSuspicion(t)
		p.want(t, interval)
		p.wantSuspicion(t, Suspected)
		p.wantSuspicion(t)
		p.want(t, interval)
		p.cut = false
		p.wantSuspicion(t, Answered)

		// It has nearly failed, so it may now miss five times as many.
		p.want(t, time.Second)
		p.cut = true
		p.want(t, 4*interval)
		p.wantSuspicion(t)
		p.want(t, interval)
		p.wantSuspicion(t, Suspected)
		p.want(t, time.Second, Lost)
	})
}

func TestLinkIsNotSuspectedAgainSoonAfterAFalseAlarm(t *testing.T) {
	withLink(t, func(t *testing.T, p *pair) {
		for _, want := range [][]Kind{{Suspected}, nil} {
			p.cut = true
			p.want(t, interval)
			p.wantSuspicion(t, want...)
			p.cut = false
			p.sendProbe(echo, theLink.A, p.now()) // late, rather than lost
			p.run(time.Second)
		}
	})
}

func TestLostEchoOrStalledSwitchIsNoCauseForSuspicion(t *testing.T) {
	withLink(t, func(t *testing.T, p *pair) {
		p.cut = true
		p.want(t, interval)
		p.cut = false
		p.wantSuspicion(t)

		p.want(t, time.Second)
		p.stalled[1] = true
		for range 10 {
			p.want(t, interval)
			p.wantSuspicion(t)
		}
	})
}
