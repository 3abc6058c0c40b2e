package controller_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

func matching(s controller.FlowSpec, destination, protocol string, port uint16) controller.FlowSpec {
	s.Match = &controller.Match{Destination: destination, Protocol: protocol, Port: port}
	return s
}

func routed(s controller.FlowSpec, route controller.Route) controller.FlowSpec {
	s.Route = &route
	return s
}

func TestBadFlowRefusesItsWholeBatch(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly, func(config *controller.Config) {
			config.Limits = controller.Limits{Receivers: 3, Batch: 4, Flows: 3}
		})
		f.Create(matching(spec("old", "h0", "h1"), "239.1.1.1", "", 0))
		good, x, before := matching(spec("good", "h0", "h2"), "239.2.2.2", "", 0), spec("x", "h0", "h3"), writes(f)

		for _, test := range []struct {
			bad        controller.FlowSpec
			kind       error
			path, text string
		}{
			{spec("x", "nobody", "h1"), controller.ErrInvalid, "source", `no host is known as "nobody"`},
			{spec("x", "", "h1"), controller.ErrInvalid, "source", "a host is needed"},
			{spec("x", "h0"), controller.ErrInvalid, "receivers", "at least one"},
			{spec("x", "h0", "h1", "h99"), controller.ErrInvalid, "receivers[1]", `"h99"`},
			{spec("x", "h0", "H0"), controller.ErrInvalid, "receivers[0]", "source"},
			{spec("x", "h0", "h1", "h2", "h3", "h4"), controller.ErrLimit, "receivers", "limit of 3"},
			{spec("a/b", "h0", "h1"), controller.ErrInvalid, "name", "cannot name a flow"},
			{spec("..", "h0", "h1"), controller.ErrInvalid, "name", "cannot name a flow"},
			{spec(strings.Repeat("n", 129), "h0", "h1"), controller.ErrInvalid, "name", "at most 128"},
			{spec("Auto:x", "h0", "h1"), controller.ErrInvalid, "name", "automatic"},
			{spec("GOOD", "h0", "h1"), controller.ErrInvalid, "name", "flows[0] is already named"},
			{spec("Old", "h0", "h2"), controller.ErrConflict, "name", "already named"},
			{matching(x, "239.1.1.1", "", 0), controller.ErrConflict, "match", `"old" has the same match`},
			{matching(x, "239.2.2.2", "", 0), controller.ErrConflict, "match", `"good" has the same match`},
			{matching(x, "10.0.0.0/8", "", 0), controller.ErrInvalid, "match.destination", "prefix"},
			{matching(x, "0.0.0.0", "", 0), controller.ErrInvalid, "match.destination", "not a usable"},
			{matching(x, "fe80::1%eth0", "", 0), controller.ErrInvalid, "match.destination", "not a usable"},
			{matching(x, "", "quic", 0), controller.ErrInvalid, "match.protocol", `"quic"`},
			{matching(x, "", "2", 0), controller.ErrInvalid, "match.protocol", "IGMP"},
			{matching(x, "ff3e::1", "icmp", 0), controller.ErrInvalid, "match.protocol", "icmpv6"},
			{matching(x, "", "", 80), controller.ErrInvalid, "match.port", "needs the protocol"},
			{routed(x, controller.Route{Metric: "speed"}), controller.ErrInvalid, "route.metric", "hops weight distance"},
			{routed(x, controller.Route{Waypoints: []string{"s1", "Paris"}}), controller.ErrInvalid, "route.waypoints[1]", "Paris"},
			{routed(x, controller.Route{AvoidLinks: []string{"s0--s3"}}), controller.ErrInvalid, "route.avoid_links[0]", "no link joins"},
			{routed(x, controller.Route{Links: []string{"s0:1"}}), controller.ErrInvalid, "route.links[0]", "no link is known at"},
			{routed(x, controller.Route{Waypoints: []string{"s5", "s1", "s5"}}), controller.ErrInvalid, "route", "s5"},
		} {
			_, _, err := f.Controller.CreateFlows(t.Context(), []controller.FlowSpec{good, test.bad})
			wantRefusal(t, err, test.kind, "flows[1]."+test.path, test.text)
		}
		_, _, err := f.Controller.CreateFlows(t.Context(), make([]controller.FlowSpec, 5))
		wantRefusal(t, err, controller.ErrLimit, "flows", "limit of 4")
		_, _, err = f.Controller.CreateFlows(t.Context(), []controller.FlowSpec{good, x, spec("y", "h0", "h3")})
		wantRefusal(t, err, controller.ErrLimit, "flows[2]", "limit of 3")

		if _, total, _, _ := f.Controller.Flows(controller.FlowQuery{}); total != 1 || len(written(f, before)) > 0 {
			t.Errorf("%d flows, with %v written; want 1 and none", total, written(f, before))
		}
	})
}

