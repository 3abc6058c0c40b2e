package demo

import (
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// withFlow runs a test, on a fake clock, on a fabric that has the flow tv from h0 to h1.
func withFlow(t *testing.T, spec string, test func(*testing.T, *Fabric)) {
	testenv.Bubble(t, func(t *testing.T) {
		top, err := topology.Load(spec)
		if err != nil {
			t.Fatal(err)
		}
		f, err := Start(t.Context(), top, planner.Options{})
		if err != nil {
			t.Fatal(err)
		}
		defer f.Close()
		if _, _, err := f.Controller().ReplaceFlow(t.Context(), controller.FlowSpec{Name: "tv", Source: "h0", Receivers: []string{"h1"}}, ""); err != nil {
			t.Fatal(err)
		}
		test(t, f)
	})
}

func TestShowReroute(t *testing.T) {
	withFlow(t, "ring:4", func(t *testing.T, f *Fabric) {
		o, err := f.ShowReroute(t.Context(), "tv", 2)
		if err != nil || o == nil || o.Check() != nil {
			t.Fatalf("got %+v, %v", o, err)
		}
		if paused := o.Paused; paused.Flow.Status.Transmissions != 1 || paused.Crossings != 6 || o.Repaired.Flow.Status.Transmissions != 3 {
			t.Errorf("got %+v; want a tree of 1 link, a detour of 3, and then a tree of 3", o)
		}
		if up := f.Controller().Status().Links[controller.LinkUp]; up != 4 {
			t.Errorf("%d links are left up, want 4", up)
		}
		o.Paused.Received["h1"]++
		o.Repaired.Flow = o.Paused.Flow
		for _, want := range []string{"on the detour, hosts got map[h1:3]", "was not moved"} {
			if err := o.Check(); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v; want it to say %q", err, want)
			}
		}
	})
	withFlow(t, "line:2", func(t *testing.T, f *Fabric) {
		if o, err := f.ShowReroute(t.Context(), "tv", 2); o != nil || err != nil {
			t.Errorf("with no way round, got %+v, %v", o, err)
		}
	})
}

func TestLongPauseCostsOnlyTheLinkThatWasCut(t *testing.T) {
	withFlow(t, "ring:4", func(t *testing.T, f *Fabric) {
		f.SetPaused(true)
		if err := f.SetLink(f.bed.Topology.Links[0].A, false); err != nil {
			t.Fatal(err)
		}
		time.Sleep(90 * time.Second) // past an audit, and every timeout
		expect := func(when string, failures uint64, treeLinks int) {
			t.Helper()
			b, err := f.sendBurst(t.Context(), "tv", 1)
			if err != nil || !maps.Equal(b.Received, map[string]int{"h1": 1}) || b.Flow.Status.Transmissions != treeLinks {
				t.Errorf("%s: %+v, %v", when, b, err)
			}
			if s := f.Controller().Status(); s.LinkFailures != failures || s.DetoursTaken != failures || s.SwitchesConnected != 4 || s.LinksTooSmall != 0 {
				t.Errorf("%s: %+v", when, s)
			}
		}
		expect("paused", 0, 1)
		f.SetPaused(false)
		time.Sleep(2 * time.Second)
		expect("resumed", 1, 3)
		f.SetPaused(true) // Close must cope
		time.Sleep(40 * time.Second)
	})
}
