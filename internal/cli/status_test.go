package cli

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/cli/demo/testbed"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/topology"
)

// statusRig is a line of three switches, and commands that run in this process.
type statusRig struct {
	*testbed.Bed
	t   *testing.T
	url string
}

func startStatusRig(t *testing.T, moreHosts ...controller.HostSpec) statusRig {
	network, err := topology.Load("line:3")
	if err != nil {
		t.Fatal(err)
	}
	bed, err := testbed.New(network)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = bed.Close() })
	bed.Config.Hosts = append(bed.Config.Hosts, moreHosts...)
	if err := errors.Join(bed.Start(t.Context()), bed.Settle(t.Context(), 2)); err != nil {
		t.Fatal(err)
	}
	api := httptest.NewServer(server.Handler(bed.Controller, server.Options{}))
	t.Cleanup(api.Close)
	return statusRig{bed, t, api.URL}
}

// expect runs a command, whose output and error must match each pattern.
func (r statusRig) expect(command string, patterns ...string) {
	r.t.Helper()
	var out strings.Builder
	root := newRoot()
	root.SetOut(&out)
	root.SetErr(&out)
	root.SetArgs(append(strings.Fields(command), "--url", r.url))
	if err := root.ExecuteContext(r.t.Context()); err != nil {
		out.WriteString("error: " + err.Error())
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(out.String()) {
			r.t.Errorf("%s printed no %s:\n%s", command, pattern, &out)
		}
	}
}

func TestNothingIsUpWithNoSwitchConnected(t *testing.T) {
	r := startStatusRig(t)
	r.expect("flow add tv --from h0 --to h2", `^State +installed$`)
	for _, sw := range r.Topology.Switches {
		r.Fabric.Switch(sw.Name).SetControl(embedded.ControlCut)
	}
	switchtest.Eventually(t, "connected switches", 0, func() int { return r.Controller.Status().SwitchesConnected })
	r.expect("status --check", `^Links +2 unknown$`, `^Hosts +3, 3 not ready$`, `^Flows +1 (installed, as last known|pending)$`,
		`^the state of 2 links is unknown`, `^error: 3 switches disconnected, 2 links not up`)
	r.expect("topology", `^s0:2--s1:2 +unknown `, `^h0 +s0:1 +no `)
	r.expect("topology --up", `^LINK .*\n\nHOST `)
}

func TestHostsProblemsAndWarningsAreShown(t *testing.T) {
	r := startStatusRig(t, controller.HostSpec{Name: "quiet", MAC: "02:00:00:00:99:01"}, controller.HostSpec{Name: "s1", Switch: "s2", Port: 9})
	const problem, warning = `^host quiet is not ready: .*port is not known`, `^warning: the name of host "s1" also names switch "s1"`
	r.expect("status", `^Hosts +5, 1 not ready$`, problem, warning)
	r.expect("topology", problem, warning)
	r.expect("flow add tv --from h0 --to s1 --dry-run", warning)
	r.expect("flow add tv --from h0 --to h1", `installed`)
	r.expect("flow join tv s1", warning)
	r.expect("flow leave tv s1", warning)
	flows := filepath.Join(t.TempDir(), "flows.yaml")
	if err := os.WriteFile(flows, []byte("{name: radio, source: s1, receivers: [h0]}"), 0o600); err != nil {
		t.Fatal(err)
	}
	r.expect("apply --dry-run -f "+flows, warning)
}

func TestStatusShowsWhatLimitsDropped(t *testing.T) {
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"ready": true, "dropped": {"groups": 3, "hosts": 0, "flood_rate": 70}}`)
	}))
	defer api.Close()
	statusRig{t: t, url: api.URL}.expect("status", `^Dropped +70 flood_rate, 3 groups$`)
}
