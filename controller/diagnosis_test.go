package controller_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
	"github.com/yesno-sdn/yesno/topology"
)

const tvGroup = "239.1.2.3"

// why diagnoses while some hosts send to the group, and checks the cause and a part of the summary.
func (l *lan) why(host, group, cause, summary string, senders ...*peer) controller.Diagnosis {
	l.t.Helper()
	var sending sync.WaitGroup
	sending.Go(func() {
		for range 10 {
			time.Sleep(time.Millisecond)
			for _, p := range senders {
				l.Fabric.Fabric.Send(p.port, l.multicast(p, group))
			}
		}
	})
	d, err := l.Controller.Diagnose(l.t.Context(), controller.GroupQuestion{Host: host, Group: group, Watch: 20 * time.Millisecond})
	sending.Wait()
	must(l.t, err)
	if d.Cause != cause || d.OK != (cause == "") || !strings.Contains(d.Summary, summary) || !d.OK && d.Advice == "" || d.Checks[len(d.Checks)-1].OK != d.OK {
		l.t.Fatalf("got %+v\nwant the cause %q, with %q", d, cause, summary)
	}
	return d
}

// whyFrom checks the cause for one source, which sends nothing meanwhile.
func (l *lan) whyFrom(source, host, group, cause string) {
	l.t.Helper()
	d, err := l.Controller.Diagnose(l.t.Context(), controller.GroupQuestion{Host: host, Group: group, Source: source})
	if err != nil || d.Cause != cause {
		l.t.Fatalf("got %+v (%v), want the cause %q", d, err, cause)
	}
}

func tvSpec(name, source string, receivers ...string) controller.FlowSpec {
	s := spec(name, source, receivers...)
	s.Match = &controller.Match{Destination: tvGroup}
	return s
}

// linkBetween returns the link between two switches.
func (l *lan) linkBetween(a, b string) topology.Link {
	for _, link := range l.Topology.Links {
		if link.A.Switch == a && link.B.Switch == b || link.A.Switch == b && link.B.Switch == a {
			return link
		}
	}
	l.t.Fatalf("no link joins %s and %s", a, b)
	return topology.Link{}
}

func TestDiagnosisFollowsAJoin(t *testing.T) {
	bothFamilies(t, func(t *testing.T, group string) {
		l := startLAN(t)
		a, b, c := l.h[0], l.h[1], l.h[2]
		l.why("nobody", group, "unknown-host", "nobody")
		l.why("h2", group, "not-joined", "h2 has not joined")
		l.send(c, hosttest.Tagged(c.Join(group), 10))
		l.why("h2", group, "no-sender", "another host")
		l.send(c, l.multicast(c, group))
		l.why("h2", group, "no-sender", "another host")

		l.send(a, l.multicast(a, group))
		l.why("h2", group, "other-vlan", "in VLAN 10 for every source, but h0 sends in the untagged network", a)
		l.send(c, c.Report(hosttest.Allow, group, b.Address(group)))
		l.why("h2", group, "other-sources", b.Address(group)+" only, but h0 sends from "+a.Address(group), a)
		l.send(c, c.Report(hosttest.ToExclude, group, a.Address(group)))
		l.why("h2", group, "other-sources", "every source but "+a.Address(group), a)
		l.send(c, c.Join(group))
		l.SettleAt(4)
		l.why("h2", group, "silent-source", "h0 sent nothing")
		l.why("h2", group, "", "10 packets entered flow auto:h0-", a)

		// One sender that delivers is enough, and the other is mentioned.
		l.send(b, l.multicast(b, group))
		l.SettleAt(4)
		if d := l.why("h2", group, "", "10 frames left by the port of h2", b); len(d.Others) != 1 || d.Others[0].Cause != "silent-source" {
			t.Errorf("the other flows: %+v", d.Others)
		}

		twin := stranger(1, a, a.port.Number)
		l.plugIn(twin)
		l.send(twin, twin.Join(group))
		if d := l.why(twin.name, group, "same-port", "with the source h0", a); len(d.Others) != 2 {
			t.Errorf("the other flows: %+v", d.Others)
		}
	})
}

