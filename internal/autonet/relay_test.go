package autonet_test

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
)

func TestCopyGoesOnlyWhereTheSwitchesDidNotTakeIt(t *testing.T) {
	run(t, func(f *fabric) {
		f.plug(a, b, c)
		f.locked(func() { f.floodsTo[a.at], f.floodsTo[b.at] = true, true })
		f.wantPorts(f.copy(a, a.toEveryone("hello")), c, d)
		f.wantPorts(f.copy(a, a.toHost(b)))
		f.wantPorts(f.copy(a, a.toHost(c)), c)
		f.wantPorts(f.copy(a, a.toHost(d)), b, c, d) // which no switch knows
		f.wantFlows("auto:a-b b", "auto:a-c c")
	})
}

func TestNewHostIsHeardOnceItsSwitchKnowsIt(t *testing.T) {
	run(t, func(f *fabric) {
		packets := make(chan autonet.Packet)
		var relay sync.WaitGroup
		relay.Go(func() { f.runner.Relay(f.t.Context(), packets) })
		f.t.Cleanup(relay.Wait)
		f.plug(a)
		f.locked(func() { f.updating[c.at], f.updating[d.at] = true, true })
		for _, h := range []host{c, d} {
			packets <- autonet.Packet{At: h.at, Frame: h.toHost(a)}
		}
		f.sleep(100 * time.Millisecond)
		f.wantPorts(f.takeSent())

		f.locked(func() { f.floodsTo[c.at] = true })
		f.runner.SwitchUpdated()
		f.sleep(0)
		f.wantPorts(f.takeSent(), a)

		f.sleep(150 * time.Millisecond) // d's switch never answers
		f.wantPorts(f.takeSent(), a)
	})
}

func TestStreamDoesNotStarveARPOrVRRP(t *testing.T) {
	run(t, func(f *fabric) {
		for range 1000 {
			f.send(a, a.toEveryone("stream"))
		}
		f.wantRelayed(a, a.toEveryone("stream"))
		f.wantRelayed(a, a.Ask("10.0.0.99"), b, c, d)
		f.wantRelayed(a, a.IP(hosttest.MACOf("224.0.0.18"), "224.0.0.18", 112, 255, []byte("VRRP")), b, c, d)
	})
}

func TestPortIsSuspectedOnceAFloodHasGoneRound(t *testing.T) {
	run(t, func(f *fabric) {
		f.plug(a, c)
		frame := a.toEveryone("round")
		f.copy(a, frame)
		f.wantRelayed(c, frame)
		if len(f.suspects) > 0 {
			f.t.Errorf("suspected %v, though a may only have moved", f.suspects)
		}
		f.copy(a, frame)
		if want := []autonet.Port{c.at}; !slices.Equal(f.suspects, want) {
			f.t.Errorf("suspected %v, want %v", f.suspects, want)
		}
	})
}
