package testbed_test

import (
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func TestPacketsAreIntactWherePortsChangeTheirTags(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "ring:4", func(c *controller.Config) {
			c.Hosts[0].VLAN, c.Hosts[1].VLAN, c.Hosts[2].Trunk = 10, 10, []uint16{10, 20}
		})
		for _, spec := range []controller.FlowSpec{
			{Source: "h0", Receivers: []string{"h1", "h2", "h3"}},
			{Source: "h2", Receivers: []string{"h0", "h3"}},
			{Source: "h3", Receivers: []string{"h0", "h2"}, Match: &controller.Match{VLAN: 10}},
		} {
			f.Expect(f.Create(spec), spec.Receivers...)
		}
	})
}
