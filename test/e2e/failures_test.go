//go:build linux

package e2e

import (
	"cmp"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/topology"
)

// streamToAll starts a declared flow and its stream from one host to the others.
func (l *lab) streamToAll(source string, interval time.Duration) (s *stream, receivers []string) {
	l.t.Helper()
	receivers = without(l.hostNames(), source)
	flow := l.createFlow(controller.FlowSpec{Source: source, Receivers: receivers})
	s = l.newStream(source, flow.Match.Destination)
	s.listen(receivers...)
	s.run(interval)
	return s, receivers
}

// awaitLinkLocalAddresses waits until the controller has learned every host's. Each costs a write,
// and comes with the host's answer to the first query, which may take a second.
func (l *lab) awaitLinkLocalAddresses() {
	l.t.Helper()
	await(l.t, func() error {
		for _, h := range l.topology().Hosts {
			if !slices.ContainsFunc(h.Addresses, func(a string) bool { return strings.HasPrefix(a, "fe80:") }) {
				return fmt.Errorf("host %s has only the addresses %v", h.Name, h.Addresses)
			}
		}
		return nil
	})
}

func TestControllerKilled(t *testing.T) {
	overlapKinds(t, without(allKinds, mixed), func(t *testing.T, kind string) {
		l := startNetwork(t, kind, abilene())
		writes := l.countWrites()
		l.startController()
		s, receivers := l.streamToAll(l.Hosts[0].Name, pace)
		s.pass(50)
		l.awaitLinkLocalAddresses()
		l.awaitLinks(len(l.Links))
		before := l.tables()
		if writes.Swap(0) == 0 {
			t.Fatal("the relays saw none of the first controller's writes")
		}

		for range 2 {
			l.controller.stop(syscall.SIGKILL)
			s.pass(30)
			l.startController()
			s.pass(100) // long enough for probes to misjudge a link
		}
		s.expect(0, s.count(), receivers...)
		l.expectChanged(before)
		if n := writes.Load(); n > 0 {
			t.Errorf("the restarted controllers sent %d writes", n)
		}
	})
}

func TestSwitchRestarted(t *testing.T) {
	overlapKinds(t, []string{linux, widestKind(t)}, testSwitchRestarted)
}

func testSwitchRestarted(t *testing.T, kind string) {
	l := startLab(t, kind, abilene())
	s, receivers := l.streamToAll(l.Hosts[0].Name, pace)
	s.reach(receivers...)
	// The first is the ingress. Between them, these are of every kind that the lab has.
	for _, sw := range l.Switches[:max(2, len(toolsOf[kind]))] {
		host := l.hostOn(sw.Name)
		if host == s.source {
			host = receivers[0]
		}
		l.prompt("switch " + sw.Name + " stop")
		s.awaitSilence(host)
		l.prompt("switch " + sw.Name + " start")
		s.reach(receivers...)
		l.awaitLinks(len(l.Links))
		s.expect(s.reach(receivers...), s.pass(30), receivers...)
	}
}

func TestLinkCut(t *testing.T) {
	overlapKinds(t, allKinds, func(t *testing.T, kind string) {
		l := startLab(t, kind, abilene())
		l.cutAndRestore(l.Links[0], pace)
		if s := l.status(); s.LinkFailures != 1 || s.DetoursTaken == 0 || s.Protection[controller.Unprotected]+s.LinksTooSmall != 0 {
			t.Errorf("after one link was cut and mended, the status is %+v", s)
		}
		l.expectTooSmall(l.Links[1])
	})
}

