package api_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server/api"
)

func TestCountersOfSomeSwitchesOrAll(t *testing.T) {
	r := newRig(t, api.Options{})
	r.fabric.Expect(r.fabric.Create(controller.FlowSpec{Name: "tv", Source: "h0", Receivers: []string{"h1"}}), "h1")
	type list struct{ Ports []controller.PortTraffic }
	r.do("GET /v1/counters?switches=s0"+strings.Repeat(",s1", 2000), "").is(http.StatusUnprocessableEntity)
	for query, want := range map[string][]string{
		"":                            {"s0 1 0", "s1 0 1", "s2 0 0", "s3 0 0"},
		"?switches=s1,s2,S1":          {"s1 0 1", "s2 0 0"},
		"?switches=s0,no-such-switch": {"s0 1 0"},
		"?switches=no-such-switch":    nil,
	} {
		var got []string
		for _, p := range decode[list](r.do("GET /v1/counters"+query, "").is(http.StatusOK)).Ports {
			if p.Port == 1 { // the host's; those of links count probes too
				got = append(got, fmt.Sprint(p.Switch, " ", p.Received.Packets, p.Sent.Packets))
			}
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("%q: the hosts' ports have %q, want %q", query, got, want)
		}
	}
}
