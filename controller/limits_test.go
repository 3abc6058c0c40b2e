package controller_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
)

func (l *lan) wantDropped(log *logBook, limit string, count uint64) {
	l.t.Helper()
	if got := l.Controller.Status().Dropped; got[limit] != count {
		l.t.Errorf("dropped %v; want %d for %s", got, count, limit)
	}
	log.want(l.t, 1, "limit="+limit+" ")
}

func fastPacketIn(config *controller.Config) { config.Limits.PacketInRate = 100_000 }

func TestJoinsPastTheLimitAreCounted(t *testing.T) {
	bubble(t, func(t *testing.T) {
		log := &logBook{}
		l := startLAN(t, log.use, fastPacketIn)
		member, group := l.h[1], func(i int) string { return fmt.Sprintf("239.1.%d.%d", i>>8, i&0xff) }
		var joins [][]byte
		for i := range 4096 + 3 {
			joins = append(joins, member.Join(group(i)))
		}
		for batch := range slices.Chunk(joins, 1000) {
			l.send(member, batch...)
		}
		l.send(member, member.Report(hosttest.ToInclude, group(5000))) // a leave takes no room
		l.expect(l.h[0], l.multicast(l.h[0], group(4095)), member)
		l.expect(l.h[0], l.multicast(l.h[0], group(4096)))
		l.wantDropped(log, "groups", 3)
	})
}

func TestAHostKeepsItsFirstAddresses(t *testing.T) {
	bubble(t, func(t *testing.T) {
		log := &logBook{}
		l := startLAN(t, log.use, noHosts, declaredOnly)
		h, borrowed := l.h[0], func(i int) string { return fmt.Sprintf("10.7.%d.%d", i>>8, i&0xff) }
		frames := [][]byte{h.Announce(h.IPv4), h.Announce(h.IPv6)}
		for i := range 256 {
			frames = append(frames, h.Announce(borrowed(i+1)))
		}
		l.send(h, frames...)
		host, err := l.Controller.Host(h.IPv4)
		must(t, err)
		if got, want := host.Addresses, []string{h.IPv4, h.IPv6, borrowed(3)}; len(got) != 256 || !slices.Equal(got[:3], want) {
			t.Errorf("it has %d addresses, beginning %v; want 256, beginning %v", len(got), got[:3], want)
		}
		l.wantDropped(log, "addresses", 2)
	})
}

func TestEveryLimitCountsWhatItDrops(t *testing.T) {
	repeat := func(n int, frame func(i int) []byte) (frames [][]byte) {
		for i := range n {
			frames = append(frames, frame(i))
		}
		return frames
	}
	strangers := func(l *lan) [][]byte {
		return repeat(5, func(i int) []byte { s := stranger(i+1, l.h[0], 1); return s.Announce(s.IPv4) })
	}
	for _, test := range []struct {
		name    string
		limits  controller.Limits
		frames  func(l *lan) [][]byte
		dropped uint64
	}{
		{"hosts", controller.Limits{Hosts: 6}, strangers, 3},
		{"hosts_per_port", controller.Limits{HostsPerPort: 1}, strangers, 4},
		{"packet_in_rate", controller.Limits{PacketInRate: 3}, strangers, 2},
		{"flood_rate", controller.Limits{}, func(l *lan) [][]byte {
			return repeat(210, func(int) []byte { return l.h[0].IGMP("224.0.0.9", 0x30, 0, make([]byte, 4)) }) // which no switch floods
		}, 10},
		{"automatic_flows", controller.Limits{AutomaticFlows: 10}, func(l *lan) [][]byte {
			return repeat(3, func(i int) []byte { return l.unicast(l.h[0], l.h[i+1]) })
		}, 2},
		{"sources", controller.Limits{}, func(l *lan) [][]byte {
			return [][]byte{l.h[0].Report(hosttest.Allow, "232.1.1.1", manySources(65)...)}
		}, 1},
	} {
		t.Run(test.name, func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				log := &logBook{}
				l := startLAN(t, log.use, func(config *controller.Config) { config.Limits = test.limits })
				l.send(l.h[0], test.frames(l)...)
				l.wantDropped(log, test.name, test.dropped)
			})
		})
	}
}

