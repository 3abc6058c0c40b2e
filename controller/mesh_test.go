package controller_test

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/topology"
)

func hostRange(from, to int) (names []string) {
	for i := from; i <= to; i++ {
		names = append(names, fmt.Sprint("h", i))
	}
	return names
}

// relayOf returns a switch that passes a flow on from one tunnel to another.
func relayOf(t *testing.T, flow controller.Flow) (sw, host string) {
	t.Helper()
	for _, b := range flow.Status.Tree {
		if b.To != nil && b.From.Switch != flow.Status.Ingress.Switch {
			return b.From.Switch, "h" + b.From.Switch[1:]
		}
	}
	t.Fatalf("flow %s has no relay: %+v", flow.Name, flow.Status)
	return "", ""
}

func allBut(names []string, unwanted string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == unwanted })
}

// expectAt checks that a packet reaches these hosts once each, and at most once the one that may be gone.
func (u *underlay) expectAt(flow controller.Flow, hosts []string, perhaps string) {
	u.t.Helper()
	got, err := u.Send(flow, 1)
	must(u.t, err)
	want := map[topology.Port]int{}
	for _, host := range hosts {
		want[u.Port(host)] = 1
	}
	if got.Intact[u.Port(perhaps)] == 1 {
		want[u.Port(perhaps)] = 1
	}
	if !maps.Equal(got.Intact, want) {
		u.t.Fatalf("the packet reached %v, want %v", got.Intact, want)
	}
}

func TestNodesJoinAndLeaveWithoutLoss(t *testing.T) {
	bubble(t, func(t *testing.T) {
		u := newUnderlay(t, 10)
		u.SettleAt(0)
		u.join(0, 1, 2, 3, 4, 5, 6, 7, 8)
		u.SettleAt(36)
		if s := u.Controller.Status(); s.Protection[controller.Protected] != 36 || s.LinksTooSmall != 0 || s.Switches != 9 {
			t.Errorf("the status is %+v, want 9 switches and 36 protected links", s)
		}
		receivers := hostRange(1, 8)
		flow := u.Create(spec("tv", "h0", receivers...))
		relay, its := relayOf(t, flow)

		changed := make(chan struct{})
		go func() {
			defer close(changed)
			u.join(9)
			if err := u.Controller.DeleteSwitch(t.Context(), relay); err != nil {
				t.Error(err)
			}
		}()
		for range 200 {
			u.expectAt(flow, allBut(receivers, its), its)
			time.Sleep(20 * time.Millisecond)
		}
		<-changed
		u.SettleAt(36)
		u.Expect(flow, allBut(receivers, its)...)
		top := u.Controller.Topology()
		if s := u.Controller.Status(); len(top.Switches) != 9 || len(top.Links) != 36 || len(top.Hosts) != 9 || s.LinkFailures+s.DetoursTaken != 0 {
			t.Errorf("there are %d switches, %d links and %d hosts, and the status is %+v", len(top.Switches), len(top.Links), len(top.Hosts), s)
		}

		// A restart finds the same switches and port numbers, and so writes nothing.
		before := writes(u.Fabric)
		u.Restart()
		u.SettleAt(36)
		if rewritten, now := written(u.Fabric, before), u.Controller.Topology(); len(rewritten) > 0 || !reflect.DeepEqual(linkNames(now), linkNames(top)) {
			t.Errorf("a restart wrote to %v, and has the links %v, want %v", rewritten, linkNames(now), linkNames(top))
		}

		u.join(int(relay[1] - '0'))
		u.SettleAt(45)
		u.Expect(flow, receivers...)
	})
}

func linkNames(t controller.Topology) (names []string) {
	for _, l := range t.Links {
		names = append(names, fmt.Sprint(linkName(l.Link), l.Tunnel))
	}
	slices.Sort(names)
	return names
}

