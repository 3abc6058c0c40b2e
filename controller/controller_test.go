package controller_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/topology"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// bubble runs a test on a fake clock.
func bubble(t *testing.T, test func(*testing.T)) {
	t.Parallel()
	testenv.Bubble(t, test)
}

func declaredOnly(config *controller.Config) { config.DeclaredOnly = true }

func spec(name, source string, receivers ...string) controller.FlowSpec {
	return controller.FlowSpec{Name: name, Source: source, Receivers: receivers}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantRefusal checks an error's kind, path and a part of its message.
func wantRefusal(t *testing.T, err, kind error, path, text string) {
	t.Helper()
	e, ok := errors.AsType[*controller.Error](err)
	if !ok || !errors.Is(err, kind) || e.Path != path || !strings.Contains(e.Message, text) {
		t.Errorf("got error %#v; want %q at %q, saying %q", err, kind, path, text)
	}
}

// writes returns how many updates each switch has made.
func writes(f *fabrictest.Fabric) map[string]int {
	counts := map[string]int{}
	for _, sw := range f.Topology.Switches {
		counts[sw.Name] = f.Fabric.Switch(sw.Name).Writes()
	}
	return counts
}

// written returns the switches that have been written since before.
func written(f *fabrictest.Fabric, before map[string]int) []string {
	now := writes(f)
	maps.DeleteFunc(now, func(name string, count int) bool { return count == before[name] })
	return slices.Sorted(maps.Keys(now))
}

func linkName(l topology.Link) string {
	return fmt.Sprint(min(l.A.String(), l.B.String()), "--", max(l.A.String(), l.B.String()))
}

func TestDiscoversExactlyTheLinks(t *testing.T) {
	for _, name := range []string{"abilene", "europe", "fat-tree:4", "line:1"} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				f := fabrictest.Start(t, name)
				time.Sleep(10 * time.Second)
				var got, want []string
				for _, l := range f.Controller.Topology().Links {
					got = append(got, fmt.Sprint(linkName(l.Link), l.Weight, l.State))
				}
				for _, l := range f.Topology.Links {
					want = append(want, fmt.Sprint(linkName(l), l.Weight, controller.LinkUp))
				}
				slices.Sort(got)
				slices.Sort(want)
				if !slices.Equal(got, want) {
					t.Errorf("found %v\nwant %v", got, want)
				}
				if status := f.Controller.Status(); status.LinkFailures+status.EntriesRepaired != 0 || !status.Ready {
					t.Errorf("status %+v; want ready, with no failure or repair", status)
				}
			})
		})
	}
}

func TestOnlyTheIngressHoldsAFlow(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly)
		c, ctx, before := f.Controller, t.Context(), writes(f)

		flow := f.Create(spec("video", "h0", "h3", "h7"))
		if flow.Status.State != controller.FlowInstalled || flow.Match.Destination != "239.192.0.1" {
			t.Errorf("got %+v matching %+v; want it installed on the first free group", flow.Status, flow.Match)
		}
		f.Expect(flow, "h3", "h7")

		flow, err := c.AddReceiver(ctx, "video", "h9", "")
		must(t, err)
		f.Expect(flow, "h3", "h7", "h9")
		flow, err = c.RemoveReceiver(ctx, "VIDEO", "H3", flow.Version)
		must(t, err)
		f.Expect(flow, "h7", "h9")
		if traffic := f.Flow("video").Status.Traffic; traffic == nil || traffic.Packets != 3 {
			t.Errorf("traffic %+v; want 3 packets, across the changes", traffic)
		}

		must(t, c.DeleteFlow(ctx, "video", ""))
		f.Expect(flow)
		if got := written(f, before); !slices.Equal(got, []string{"s0"}) {
			t.Errorf("switches %v were written; want s0 alone", got)
		}
	})
}
