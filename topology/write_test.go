package topology

import (
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/text/names"
)

func written(t testing.TB, write func(io.Writer) error) string {
	t.Helper()
	var text strings.Builder
	if err := write(&text); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

// checkRoundTrips reads back what each writer makes of a topology.
func checkRoundTrips(t *testing.T, topo *Topology) {
	t.Helper()
	topo.Warnings, topo.Ignored = nil, nil
	same(t, "through YAML", parse(t, "f", written(t, topo.WriteYAML)), topo)
	same(t, "through JSON", parse(t, "f", written(t, func(w io.Writer) error { return json.NewEncoder(w).Encode(topo) })), topo)
	for _, s := range topo.Switches {
		if len(s.Name) == names.MaxLength { // GraphML's reader may add a letter
			return
		}
	}
	back := parse(t, "f", written(t, topo.WriteGraphML))
	if len(back.Switches) != len(topo.Switches) || len(back.Links) != len(topo.Links) {
		t.Fatalf("through GraphML: got %s, want %s", outline(back), outline(topo))
	}
	for i, s := range back.Switches {
		s.Name = topo.Switches[i].Name
		same(t, "a switch through GraphML", s, topo.Switches[i])
	}
	for i, l := range back.Links {
		l.A, l.B = topo.Links[i].A, topo.Links[i].B
		same(t, "a link through GraphML", l, topo.Links[i])
	}
}

func TestGraphMLRestoresAGraphFileWhole(t *testing.T) {
	same(t, "square", parse(t, "f", written(t, square().WriteGraphML)), square())
}

func TestUsersTextStaysText(t *testing.T) {
	for _, text := range []string{
		"no", "null", "~", "1e3", "007", "a: b", "a #b", "*x", "&amp;", "[a, b]", "{", `"'`, `\N\`, "</data><node id='x'/>",
		"]]>", "%s%d", "a:1", "北京 😀", "- x", "a-p1",
	} {
		checkRoundTrips(t, &Topology{
			Name:     text,
			Switches: []Switch{{Name: text, Label: text}, {Name: "a"}},
			Links:    []Link{{A: Port{"a", 1}, B: Port{text, 2}}},
			Hosts:    []Host{{"h" + text, Port{text, 1}, "02:00:00:00:00:01", prefixes("10.0.0.1/8", "fd00::1/64")}},
		})
	}
}

func TestWriteDOT(t *testing.T) {
	topo := parse(t, "f", `{name: n, switches: [{name: 'a"; b', label: '\N &lt;'}, c], links: [['a"; b', c]], hosts: {h: c}}`)
	same(t, "DOT", written(t, topo.WriteDOT), `graph "n" {
  overlap=false;
  node [shape=box];
  edge [fontsize=8];
  "a\"; b" [label="a\"; b\n\\N &amp;lt;"];
  "c" [label="c"];
  "h" [label="h", shape=ellipse];
  "c" -- "h" [taillabel=1, style=dashed];
  "a\"; b" -- "c" [taillabel=1, headlabel=2];
}
`)
}

// fuzzParse checks that any input gives either an error that names the file,
// or a valid topology that survives being written.
func fuzzParse(f *testing.F, seeds ...string) {
	for _, seed := range seeds {
		data, err := os.ReadFile(filepath.FromSlash(seed))
		if err != nil {
			f.Fatal(err)
		}
		f.Add(data)
	}
	name := "f" + filepath.Ext(seeds[0])
	f.Fuzz(func(t *testing.T, data []byte) {
		topo, err := Parse(name, data)
		if err != nil {
			if !strings.HasPrefix(err.Error(), name+":") {
				t.Fatalf("the error does not name the file: %v", err)
			}
			return
		}
		if err := topo.Validate(); err != nil {
			t.Fatal(err)
		}
		checkRoundTrips(t, topo)
	})
}

func FuzzGML(f *testing.F)        { fuzzParse(f, "testdata/square.gml") }
func FuzzGraphML(f *testing.F)    { fuzzParse(f, "testdata/square.graphml", "testdata/yed.graphml") }
func FuzzNodeLink(f *testing.F)   { fuzzParse(f, "testdata/square.json") }
func FuzzP4Tutorial(f *testing.F) { fuzzParse(f, "testdata/tutorial.json") }
func FuzzYAML(f *testing.F)       { fuzzParse(f, "testdata/square.yaml", "samples/leaf-spine.yaml") }

func FuzzGeneratorSize(f *testing.F) {
	f.Add("grid:4x3")
	f.Add("fat_tree: 4")
	f.Fuzz(func(t *testing.T, spec string) {
		g, size, ok := findGenerator(spec)
		if !ok {
			return
		}
		numbers, err := g.parseSize(size)
		if err == nil && (len(numbers) != 1+strings.Count(g.example, "x") || numbers[0] < 1 || numbers[0] > maxSwitches) {
			t.Fatalf("got %v", numbers)
		}
	})
}
