package web_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// On Abilene, New York is s0, Washington s2, Seattle s3, Denver s6 and Kansas City s7.
var (
	northernWay = []string{"s0>s1", "s1>s10", "s10>s7", "s7>s6", "s6>s3"}
	southernWay = []string{"s0>s2", "s2>s9", "s9>s8", "s8>s5", "s5>s4", "s4>s3"}
)

// toSearch takes the slash out again, which chromedp types even though the page
// has consumed its key.
const toSearch = "/" + kb.Backspace

func TestCreateByClickingThenCutAndInspect(t *testing.T) {
	p := newTab(t, setup{topology: load(t, "abilene")})
	p.open("/")
	p.says("#summary", "11 switches 14 links")
	p.click("#new-flow")
	p.clickMap("s0")
	p.clickMap("s3")
	p.says("#preview", "5 links crossed")
	p.holds()
	p.click("#flow-name")
	p.press("tv")
	p.click("#save")
	p.says("#flow", "tv installed")
	p.holds("tv h0>h3")
	p.draws(northernWay...)
	p.click("#send")
	p.says("#test", "Each receiver got all 10 packets once")

	p.click("#stream")
	p.clickMap("s6", "s7")
	p.until(`/To Denver\s+\d+ packets?\/s/.test($('#card').innerText)`)
	p.click("#cut")
	p.draws(southernWay...)
	p.says("#summary", "13 of 14 links")
	p.says("#activity", "Denver – Kansas City down")
	p.says("#activity", "tv rerouted")
	p.says("#flow", "installed")
	p.click("#send")
	p.says("#receivers", "10/10")
	p.says("#test", "Each receiver got all 10 packets once")

	p.click("#view-header")
	p.says("#verdict", "forwards New York, port 3, to Washington")
	flow, err := p.fabric.Controller().Flow(t.Context(), "tv")
	if err != nil {
		t.Fatal(err)
	}
	h := flow.Status.Headers[0]
	bits := eval[string](p, `return [...$('#bits').children].map((bit) => Number(bit.matches('.on'))).join('')`)
	if want := fmt.Sprintf("%064b%064b%064b%064b", h[0], h[1], h[2], h[3]); bits != want {
		t.Errorf("the inspector shows\n%s, want\n%s", bits, want)
	}
	p.click("#ports li:nth-child(2) button")
	p.says("#verdict", "misses New York, port 2, to Chicago The yes-filter lacks bit")
	p.click("#bits .id")
	p.says("#verdict", "strays New York, port 2")
	p.says("#totals", "1 stray")
	p.click("#revert")
	p.click("#hex")
	p.press(kb.End + kb.Backspace)
	p.says("#header-problem", "A header has 64 hex digits, and this has 63")
	p.until("state.inspection.header === args[0] && !state.inspection.edited", h)
	p.press("1")
	p.until("state.inspection.header.endsWith('1') && !$('#header-problem').innerText")

	p.click("#view-map")
	p.clickMap("s6", "s7")
	p.says("#cut", "Restore")
	p.click("#cut")
	p.draws(northernWay...)
}

func TestEditDeleteAndUndo(t *testing.T) {
	p := newTab(t, setup{topology: load(t, "ring:5")})
	p.allowErrors("status of 412", "status of 422")
	p.create("tv", "h1")
	p.open("/")
	p.click("#list .item")
	p.click("#edit")
	p.clickMap("s4")
	p.clickMap("s1")
	p.click("#editor summary")
	p.click("#flow-waypoints")
	p.press("s9")
	p.says("#preview", `"s9"`)
	p.press(kb.Backspace + kb.Backspace)
	p.click("#save")
	p.draws("s0>s4")
	p.says("#flow", "installed")
	p.holds("tv h0>h4")

	p.click("#edit")
	p.says("#editor", "Edit tv")
	p.create("tv", "h2")
	p.click("#save")
	p.says("#preview", "Someone else has changed")
	p.holds("tv h0>h2")
	p.press(kb.Escape)

	p.draws("s0>s1", "s1>s2")
	p.click("#delete")
	p.says("#notice", "Deleted")
	p.holds()
	p.click("#notice-action")
	p.says("#flow", "tv installed")
	p.holds("tv h0>h2")
}