func TestDiagnosisOfDeclaredFlows(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a, c := l.h[0], l.h[2]
		l.send(c, c.Join(tvGroup))
		l.send(a, l.multicast(a, tvGroup))

		// A flow for one port leaves the rest to the automatic flow.
		narrow := tvSpec("narrow", "h0", "h1")
		narrow.Match.Protocol, narrow.Match.Port = "udp", 6000
		l.Create(narrow)
		l.why("h2", tvGroup, "", "flow auto:h0-", a)
		l.why("h3", tvGroup, "not-joined", "what h0 sends goes to members only", a)
		if page, _ := l.Controller.Groups(controller.GroupQuery{Problems: true}); page.Total != 0 {
			t.Errorf("the automatic flow serves h2, and yet: %+v", page)
		}
		must(t, l.Controller.DeleteFlow(t.Context(), "narrow", ""))

		for _, destination := range []string{tvGroup, "01:00:5e:01:02:03"} {
			wide := tvSpec("tv", "h0", "h1")
			wide.Match.Destination = destination
			l.Create(wide)
			if d := l.why("h2", tvGroup, "left-out", "declared flow tv takes the packets of h0", a); d.Others != nil {
				t.Errorf("the automatic flow gets nothing, and is listed: %+v", d.Others)
			}
			l.why("h3", tvGroup, "left-out", "flow tv", a) // joining would not help
			if d := l.why("h1", tvGroup, "", "10 packets entered flow tv", a); !strings.Contains(d.Advice, "has not joined") {
				t.Errorf("the advice to a receiver that has not joined: %q", d.Advice)
			}
			must(t, l.Controller.DeleteFlow(t.Context(), "tv", ""))
		}
	})
}

func TestDiagnosisOfSourcesThatADeclaredFlowDoesNotName(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a, b, c := l.h[0], l.h[1], l.h[2]
		l.Create(tvSpec("tv", "h0", "h1"))
		twin := stranger(1, a, a.port.Number)
		l.plugIn(twin)
		l.send(b, b.Report(hosttest.Allow, tvGroup, twin.Address(tvGroup)))
		l.whyFrom(twin.name, "h1", tvGroup, "silent-source")
		if d := l.why("h1", tvGroup, "", "10 packets entered flow tv", twin); !strings.Contains(d.Advice, twin.Address(tvGroup)+" only") {
			t.Errorf("the advice: %q", d.Advice)
		}

		// A member that wants another source alone is not left out.
		l.send(c, c.Report(hosttest.Allow, tvGroup, l.h[3].Address(tvGroup)))
		if page, _ := l.Controller.Groups(controller.GroupQuery{Problems: true}); page.Total != 0 {
			t.Errorf("the groups with problems: %+v", page)
		}
	})
}

func TestDiagnosisOfHostsAndFlowsThatAreNotReady(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		put := func(spec controller.HostSpec) {
			_, _, err := l.Controller.PutHost(t.Context(), spec)
			must(t, err)
			l.SettleAt(4)
		}
		put(controller.HostSpec{Name: "quiet", MAC: "02:00:00:00:09:01"})
		l.why("quiet", tvGroup, "host-not-ready", "has sent nothing yet")
		l.whyFrom("quiet", "h1", "224.0.0.251", "host-not-ready")
		put(controller.HostSpec{Name: "camera", Switch: "s0", Port: 9})
		l.Create(tvSpec("tv", "camera", "h1"))
		must(t, l.Controller.DeleteHost(t.Context(), "camera"))
		l.SettleAt(4)
		l.why("h1", tvGroup, "flow-pending", "flow tv is pending: source camera: the host is no longer known")

		// The camera comes back on a port that has a flow with the same match.
		l.Create(tvSpec("first", "h0", "h2"))
		put(controller.HostSpec{Name: "camera", MAC: "02:00:00:00:09:02", Switch: "s0", Port: l.h[0].port.Number})
		l.why("h1", tvGroup, "flow-overridden", "flow first has the same match")

		// It moves to a switch that its route avoids.
		avoiding := tvSpec("tv2", "camera", "h3")
		avoiding.Match.Destination, avoiding.Route = "239.1.2.4", &controller.Route{AvoidSwitches: []string{"s2"}}
		l.Create(avoiding)
		put(controller.HostSpec{Name: "camera", Switch: "s2", Port: 9})
		l.why("h3", "239.1.2.4", "flow-failed", "which is avoided")
	})
}