func TestHostsGoByNameAddressOrLabel(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		hosts := f.Topology.Hosts
		flow := f.Create(spec("", " H0 ", strings.ToUpper(hosts[1].MAC), hosts[2].Addresses[0].Addr().String(),
			strings.ToUpper(f.Topology.Switches[3].Label), "s4", "h1"))
		if want := []string{"h1", "h2", "h3", "h4"}; flow.Source != "h0" || !slices.Equal(flow.Receivers, want) {
			t.Errorf("got %s to %v; want h0 to %v", flow.Source, flow.Receivers, want)
		}
	})
}

func TestAccentsMatchHoweverTheyAreEncoded(t *testing.T) {
	top, err := topology.Load("line:2")
	must(t, err)
	top.Hosts[0].Name, top.Switches[1].Label = "Z\u00fcrich", "Gene\u0300ve"
	flows, _, err := controller.PlanOffline(top, []controller.FlowSpec{spec("f", "ZU\u0308RICH", "gen\u00e8ve")}, planner.Options{})
	if must(t, err); flows[0].Source != top.Hosts[0].Name || flows[0].Receivers[0] != top.Hosts[1].Name {
		t.Errorf("got %+v; want it from the first host to the second", flows[0].FlowSpec)
	}
}

func TestRetriesDoNoHarmAndEditsAreCaught(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		c, ctx := f.Controller, t.Context()
		specs := []controller.FlowSpec{spec("", "h0", "h1"), spec("f", "h0", "h2")}
		first, created, err := c.CreateFlows(ctx, specs)
		must(t, err)
		again, createdAgain, err := c.CreateFlows(ctx, specs)
		must(t, err)
		if !created || createdAgain || again[0].Name != first[0].Name || *again[1].Match != *first[1].Match {
			t.Errorf("the retry gave %+v, created %v; want %+v", again, createdAgain, first)
		}

		old := first[1].Version
		for _, want := range []controller.Change{controller.Replaced, controller.Unchanged} {
			flow, change, err := c.ReplaceFlow(ctx, spec("f", "h4", "h5"), old)
			if must(t, err); change != want || flow.Version == old || *flow.Match != *first[1].Match {
				t.Errorf("got %s, %+v; want %s, with a new version and the same group", change, flow, want)
			}
			f.Expect(flow, "h5")
		}
		f.Expect(first[1]) // the old source has no flow now

		_, _, err = c.ReplaceFlow(ctx, spec("f", "h4", "h6"), old)
		wantRefusal(t, err, controller.ErrStale, "", "has changed")
		_, err = c.AddReceiver(ctx, "f", "h6", old)
		wantRefusal(t, err, controller.ErrStale, "", "has changed")
		wantRefusal(t, c.DeleteFlow(ctx, "f", old), controller.ErrStale, "", "has changed")
		_, _, err = c.ReplaceFlow(ctx, spec("gone", "h4", "h6"), old)
		wantRefusal(t, err, controller.ErrStale, "", "no longer exists")
		_, err = c.RemoveReceiver(ctx, "f", "h5", "")
		wantRefusal(t, err, controller.ErrConflict, "", "last receiver")
		wantRefusal(t, c.DeleteFlow(ctx, "gone", ""), controller.ErrNotFound, "", `"gone"`)
	})
}

func TestFlowsMaySwapMatchesInOneBatch(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		a, b := spec("a", "h0", "h1"), spec("b", "h0", "h2")
		f.Create(matching(a, "239.0.0.1", "", 0))
		f.Create(matching(b, "239.0.0.2", "", 0))
		flows, _, err := f.Controller.ReplaceFlows(t.Context(),
			[]controller.FlowSpec{matching(a, "239.0.0.2", "", 0), matching(b, "239.0.0.1", "", 0)})
		must(t, err)
		f.Expect(flows[0], "h1")
		f.Expect(flows[1], "h2")
	})
}

