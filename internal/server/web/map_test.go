package web_test

import (
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func TestNarrowMapIsClearOfItsControlsAndNamesHosts(t *testing.T) {
	p := newTab(t, setup{topology: load(t, "fat-tree:4")})
	p.create("tv", "h5", "h14", "h15")
	p.do(chromedp.EmulateViewport(800, 700))
	p.open("/#flow=tv&view=header")
	p.says("#verdict", "forwards")
	p.until(`(map.draw(), ['h0', 'h5', 'h14', 'h15'].every((host) => map.labels.some(({ text }) => text === host)))`)
	faults := eval[[]string](p, `const [frame, origin] = [map.measure(), map.element.getBoundingClientRect()];
		const points = state.network.nodes.flatMap((node) => [frame.at(node), ...frame.satellites(node)]);
		const away = ([left, top, right, bottom], { x, y }) => Math.hypot(Math.max(left - x, 0, x - right), Math.max(top - y, 0, y - bottom));
		const covered = points.filter(({ x, y }) => [-8, 8].some((dy) => !map.element.contains(document.elementFromPoint(origin.x + x, origin.y + y + dy))));
		const astray = map.labels.filter(({ box, point }) => points.some((other) => away(box, other) < away(box, point)));
		return [...covered.map((point) => 'a control covers ' + JSON.stringify(point)), ...astray.map(({ text }) => text + ' is nearer to another mark')]`)
	if len(faults) > 0 {
		t.Errorf("%q", faults)
	}
	p.click("#receivers li:last-child button")
	p.says("#host-card", "h15 ready")

	p.click("#view-compare")
	p.says("#scheme-installed", "exact")
	filled := eval[float64](p, `const { Frame } = await import('./static/map/frame.js');
		const { clientWidth, clientHeight } = $('#scheme-installed .map');
		const { scale } = new Frame(state.network, clientWidth, clientHeight, { top: 0, right: 0, bottom: 0, left: 0 });
		const { width, height } = state.network.layout.bounds;
		return width * height * scale ** 2 / clientWidth / clientHeight`)
	if filled < 0.45 {
		t.Errorf("the network fills %.2f of a panel of the comparison", filled)
	}
}

func TestLoadingAndUnknownPositions(t *testing.T) {
	testenv.Require(t, "chromium")
	network := load(t, "line:3")
	cities := load(t, "abilene").Switches
	network.Switches[0].Position, network.Switches[2].Position = cities[0].Position, cities[3].Position
	f := fabrictest.Of(t, network)
	f.Restart()
	handler, release := server.Handler(f.Controller, server.Options{}), make(chan struct{})
	p := tabFor(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/v1/topology" {
			select {
			case <-release:
			case <-r.Context().Done():
			}
		}
		handler.ServeHTTP(w, r)
	}))
	p.open("/")
	p.says("#summary", "3 switches")
	p.says("#loading", "Loading the network")
	close(release)
	p.says("#legend", "Position unknown")
	p.until(`$('#loading').hidden && state.network.nodes.filter((node) => node.unplaced).map((node) => node.name).join() === 's1'`)
	p.clickMap("s1")
	p.says("#switch-card", "its place on the map is a guess")
}
