package demo

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

func TestVetoStopsARealLeak(t *testing.T) {
	first, url := start(t, "line:2")
	f, err := first.StartVetoFabric(t.Context(), 1)
	if err != nil {
		t.Fatal(err)
	}
	o, err := f.ShowVeto(t.Context(), clientOf(t, url+VetoPrefix), 3)
	if err != nil {
		t.Fatal(err)
	}
	if err := o.Check(); err != nil {
		t.Fatal(err)
	}
	exact := map[string]int{o.Flow.Receivers[0]: 3, o.Flow.Receivers[1]: 3}
	if !maps.Equal(o.Received, exact) || len(o.ReceivedYesOnly) <= len(exact) {
		t.Errorf("hosts got %v with the veto and %v without; want %v, and a leak", o.Received, o.ReceivedYesOnly, exact)
	}
	if header := o.Flow.Status.Headers[0]; o.ID.Forwards(header) || !o.ID.Forwards(o.YesOnly) || !header.Covers(o.ID.No[o.Veto.NoFilter]) {
		t.Errorf("no-filter %d of %v does not explain the veto of %+v", o.Veto.NoFilter, header, o.ID)
	}
	if entries := f.bed.Fabric.Switch(o.Flow.Status.Ingress.Switch).Entries(); entries.Flows != 1 {
		t.Errorf("the ingress holds %d flow entries; the one that leaks should be gone", entries.Flows)
	}
	if flows, _, _, _ := first.Controller().Flows(controller.FlowQuery{}); len(flows) > 0 {
		t.Errorf("the first fabric got the flows %v", flows)
	}

	o.Passed, o.ReceivedYesOnly = 1, exact
	for _, want := range []string{"passed 1 packets with its veto", "where the model says"} {
		if err := o.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want it to say %q", err, want)
		}
	}
}

func TestVetoFlowIsFoundWhateverTheSeed(t *testing.T) {
	find := func(spec string, seed uint64) (string, error) {
		top, err := topology.Load(spec)
		if err != nil {
			t.Fatal(err)
		}
		network := planner.NetworkOf(top)
		ids, err := planner.Allocate(network, planner.Options{Seed: seed})
		if err != nil {
			t.Fatal(err)
		}
		m, err := newModel(network, ids)
		if err != nil {
			t.Fatal(err)
		}
		flow, err := m.findVetoFlow(top.Hosts)
		return flow.Source + " to " + strings.Join(flow.Receivers, ","), err
	}
	var flows []string
	for seed := range uint64(4) {
		flow, err := find(VetoTopology, seed)
		if err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
		flows = append(flows, flow)
	}
	if len(slices.Compact(flows)) == 1 {
		t.Errorf("every seed gives the flow from %s", flows[0])
	}
	if flow, err := find("grid:9x9", 0); err == nil {
		t.Errorf("the flow from %s has a veto, where every link has a bit of its own", flow)
	}
}
