package cli

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/topology"
)

// cannedAPI serves a status and a topology's links, and returns its URL.
func cannedAPI(t *testing.T, status string, links ...string) string {
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/v1/status" {
			fmt.Fprint(w, status)
			return
		}
		for i, fields := range links {
			fields = fmt.Sprintf(`{"a": {"switch": "a", "port": %d}, "b": {"switch": "b", "port": %[1]d}, %s}`, i+1, fields)
			fmt.Fprint(w, []string{`{"links": [`, ","}[min(i, 1)], fields)
		}
		fmt.Fprint(w, "]}")
	}))
	t.Cleanup(api.Close)
	return api.URL
}

func TestProtectionIsShown(t *testing.T) {
	r := statusRig{t: t, url: cannedAPI(t,
		`{"ready": true, "links": {"up": 3, "down": 2}, "protection": {"protected": 2, "in_use": 1, "unprotected": 2}, "links_too_small": 1, "detours_taken": 7}`,
		`"state": "up", "protection": "protected", "problem": "it drops frames"`,
		`"state": "up", "protection": "protected", "protection_problem": "a narrow way"`,
		`"state": "down", "protection": "in_use"`,
		`"state": "down", "protection": "unprotected", "protection_problem": "it is not up"`,
		`"state": "up", "protection": "unprotected", "protection_problem": "no way"`)}
	r.expect("status", `^Links +3 up, 2 down; 1 too small$`, `^Protection +2 of 5 links protected, 1 detour in use$`, `, 7 detours taken$`,
		`\n\ntoo small: a:1--b:1 \(it drops frames\)\ndetour in use: a:3--b:3\nunprotected: a:5--b:5 \(no way\)\ndetour at risk: a:2--b:2 \(a narrow way\)\n\z`)
	r.expect("topology", `^LINK +STATE +BETWEEN +PROTECTION$`, `^a:1--b:1 .* protected$`, `^a:3--b:3 .* detour in use$`,
		`^a:5--b:5 .* unprotected: no way$`, `^link a:1--b:1 is too small: it drops frames$`)
}

func TestOlderControllerShowsNoProtection(t *testing.T) {
	r := statusRig{t: t, url: cannedAPI(t, `{"ready": true, "links": {"up": 1}}`, `"state": "up"`)}
	r.expect("status", `^Links +1 up\nHosts `, `0 entries repaired\nDropped +none\n\z`)
	r.expect("topology", `^LINK +STATE +BETWEEN$`)
}

func TestLinkGroupsAreBounded(t *testing.T) {
	var groups linkGroups
	for i := range uint32(300) {
		groups.add(fmt.Sprint("reason ", min(i, 7)), topology.Port{Switch: "a", Number: i}, topology.Port{Switch: "b", Number: i})
	}
	want := []string{
		"bad: a:7--b:7, a:8--b:8, a:9--b:9, a:10--b:10 and 289 more (reason 7)",
		"bad: a:0--b:0 (reason 0)", "bad: a:1--b:1 (reason 1)", "bad: a:2--b:2 (reason 2)", "bad: a:3--b:3 (reason 3)",
		"bad: 3 more, for other reasons",
	}
	if got := groups.lines("bad"); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestPlanReportsDetours(t *testing.T) {
	// A triangle with a tail.
	path := filepath.Join(t.TempDir(), "net.yaml")
	const network = "switches: [{name: a}, {name: b}, {name: c}, {name: d}]\nlinks: [['a:1', 'b:1'], ['b:2', 'c:1'], ['c:2', 'a:2'], ['c:3', 'd:1']]"
	if err := os.WriteFile(path, []byte(network), 0o600); err != nil {
		t.Fatal(err)
	}
	const want = "Detours:   3 of 4 links protected (longest detour: 2 links)\n" +
		"           unprotected: c:3--d:1 (no other path joins its two switches)\n"
	if got := outputOf(t, "plan", "--topology", path); !strings.HasSuffix(got, want) {
		t.Errorf("got\n%swant it to end in\n%s", got, want)
	}
	var plan struct{ Links []controller.LinkProtection }
	if err := json.Unmarshal([]byte(outputOf(t, "plan", "--topology", path, "--json")), &plan); err != nil {
		t.Fatal(err)
	}
	const links = "[{a:1 b:1 protected  [a:2 c:1]} {b:2 c:1 protected  [b:1 a:2]} {c:2 a:2 protected  [c:1 b:1]} " +
		"{c:3 d:1 unprotected no other path joins its two switches []}]"
	if got := fmt.Sprint(plan.Links); got != links {
		t.Errorf("got %s, want %s", got, links)
	}
}
