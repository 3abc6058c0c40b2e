package controller_test

import (
	"errors"
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/cli/demo/testbed"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/topology"
)

// speak sends a frame from a MAC address at a port, and waits for the effect.
func speak(t *testing.T, f *fabrictest.Fabric, mac string, port topology.Port) {
	t.Helper()
	frame, err := testbed.Frame(controller.Host{HostSpec: controller.HostSpec{MAC: mac}}, controller.Match{Destination: "192.0.2.9"}, nil)
	must(t, err)
	f.Fabric.Send(port, frame)
	time.Sleep(10 * time.Millisecond)
	f.SettleAt(-1)
}

func expectAt(t *testing.T, f *fabrictest.Fabric, flow controller.Flow, ports ...topology.Port) {
	t.Helper()
	want := map[topology.Port]int{}
	for _, port := range ports {
		want[port] = 1
	}
	got, err := f.Send(flow, 1)
	if must(t, err); !maps.Equal(got.Intact, want) {
		t.Errorf("flow %s reached %v; want %v", flow.Name, got.Intact, want)
	}
}

func TestFlowsFollowTheirHosts(t *testing.T) {
	bubble(t, func(t *testing.T) {
		const mac = "02:aa:00:00:00:01"
		f := fabrictest.Start(t, "abilene", declaredOnly)
		c, ctx := f.Controller, t.Context()
		here, there := topology.Port{Switch: "s3", Number: 9}, topology.Port{Switch: "s8", Number: 7}

		speak(t, f, mac, here)
		to, from := f.Create(spec("to", "h0", mac)), f.Create(spec("from", mac, "h0"))
		expectAt(t, f, to, here)

		speak(t, f, mac, there)
		expectAt(t, f, to, there)
		f.Expect(from, "h0")
		if got := f.Fabric.Switch("s3").Entries().Flows; got != 0 {
			t.Errorf("the old ingress holds %d flows; want none", got)
		}

		// Naming a learned host keeps its place and its flows.
		host, change, err := c.PutHost(ctx, controller.HostSpec{Name: "Laptop", MAC: mac})
		if must(t, err); change != controller.Created || !host.Ready || host.Switch != "s8" || len(c.Hosts()) != 12 {
			t.Errorf("got %s, %+v, and %d hosts; want it created on s8, and 12", change, host, len(c.Hosts()))
		}
		f.SettleAt(14)
		expectAt(t, f, to, there)

		must(t, c.DeleteHost(ctx, "laptop"))
		f.SettleAt(14)
		expectAt(t, f, to)
		wantState(t, f, "to", controller.FlowPartial, "")
		wantState(t, f, "from", controller.FlowPending, "no longer known")
		_, err = c.AddReceiver(ctx, "to", "h5", "")
		must(t, err)

		speak(t, f, mac, here)
		expectAt(t, f, to, here, f.Port("h5"))
		f.Expect(from, "h0")
	})
}

func TestSilentHostIsServedOnceItSpeaks(t *testing.T) {
	bubble(t, func(t *testing.T) {
		const mac = "02:aa:00:00:00:01"
		f := fabrictest.Start(t, "abilene", declaredOnly, func(config *controller.Config) {
			config.Hosts = append(config.Hosts, controller.HostSpec{Name: "quiet", MAC: mac})
		})
		flow := f.Create(spec("f", "h0", "quiet"))
		wantState(t, f, "f", controller.FlowPartial, "")
		// It shares a port that is already open.
		speak(t, f, mac, f.Port("h4"))
		f.Expect(flow, "h4")
		wantState(t, f, "f", controller.FlowInstalled, "")
	})
}

func TestHostDeclaredByItsPlaceTakesOverTheLearnedOne(t *testing.T) {
	for _, deleted := range []bool{false, true} {
		t.Run(fmt.Sprint("deleted ", deleted), func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				const mac = "02:aa:00:00:00:02"
				f := fabrictest.Start(t, "abilene", declaredOnly)
				c, ctx := f.Controller, t.Context()
				here, there := topology.Port{Switch: "s3", Number: 9}, topology.Port{Switch: "s8", Number: 7}
				speak(t, f, mac, here)
				flow := f.Create(spec("f", "h0", mac))
				register(t, f, "desk", here)
				if deleted {
					must(t, c.DeleteHost(ctx, mac))
					f.SettleAt(14)
				}

				speak(t, f, mac, here)
				expectAt(t, f, flow, here)
				if host, _ := c.Host(mac); host.Name != "desk" || len(c.Hosts()) != 12 {
					t.Errorf("the address belongs to %q, one of %d hosts; want desk, and 12", host.Name, len(c.Hosts()))
				}

				// The flow goes with the address when that is declared elsewhere.
				_, _, err := c.PutHost(ctx, controller.HostSpec{Name: "laptop", MAC: mac, Switch: there.Switch, Port: there.Number})
				must(t, err)
				f.SettleAt(14)
				expectAt(t, f, flow, there)
			})
		})
	}
}

