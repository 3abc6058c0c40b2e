package topology

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func load(t testing.TB, spec string) *Topology {
	t.Helper()
	topo, err := Load(spec)
	if err != nil {
		t.Fatal(err)
	}
	return topo
}

func parse(t testing.TB, name, text string) *Topology {
	t.Helper()
	topo, err := Parse(name, []byte(text))
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return topo
}

func same(t testing.TB, what string, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

// outline lists the switches, links and hosts in brief.
func outline(t *Topology) string {
	var words []string
	for _, s := range t.Switches {
		word := s.Name
		if s.Label != "" {
			word += "(" + s.Label + ")"
		}
		if p := s.Position; p != nil {
			word += fmt.Sprintf("%v", *p)
		}
		words = append(words, word)
	}
	for _, l := range t.Links {
		word := fmt.Sprintf("%s-%s", l.A, l.B)
		if l.Weight != 0 {
			word += fmt.Sprint("*", l.Weight)
		}
		words = append(words, word)
	}
	for _, h := range t.Hosts {
		words = append(words, h.Name+"@"+h.Port.String())
	}
	return strings.Join(words, " ")
}

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func square() *Topology {
	t := &Topology{
		Name: "Square",
		Switches: []Switch{
			{"s0", "Zürich", &Position{47.38, 8.54}}, {"s1", "São Paulo", &Position{-23.55, -46.63}},
			{"s2", `AT&T "East"`, nil}, {"s3", "", nil},
		},
		Links: []Link{
			{Port{"s0", 2}, Port{"s1", 2}, 0, 9621.77, 0}, {Port{"s1", 3}, Port{"s2", 2}, 2.5, 0, 0},
			{Port{"s2", 3}, Port{"s3", 2}, 0, 120, 0}, {Port{"s3", 3}, Port{"s0", 3}, 0, 0, 0}, {Port{"s3", 4}, Port{"s0", 4}, 0, 0, 0},
		},
	}
	for i := range 4 {
		t.Hosts = append(t.Hosts, Host{fmt.Sprint("h", i), Port{fmt.Sprint("s", i), 1}, fmt.Sprint("02:00:00:00:00:0", i+1),
			prefixes(fmt.Sprintf("10.0.0.%d/8", i+1), fmt.Sprintf("fd00::%d/64", i+1))})
	}
	return t
}

func TestEveryFormatInEveryEncodingGivesTheSameNetwork(t *testing.T) {
	for file, selfLoop := range map[string]int{"square.gml": 39, "square.graphml": 28, "square.json": 15, "square.yaml": 15} {
		data, err := os.ReadFile(filepath.Join("testdata", file))
		if err != nil {
			t.Fatal(err)
		}
		for _, e := range []encoding.Encoding{
			unicode.UTF8, unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), charmap.ISO8859_1,
		} {
			text, err := e.NewEncoder().String(strings.ReplaceAll(string(data), "\n", "\r\n"))
			if err != nil {
				t.Fatal(err)
			}
			got := parse(t, "upload", text) // the name does not give the format away
			if len(got.Warnings) != 1 || !strings.HasPrefix(got.Warnings[0], fmt.Sprintf("upload:%d: ", selfLoop)) {
				t.Errorf("%s: warnings %q", file, got.Warnings)
			}
			got.Warnings, got.Ignored = nil, nil
			same(t, fmt.Sprint(file, " in ", e), got, square())
		}
	}
}

