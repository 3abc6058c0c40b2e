//go:build linux

package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/topology"
)

func portDevice(p topology.Port) string { return fmt.Sprintf("%s-eth%d", p.Switch, p.Number) }

// A failure is a way to cut a link, and to mend it. Unlike the lab's prompt, these start no
// Python beside the traffic that is measured.
type failure func(l *lab, link topology.Link, cut bool)

// lossOfCarrier takes end A down. That must not be on BMv2, which stalls while a port is down.
func lossOfCarrier(l *lab, link topology.Link, cut bool) {
	l.ip(link.A.Switch, "link set "+portDevice(link.A)+map[bool]string{true: " down", false: " up"}[cut])
}

// silence gives both ends a queue of no length. They must be in one namespace, as the ports of
// OVS and BMv2 are, and those of Linux switches are not.
func silence(l *lab, link topology.Link, cut bool) {
	line := map[bool]string{true: "qdisc replace dev %s root pfifo limit 0\n", false: "qdisc delete dev %s root\n"}[cut]
	cmd := l.on(link.A.Switch, "tc", "-batch", "-")
	cmd.Stdin = strings.NewReader(fmt.Sprintf(line+line, portDevice(link.A), portDevice(link.B)))
	output(l.t, cmd)
}

// awaitBFD waits until every BFD session of the lab is up.
func (l *lab) awaitBFD() {
	l.t.Helper()
	await(l.t, func() error {
		got := output(l.t, l.on(l.Switches[0].Name, "ovs-vsctl", "--db=unix:"+l.dir+"/ovs/db.sock", "--bare", "--columns=bfd_status", "list", "interface"))
		if up := strings.Count(got, " state=up"); up != 2*len(l.Links) {
			return fmt.Errorf("%d ports have BFD up, want %d", up, 2*len(l.Links))
		}
		return nil
	})
}

// linksOf returns the links that a flow crosses.
func (l *lab) linksOf(flow controller.Flow) []topology.Link {
	return slices.DeleteFunc(slices.Clone(l.Links), func(link topology.Link) bool {
		return !slices.ContainsFunc(flow.Status.Tree, func(b controller.Branch) bool { return b.From == link.A || b.From == link.B })
	})
}

// TestDetoursWithoutController cuts links of a ring under a flow, the same flow in a VLAN,
// broadcasts, and a flow that must avoid the way round.
func TestDetoursWithoutController(t *testing.T) {
	overlapKinds(t, without(allKinds, bmv2, mixed), testDetoursWithoutController)
}

func testDetoursWithoutController(t *testing.T, kind string) {
	// The failures are for the flow's links in turn. Only BFD notices silence.
	failures := map[string][]failure{
		ovs:   {lossOfCarrier, silence},
		linux: {lossOfCarrier, lossOfCarrier},
		all:   {lossOfCarrier}, // between Linux and OVS, with a detour through BMv2
	}[kind]
	var flags []string
	awaitBFD := func(*lab) {}
	if kind == ovs {
		flags, awaitBFD = []string{"--bfd", "200"}, (*lab).awaitBFD
	}
	l := startLab(t, kind, "ring:5", flags...)
	from, to := l.addVLAN("h0", 10), l.addVLAN("h2", 10)
	flow := l.createFlow(controller.FlowSpec{Source: "h0", Receivers: []string{"h1", "h2"}})
	steered := l.createFlow(controller.FlowSpec{Source: "h0", Receivers: []string{"h2"}, Route: &controller.Route{AvoidSwitches: []string{"s3"}}})
	l.awaitLinks(len(l.Links))
	awaitBFD(l)
	l.controller.stop(syscall.SIGKILL)

	receivers := map[*stream][]string{
		l.newStream("h0", flow.Match.Destination): {"h1", "h2"},
		l.newStream(from, flow.Match.Destination): {to},
		l.newStream("h1", "10.255.255.255"):       without(l.hostNames(), "h1"),
	}
	waiting := l.newStream("h0", steered.Match.Destination)
	waiting.listen("h2")
	waiting.run(pace)
	for s, hosts := range receivers {
		s.listen(hosts...)
		if s.source != "h1" {
			s.tap("h0", "h3", "h4")
		}
		s.run(pace)
	}
	for i, fail := range failures {
		link := l.linksOf(flow)[i]
		waiting.reach("h2")
		fail(l, link, true)
		resumed := map[*stream]int{}
		for s, hosts := range receivers {
			resumed[s] = s.reach(hosts...)
		}
		waiting.awaitSilence("h2")
		fail(l, link, false)
		awaitBFD(l)
		waiting.reach("h2")
		for s, hosts := range receivers {
			s.expect(resumed[s], s.count(), hosts...)
			s.expectNoLeak()
		}
	}
}

