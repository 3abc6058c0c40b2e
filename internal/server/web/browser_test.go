package web_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/cli/demo"
	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

const timeout = 40 * time.Second

var stopBrowser = func() {}

// browser starts one Chromium for all the tests, each of which has a tab.
var browser = sync.OnceValues(func() (context.Context, error) {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.NoSandbox, chromedp.DisableGPU,
		chromedp.ExecPath("chromium"), chromedp.WSURLReadTimeout(timeout), chromedp.WindowSize(1280, 800),
		// With no animation, a switch is where it will stay by the time it is clicked.
		chromedp.Flag("force-prefers-reduced-motion", true), chromedp.Flag("disable-component-update", true))
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, _ := chromedp.NewContext(allocator)
	stopBrowser = func() {
		_ = chromedp.Cancel(ctx) // release ends the process if this has not
		release()
	}
	return ctx, chromedp.Do(ctx)
})

func TestMain(m *testing.M) {
	code := m.Run()
	stopBrowser()
	os.Exit(code)
}

// tab is a browser tab and the server that it shows. Its test fails on any
// console error that it has not allowed.
type tab struct {
	t      testing.TB
	ctx    context.Context
	fabric *demo.Fabric // nil unless newTab made the tab
	server *httptest.Server

	mu      sync.Mutex
	console []string
	allowed []string
}

type setup struct {
	topology *topology.Topology
	planner  planner.Options
	access   api.Access
	// plain leaves out the demo's routes, as serve does.
	plain bool
}

func load(t testing.TB, spec string) *topology.Topology {
	t.Helper()
	network, err := topology.Load(spec)
	if err != nil {
		t.Fatal(err)
	}
	return network
}

// newTab starts a demo fabric, and returns a tab for its page.
func newTab(t testing.TB, s setup) *tab {
	t.Helper()
	testenv.Require(t, "chromium")
	fabric, err := demo.Start(t.Context(), s.topology, s.planner)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = fabric.Close() })
	handler := fabric.Handler(s.access)
	if s.plain {
		handler = server.Handler(fabric.Controller(), server.Options{Access: s.access})
	}
	p := tabFor(t, handler)
	p.fabric = fabric
	return p
}

// tabFor returns a tab for the pages of any handler.
func tabFor(t testing.TB, handler http.Handler) *tab {
	t.Helper()
	testenv.Require(t, "chromium")
	root, err := browser()
	if err != nil {
		t.Fatal(err)
	}
	p := &tab{t: t, server: httptest.NewServer(handler)}
	var closeTab func()
	p.ctx, closeTab = chromedp.NewContext(root)
	t.Cleanup(func() {
		p.checkConsole()
		closeTab()
		p.server.CloseClientConnections() // ends the event streams
		p.server.Close()
	})
	if err := chromedp.Listen(p.ctx, p.recordConsole); err != nil {
		t.Fatal(err)
	}
	return p
}

func (p *tab) recordConsole(event any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch e := event.(type) {
	case *runtime.EventExceptionThrown:
		text, _ := json.Marshal(e.ExceptionDetails)
		p.console = append(p.console, string(text))
	case *runtime.EventConsoleAPICalled:
		p.console = append(p.console, "console."+string(e.Type))
	case *log.EventEntryAdded:
		if e.Entry.Level == "error" {
			p.console = append(p.console, e.Entry.Text+" "+e.Entry.URL)
		}
	}
}

// allowErrors allows console errors with these texts. Chromium logs every refused request.
func (p *tab) allowErrors(texts ...string) { p.allowed = append(p.allowed, texts...) }

func (p *tab) checkConsole() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, line := range p.console {
		if !slices.ContainsFunc(p.allowed, func(text string) bool { return strings.Contains(line, text) }) {
			p.t.Errorf("console: %s", line)
		}
	}
}

func (p *tab) do(actions ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, timeout)
	defer cancel()
	if err := chromedp.Do(ctx, actions...); err != nil {
		p.t.Fatal(err)
	}
}

func (p *tab) open(path string) {
	p.t.Helper()
	p.do(chromedp.Navigate(p.server.URL + path))
}

