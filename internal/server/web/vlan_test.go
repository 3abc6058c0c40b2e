package web_test

import (
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/yesno-sdn/yesno/controller"
)

func TestVLANsOfFlowsAndHosts(t *testing.T) {
	p := newTab(t, setup{topology: load(t, "ring:4")})
	c := p.fabric.Controller()
	if _, _, err := c.PutHost(t.Context(), controller.HostSpec{Name: "rack", Switch: "s2", Port: 9, VLAN: 10, Trunk: []uint16{20, 30}}); err != nil {
		t.Fatal(err)
	}
	spec := controller.FlowSpec{Name: "tv", Source: "h0", Receivers: []string{"h2"}, Match: &controller.Match{Destination: "239.1.1.1", VLAN: 10}}
	if _, _, err := c.ReplaceFlow(t.Context(), spec, ""); err != nil {
		t.Fatal(err)
	}
	p.allowErrors("status of 422") // for each part of the word untagged
	p.open("/")
	p.says("#list", "239.1.1.1 VLAN 10")
	p.clickMap("s2")
	p.says("#card-hosts", "Untagged in VLAN 10; trunk of VLANs 20, 30.")
	p.click("#list .item")

	for _, step := range []struct {
		stored, typed string
		want          controller.Match
	}{
		{"10", "Untagged", controller.Match{Destination: "239.1.1.1", Untagged: true}},
		{"untagged", "20", controller.Match{Destination: "239.1.1.1", VLAN: 20}},
		{"20", kb.Backspace, controller.Match{Destination: "239.1.1.1"}},
	} {
		p.click("#edit")
		p.click("#editor summary")
		p.click("#flow-vlan")
		p.until("$('#flow-vlan').value === args[0] && !$('#flow-vlan').select()", step.stored)
		p.press(step.typed)
		p.click("#save")
		p.until("$('#edit')")
		if flow, err := c.Flow(t.Context(), "tv"); err != nil || *flow.Match != step.want {
			t.Fatalf("typing %q gave %+v, %v", step.typed, flow.Match, err)
		}
	}
}