func TestDeadRelayCostsLessThanASecond(t *testing.T) {
	bubble(t, func(t *testing.T) {
		// 13 switches have too many tunnels for each to be tested in every round.
		u := newUnderlay(t, 13)
		u.join(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12)
		u.SettleAt(78)
		receivers := hostRange(1, 12)
		flow := u.Create(spec("tv", "h0", receivers...))
		relay, its := relayOf(t, flow)
		u.kill(relay)
		time.Sleep(600 * time.Millisecond)
		u.Expect(flow, allBut(receivers, its)...)

		must(t, u.Controller.DeleteSwitch(t.Context(), relay))
		u.SettleAt(66)
		if s := u.Controller.Status(); s.Switches != 12 || s.Links[controller.LinkDown] != 0 || s.LinkFailures != 12 {
			t.Errorf("the status is %+v, want 12 switches, no link down, and 12 failures", s)
		}
	})
}

func TestRemovalOutlivesARestart(t *testing.T) {
	bubble(t, func(t *testing.T) {
		u := newUnderlay(t, 9)
		u.join(0, 1, 2, 3, 4, 5, 6, 7, 8)
		u.SettleAt(36)
		receivers := hostRange(1, 8)
		flow := u.Create(spec("tv", "h0", receivers...))
		relay, its := relayOf(t, flow)
		impatient, cancel := context.WithCancel(t.Context())
		cancel()
		must(t, u.Controller.DeleteSwitch(impatient, relay))
		u.Restart()
		if sw, err := u.Controller.Switch(t.Context(), relay); sw.Problem != "it is being removed" {
			t.Errorf("after the restart, the switch is %+v, %v", sw, err)
		}
		for range 100 {
			u.expectAt(flow, allBut(receivers, its), its)
			time.Sleep(20 * time.Millisecond)
		}
		u.SettleAt(28)
		u.Restart()
		if s := u.Controller.Status(); s.Switches != 8 {
			t.Errorf("the store has %d switches, want 8", s.Switches)
		}
	})
}

func TestTwoDeadNodesHoldUpNoNewLinkIDs(t *testing.T) {
	bubble(t, func(t *testing.T) {
		u := newUnderlay(t, 3)
		u.join(0, 1, 2)
		u.SettleAt(3)
		u.Create(spec("tv", "h0", "h1"))
		u.kill("s1")
		u.kill("s2")
		// Hosts on so many ports take the last private bits.
		for port := uint32(200); port < 460; port++ {
			impatient, cancel := context.WithCancel(t.Context())
			cancel()
			_, _, err := u.Controller.PutHost(impatient, controller.HostSpec{Name: fmt.Sprint("on", port), Switch: "s0", Port: port})
			must(t, err)
		}
		time.Sleep(20 * time.Second)
		if _, ids := u.Controller.Model(); ids.Outgrown() || len(u.Controller.Tables()) != 8 {
			t.Errorf("the switches hold %d tables, and the links are %v", len(u.Controller.Tables()), u.Controller.Status().Links)
		}
	})
}

func TestSwitchThatIsLeftOutCanBeDeleted(t *testing.T) {
	bubble(t, func(t *testing.T) {
		u := newUnderlay(t, 1)
		u.join(0)
		u.Config.Switches = []controller.SwitchConfig{{Name: "s0", Driver: u.Fabric.Fabric.Driver("s0")}}
		u.Restart()
		must(t, u.Controller.DeleteSwitch(t.Context(), "s0"))
		wantRefusal(t, u.Controller.DeleteSwitch(t.Context(), "s0"), controller.ErrConflict, "", "in the configuration")
		u.Config.Switches = nil
		if u.Restart(); u.Controller.Status().Switches != 0 {
			t.Error("the stored switch has come back")
		}
	})
}

