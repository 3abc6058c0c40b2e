package controller_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// Whatever one port sends, the configured hosts stay as they are and are served.
func FuzzHostFrames(f *testing.F) {
	rogue := hosttest.Host{MAC: [6]byte{6, 0, 0, 0, 0, 1}, IPv4: "10.0.0.2", IPv6: "fd00::2"}
	for _, like := range []string{"239.1.2.3", "ff15::123"} {
		f.Add(rogue.Announce(rogue.Address(like)), rogue.Probe(rogue.Address(like)), rogue.Query(like))
		f.Add(rogue.Join(like), rogue.UDP(hosttest.MACOf(like), like, 9, ""), rogue.Leave(like))
	}
	f.Fuzz(func(t *testing.T, first, second, third []byte) {
		testenv.Bubble(t, func(t *testing.T) {
			store := &memoryStore{}
			l := startLAN(t, slowProbes, store.use)
			a, b := l.h[0], l.h[1]
			for _, frame := range [][]byte{first, second, third, first, second, third} {
				l.send(stranger(0, l.h[2], 5), frame)
			}
			for range 2 {
				for _, address := range []string{b.IPv4, b.IPv6} {
					l.send(a, a.Ask(address))
					l.wantHeard(l.send(a, a.Ask(address)), answerTo(a, b, address), false, a) // a retry is answered
					l.expect(b, answerTo(a, b, address), a)
				}
				l.expect(a, l.unicast(a, b), b)
				l.Restart() // on what the frames have left in the store
				l.SettleAt(4)
			}
		})
	})
}

// Hosts join, leave, move, get names and go, and the controller restarts. Every
// packet must reach exactly the ports that a plain model says.
func TestRandomHosts(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		l := startLAN(t, noHosts, slowProbes, store.use, func(c *controller.Config) {
			c.Timing.IdleTimeout, c.Timing.QueryInterval = time.Hour, time.Hour
		})
		random := rand.New(rand.NewPCG(3, 4))
		groups := []string{"239.1.1.1", "ff15::1"}
		hosts, joined := make([]*peer, 6), map[*peer]map[string]bool{}
		place := func(p *peer) {
			time.Sleep(hostnet.EchoTime) // or its last announcement would be taken for an echo
			p.port = stranger(0, l.h[random.IntN(len(l.h))], 5+random.Uint32N(2)).port
			l.expectFlood(p, p.Announce(p.IPv4))
		}
		for i := range hosts {
			hosts[i] = stranger(i+1, l.h[0], 0)
			joined[hosts[i]] = map[string]bool{}
			place(hosts[i])
		}
		for range 400 {
			p, other, group := hosts[random.IntN(len(hosts))], hosts[random.IntN(len(hosts))], groups[random.IntN(len(groups))]
			switch random.IntN(20) {
			case 0:
				place(p)
			case 1:
				must(t, l.Controller.DeleteHost(t.Context(), p.name))
				clear(joined[p])
				place(p)
			case 2:
				_, _, err := l.Controller.PutHost(t.Context(), controller.HostSpec{Name: p.IPv4 + "-pod", MAC: p.name})
				must(t, err)
			case 3:
				l.Restart()
				l.SettleAt(4)
			case 4, 5, 6, 7, 8, 9:
				record := byte(hosttest.ToInclude)
				if joined[p][group] = !joined[p][group]; joined[p][group] {
					record = hosttest.ToExclude
				}
				l.expect(p, p.Report(record, group))
			}
			l.SettleAt(4)
			away := func(q *peer) bool { return q.port == p.port }
			members := slices.DeleteFunc(slices.Clone(hosts), func(q *peer) bool { return away(q) || !joined[q][group] })
			l.expect(p, l.multicast(p, group), members...)
			l.expect(p, l.unicast(p, other), slices.DeleteFunc([]*peer{other}, away)...)
		}
	})
}
