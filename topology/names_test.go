package topology

import (
	"fmt"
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

func TestWhatOnlyAControllerRefusesIsAWarningInAFile(t *testing.T) {
	var many []string
	for i := range maxAddresses + 1 {
		many = append(many, fmt.Sprintf("10.1.%d.%d/8", i/200, 1+i%200))
	}
	for text, cause := range map[string]string{
		"links: [[a, b]]\nhosts: [{name: 3f4e5d6c7b8a, at: a}]":                                     "is a MAC address",
		"links: [[a, b]]\nhosts: [{name: '..', at: a}]":                                             "part of a URL",
		"links: [[a, '.']]\nswitches: [a, '.']":                                                     "part of a URL",
		"links: [[a, b]]\nhosts: [{name: h, at: a, addresses: [" + strings.Join(many, ", ") + "]}]": "limit of 256",
	} {
		topo := parse(t, "f", text)
		if len(topo.Warnings) != 1 || !strings.HasPrefix(topo.Warnings[0], "f:2: ") || !strings.Contains(topo.Warnings[0], cause) {
			t.Errorf("warnings %q; want one on line 2, with %q", topo.Warnings, cause)
		}
		if err := topo.Validate(); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("Validate says %v; want %q", err, cause)
		}
	}
}