// eval runs the body of an async function, with the page's map and state and the
// arguments in args at hand.
func eval[T any](p *tab, body string, args ...any) T {
	p.t.Helper()
	list, _ := json.Marshal(args)
	script := fmt.Sprintf(`(async (args) => {
		const $ = (selector) => document.querySelector(selector);
		const { map } = $('#map') ? await import('./static/panels/stage.js') : {};
		const { state } = await import('./static/state.js');
		%s
	})(%s)`, body, list)
	ctx, cancel := context.WithTimeout(p.ctx, timeout)
	defer cancel()
	value, err := chromedp.Run(ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	if err != nil {
		p.t.Fatalf("%s: %v", body, err)
	}
	return value
}

// until waits for an expression to be true.
func (p *tab) until(expression string, args ...any) {
	p.t.Helper()
	// Polling inside the page saves a round trip to the browser for each try.
	poll := `for (const end = performance.now() + 1000; performance.now() < end; await new Promise((wake) => setTimeout(wake, 10))) {
		if (` + expression + `) return true;
	}
	return false`
	for deadline := time.Now().Add(timeout); !eval[bool](p, poll, args...); {
		if time.Now().After(deadline) {
			p.t.Fatalf("never true: %s %q\nThe page says:\n%s", expression, args, eval[string](p, "return document.body.innerText"))
		}
	}
}

// says waits for an element to show a text, however it is spaced.
func (p *tab) says(selector, text string) {
	p.t.Helper()
	p.until(`$(args[0])?.checkVisibility() && $(args[0]).innerText.replace(/\s+/g, ' ').includes(args[1])`, selector, text)
}

// click uses the mouse, so that it fails for a control that is covered.
func (p *tab) click(selector string) {
	p.t.Helper()
	p.until("$(args[0])?.checkVisibility() && !$(args[0]).disabled", selector)
	at := eval[[2]float64](p, `$(args[0]).scrollIntoView({block: 'nearest'});
		const box = $(args[0]).getBoundingClientRect();
		return [box.x + box.width / 2, box.y + box.height / 2]`, selector)
	p.do(chromedp.MouseClickXY(at[0], at[1]))
}

// follow clicks a link to another page, and waits for that to load.
func (p *tab) follow(selector string) {
	p.t.Helper()
	loaded := make(chan struct{})
	ctx, cancel := context.WithTimeout(p.ctx, timeout)
	defer cancel()
	once := sync.OnceFunc(func() { close(loaded) })
	if err := chromedp.Listen(ctx, func(event any) {
		if _, ok := event.(*page.EventLoadEventFired); ok {
			once()
		}
	}); err != nil {
		p.t.Fatal(err)
	}
	p.click(selector)
	select {
	case <-loaded:
	case <-ctx.Done():
		p.t.Fatalf("%s led to no page", selector)
	}
}

// placeOf returns where on the screen a switch is, or the middle between several.
func (p *tab) placeOf(switches ...any) [2]float64 {
	p.t.Helper()
	p.until("map.network")
	return eval[[2]float64](p, `const [frame, box] = [map.measure(), map.element.getBoundingClientRect()];
		const points = args.map((name) => frame.at(map.network.byName.get(name)));
		return ['x', 'y'].map((axis) => box[axis] + points.reduce((sum, point) => sum + point[axis], 0) / points.length)`, switches...)
}

// clickMap clicks a switch, or the link between two.
func (p *tab) clickMap(switches ...any) {
	p.t.Helper()
	at := p.placeOf(switches...)
	p.do(chromedp.MouseClickXY(at[0], at[1]))
}

func (p *tab) press(keys string) {
	p.t.Helper()
	p.do(chromedp.KeyEvent(keys))
}

// draws waits for the map to draw a tree over exactly these links, as "s0>s1".
func (p *tab) draws(links ...string) {
	p.t.Helper()
	slices.Sort(links)
	p.until(`map.scene.steps?.filter((s) => s.to).map((s) => s.from.switch + '>' + s.to.switch).sort().join() === args[0]`, strings.Join(links, ","))
}

// create makes or replaces a flow from h0.
func (p *tab) create(name string, receivers ...string) controller.Flow {
	p.t.Helper()
	flow, _, err := p.fabric.Controller().ReplaceFlow(p.t.Context(), controller.FlowSpec{Name: name, Source: "h0", Receivers: receivers}, "")
	if err != nil {
		p.t.Fatal(err)
	}
	return flow
}

// holds requires the controller's flows to be these, as "name source>receiver,receiver".
func (p *tab) holds(want ...string) {
	p.t.Helper()
	flows, _, _, err := p.fabric.Controller().Flows(controller.FlowQuery{})
	var got []string
	for _, f := range flows {
		got = append(got, f.Name+" "+f.Source+">"+strings.Join(f.Receivers, ","))
	}
	if err != nil || !slices.Equal(got, want) {
		p.t.Fatalf("the controller has %q (%v), want %q", got, err, want)
	}
}
