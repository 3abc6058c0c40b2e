package demo

import (
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/client"
	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// start returns a running fabric, and the URL that serves it.
func start(t *testing.T, spec string) (*Fabric, string) {
	t.Helper()
	top, err := topology.Load(spec)
	if err != nil {
		t.Fatal(err)
	}
	f, err := Start(t.Context(), top, planner.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { f.Close() })
	web := httptest.NewServer(f.Handler(api.Access{}))
	t.Cleanup(web.Close)
	return f, web.URL
}

func clientOf(t *testing.T, url string) *client.Client {
	t.Helper()
	rest, err := client.New(client.Options{URL: url})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(rest.Close)
	return rest
}

func tour(t *testing.T, spec string, receivers int) *Outcome {
	t.Helper()
	f, url := start(t, spec)
	outcome, err := f.Tour(t.Context(), clientOf(t, url), receivers, 3)
	if err != nil {
		t.Fatal(err)
	}
	if err := outcome.Check(); err != nil {
		t.Fatal(err)
	}
	return outcome
}

func TestTourCatchesFaults(t *testing.T) {
	o := tour(t, "abilene", 0)
	if len(o.Received) != 4 || o.Switches[0].Flows != 1 {
		t.Errorf("%d hosts got packets, and the ingress holds %d flows; want 4 and 1", len(o.Received), o.Switches[0].Flows)
	}

	o.Received[o.Flow.Receivers[0]]++
	o.Received["h0"] = 1
	o.Crossings++
	o.Switches[5].Writes = 1
	for _, want := range []string{"got 4 of 3 packets", "h0 is no receiver", "where the plan says", "s5 is not the ingress"} {
		if err := o.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want it to say %q", err, want)
		}
	}
}

func TestTourOfZooNetworks(t *testing.T) {
	for _, name := range []string{"Geant2012", "Kdl"} {
		t.Run(name, func(t *testing.T) {
			if name == "Kdl" {
				testenv.Long(t)
			}
			if o := tour(t, testenv.Data(t, "zoo/graphml/"+name+".graphml"), 32); len(o.Received) != 32 {
				t.Errorf("%d hosts got packets; want 32", len(o.Received))
			}
		})
	}
}

func TestFlowIsChosenInTheLargestPart(t *testing.T) {
	top, err := topology.Load("line:6")
	if err != nil {
		t.Fatal(err)
	}
	top.Links = slices.Delete(top.Links, 1, 2)
	spec, err := chooseFlow(top, 9)
	if want := []string{top.Hosts[3].Name, top.Hosts[4].Name, top.Hosts[5].Name}; err != nil ||
		spec.Source != top.Hosts[2].Name || !slices.Equal(spec.Receivers, want) {
		t.Errorf("got %+v, %v; want from the third host to %v", spec, err, want)
	}
	top.Links = nil
	if _, err := chooseFlow(top, 0); err == nil {
		t.Error("a flow was chosen with no links")
	}
}