func TestTunnelsAreHeldToTheirSwitchesMTU(t *testing.T) {
	bubble(t, func(t *testing.T) {
		u := newUnderlay(t, 3)
		for _, at := range []topology.Port{{Switch: "s0", Number: 102}, {Switch: "s0", Number: 103}} {
			must(t, u.Fabric.Fabric.SetMTU(at, 1450-int(at.Number-102)))
		}
		u.join(0, 1, 2)
		u.SettleAt(3)
		time.Sleep(2 * time.Second)
		for _, l := range u.Controller.Topology().Links {
			want := ""
			if l.A.Switch == "s0" && l.B.Switch == "s2" {
				want = "it drops full-size frames that are on a detour: the MTU of the path beneath it is below 1500"
			}
			if l.Problem != want {
				t.Errorf("link %s has the problem %q, want %q", linkName(l.Link), l.Problem, want)
			}
		}
	})
}

func TestTunnelThatNeverWorksIsShownDown(t *testing.T) {
	bubble(t, func(t *testing.T) {
		u := newUnderlay(t, 2)
		u.kill("s1")
		u.join(0, 1)
		u.SettleAt(0)
		if links := u.Controller.Topology().Links; len(links) != 1 || !links[0].Tunnel || links[0].State != controller.LinkDown {
			t.Errorf("the links are %+v, want one tunnel that is down", links)
		}

		// Its machine comes back with another address.
		_, change, err := u.Controller.PutSwitch(t.Context(), controller.SwitchSpec{Name: "S1", TunnelAddress: "192.0.2.99"})
		if must(t, err); change != controller.Replaced {
			t.Errorf("the change is %q", change)
		}
		u.dead.Clear()
		u.SettleAt(1)
	})
}

func TestSwitchRefusals(t *testing.T) {
	bubble(t, func(t *testing.T) {
		u := newUnderlay(t, 3)
		u.Config.Switches = []controller.SwitchConfig{{Name: "s2", Driver: u.Fabric.Fabric.Driver("s2")}}
		u.Restart()
		u.join(0)
		u.SettleAt(0)
		c, ctx := u.Controller, t.Context()
		for _, test := range []struct {
			name, address string
			kind          error
			path, text    string
		}{
			{"", "", controller.ErrInvalid, "name", ""},
			{"s2", "", controller.ErrConflict, "name", "the configuration already has"},
			{"s1", "node1", controller.ErrInvalid, "tunnel_address", "is not an IP address"},
			{"s1", "127.0.0.1", controller.ErrInvalid, "tunnel_address", "other machines can reach"},
			{"s1", "239.0.0.1", controller.ErrInvalid, "tunnel_address", "other machines can reach"},
			{"s1", "::ffff:" + nodeAddress(0), controller.ErrConflict, "tunnel_address", "switch s0 already has"},
			{"s1", "2001:db8::1", controller.ErrConflict, "tunnel_address", "one version of IP"},
			{"s0", nodeAddress(1), controller.ErrConflict, "name", "give this one another name"},
			{"s0", "", controller.ErrConflict, "name", "delete that first"},
		} {
			_, _, err := c.PutSwitch(ctx, controller.SwitchSpec{Name: test.name, TunnelAddress: test.address})
			wantRefusal(t, err, test.kind, test.path, test.text)
		}
		if _, change, err := c.PutSwitch(ctx, controller.SwitchSpec{Name: "S0", TunnelAddress: " " + nodeAddress(0)}); change != controller.Unchanged {
			t.Errorf("the same switch again is %q: %v", change, err)
		}
		wantRefusal(t, c.DeleteSwitch(ctx, "s2"), controller.ErrConflict, "", "can only be removed there")
		wantRefusal(t, c.DeleteSwitch(ctx, "s1"), controller.ErrNotFound, "", "no switch is named")
		_, _, err := c.PutHost(ctx, controller.HostSpec{Name: "h", Switch: "s0", Port: 65064})
		wantRefusal(t, err, controller.ErrInvalid, "port", "kept for a tunnel")
		if n := c.Status().Switches; n != 2 {
			t.Errorf("the refusals have left %d switches, want 2", n)
		}

		u.Config.Switches[0].TunnelAddress = netip.MustParseAddr("192.0.2.3")
		_, err = controller.New(ctx, u.Config)
		wantRefusal(t, err, controller.ErrInvalid, "switches[0].tunnel_address", "makes no tunnels")
	})
}