func TestKeyboardAlone(t *testing.T) {
	p := newTab(t, setup{topology: load(t, "abilene")})
	p.open("/")
	p.says("#list", "No flows yet")
	p.press("n" + toSearch + "new y" + kb.Enter + kb.Escape)
	p.says("#editor", "New York")
	p.press(strings.Repeat(kb.ArrowLeft, 4) + kb.ArrowUp + kb.ArrowUp)
	p.says("#spoken", "Seattle")
	p.press(kb.Enter)
	p.do(chromedp.KeyEvent(kb.Enter, chromedp.KeyModifiers(chromedp.ModifierCtrl)))
	p.says("#flow", "installed")
	p.draws(northernWay...)
	p.press("t")
	p.says("#test", "Each receiver got all 10")

	p.press(toSearch + "denver" + kb.Enter)
	p.says("#card", "Denver")
	for tabs := 0; eval[string](p, "return document.activeElement.ariaLabel ?? ''") != "Cut Denver – Kansas City"; tabs++ {
		if p.press(kb.Tab); tabs == 20 {
			t.Fatal("Tab does not reach the link's button")
		}
	}
	p.press(kb.Enter)
	p.draws(southernWay...)
	p.until("document.activeElement.ariaLabel === 'Restore Denver – Kansas City'")
	p.press(kb.Escape + "h")
	p.says("#verdict", "forwards")
	p.press("c")
	p.says("#scheme-installed", "exact")
	p.press(kb.Escape)

	before := p.placeOf("s0")
	p.press("+")
	if after := p.placeOf("s0"); after[0] <= before[0] {
		t.Errorf("zooming in moved New York from %v to %v", before, after)
	}
	p.press("0?")
	if after := p.placeOf("s0"); after != before {
		t.Errorf("New York is at %v, and was at %v", after, before)
	}
	p.says("#keys-dialog", "New flow")
}

func TestSharedSwitchesOutsideTheDemo(t *testing.T) {
	p := newTab(t, setup{topology: load(t, "leaf-spine"), plain: true})
	p.open("/")
	p.click("#new-flow")
	at := eval[[2]float64](p, `const [host, box] = [map.measure().satellites(map.network.nodes[0])[1], map.element.getBoundingClientRect()];
		return [box.x + host.x, box.y + host.y]`)
	p.do(chromedp.MouseClickXY(at[0], at[1]))
	p.clickMap("s1")
	p.click(`[aria-label="Add h2"]`)
	p.click("#flow-name")
	p.press("tv" + kb.Enter)
	p.says("#flow", "tv installed")
	p.holds("tv h1>h2")
	p.clickMap("s0")
	p.says("#card", "holds state for 1 flow")
	p.until(`!$('#send') && !/Cut|demo/.test(document.body.innerText)`)
}

func TestDragAndWheel(t *testing.T) {
	p := newTab(t, setup{topology: load(t, "ring:6")})
	p.open("/")
	from := p.placeOf("s0")
	to := [2]float64{math.Round(from[0]) - 40, math.Round(from[1]) + 30}
	left := chromedp.ButtonType("left")
	p.do(chromedp.MouseEvent("mousePressed", to[0]+40, to[1]-30, left),
		chromedp.MouseEvent("mouseMoved", to[0], to[1], left), chromedp.MouseEvent("mouseReleased", to[0], to[1], left))
	near := func(what string) {
		t.Helper()
		if at := p.placeOf("s0"); math.Hypot(at[0]-to[0], at[1]-to[1]) > 2 {
			t.Errorf("after %s the switch is at %v, and the pointer at %v", what, at, to)
		}
	}
	near("a drag")
	scale := eval[float64](p, `const { scale } = map.measure();
		map.element.dispatchEvent(new WheelEvent('wheel', { clientX: args[0], clientY: args[1], deltaY: -200 }));
		return map.measure().scale / scale`, to[0], to[1])
	near("the wheel")
	if picked := eval[bool](p, "return Boolean(state.picked)"); picked || scale < 1.3 {
		t.Errorf("the wheel zoomed by %.2f, and the drag picked something: %v", scale, picked)
	}
}

func TestTokens(t *testing.T) {
	p := newTab(t, setup{topology: load(t, "triangle"), access: api.Access{AdminTokens: []string{"boss"}, ReadTokens: []string{"guest"}}})
	p.allowErrors("status of 401")
	p.create("tv", "h1")
	p.open("/#flow=tv")
	p.says("#token-dialog", "needs a token")
	p.press("wrong" + kb.Enter)
	p.says("#token-dialog", "not one that this controller knows")
	p.press("guest" + kb.Enter)
	p.says("#summary", "Live")
	p.says("#summary", "Read-only")
	p.says("#flow", "tv installed")
	const offersNoChange = `!$('#edit, #delete, #editor') && !/New flow|Send|Cut|Pause/.test(document.body.innerText)`
	p.press("en")
	p.until(offersNoChange)
	p.click("#back")
	p.clickMap("s0")
	p.says("#card", "h0")
	p.until(offersNoChange)
	p.click("#list .item")

	p.do(chromedp.Reload())
	p.says("#flow", "tv installed")
	p.click(`[aria-label="Token"]`)
	p.press("boss" + kb.Enter)
	p.says("#summary", "Live")
	p.click("#delete")
	p.says("#notice", "Deleted")
	p.holds()
	if kept := eval[string](p, "return location.href + document.cookie + JSON.stringify(localStorage)"); strings.Contains(kept, "boss") {
		t.Errorf("the token outlives the tab, in %s", kept)
	}
}