// BenchmarkTargetLinkRecovery cuts each link of Abilene under a stream, and
// reports the longest that a receiver went without packets.
func BenchmarkTargetLinkRecovery(b *testing.B) {
	for _, kind := range []struct {
		name     string
		targetMS float64
		// An outage is overstated by up to this. BMv2's queues are short, so it is sent less.
		interval time.Duration
	}{{ovs, 100, 2 * time.Millisecond}, {bmv2, 300, 5 * time.Millisecond}} {
		b.Run(kind.name, func(b *testing.B) {
			l := startLab(b, kind.name, abilene())
			var outages []time.Duration
			for b.Loop() {
				for _, link := range l.Links {
					outages = append(outages, l.cutAndRestore(link, kind.interval))
				}
			}
			slices.Sort(outages)
			median := outages[len(outages)/2].Seconds() * 1000
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median, "median-ms")
			b.ReportMetric(slices.Max(outages).Seconds()*1000, "worst-ms")
			b.ReportMetric(kind.targetMS, "target-ms")
			b.ReportMetric(median/kind.targetMS, "of-target")
		})
	}
}

// cutAndRestore cuts a link under a stream to all hosts from one of its ends,
// and returns the outage. It then checks that the flow moves back without loss,
// and that no packet ever came twice.
func (l *lab) cutAndRestore(link topology.Link, interval time.Duration) (outage time.Duration) {
	l.t.Helper()
	crosses := func(flow controller.Flow) bool {
		return slices.ContainsFunc(flow.Status.Tree, func(b controller.Branch) bool { return b.From == link.A })
	}
	source := l.hostOn(link.A.Switch)
	receivers := without(l.hostNames(), source)
	flow := l.createFlow(controller.FlowSpec{Source: source, Receivers: receivers})
	l.awaitFlow(flow.Name, crosses)
	s := l.newStream(source, flow.Match.Destination)
	s.listen(receivers...)
	stop := s.run(interval)
	defer s.close()
	s.reach(receivers...)

	l.setLink(link, "down")
	repaired := s.reach(receivers...)
	outage = s.outage(receivers...)
	l.awaitFlow(flow.Name, func(flow controller.Flow) bool { return !crosses(flow) })

	l.setLink(link, "up")
	l.awaitFlow(flow.Name, crosses)
	l.awaitLinks(len(l.Links))
	s.expect(repaired, s.pass(30), receivers...)
	stop()
	l.call(http.MethodDelete, "/v1/flows/"+flow.Name, nil, nil)
	return outage
}

// TestNoFalseLinkFailures loads Geant2012 for as long as YESNO_SOAK says, ten
// minutes by default: with streams to all hosts, TCP as fast as it will go, and
// receivers coming and going.
func TestNoFalseLinkFailures(t *testing.T) {
	testenv.Long(t)
	duration, err := time.ParseDuration(cmp.Or(os.Getenv("YESNO_SOAK"), "10m"))
	check(t, err)
	forKinds(t, allKinds, func(t *testing.T, kind string) {
		l := startLab(t, kind, zoo(t, "Geant2012"))
		hosts := l.hostNames()
		var streams []*stream
		for _, source := range hosts[:2] {
			s, _ := l.streamToAll(source, 4*pace)
			streams = append(streams, s)
		}
		flow := l.createFlow(controller.FlowSpec{Source: hosts[2], Receivers: hosts[3:4]})

		rounds := 0
		for end := time.Now().Add(duration); time.Now().Before(end) && !t.Failed(); rounds++ {
			from, to := hosts[rounds%len(hosts)], hosts[(rounds+17)%len(hosts)]
			l.expectTCP(from, to, l.ipv4(to))
			guest := hosts[4+rounds%(len(hosts)-4)]
			l.setReceiver(http.MethodPut, flow.Name, guest)
			l.setReceiver(http.MethodDelete, flow.Name, guest)
		}
		if failures := l.status().LinkFailures; failures > 0 {
			t.Errorf("%d links were taken to have failed", failures)
		}
		for _, s := range streams {
			receivers := without(hosts, s.source)
			s.expect(0, 0, receivers...) // TCP may overflow a queue, but nothing comes twice
			arrived := 0
			for _, host := range receivers {
				arrived += len(s.at(host))
			}
			t.Logf("%d of %d deliveries from %s", arrived, s.count()*len(receivers), s.source)
		}
		t.Logf("%d TCP transfers, joins and leaves in %v, and %d detours on suspicion", rounds, duration, l.status().DetoursTaken)
	})
}
