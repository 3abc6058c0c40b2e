//go:build linux

package e2e

import (
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
)

// TestUpgrade replaces an earlier release by this version, on one store, under traffic of
// each kind. Open vSwitch must lose no packet. BMv2 stops while it takes a new pipeline,
// and the test logs for how long. Neither may deliver a packet twice.
func TestUpgrade(t *testing.T) {
	previous := os.Getenv("YESNO_PREVIOUS")
	if previous == "" {
		t.Skip("needs YESNO_PREVIOUS, the whole path of an earlier release's yesno-controller")
	}
	// The first release has no Linux switch.
	overlapKinds(t, []string{ovs, bmv2, mixed}, func(t *testing.T, kind string) {
		l := startNetwork(t, kind, "ring:4")
		l.serve(previous)
		traffic := l.startUpgradeTraffic(kind == bmv2 || !hasKernelDatapath())
		l.awaitLinks(len(l.Links))
		for _, s := range traffic {
			s.first = s.reach(s.receivers...)
		}

		l.controller.stop(syscall.SIGTERM)
		l.startController()
		for _, s := range traffic {
			if resumed := s.reach(s.receivers...); kind != ovs {
				s.first = resumed
			}
		}
		traffic[0].pass(500) // long enough for late changes, such as the first tree
		l.awaitLinks(len(l.Links))
		for _, s := range traffic {
			s.expect(s.first, s.count(), s.receivers...)
			t.Logf("%s: of %d packets, the longest gap was %v", s.name, s.count(), s.outage(s.receivers...).Round(time.Millisecond))
			s.stop()
		}

		// The switches have been given all that a new fabric's have.
		l.controller.stop(syscall.SIGKILL)
		l.ping("h3", l.ipv4("h0"))
	})
}

// hasKernelDatapath reports whether the labs that have started use it for Open vSwitch.
func hasKernelDatapath() bool {
	_, err := os.Stat("/sys/module/openvswitch")
	return err == nil
}

type upgradeStream struct {
	*stream
	name      string
	receivers []string
	// first is the packet from which none may be lost.
	first int
	stop  func()
}

// startUpgradeTraffic starts streams, and waits until each has its flow. The first release
// carries no tagged frames on the kernel datapath, so those can be left out.
func (l *lab) startUpgradeTraffic(tagged bool) (traffic []*upgradeStream) {
	add := func(name, flow, source, destination string, receivers ...string) {
		s := l.newStream(source, destination)
		s.listen(receivers...)
		traffic = append(traffic, &upgradeStream{stream: s, name: name, receivers: receivers, stop: s.run(pace / 2)})
		l.awaitFlow(flow, func(f controller.Flow) bool { return len(f.Receivers) == len(receivers) })
	}
	tv := l.createFlow(controller.FlowSpec{Source: "h0", Receivers: []string{"h1", "h2", "h3"}})
	add("declared", tv.Name, "h0", tv.Match.Destination, tv.Receivers...)
	add("automatic unicast", "auto:h1-h3", "h1", l.ipv4("h3").String(), "h3")
	add("automatic IPv4 group", "auto:h2-10.0.0.3-239.1.2.3", "h2", "239.1.2.3", "h0", "h1")
	add("automatic IPv6 group", "auto:h3-fd00::4-ff15::123", "h3", "ff15::123", "h1", "h2")
	if tagged {
		for _, host := range l.hostNames() {
			l.addVLAN(host, 10)
		}
		add("tagged declared", tv.Name, "h0.10", tv.Match.Destination, "h1.10", "h2.10", "h3.10")
		add("tagged automatic unicast", "auto:h2-h0", "h2.10", l.ipv4("h0.10").String(), "h0.10")
	}
	return traffic
}
