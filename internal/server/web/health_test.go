package web_test

import (
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/server"
)

func TestHealthUnknownLinksAndHostProblems(t *testing.T) {
	network := load(t, "line:2")
	network.Switches[1].Label, network.Hosts[0].Name = "Seattle", "Seattle"
	f := withLaptop(t, network)
	p := tabFor(t, server.Handler(f.Controller, server.Options{}))
	host := func(name string) controller.Host {
		t.Helper()
		h, err := f.Controller.Host(name)
		if err != nil || h.Problem+h.Warning == "" {
			t.Fatalf("this test needs a problem or a warning on %+v (%v)", h, err)
		}
		return h
	}
	// The page makes a sentence of the controller's words, which changes their first letter.
	p.open("/")
	p.says("#summary .badge.good", "Live")
	p.clickMap("s0")
	p.says("#card .warning", host("Seattle").Warning[1:])
	p.press(toSearch + "laptop" + kb.Enter)
	p.says("#card .problem", host("laptop").Problem)

	f.Fabric.Switch("s0").SetControl(embedded.ControlCut)
	p.says("#summary .badge.warn", "1 switch disconnected")
	f.Fabric.Switch("s1").SetControl(embedded.ControlCut)
	p.says("#summary .badge.bad", "No switch connected")
	p.says("#summary", "0 of 1 link up, 1 unknown")
	p.says("#legend", "Link state unknown")
	p.clickMap("s0", "s1")
	p.says("#link-card .badge.plain", "unknown")
	p.clickMap("s1")
	p.says("#card-hosts .problem", host("h1").Problem)

	// The link is drawn, and in the colour of neither an up link nor a down one.
	colours := eval[[]string](p, `const { palette } = await import('./static/map/palette.js');
		const { drawLinks } = await import('./static/map/links.js');
		const g = Object.assign(document.createElement('canvas').getContext('2d'), { frame: map.measure() });
		const hex = (colour) => Object.assign(g, { fillStyle: colour }).fillStyle;
		const names = [];
		g.stroke = () => names.push(['link', 'bad', 'warn', 'muted'].find((name) => hex(palette[name]) === g.strokeStyle));
		drawLinks(g, {});
		return names`)
	if len(colours) != 1 || colours[0] != "muted" {
		t.Errorf("the link is drawn in %q, want muted", colours)
	}
}
