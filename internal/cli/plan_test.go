package cli

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/planner"
)

func runPlan(t *testing.T, flows string, args ...string) (stdout, stderr string, err error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "flows.yaml")
	if err := os.WriteFile(path, []byte(flows), 0o600); err != nil {
		t.Fatal(err)
	}
	return runOffline(t, append([]string{"plan", "--flows", path}, args...)...)
}

// The output alone must be enough to forward a header.
func TestPlanJSONForwardsAlongALine(t *testing.T) {
	type end struct {
		Switch string
		Port   int
	}
	for _, args := range [][]string{
		{"--topology", "line:5"},
		{"--topology", "line:200", "--seed", "3"},
		{"--topology", "line:5", "--profile", "Paper"},
		{"--topology", "line:5", "--profile", "classic"},
	} {
		stdout, _, err := runPlan(t, `{"flows": [{"name": "f0", "source": "h0", "receivers": ["h3"]}]}`, append(args, "--json")...)
		var plan struct {
			Tables []struct {
				Select planner.Header
				Mask   planner.Header `json:"select_mask"`
			}
			Ports []struct {
				end
				Host string
				Peer end
				IDs  []planner.ID
			}
			Flows []struct {
				Name    string
				Headers []planner.Header
			}
		}
		if err != nil || json.Unmarshal([]byte(stdout), &plan) != nil || plan.Flows[0].Name != "f0" || len(plan.Flows[0].Headers) != 1 {
			t.Fatalf("%v: %v: %.300s", args, err, stdout)
		}
		var way []string
		for arrivals := []end{{"s0", 1}}; len(arrivals) > 0; arrivals = arrivals[1:] {
			for _, p := range plan.Ports {
				for _, id := range p.IDs {
					id.Select, id.SelectMask = plan.Tables[id.Table].Select, plan.Tables[id.Table].Mask
					if p.Switch == arrivals[0].Switch && p.end != arrivals[0] && id.Forwards(plan.Flows[0].Headers[0]) {
						way, arrivals = append(way, p.Host+p.Peer.Switch), append(arrivals, p.Peer)
					}
				}
			}
		}
		if got := strings.Join(way, " "); got != "s1 s2 s3 h3" {
			t.Errorf("%v: the packet goes to %s", args, got)
		}
	}
}

func TestPlanReadsEveryFormOfFlowsFile(t *testing.T) {
	for _, flows := range []string{
		"flows:\r\n  - {name: tv, source: h0, receivers: [h2, h69]}\r\n",
		"- {name: tv, source: h0, receivers: [h2, h69]}",
		`{"name": "tv", "source": "H0", "receivers": ["h2", "h69"], "version": "1", "status": {"state": "installed"}}`,
	} {
		stdout, stderr, err := runPlan(t, flows, "--topology", "line:70")
		if row := strings.Join(strings.Fields(stdout), " "); err != nil || !strings.Contains(row, "tv h0 239.192.0.1 1 of 2 2 0 0x") {
			t.Errorf("%q: %v: %s", flows, err, stdout)
		}
		if want := "flow tv does not reach h69: it is 69 hops away, and the TTL allows 63"; !strings.Contains(stderr, want) {
			t.Errorf("%q: warnings: %s", flows, stderr)
		}
	}
}

func TestPlanRefusals(t *testing.T) {
	const good = "flows:\n- {source: h0, receivers: [h1]}\n"
	for flows, want := range map[string]string{
		good + "- source: h0\n  receivers:\n  - h1\n  - hx\n":                  `flows.yaml:6: flows[1].receivers[1]: no host is known as "hx"`,
		good + "- {source: h0, receivers: []}\n":                               "flows.yaml:3: flows[1].receivers",
		good + "- {source: h0, receiver: [h1]}\n":                              `did you mean "receivers"`,
		good + "- {source: h0, receivers: [h1], route: {waypoints: [s3]}}\n":   "flows.yaml:3: flows[1].route: receiver \"h1\": the route crosses itself",
		good + "- {source: h0, receivers: [h1], route: {links: [s2--s3]}}\n\n": "not joined to the source",
		good + "-\n": "flows.yaml:3: flows[1]: this list item is empty",
		"flow: []":   `did you mean "flows"`,
		"":           "a list of flows",
	} {
		if stdout, _, err := runPlan(t, flows, "--topology", "line:5"); err == nil || !strings.Contains(err.Error(), want) || stdout != "" {
			t.Errorf("%q: got %v and %q, want %q", flows, err, stdout, want)
		}
	}
	if _, _, err := runPlan(t, good, "--topology", "line:5", "--profile", "best"); err == nil || !strings.Contains(err.Error(), "planned, paper or classic") {
		t.Errorf("an unknown profile: %v", err)
	}
}
