package cli

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/cli/demo"
)

// outputOf runs a command in this process, and returns its standard output.
func outputOf(t *testing.T, args ...string) string {
	t.Helper()
	var out, stderr strings.Builder
	root := newRoot()
	root.SetArgs(args)
	root.SetOut(&out)
	root.SetErr(&stderr)
	if err := root.ExecuteContext(t.Context()); err != nil {
		t.Errorf("%q: %v\n%s%s", args, err, &out, &stderr)
	}
	return out.String()
}

func submatches(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

func TestDemoRepeatsItsHeadersAndDecodeReadsThem(t *testing.T) {
	t.Parallel()
	var runs [2]string
	var group sync.WaitGroup
	for i := range runs {
		group.Go(func() { runs[i] = outputOf(t, "demo") })
	}
	group.Wait()
	const header = `(0x[0-9a-f]{64})`
	headers := submatches(header, runs[0])
	if again := submatches(header, runs[1]); len(headers) == 0 || !slices.Equal(headers, again) {
		t.Fatalf("one run has the headers %v, and the next %v", headers, again)
	}
	if lines := strings.Count(runs[0], "\n"); lines > 40 {
		t.Errorf("the demo takes %d lines, which is more than a screen:\n%s", lines, runs[0])
	}

	if got := submatches(`(?m)^(Paused the controller|OK: each receiver still got each of 10|Resumed the controller)`, runs[0]); len(got) != 3 {
		t.Errorf("the demo shows no detour:\n%s", runs[0])
	}

	reached := submatches(`(?m)^  (h\d+) \(.*\) +receiver +10$`, runs[0])
	decoded := submatches(`(?m)to (h\d+)$`, outputOf(t, "decode", "--topology", "abilene", headers[0]))
	if len(reached) != 4 || !slices.Equal(decoded, reached) {
		t.Errorf("decode names %v, and the packets reached %v", decoded, reached)
	}
}

func TestDemoInvitationEscapesNames(t *testing.T) {
	const source, receiver = "a\u202eb", "it's\x1b[2J"
	var out strings.Builder
	flow := controller.Flow{FlowSpec: controller.FlowSpec{Name: "demo", Source: source, Receivers: []string{receiver}}}
	if err := printInvitation(&out, "http://127.0.0.1:1", &demo.Outcome{Flow: flow}); err != nil {
		t.Fatal(err)
	}
	if strings.ContainsAny(out.String(), "\u202e\x1b") {
		t.Errorf("a control character is printed raw: %q", &out)
	}
	var back controller.FlowSpec
	body := strings.ReplaceAll(strings.Join(submatches(`(?m) -d '(.*)'$`, out.String()), ""), `'\''`, `'`)
	if err := json.Unmarshal([]byte(body), &back); err != nil || back.Source != receiver || !slices.Equal(back.Receivers, []string{source}) {
		t.Errorf("the curl command sends %s, which reads as %+v, %v", body, back, err)
	}
}
