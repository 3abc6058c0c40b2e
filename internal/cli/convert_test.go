package cli

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/topology"
)

func TestConvertPrintsJSONAndWarnsApart(t *testing.T) {
	stdout, stderr, err := runOffline(t, "convert", "--topology", "../../topology/testdata/square.gml", "--format", "JSON")
	if err != nil {
		t.Fatal(err)
	}
	var got topology.Topology
	if err := json.Unmarshal([]byte(stdout), &got); err != nil || len(got.Links) != 5 || got.Validate() != nil {
		t.Errorf("%v: %s", err, stdout)
	}
	if !strings.Contains(stderr, "square.gml:39: skipped a link") {
		t.Errorf("warnings: %q", stderr)
	}
}

func TestConvertFormats(t *testing.T) {
	for format, start := range map[string]string{"yaml": "name: Abilene\n", "graphml": "<?xml", "dot": `graph "Abilene" {`, "png": ""} {
		stdout, _, err := runOffline(t, "convert", "--topology", "abilene", "--format", format)
		if !strings.HasPrefix(stdout, start) || (err != nil) != (start == "") {
			t.Errorf("%s: %v: %s", format, err, stdout)
		}
	}
}

// scratchFile writes text to a new file with a name, and returns its path.
func scratchFile(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestConvertEndsWithWhatWasRead(t *testing.T) {
	for spec, want := range map[string]string{
		"line:1": "read 1 switch, 0 links, 1 host, 1 island; ignored nothing\n",
		scratchFile(t, "f.csv", "from,to,owner\na,b,me\na,b,me\nc,c,me"): `read 3 switches, 2 links, 3 hosts, 2 islands; ignored self-loops (1), attributes ("owner")` + "\n",
	} {
		if _, stderr, err := runOffline(t, "convert", "--topology", spec); err != nil || !strings.HasSuffix(stderr, want) {
			t.Errorf("%s: %v: got %q, want %q", spec, err, stderr, want)
		}
	}
}