func TestMostSpecificFlowTakesAPacket(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		packet := f.Create(matching(spec("port", "h0", "h1"), "239.1.2.3", "UDP", 5004))
		f.Create(matching(spec("protocol", "h0", "h2"), "239.1.2.3", "17", 0))
		f.Create(matching(spec("address", "h0", "h3"), "::ffff:239.1.2.3", "", 0))
		f.Create(matching(spec("mac-port", "h0", "h4"), "01-00-5E-01-02-03", "udp", 5004))
		f.Create(matching(spec("mac", "h0", "h5"), "01:00:5e:01:02:03", "", 0))
		for i, name := range []string{"port", "protocol", "address", "mac-port", "mac"} {
			f.Expect(packet, fmt.Sprint("h", i+1))
			must(t, f.Controller.DeleteFlow(t.Context(), name, ""))
		}
		f.Expect(f.Create(matching(spec("six", "h0", "h6"), "FF3E::8000:1", "tcp", 80)), "h6")
	})
}

func TestFreeGroupsSkipThoseInUse(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		f.Create(matching(spec("one", "h5", "h1"), "239.192.0.1", "", 0))
		specs := []controller.FlowSpec{matching(spec("free", "h0", "h1"), "", "udp", 9), matching(spec("two", "h6", "h1"), "239.192.0.2", "", 0)}
		before := writes(f)
		planned, changes, err := f.Controller.DryRun(t.Context(), specs, false)
		must(t, err)
		if planned[0].Status.State != controller.FlowPlanned || changes[0] != controller.Created || len(written(f, before)) > 0 {
			t.Errorf("the dry run gave %+v and %v, and wrote %v", planned[0], changes, written(f, before))
		}
		flows, _, err := f.Controller.CreateFlows(t.Context(), specs)
		must(t, err)
		if want := (controller.Match{Destination: "239.192.0.3", Protocol: "udp", Port: 9}); *flows[0].Match != want || *planned[0].Match != want {
			t.Errorf("matches %+v and, in the dry run, %+v; want %+v", flows[0].Match, planned[0].Match, want)
		}
	})
}

func TestExplicitRoutes(t *testing.T) {
	top, err := topology.Load("ring:6")
	must(t, err)
	s := func(i int) string { return top.Switches[i].Name }
	for name, route := range map[string]controller.Route{
		"waypoint": {Waypoints: []string{strings.ToUpper(s(3))}},
		"switch":   {AvoidSwitches: []string{s(1)}},
		"link":     {AvoidLinks: []string{s(2) + "--" + s(1)}},
		"port":     {AvoidLinks: []string{top.Links[0].A.String()}},
		"ports":    {AvoidLinks: []string{top.Links[0].A.String() + "--" + top.Links[0].B.String()}},
		"tree":     {Links: []string{s(0) + "--" + s(5), s(5) + "--" + s(4), s(3) + " -- " + s(4), s(3) + "--" + s(2)}},
	} {
		flows, _, err := controller.PlanOffline(top, []controller.FlowSpec{routed(spec("f", s(0), s(2)), route)}, planner.Options{})
		if must(t, err); flows[0].Status.Transmissions != 4 || len(flows[0].Status.Tree) != 5 {
			t.Errorf("%s: got %+v; want the long way round, of 4 links", name, flows[0].Status)
		}
	}
}

func TestPaging(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		var specs []controller.FlowSpec
		var want, got []string
		for i := range 100 {
			specs = append(specs, spec(fmt.Sprintf("F%03d", i), "h0", fmt.Sprint("h", 1+i%2)))
			if i%2 == 1 {
				want = append(want, specs[i].Name)
			}
		}
		_, _, err := f.Controller.CreateFlows(t.Context(), specs)
		must(t, err)

		query := controller.FlowQuery{Limit: 10, Host: "h2", State: controller.FlowInstalled, Automatic: new(false)}
		for pages := 1; ; pages++ {
			page, total, more, err := f.Controller.Flows(query)
			if must(t, err); total != 50 || len(page) != 10 || more != (pages < 5) {
				t.Fatalf("page %d has %d of %d, more %v", pages, len(page), total, more)
			}
			for _, flow := range page {
				got, query.After = append(got, flow.Name), flow.Name
			}
			if !more {
				break
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %v\nwant %v", got, want)
		}
	})
}

func TestEvents(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "triangle", declaredOnly, noFastReroute)
		h, events := hostNames(f), f.Controller.Events(t.Context())
		flow := f.Create(spec("f", h[0], h[1]))
		must(t, f.Fabric.SetLink(firstLink(t, flow), false))
		f.SettleAt(2)
		must(t, f.Controller.DeleteFlow(t.Context(), "f", ""))
		must(t, f.Stop())

		var got []string
		for event := range events {
			got = append(got, event.Kind+" "+event.State)
		}
		want := []string{"flow pending", "flow installed", "link down", "flow pending", "flow installed", "flow removed"}
		if !slices.Equal(got, want) {
			t.Errorf("got %q\nwant %q", got, want)
		}
	})
}
