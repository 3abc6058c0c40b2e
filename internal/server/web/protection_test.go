package web_test

import (
	"errors"
	"testing"

	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/topology"
)

// drawsDetour waits for a part of the map's scene to leave these switches, as "s0,s2".
func (p *tab) drawsDetour(part, switches string) {
	p.t.Helper()
	p.until(`map.scene[args[0]]?.map((port) => port.switch).join() === args[1]`, part, switches)
}

func TestProtectionAndLinksTooSmall(t *testing.T) {
	testenv.Require(t, "chromium")
	// A triangle with a tail, whose label is markup.
	network := load(t, "line:4")
	network.Switches[3].Label = "<b>tail</b>"
	small := topology.Link{A: topology.Port{Switch: "s0", Number: 9}, B: topology.Port{Switch: "s2", Number: 9}}
	network.Links = append(network.Links, small)
	f := fabrictest.Of(t, network)
	if err := errors.Join(f.Fabric.SetMTU(small.A, 1538), f.Fabric.SetMTU(small.B, 1538)); err != nil {
		t.Fatal(err)
	}
	f.Restart()
	f.SettleAt(4)
	p := tabFor(t, server.Handler(f.Controller, server.Options{}))
	p.open("/")
	p.says("#protection", "3 links protected 1 too small")
	p.says("#legend", "Unprotected MTU too small")
	p.click("#protection")
	p.says("#unprotected", "No other path joins its two switches. s2 – <b>tail</b>")
	p.says("#too-small", "its MTU is below 1580. s0 – s2")
	p.says("#at-risk", "s0:9--s2:9 is too small. s0 – s1 s1 – s2")
	p.click("#at-risk button")
	p.says("#link-card", "Protection protected Detour s0 → s2 → s1")
	p.drawsDetour("detour", "s0,s2")
	p.until("!$('#pause')")
}

func TestCutWithTheControllerPaused(t *testing.T) {
	p := newTab(t, setup{topology: load(t, "ring:4")})
	p.create("tv", "h1")
	p.open("/#flow=tv")
	p.click("#pause")
	p.says("#health", "Controller paused")
	p.clickMap("s0", "s1")
	p.click("#cut")
	p.says("#link-card", "detour in use")
	p.drawsDetour("detoursInUse", "s0,s3,s2")
	p.click("#send")
	p.says("#test", "Each receiver got all 10 packets once")
	p.draws("s0>s1")
	p.click("#pause")
	p.draws("s0>s3", "s3>s2", "s2>s1")
	p.says("#activity", "s0 – s1 in use")
}