func TestDiagnosisOfLinks(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a, near, far := l.h[0], l.linkBetween("s0", "s1"), l.linkBetween("s1", "s2")
		l.Create(tvSpec("tv", "h0", "h1"))
		pinned := tvSpec("pinned", "h0", "h1")
		pinned.Match.Destination, pinned.Route = "239.1.2.4", &controller.Route{Links: []string{"s0--s1"}}
		l.Create(pinned)

		// The controller has yet to notice this cut.
		must(t, l.Fabric.Fabric.SetLink(near.A, false))
		l.why("h1", tvGroup, "lost", "the first port on the path that sent nothing is s1:", a)
		l.SettleAt(3)
		if d := l.why("h1", tvGroup, "", "10 packets", a); !strings.HasPrefix(d.Checks[3].Finding, "s0 > s3 > s2 > s1,") {
			t.Errorf("the path: %+v", d.Checks)
		}
		l.why("h1", "239.1.2.4", "unreachable", "is down", a)

		must(t, l.Fabric.Fabric.SetLink(far.A, false))
		l.SettleAt(2)
		l.why("h1", tvGroup, "link-down", "no path leads to s1, since links "+linkName(near)+", "+linkName(far)+" are down", a)
		l.why("h1", "224.0.0.251", "link-down", "h1 is cut off")
		l.why("h2", "224.0.0.251", "link-down", "h2 is cut off from part of the fabric")
		l.whyFrom("h0", "h2", "224.0.0.251", "")
		l.whyFrom("h1", "h2", "224.0.0.251", "link-down")
		if page, _ := l.Controller.Groups(controller.GroupQuery{Problems: true}); page.Total != 2 ||
			page.Groups[0].Problem != "flow tv is partial: h1 is unreachable (no path leads to s1)" {
			t.Errorf("the groups with problems: %+v", page)
		}
	})
}

func TestDiagnosisWithASwitchOutOfReach(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		l.Create(tvSpec("tv", "h0", "h1"))
		l.Fabric.Fabric.Switch("s0").SetControl(embedded.ControlCut)
		time.Sleep(time.Second)
		l.why("h1", tvGroup, "no-counters", "switch s0 does not give the counter of flow tv", l.h[0])
		l.why("h0", tvGroup, "host-not-ready", "switch s0 is not connected")
	})
}

func TestDiagnosisOfASmallLink(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := lanOf(t, fabrictest.New(t, "ring:4"))
		small := l.linkBetween("s0", "s1")
		must(t, l.Fabric.Fabric.SetMTU(small.B, 1500))
		l.Restart()
		l.SettleAt(4)
		time.Sleep(time.Second)
		l.Create(tvSpec("tv", "h0", "h1", "h3"))
		l.why("h1", tvGroup, "link-too-small", "link "+linkName(small)+" is too small: it drops hosts' full-size frames", l.h[0])
		l.why("h3", tvGroup, "", "10 packets", l.h[0])
	})
}

func TestDiagnosisWithDeclaredFlowsOnly(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, declaredOnly)
		l.why("h1", tvGroup, "declared-only", "automatic: false")
		l.why("h1", "224.0.0.251", "declared-only", "automatic: false")
		l.Create(tvSpec("tv", "h0", "h1"))
		l.why("h2", tvGroup, "left-out", "flow tv", l.h[0])
		if d := l.why("h1", tvGroup, "", "10 packets", l.h[0]); d.Advice != "" {
			t.Errorf("joins are not known, and the advice is %q", d.Advice)
		}

		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		_, err := l.Controller.Diagnose(ctx, controller.GroupQuestion{Host: "h1", Group: tvGroup})
		wantRefusal(t, err, controller.ErrUnavailable, "", "not watched to the end")
	})
}

func TestDiagnosisExaminesTheHostsOwnFlowAmongMany(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		for i := range 40 {
			s := tvSpec(fmt.Sprint("other", i), "h0", "h1")
			s.Match.Protocol, s.Match.Port = "udp", uint16(6000+i)
			l.Create(s)
		}
		l.Create(tvSpec("tv", "h0", "h2"))
		if d := l.why("h2", tvGroup, "", "flow tv", l.h[0]); len(d.Others) != 31 || d.Unexamined != 9 {
			t.Errorf("%d other flows, and %d unexamined", len(d.Others), d.Unexamined)
		}
	})
}