func TestSixtyFifthNodeIsRefused(t *testing.T) {
	t.Parallel()
	c, err := controller.New(t.Context(), controller.Config{NewDriver: func(controller.SwitchSpec) (controller.Driver, error) { return tunnelDriver{}, nil }})
	must(t, err)
	for i := range 65 {
		_, _, err = c.PutSwitch(t.Context(), controller.SwitchSpec{Name: fmt.Sprint("s", i), TunnelAddress: nodeAddress(i)})
	}
	if wantRefusal(t, err, controller.ErrLimit, "tunnel_address", "limit of 64"); len(c.Topology().Links) != 64*63/2 {
		t.Errorf("64 switches have %d links", len(c.Topology().Links))
	}
}

func TestCabledSwitchComesAndGoes(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.New(t, "ring:4")
		f.Config.Switches, f.Config.Hosts, f.Config.Hints = f.Config.Switches[:3], f.Config.Hosts[:3], nil
		f.Config.NewDriver = func(spec controller.SwitchSpec) (controller.Driver, error) { return f.Fabric.Driver(spec.Name), nil }
		f.Restart()
		f.SettleAt(2)
		_, _, err := f.Controller.PutSwitch(t.Context(), controller.SwitchSpec{Name: "s3"})
		must(t, err)
		f.SettleAt(4)
		byWaypoint, avoiding := spec("by", "h0", "h2"), spec("avoiding", "h0", "h2")
		byWaypoint.Route, avoiding.Route = &controller.Route{Waypoints: []string{"s3"}}, &controller.Route{AvoidSwitches: []string{"s3"}}
		f.Expect(f.Create(byWaypoint), "h2")
		f.Create(avoiding)

		must(t, f.Controller.DeleteSwitch(t.Context(), "s3"))
		_, err = f.Controller.AddReceiver(t.Context(), "avoiding", "h1", "")
		must(t, err)
		f.SettleAt(2)
		f.Expect(f.Flow("avoiding"), "h1", "h2")
		if f.Expect(f.Flow("by")); f.Flow("by").Status.State == controller.FlowInstalled {
			t.Error("the flow by the switch that has gone is said to be installed")
		}

		_, _, err = f.Controller.PutSwitch(t.Context(), controller.SwitchSpec{Name: "s3"})
		must(t, err)
		f.SettleAt(4)
		f.Expect(f.Flow("by"), "h2")
	})
}

// A switch that is leaving stops flooding to its hosts. If the controller then took that over,
// they would get a second time the floods whose copies were still on their way to it.
func TestFloodsAreNotRelayedToLeavingSwitch(t *testing.T) {
	bubble(t, func(t *testing.T) {
		u := newUnderlay(t, 3)
		for i := range u.Topology.Hosts {
			u.Topology.Hosts[i].Addresses = []netip.Prefix{
				netip.MustParsePrefix(fmt.Sprintf("10.0.0.%d/24", i+1)), netip.MustParsePrefix(fmt.Sprintf("fd00::%d/64", i+1)),
			}
		}
		u.join(0, 1, 2)
		u.SettleAt(3)
		l := lanOf(t, u.Fabric)
		l.expect(l.h[0], l.broadcast(l.h[0]), l.others(l.h[0])...)

		left := make(chan error)
		go func() { left <- u.Controller.DeleteSwitch(t.Context(), "s2") }()
		time.Sleep(100 * time.Millisecond)
		heard := l.send(l.h[0], l.broadcast(l.h[0]))
		if stays, leaves := len(heard[u.Port("h1")]), len(heard[u.Port("h2")]); stays != 1 || leaves != 0 {
			t.Errorf("h1 heard a broadcast %d times and h2 %d, want 1 and 0", stays, leaves)
		}
		must(t, <-left)
	})
}