// stallingDriver can stall the controller in Send, as a lack of CPU time would.
type stallingDriver struct {
	controller.Driver
	resume chan struct{}
}

type stallingSession struct {
	controller.Session
	resume chan struct{}
}

func (d stallingDriver) Connect(ctx context.Context, term uint64, events controller.Events) (controller.Session, error) {
	session, err := d.Driver.Connect(ctx, term, events)
	return stallingSession{session, d.resume}, err
}

func (s stallingSession) Send(port uint32, frame []byte) {
	if bytes.Contains(frame, []byte("stall")) {
		<-s.resume
	}
	s.Session.Send(port, frame)
}

func TestFullPacketInQueueIsCounted(t *testing.T) {
	bubble(t, func(t *testing.T) {
		log, resume := &logBook{}, make(chan struct{})
		defer close(resume)
		l := startLAN(t, log.use, fastPacketIn, func(config *controller.Config) {
			config.Switches[1].Driver = stallingDriver{config.Switches[1].Driver, resume}
		})
		from, to := l.h[0], l.h[1]
		l.send(from, from.Ethernet(hostnet.Broadcast, 0x88b5, []byte("stall")))
		for range 5 {
			l.send(from, slices.Repeat([][]byte{from.AskDirectly(to.MAC, to.IPv4)}, 1000)...)
		}
		l.wantDropped(log, "packet_in_queue", 5000-4096)
	})
}

func TestFullPacketOutQueueIsCounted(t *testing.T) {
	bubble(t, func(t *testing.T) {
		log := &logBook{}
		l := startLAN(t, log.use, fastPacketIn, floodedByController)
		from, to := l.h[0], l.h[1]
		request := append(from.AskDirectly(to.MAC, to.IPv4), make([]byte, 1000)...) // fills the connection sooner
		l.Fabric.Fabric.Switch(to.port.Switch).SetControl(embedded.ControlHung)
		for range 5 {
			l.send(from, slices.Repeat([][]byte{request}, 1000)...)
		}
		if dropped := l.Controller.Status().Dropped["packet_out_queue"]; dropped == 0 || dropped > 5000-2048 {
			t.Errorf("%d of 5,000 frames were dropped from a queue of 2,048", dropped)
		}
		log.want(t, 1, "limit=packet_out_queue ")
	})
}

func TestStationsPastTheLimitAreRelayedAndCounted(t *testing.T) {
	bubble(t, func(t *testing.T) {
		log := &logBook{}
		l := startLAN(t, log.use)
		var last *peer
		for n := range 33 { // of 256 addresses each, and a port has room for 8,192
			last = stranger(n+1, l.h[1], 5)
			spec := last.spec(controller.HostSpec{})
			for i := range 254 {
				spec.Addresses = append(spec.Addresses, fmt.Sprintf("10.8.%d.%d", n, i))
			}
			_, _, err := l.Controller.PutHost(t.Context(), spec)
			must(t, err)
		}
		l.SettleAt(4)
		l.expectFlood(last, last.Announce(last.IPv4))
		l.expect(l.h[0], l.unicast(l.h[0], last), last)
		l.wantDropped(log, "stations", 1)
	})
}

func manySources(n int) (sources []string) {
	for i := range n {
		sources = append(sources, fmt.Sprintf("10.8.%d.%d", i>>8, i&0xff))
	}
	return sources
}

func TestSourceListSplitOverReports(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a, b, other, member := l.h[0], l.h[1], l.h[2], l.h[3]
		const short, long = "239.1.1.1", "239.1.1.2"
		l.send(member, member.Join(short), member.Report(hosttest.ToInclude, short, a.IPv4), member.Report(hosttest.ToInclude, short, b.IPv4))
		l.send(member, member.Report(hosttest.ToInclude, long, append(manySources(364), a.IPv4)...), member.Report(hosttest.ToInclude, long, b.IPv4))
		l.expect(other, l.multicast(other, short))
		for _, group := range []string{short, long} {
			l.expect(a, l.multicast(a, group), member)
			l.expect(b, l.multicast(b, group), member)
			l.send(member, member.Report(hosttest.ToInclude, group))
			time.Sleep(time.Second)
			l.expect(a, l.multicast(a, group))
		}
	})
}