func TestEditKeepsTheNameOfAHostThatIsGone(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		// Without the host, its name would stand for the one host of switch s4.
		register(t, f, "s4", topology.Port{Switch: "s3", Number: 9})
		f.Create(spec("f", "h0", "s4"))
		must(t, f.Controller.DeleteHost(t.Context(), "s4"))
		flow, err := f.Controller.AddReceiver(t.Context(), "f", "h5", "")
		must(t, err)
		f.Expect(flow, "h5")
	})
}

func TestBadHosts(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		h0, link := controller.HostsOf(f.Topology)[0], f.Topology.Links[0].A
		for _, test := range []struct {
			spec       controller.HostSpec
			kind       error
			path, text string
		}{
			{controller.HostSpec{MAC: "02:00:00:aa:00:01"}, controller.ErrInvalid, "name", "needed"},
			{controller.HostSpec{Name: "a\nb", MAC: "02:00:00:aa:00:01"}, controller.ErrInvalid, "name", "printed"},
			{controller.HostSpec{Name: "x"}, controller.ErrInvalid, "", "needs a MAC address, or a switch"},
			{controller.HostSpec{Name: "x", MAC: "01:00:5e:00:00:01"}, controller.ErrInvalid, "mac", "unicast"},
			{controller.HostSpec{Name: "x", Switch: "s0"}, controller.ErrInvalid, "port", "from 1"},
			{controller.HostSpec{Name: "x", Switch: "s0", Port: 510}, controller.ErrInvalid, "port", "1 to 509"},
			{controller.HostSpec{Name: "x", Switch: "s99", Port: 1}, controller.ErrInvalid, "switch", "s99"},
			{controller.HostSpec{Name: "x", Switch: "s0", Port: 9, Addresses: []string{"10.9.9.9/8", "239.1.1.1"}}, controller.ErrInvalid, "addresses[1]", "unicast"},
			{controller.HostSpec{Name: "H0", Switch: "s0", Port: 9}, controller.ErrConflict, "name", "configuration"},
			{controller.HostSpec{Name: "x", MAC: h0.MAC}, controller.ErrConflict, "mac", `"h0"`},
			{controller.HostSpec{Name: "x", Switch: "s0", Port: 9, Addresses: h0.Addresses}, controller.ErrConflict, "addresses[0]", `"h0"`},
			{controller.HostSpec{Name: "x", Switch: link.Switch, Port: link.Number}, controller.ErrConflict, "port", "is a link"},
		} {
			_, _, err := f.Controller.PutHost(t.Context(), test.spec)
			wantRefusal(t, err, test.kind, test.path, test.text)
		}
		wantRefusal(t, f.Controller.DeleteHost(t.Context(), "h0"), controller.ErrConflict, "", "configuration")
		wantRefusal(t, f.Controller.DeleteHost(t.Context(), "x"), controller.ErrNotFound, "", `"x"`)
	})
}

func TestLinkThatComesUpWhileAHostIsStoredIsNotRemoved(t *testing.T) {
	for _, fails := range []bool{false, true} {
		t.Run(fmt.Sprint("the store fails ", fails), func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				store := &laggingStore{}
				f := fabrictest.Start(t, "abilene", declaredOnly, func(config *controller.Config) { config.Store = store })
				link := f.Topology.Links[0].A
				must(t, f.Fabric.SetLink(link, false))
				time.Sleep(2 * time.Second)

				events := f.Controller.Events(t.Context())
				must(t, f.Fabric.SetLink(link, true))
				if store.lagOnce.Store(int64(5 * time.Second)); fails {
					store.fail(errors.New("disk full"))
				}
				_, _, err := f.Controller.PutHost(t.Context(), controller.HostSpec{Name: "x", Switch: link.Switch, Port: link.Number})
				if (err != nil) != fails {
					t.Fatalf("got error %v", err)
				}
				for len(events) > 0 {
					if e := <-events; e.Kind == "link" && e.State != "removed" {
						t.Errorf("the link became %s on a port that was being given to a host", e.State)
					}
				}
				store.fail(nil)
				f.SettleAt(map[bool]int{false: 13, true: 14}[fails])
			})
		})
	}
}
