// Package fabrictest is package testbed for tests: whatever fails, fails the
// test. It works inside testenv.Bubble, where waiting costs nothing.
package fabrictest

import (
	"context"
	"maps"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/cli/demo/testbed"
	"github.com/yesno-sdn/yesno/topology"
)

// Fabric is a testbed that lasts as long as its test.
type Fabric struct {
	*testbed.Bed
	t testing.TB
}

// New starts the switches of a topology, given as for [topology.Load], and no
// controller.
func New(t testing.TB, spec string) *Fabric {
	t.Helper()
	top, err := topology.Load(spec)
	if err != nil {
		t.Fatal(err)
	}
	return Of(t, top)
}

// Of is New for a topology at hand.
func Of(t testing.TB, top *topology.Topology) *Fabric {
	t.Helper()
	bed, err := testbed.New(top)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := bed.Close(); err != nil {
			t.Error(err)
		}
	})
	return &Fabric{bed, t}
}

// Start is New with a controller that has discovered every link. The functions
// may change its configuration first.
func Start(t testing.TB, spec string, configure ...func(*controller.Config)) *Fabric {
	t.Helper()
	f := New(t, spec)
	for _, change := range configure {
		change(&f.Config)
	}
	f.Restart()
	f.SettleAt(len(f.Topology.Links))
	return f
}

// Restart starts a new controller, and does not wait for it.
func (f *Fabric) Restart() {
	f.t.Helper()
	if err := f.Start(f.t.Context()); err != nil {
		f.t.Fatal(err)
	}
}

// SettleAt waits until the controller has settled with so many links up; any
// number, when that is negative.
func (f *Fabric) SettleAt(linksUp int) {
	f.t.Helper()
	ctx, cancel := context.WithTimeout(f.t.Context(), 3*time.Minute)
	defer cancel()
	if err := f.Settle(ctx, linksUp); err != nil {
		f.t.Fatal(err)
	}
}

// Create creates a flow.
func (f *Fabric) Create(spec controller.FlowSpec) controller.Flow {
	f.t.Helper()
	flows, _, err := f.Controller.CreateFlows(f.t.Context(), []controller.FlowSpec{spec})
	if err != nil {
		f.t.Fatal(err)
	}
	return flows[0]
}

// Flow returns a flow as it is now.
func (f *Fabric) Flow(name string) controller.Flow {
	f.t.Helper()
	flow, err := f.Controller.Flow(f.t.Context(), name)
	if err != nil {
		f.t.Fatal(err)
	}
	return flow
}

// Port returns the port of one of the topology's hosts.
func (f *Fabric) Port(host string) topology.Port {
	f.t.Helper()
	for _, h := range f.Topology.Hosts {
		if h.Name == host {
			return h.Port
		}
	}
	f.t.Fatalf("the topology has no host %q", host)
	return topology.Port{}
}

// Expect sends a packet on a flow, and fails unless it reaches each of these
// hosts of the topology once and intact, and no other port.
func (f *Fabric) Expect(flow controller.Flow, hosts ...string) {
	f.t.Helper()
	want := map[topology.Port]int{}
	for _, host := range hosts {
		want[f.Port(host)] = 1
	}
	got, err := f.Send(flow, 1)
	if err != nil {
		f.t.Fatal(err)
	}
	if !maps.Equal(got.Intact, want) || got.Damaged > 0 {
		f.t.Fatalf("flow %s reached %v, with %d damaged; want %v", flow.Name, got.Intact, got.Damaged, want)
	}
}
