package cli

import (
	"strings"
	"testing"
)

func TestPlanWarnsOfRoutes(t *testing.T) {
	const (
		noWeights = "no link has a weight"
		shadowed  = `a flow's "s1" is taken as the switch of that name, whose label is "s2", and not as switch "s0"`
	)
	labelled := scratchFile(t, "f.yaml", "switches: {s0: {label: s1}, s1: {label: s2}, x: }\nlinks: [[s0, s1], [s1, x]]")
	for _, c := range []struct {
		topology, route, warning string
		count                    int
	}{
		{"line:3", "{metric: weight}", noWeights, 1},
		{"line:3", "{metric: hops}", noWeights, 0},
		{scratchFile(t, "f.edges", "0 1 5"), "{metric: weight}", noWeights, 0},
		{labelled, "{waypoints: [s1]}", shadowed, 1},
		{labelled, "{}", shadowed, 0},
	} {
		flow := "source: h0, receivers: [h1], route: " + c.route + "}\n"
		flows := scratchFile(t, "flows.yaml", "- {name: a, "+flow+"- {name: b, "+flow)
		_, stderr, err := runOffline(t, "plan", "--topology", c.topology, "--flows", flows)
		if err != nil || strings.Count(stderr, c.warning) != c.count {
			t.Errorf("%s with %s: %v: got %q, want %d of %q", c.topology, c.route, err, stderr, c.count, c.warning)
		}
	}
}

func TestALiveFlowByWeightWarnsWithoutWeights(t *testing.T) {
	const warning = `^warning: the metric is weight, but no link has a weight`
	r := startStatusRig(t)
	r.expect("flow add tv --from h0 --to h1 --metric weight --dry-run", warning)
	r.expect("apply --dry-run -f "+scratchFile(t, "f.yaml", "{name: tv, source: h0, receivers: [h1], route: {metric: weight}}"), warning)
}
