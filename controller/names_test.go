package controller_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

func TestLeavingNeedsAKnownHost(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		c, ctx := f.Controller, t.Context()
		register(t, f, "s7", topology.Port{Switch: "s3", Number: 9})
		f.Create(spec("f", "h0", "h3", "h6", "h7", "s7"))
		must(t, c.DeleteHost(ctx, "s7"))

		_, err := c.RemoveReceiver(ctx, "f", "Denvr", "")
		wantRefusal(t, err, controller.ErrInvalid, "", `no host is known as "Denvr"; did you mean "Denver"?`)
		_, err = c.RemoveReceiver(ctx, "f", "h6,h7", "")
		wantRefusal(t, err, controller.ErrInvalid, "", "no host is known")
		// Leaving twice is no error, and the host that is gone does not take h7 with it.
		for _, host := range []string{"Denver", "Denver", "s7"} {
			_, err = c.RemoveReceiver(ctx, "f", host, "")
			must(t, err)
		}
		if got := f.Flow("f").Receivers; !slices.Equal(got, []string{"h3", "h7"}) {
			t.Errorf("receivers %v; want h3 and h7", got)
		}
	})
}

func load(t *testing.T, spec string) *topology.Topology {
	t.Helper()
	top, err := topology.Load(spec)
	must(t, err)
	return top
}

func TestMisspeltNamesGetASuggestion(t *testing.T) {
	via := spec("f", "h0", "h3")
	via.Route = &controller.Route{Waypoints: []string{"Huston"}}
	for want, flow := range map[string]controller.FlowSpec{
		`no host is known as "Seatle"; did you mean "Seattle"?`:   spec("f", "h0", "Seatle"),
		`no switch is known as "Huston"; did you mean "Houston"?`: via,
		`no host is known as "h99"`:                               spec("f", "h0", "h99"),
	} {
		if _, _, err := controller.PlanOffline(load(t, "abilene"), []controller.FlowSpec{flow}, planner.Options{}); err == nil || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("got %v; want %s", err, want)
		}
	}
}

func TestHostThatHidesALabelGetsAWarning(t *testing.T) {
	bubble(t, func(t *testing.T) {
		log := &logBook{}
		f := fabrictest.Start(t, "abilene", declaredOnly, log.use, func(config *controller.Config) {
			config.Hosts = append(config.Hosts, controller.HostSpec{Name: "denver", Switch: "s0", Port: 8})
		})
		log.want(t, 1, `also names switch \"s6\"`)
		if host := register(t, f, "Seattle", topology.Port{Switch: "s0", Number: 9}); !strings.Contains(host.Warning, `also names switch "s3"`) {
			t.Errorf("the warning is %q", host.Warning)
		}
		log.want(t, 2, "also names switch")
		if host, _ := f.Controller.Host("h3"); host.Warning != "" {
			t.Errorf("h3 has the warning %q", host.Warning)
		}
	})
}

func TestHintsAreMatchedByNameOrLabel(t *testing.T) {
	hints := func(a, b, c string) *topology.Topology {
		return &topology.Topology{
			Switches: []topology.Switch{{Name: "x", Label: a, Position: &topology.Position{Latitude: 47}}, {Name: "y", Label: b}, {Name: "z", Label: c}},
			Links:    []topology.Link{{A: topology.Port{Switch: "x", Number: 2}, B: topology.Port{Switch: "y", Number: 2}, Weight: 7, Capacity: 100}},
		}
	}
	bubble(t, func(t *testing.T) {
		log := &logBook{}
		f := fabrictest.New(t, "line:3")
		s := f.Topology.Switches
		f.Config.Hints = hints("a", "b", "c")
		if got := f.Config.Warnings(); len(got) != 1 || !strings.Contains(got[0], "the topology is ignored") {
			t.Errorf("warnings %q; want one that it is ignored", got)
		}

		f.Config.Hints = hints(strings.ToUpper(s[0].Name), s[1].Name, "elsewhere")
		log.use(&f.Config)
		f.Restart()
		f.SettleAt(2)
		if got := f.Controller.Topology(); got.Switches[0].Position == nil || got.Links[0].Weight != 7 || got.Links[0].Capacity != 100 || got.Links[1].Weight != 0 {
			t.Errorf("got %+v; want the first switch's position and the first link's weight", got)
		}
		log.want(t, 1, `does not describe these configured switches: \"`+s[2].Name)
		log.want(t, 1, `are not configured, and are ignored: \"z`)
	})
}

func TestValidateAndPlanOfflineAgree(t *testing.T) {
	named := func(a, b string) func(*topology.Topology) {
		return func(top *topology.Topology) { top.Hosts[0].Name, top.Hosts[1].Name = a, b }
	}
	for name, test := range map[string]struct {
		change func(*topology.Topology)
		valid  bool
	}{
		"accents":     {named("caf\u00e9", "cafe\u0301"), false},
		"dotless i":   {named("kır", "kir"), true},
		"dots":        {named("..", "b"), false},
		"foreign MAC": {named("02:99:00:00:00:01", "b"), false},
		"own MAC":     {func(top *topology.Topology) { top.Hosts[0].Name = top.Hosts[0].MAC }, true},
		"addresses": {func(top *topology.Topology) {
			for _, address := range manySources(300)[1:] {
				top.Hosts[0].Addresses = append(top.Hosts[0].Addresses, netip.MustParsePrefix(address+"/8"))
			}
		}, false},
	} {
		top := load(t, "ring:3")
		test.change(top)
		_, _, planned := controller.PlanOffline(top, nil, planner.Options{})
		if valid := top.Validate(); (valid == nil) != test.valid || (planned == nil) != test.valid {
			t.Errorf("%s: Validate says %v, and PlanOffline %v; want valid = %v", name, valid, planned, test.valid)
		}
	}
}
