package rulepipe_test

import (
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/cli/rulepipe"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

func TestStopsAtTheFirstBadRequest(t *testing.T) {
	s := switchtest.StartEmbedded(t)
	var out strings.Builder
	err := rulepipe.Serve(t.Context(), s.Harness().Driver, strings.NewReader(`
		{"sync": {"Flows": [{"Key": {"InPort": 1, "IP": "10.0.0.1"}, "Headers": ["0x1"]}]}}
		{"flow_counters": [{"InPort": 1, "IP": "10.0.0.1"}]}
		{"snyc": {}}
		{"sync": {}}`), &out)
	if err == nil || !strings.Contains(err.Error(), `request 3: json: unknown field "snyc"`) {
		t.Errorf("got the error %v", err)
	}
	if want := "{}\n" + `{"flow_counters":[{"packets":0,"bytes":0}]}` + "\n"; out.String() != want {
		t.Errorf("got the replies %q, want %q", out.String(), want)
	}
	if n := s.Entries().Flows; n != 1 {
		t.Errorf("the switch holds %d flows, want 1", n)
	}
}

func TestLeavesAControllerItsSwitch(t *testing.T) {
	h := switchtest.StartEmbedded(t).Harness()
	b := switchtest.NewBench(t, h)
	if err := rulepipe.Serve(t.Context(), h.Driver, strings.NewReader(""), new(strings.Builder)); err == nil {
		t.Error("it took the switch")
	}
	if err := b.Session.Err(); err != nil {
		t.Errorf("the controller's session ended: %v", err)
	}
}