func TestLabelsStayText(t *testing.T) {
	const label, host = `<img src=x onerror="document.title='run'">`, `<b id=bold>&amp;</b>`
	network := load(t, "line:2")
	network.Switches[0].Label, network.Hosts[1].Name = label, host
	p := newTab(t, setup{topology: network})
	p.create("tv", host)
	p.open("/")
	p.says("#list", label+" → "+host)
	p.click("#list .item")
	p.says("#receivers", host)
	p.clickMap("s0")
	p.says("#card", label)
	p.press(toSearch + "<img")
	p.says("#results", label)
	p.click("#view-header")
	p.says("#verdict", label)
	p.until(`document.title === 'yesno' && document.images.length === 1 && !$('#bold')`)

	p.allowErrors("TrustedHTML")
	if eval[bool](p, `try { $('#tip').innerHTML = args[0]; return true } catch { return false }`, label) {
		t.Error("the page's policy lets a script write HTML")
	}
}

func TestVetoesCopiesAndComparison(t *testing.T) {
	network := load(t, "grid:7x7")
	p := newTab(t, setup{topology: network, planner: planner.Options{Profile: planner.Paper}})
	var receivers []string
	for i := 2; i < len(network.Hosts); i += 2 {
		receivers = append(receivers, network.Hosts[i].Name)
	}
	flow := p.create("big", receivers...)
	var veto planner.Step
	copyWithVeto := slices.IndexFunc(flow.Status.Headers, func(h planner.Header) bool {
		trace, _ := p.fabric.Controller().Trace("h0", h)
		i := slices.IndexFunc(trace.Steps, func(s planner.Step) bool { return s.Verdict == planner.Veto })
		if i >= 0 {
			veto = trace.Steps[i]
		}
		return i >= 0
	})
	if len(flow.Status.Headers) < 2 || copyWithVeto < 0 {
		t.Fatalf("this test needs several headers and a veto, and has %v", flow.Status.Headers)
	}

	p.open("/#flow=big")
	p.until(`await import('./static/map/palette.js').then(({copyColour}) => {
		const { data } = map.picture.getImageData(0, 0, map.picture.canvas.width, map.picture.canvas.height);
		const found = new Set(new Uint32Array(data.buffer));
		return [0, 1].every((copy) => found.has(new Uint32Array(new Uint8Array([...copyColour(copy).match(/\d+/g), 255]).buffer)[0]));
	})`)

	p.click("#view-header")
	p.says("#totals", "This header makes")
	p.until(`($('#copy').value = args[0], $('#copy').dispatchEvent(new Event('change')))`, copyWithVeto)
	p.says("#verdict", fmt.Sprintf("vetoed %s, port %d", veto.Port.Switch, veto.Port.Number))
	p.says("#verdict", fmt.Sprintf("but no-filter %d has all", veto.NoFilter+1))
	p.until(`document.querySelectorAll('#bits .id.on.yes').length === 4 && document.querySelectorAll('#bits .id.on.no-' + args[0]).length === 3`, veto.NoFilter)

	p.click("#view-compare")
	p.says("#scheme-classic", "leaks and loops")
	p.says("#scheme-installed", "0 leaks 0 loops")
}

func TestThemeAndLostConnection(t *testing.T) {
	p := newTab(t, setup{topology: load(t, "triangle")})
	p.allowErrors("net::ERR_")
	p.open("/")
	p.says("#summary", "Live")
	background := func() string { return eval[string](p, "return getComputedStyle(document.body).backgroundColor") }
	light := background()
	p.click("#theme button")
	p.do(chromedp.Reload())
	p.says("#summary", "Live")
	if dark := background(); light != "rgb(255, 255, 255)" || dark != "rgb(17, 22, 31)" {
		t.Errorf("the background went from %s to %s", light, dark)
	}

	p.server.CloseClientConnections()
	p.create("missed", "h1")
	p.says("#list", "missed")
	_ = p.server.Listener.Close()
	p.server.CloseClientConnections()
	p.says("#notice", "The controller does not answer. Trying again.")
}

func TestDocsListEveryOperation(t *testing.T) {
	p := newTab(t, setup{topology: &topology.Topology{Switches: []topology.Switch{{Name: "s0"}}}})
	p.open("/docs")
	p.says("#create-flows", "POST /v1/flows")
	p.says("#schema-FlowSpec", "The sending host.")
	missing := eval[[]string](p, `const { paths } = await (await fetch('openapi.json')).json();
		const ids = Object.values(paths).flatMap((item) => Object.values(item).map((op) => op.operationId));
		const targets = [...document.querySelectorAll('a[href^="#"]')].map((a) => a.hash.slice(1));
		return [...ids, ...targets].filter((id) => !document.getElementById(id))`)
	if len(missing) > 0 {
		t.Errorf("the docs lack %q", missing)
	}
	p.open("/")
	p.says("#summary", "1 switch 0 links 0 hosts")
}