// expectTooSmall, a part of TestLinkCut, gives a link the MTU that the first release asked for.
func (l *lab) expectTooSmall(link topology.Link) {
	l.t.Helper()
	l.controller.stop(syscall.SIGTERM) // the next one probes at once
	for _, end := range []topology.Port{link.A, link.B} {
		l.ip(end.Switch, "link set "+portDevice(end)+" mtu 1538")
	}
	l.startController()
	await(l.t, func() error {
		var known controller.Topology
		l.call(http.MethodGet, "/v1/topology", nil, &known)
		for _, got := range known.Links {
			if strings.Contains(got.Problem, "on a detour: its MTU is below 1580") != (got.A == link.A || got.B == link.A) {
				return fmt.Errorf("the link at %v has problem %q", got.A, got.Problem)
			}
		}
		return nil
	})
	l.ping(l.hostOn(link.A.Switch), l.ipv4(l.hostOn(link.B.Switch)), "-M", "do", "-s", "1472")
}

// BenchmarkTargetFastReroute cuts links of a ring under a packet a millisecond, and reports
// what each cut cost. Where a controller runs, so does a baseline without detours.
func BenchmarkTargetFastReroute(b *testing.B) {
	for _, c := range []rerouteCase{
		{name: "ovs-no-controller", kind: ovs, fail: lossOfCarrier, noController: true},
		{name: "ovs-no-controller-bfd", kind: ovs, fail: silence, noController: true, bfd: true},
		{name: "ovs-alone", kind: ovs, fail: lossOfCarrier},
		{name: "ovs-30000", kind: ovs, fail: lossOfCarrier, others: 30_000},
		{name: "linux-no-controller", kind: linux, fail: lossOfCarrier, noController: true},
		{name: "linux-alone", kind: linux, fail: lossOfCarrier},
		{name: "bmv2-alone", kind: bmv2, fail: silence},
		{name: "bmv2-30000", kind: bmv2, fail: silence, others: 30_000},
	} {
		b.Run(c.name, func(b *testing.B) { c.run(b, true) })
		if !c.noController {
			b.Run(c.name+"-baseline", func(b *testing.B) { c.run(b, false) })
		}
	}
}

type rerouteCase struct {
	name, kind        string
	fail              failure
	noController, bfd bool
	// others is how many other flows take the stream's path.
	others int
}

func (c rerouteCase) run(b *testing.B, fastReroute bool) {
	var flags []string
	if c.bfd {
		flags = []string{"--bfd", "10"}
	}
	l := startNetwork(b, c.kind, "ring:7", flags...)
	l.configure(func(config map[string]any) { config["fast_reroute"] = fastReroute })
	l.startController()
	specs := make([]controller.FlowSpec, c.others+1)
	for i := range specs {
		specs[i] = controller.FlowSpec{Name: fmt.Sprint("f", i), Source: "h0", Receivers: []string{"h3"}}
	}
	for batch := range slices.Chunk(specs[:c.others], 10_000) {
		l.call(http.MethodPost, "/v1/flows", map[string]any{"flows": batch}, nil)
	}
	flow := l.createFlow(specs[c.others]) // last, so that it is repaired last
	if c.noController {
		l.awaitLinks(len(l.Links))
		l.controller.stop(syscall.SIGKILL)
	}
	awaitLinks := func(up int) {
		if !c.noController {
			l.awaitLinks(up)
		} else if c.bfd && up == len(l.Links) {
			l.awaitBFD()
		}
	}

	var lost, gaps []float64
	for b.Loop() {
		for i, link := range slices.Repeat(l.linksOf(flow), 3) {
			awaitLinks(len(l.Links))
			// The pause varies, so that cuts fall at all phases of the probes and of BFD.
			time.Sleep(500*time.Millisecond + time.Duration(i)*31*time.Millisecond)
			s := l.newStream("h0", flow.Match.Destination)
			s.listen("h3")
			s.catchesUp = true
			stop := s.run(time.Millisecond)
			s.reach("h3")
			c.fail(l, link, true)
			s.reach("h3")
			awaitLinks(len(l.Links) - 1)
			end := s.pass(100)
			s.expect(0, 0, "h3") // none comes twice
			stop()
			arrived := len(slices.DeleteFunc(slices.Clone(s.at("h3")), func(a arrival) bool { return a.number >= end }))
			lost, gaps = append(lost, float64(end-arrived)), append(gaps, s.outage("h3").Seconds()*1000)
			s.close()
			c.fail(l, link, false)
		}
	}
	b.ReportMetric(0, "ns/op")
	for unit, values := range map[string][]float64{"lost": lost, "gap-ms": gaps} {
		slices.Sort(values)
		b.ReportMetric(values[len(values)/2], "median-"+unit)
		b.ReportMetric(slices.Max(values), "worst-"+unit)
	}
}