func TestSpellings(t *testing.T) {
	for _, c := range []struct{ about, text, want string }{
		{"GML in capitals, on one line", `GRAPH[NODE[ID "A" Label"x"]Node[id "b"]EDGE[Source "a" TARGET "B" Cost 3]]`,
			"sA(x) sb sA:2-sb:2*3 hA@sA:1 hb@sb:1"},
		{"GML entities", "graph [ node [ id 1 label \"Z&uuml;rich &#233;&#x4e2d; core&region; R&D\n# ]\" ] ]",
			"s1(Zürich é中 core&region; R&D # ]) h1@s1:1"},
		{"GML edges first", `graph [ edge [ source 1 target 2 metric 9 weight 4 ] node [ id 1 ] node [ id 2 ] ]`,
			"s1 s2 s1:2-s2:2*4 h1@s1:1 h2@s2:1"},
		{"yEd's GML", `graph [ node [ id 0 LabelGraphics [ text "a" ] gid 1 ] node [ id 1 isGroup 1 ] ]`, "s0(a) h0@s0:1"},
		{"gaps in coordinates", `graph [ node [ id 0 lat "None" lon 1 ] node [ id 1 lat 5 ] node [ id 2 lat 0 lon 0 ] ]`,
			"s0 s1 s2{0 0} h0@s0:1 h1@s1:1 h2@s2:1"},
		{"GraphML with HTML entities and no keys", `<graphml><graph><node id="a"><data key="label">&eacute;</data></node></graph></graphml>`,
			"sa(é) ha@sa:1"},
		{"yEd Live", `<graphml><graph><node id="a"><data key="d"><x:List><y:Label><y:Label.Text>A</y:Label.Text></y:Label></x:List></data></node></graph></graphml>`,
			"sa(A) ha@sa:1"},
		{"large and textual ids", `{"nodes": [{"id": 18446744073709551617}, {"id": "New York"}], "links": [{"source": 18446744073709551617, "target": "new york"}]}`,
			"s18446744073709551617 sNew York s18446744073709551617:2-sNew York:2 h18446744073709551617@s18446744073709551617:1 hNew York@sNew York:1"},
		{"tuples, floats and NaN from Python", `{"nodes": [{"id": [0, 1], "lat": NaN}, {"id": 2}], "edges": [{"source": [0, 1], "target": 2.0, "weight": NaN}]}`,
			"s0_1 s2 s0_1:2-s2:2 h0_1@s0_1:1 h2@s2:1"},
		{"D3 by index", `{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": {"index": 0}}]}`,
			"s0(a) s1(b) s1:2-s0:2 h0@s0:1 h1@s1:1"},
		{"a layout is not a map", `{"nodes": [{"id": 0, "pos": [0.5, -1]}], "edges": []}`, "s0 h0@s0:1"},
		{"pixels are not a map", `{"nodes": [{"id": 0, "pos": [5, 5]}, {"id": 1, "pos": [5, 500]}], "edges": []}`, "s0 s1 h0@s0:1 h1@s1:1"},
		{"one bad position", `{"nodes": [{"id": 0, "pos": [null, 5]}, {"id": 1, "pos": [5, 6]}], "edges": []}`, "s0 s1{6 5} h0@s0:1 h1@s1:1"},
		{"links alone", "links: [[paris, S2], [s2, 7]]", "paris S2 7 paris:2-S2:2 S2:3-7:2 h-paris@paris:1 h2@S2:1 h-7@7:1"},
		{"some ports given", "links: [[a, b], ['a:1', 'b:3'], [a, b]]\nhosts: {x: b}", "b a a:2-b:2 a:1-b:3 a:3-b:4 x@b:1"},
		{"hosts in links", "switches: {a: {label: A}, b: }\nhosts: [x, y]\nlinks: [[X, 'a:5'], [b, y], [a, b]]", "a(A) b a:1-b:2 x@a:5 y@b:1"},
		{"no hosts", "switches: [a]\nhosts: []", "a"},
		{"an old tutorial", `{"hosts": ["h1", "h2"], "switches": {"s1": {"cli_input": "x"}}, "links": [["h1", "s1"], ["s1", "h2", "1ms"]]}`,
			"s1 h1@s1:1 h2@s1:2"},
	} {
		same(t, c.about, outline(parse(t, "f", c.text)), c.want)
	}
}

func TestYEd(t *testing.T) {
	same(t, "yEd", outline(load(t, "testdata/yed.graphml")), "sn0(Core router) sn1::n0(R&D) sn1::n1 "+
		"sn1::n0:2-sn1::n1:2*7 sn0:2-sn1::n0:3*4 hn0@sn0:1 hn1::n0@sn1::n0:1 hn1::n1@sn1::n1:1")
}

func TestP4Tutorial(t *testing.T) {
	got := load(t, "testdata/tutorial.json")
	same(t, "outline", outline(got), "left right left:3-right:4 alice@left:7 bob@right:1")
	same(t, "bob", got.Hosts[1], Host{"bob", Port{"right", 1}, "0a:00:00:00:ab:02", prefixes("10.7.2.5/24", "fd00::2/64")})
}

