package topology

import (
	"strings"
	"testing"
)

func TestReferencesFindTheirSwitch(t *testing.T) {
	topo := parse(t, "f", "links: [[οδος, caf\u00e9], [ΟΔΟΣ, b], [cafe\u0301, b]]")
	if len(topo.Switches) != 3 {
		t.Errorf("switches %v; want three", topo.Switches)
	}
}

func TestHostThatHidesALabel(t *testing.T) {
	topo := parse(t, "f", "switches: {a: {label: Seattle}, b: {label: Denver}}\nhosts: {seattle: b, Denver: b}")
	if len(topo.Warnings) != 1 || !strings.HasPrefix(topo.Warnings[0], `f:2: `) || !strings.Contains(topo.Warnings[0], `label of switch "a"`) {
		t.Errorf("warnings %q; want one, for seattle", topo.Warnings)
	}
}
