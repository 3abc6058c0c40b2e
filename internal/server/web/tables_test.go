package web_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/topology"
)

// row selects the open table's row with a key.
func row(key string) string { return fmt.Sprintf(`[id="row-%s"]`, key) }

// lists waits for the open table's first rows to have these names.
func (p *tab) lists(names ...string) {
	p.t.Helper()
	p.until(`[...document.querySelectorAll('#rows .body button')].slice(0, args[1]).map((name) => name.innerText).join() === args[0]`,
		strings.Join(names, ","), len(names))
}

func (p *tab) sortBy(title string) {
	p.t.Helper()
	p.click(`[aria-label="Sort by ` + title + `"]`)
}

// withLaptop starts a fabric with one more host, whose port is not known.
func withLaptop(t *testing.T, network *topology.Topology) *fabrictest.Fabric {
	t.Helper()
	testenv.Require(t, "chromium")
	f := fabrictest.Of(t, network)
	f.Config.Hosts = append(f.Config.Hosts, controller.HostSpec{Name: "laptop", MAC: "02:00:00:00:00:99"})
	f.Restart()
	f.SettleAt(len(network.Links))
	return f
}

func flowTo(group, name, source string, receivers ...string) controller.FlowSpec {
	return controller.FlowSpec{Name: name, Source: source, Receivers: receivers, Match: &controller.Match{Destination: group}}
}

func TestTablesSortSearchAndPutFaultsFirst(t *testing.T) {
	const label = `<b id=bold>Zürich</b>`
	network := load(t, "line:4")
	network.Switches[1].Label = label
	f := withLaptop(t, network)
	flow := f.Create(flowTo("239.1.1.1", "tv", "h2", "h3"))
	f.Create(flowTo("239.1.1.0", "radio", "h0", "h1"))
	p := tabFor(t, server.Handler(f.Controller, server.Options{}))

	p.open("/#table=switches")
	p.lists(label, "s0", "s2", "s3")
	p.sortBy("Switch")
	p.lists("s3", "s2", "s0", label)
	p.press(toSearch + "zurich")
	p.says("#table-count", "1 switch")
	p.lists(label)
	p.until(`!$('#bold')`)

	p.press(kb.Escape + "3")
	p.lists("laptop", "h0", "h1", "h2", "h3")
	p.says("#tab-hosts", "Hosts 1")
	p.says(row("h3"), "idle idle 0 0")
	// The rate is shown for one reading only, so the page watches for it.
	p.until(`(new MutationObserver(() => window.sawRate ||= /idle\s+[\d.]+ k?bit\/s/.test($(args[0])?.innerText))
		.observe($('#rows'), { subtree: true, childList: true, characterData: true }), true)`, row("h3"))
	if _, err := f.Send(flow, 7); err != nil {
		t.Fatal(err)
	}
	p.until("window.sawRate")
	p.says(row("h3"), " 0 7 ")
	p.sortBy("Packets sent")
	p.lists("laptop", "h2")
	p.click("#tab-links")
	p.sortBy("Packets")
	p.lists("s2 – s3")
	p.click("#tab-groups")
	p.lists("239.1.1.0", "239.1.1.1")
	p.says(row("239.1.1.1"), "7 from h2")

	f.Fabric.Switch("s2").SetControl(embedded.ControlCut)
	f.Fabric.Switch("s3").SetControl(embedded.ControlCut)
	p.click("#tab-switches")
	p.lists("s2", "s3", label, "s0")
	p.says("#table-count", "4 switches, 2 with a problem")
	p.click("#tab-links")
	p.says(".line.fault-warn .note", "No connection to s2")
	p.click("#tab-hosts")
	p.lists("h2", "h3", "laptop", "h0")
	host, err := f.Controller.Host("h3")
	if err != nil || host.Problem == "" {
		t.Fatalf("this test needs a problem on %+v (%v)", host, err)
	}
	p.says(row("h3"), host.Problem[1:])
	p.click(row("h0"))
	p.click("#locate")
	p.until(`$('#map').checkVisibility() && !location.hash && map.labels.some(({ text }) => text === 's0 · h0')`)
}

func TestLongTablesDrawAndReadOnlyWhatIsInView(t *testing.T) {
	f := withLaptop(t, load(t, "line:2"))
	// One group more than is read at first, and then the only one with a problem.
	var specs []controller.FlowSpec
	for i := range 501 {
		specs = append(specs, flowTo(fmt.Sprintf("239.1.%d.%d", i/100, i%100), fmt.Sprint("f", i), "h0", "h1"))
	}
	if _, _, err := f.Controller.CreateFlows(t.Context(), append(specs, flowTo("239.9.9.9", "lost", "h0", "h1", "laptop"))); err != nil {
		t.Fatal(err)
	}
	p := tabFor(t, server.Handler(f.Controller, server.Options{}))
	p.open("/#table=groups")
	p.lists("239.9.9.9", "239.1.0.0", "239.1.0.1")
	p.says("#table-count", "502 groups, 1 with a problem. The first 501")
	p.says(row("239.9.9.9")+" .note.bad", "laptop")
	p.until(`state.counters.has('flow f0') && state.counters.size < 25`)

	p.until(`($('#rows').scrollTop = 1e9, $(args[0]))`, row("239.1.5.0"))
	p.until(`state.counters.has('flow f500') && state.counters.size < 25 && $('#rows .body').children.length < 25`)
	p.click("#table-search")
	p.press("f250")
	p.lists("239.1.2.50")
	p.click(row("239.1.2.50"))
	p.click("#card-senders button")
	p.says("#flow", "f250 installed")

	p.click("#tab-switches")
	p.click("#table-search")
	p.press("s1")
	p.until(`state.counters.size > 0 && [...state.counters.keys()].every((key) => key.startsWith('s1:'))`)
	f.Create(flowTo("239.2.0.0", "back", "h1", "h0"))
	p.until(`state.network.byName.get('s1').flows === 1`)
}

func TestRatesBetweenReadings(t *testing.T) {
	got := eval[[]string](blankTab(t), `const { withRate } = await import('./static/counters.js');
		const { rate } = await import('./static/words.js');
		const before = { time: 1000, packets: 100, bytes: 10000, rate: { packets: 1, bits: 8 } };
		return args.map(([time, packets]) => withRate({ time, packets, bytes: 100 * packets }, before).rate).map((r) => r ? rate(r) : 'none')`,
		[]int{3000, 120}, []int{1100, 120}, []int{3000, 5}, []int{600_000, 120})
	// Usual; too soon, so the last rate stays; after a restart; after the tab was hidden.
	if want := []string{"10 packets/s, 8 kbit/s", "1 packet/s, 8 bit/s", "none", "none"}; !slices.Equal(got, want) {
		t.Errorf("the rates are %q, want %q", got, want)
	}
}