func TestAssignedAddressesAvoidGivenOnes(t *testing.T) {
	got := parse(t, "f", `hosts:
  - {name: a, at: s}
  - {name: b, at: s, mac: 02-00-00-00-00-01, addresses: [10.0.0.1, "FD00::1"]}
  - {name: c, at: s, addresses: 192.168.0.1}`)
	same(t, "hosts", got.Hosts, []Host{
		{"a", Port{"s", 1}, "02:00:00:00:00:02", prefixes("10.0.0.2/8", "fd00::2/64")},
		{"b", Port{"s", 2}, "02:00:00:00:00:01", prefixes("10.0.0.1/8", "fd00::1/64")},
		{"c", Port{"s", 3}, "02:00:00:00:00:03", prefixes("192.168.0.1/24", "fd00::3/64")},
	})
}

func TestGreatCircle(t *testing.T) {
	const quarter = 10007.557 // of the mean circumference
	for _, c := range []struct {
		a, b Position
		want float64
	}{
		{Position{0, 0}, Position{90, 0}, quarter},
		{Position{0, 135}, Position{0, -135}, quarter},
		{Position{30, 0}, Position{-30, 180}, 2 * quarter},
		{Position{5, 5}, Position{5, 5}, 0.001},
	} {
		if got := greatCircle(c.a, c.b); math.Abs(got-c.want) > c.want*1e-6 {
			t.Errorf("%v to %v: got %v km, want %v", c.a, c.b, got, c.want)
		}
	}
}

func TestSamplesAndGenerators(t *testing.T) {
	same(t, "samples", Samples(), []string{"abilene", "europe", "leaf-spine", "triangle"})
	for spec, want := range map[string][3]int{
		"Abilene": {11, 14, 11}, "europe": {16, 26, 16}, "leaf-spine": {6, 8, 8}, "triangle": {3, 3, 3},
		"line:1": {1, 0, 1}, "ring:8": {8, 8, 8}, "Grid:4X3": {12, 17, 12}, "fattree:2": {5, 4, 2},
		"fat-tree:24": {720, 6912, 3456},
	} {
		got := load(t, spec)
		same(t, spec, [3]int{len(got.Switches), len(got.Links), len(got.Hosts)}, want)
	}
	same(t, "ring", outline(load(t, "ring:3")), "s0 s1 s2 s0:2-s1:2 s1:3-s2:2 s2:3-s0:3 h0@s0:1 h1@s1:1 h2@s2:1")
}

func TestFatTreeWiring(t *testing.T) {
	const k = 6
	tree := load(t, fmt.Sprint("fat-tree:", k))
	role := make(map[string][]string) // layer, pod, number
	for _, s := range tree.Switches {
		role[s.Name] = strings.Split(s.Label, "-")
	}
	ports, pairs := make(map[string]int), make(map[[2]string]bool)
	for _, h := range tree.Hosts {
		same(t, "a host's layer", role[h.Port.Switch][0], "edge")
		ports[h.Port.Switch]++
	}
	for _, l := range tree.Links {
		a, b := role[l.A.Switch], role[l.B.Switch]
		ports[l.A.Switch]++
		ports[l.B.Switch]++
		switch {
		case a[0] == "edge" && b[0] == "agg" && a[1] == b[1]:
			pairs[[2]string{l.A.Switch, l.B.Switch}] = true
		case a[0] == "agg" && b[0] == "core":
			pairs[[2]string{a[1], l.B.Switch}] = true // one link from each pod to each core
		}
	}
	same(t, "distinct, well-placed links", len(pairs), len(tree.Links))
	for name := range role {
		same(t, "ports of "+name, ports[name], k)
	}
}

func TestAFileWinsOverASampleButAFolderDoesNot(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := errors.Join(os.WriteFile("abilene", []byte("switches: [mine]"), 0o600), os.Mkdir("triangle", 0o700)); err != nil {
		t.Fatal(err)
	}
	same(t, "file", load(t, "abilene").Switches, []Switch{{Name: "mine"}})
	same(t, "folder", load(t, "triangle").Name, "Triangle")
	if _, err := Load("missing.gml"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}
