package web_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/internal/cli/demo"
	"github.com/yesno-sdn/yesno/internal/client"
)

func TestVetoIsOneClickAway(t *testing.T) {
	p := newTab(t, setup{topology: load(t, "line:2")})
	p.create(demo.FlowName, "h1")
	second, err := p.fabric.StartVetoFabric(t.Context(), 0)
	if err != nil {
		t.Fatal(err)
	}
	rest, err := client.New(client.Options{URL: p.server.URL + demo.VetoPrefix})
	if err != nil {
		t.Fatal(err)
	}
	defer rest.Close()
	o, err := second.ShowVeto(t.Context(), rest, 1)
	if err != nil {
		t.Fatal(err)
	}
	port := fmt.Sprintf("%s, port %d", o.Veto.Port.Switch, o.Veto.Port.Number)

	p.open("/")
	p.says("#see-also", "See a veto")
	p.follow("#see-also a")
	p.says("#verdict", "vetoed "+port)
	p.click("#yes-only")
	p.until("state.inspection.header === args[0]", o.YesOnly)
	if o.Veto.Peer.Switch == "" {
		p.says("#verdict", "leaks "+port)
	} else {
		p.says("#verdict", "forwards "+port)
	}
	p.click("#send")
	for host := range o.ReceivedYesOnly {
		if !slices.Contains(o.Flow.Receivers, host) {
			p.says("#test", host+" got 10 packets, and should have got none")
			p.until("map.scene.roles.get(args[0]) === 'leak'", host)
		}
	}
	p.click("#revert")
	p.says("#verdict", "vetoed "+port)
	p.click("#send")
	p.says("#test", "Each receiver got all 10 packets once. No other host got any.")

	p.follow("#see-also a")
	p.says("#flow", "demo installed")
}
