package topology

import (
	"fmt"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func TestOtherToolsFiles(t *testing.T) {
	const coast = "Oslo{59.91 10.75} Bergen{60.39 5.32} Oslo:2-Bergen:2*2.5 h-Oslo@Oslo:1 h-Bergen@Bergen:1"
	for _, c := range []struct {
		file, outline string
		capacity      float64
		// The first host's.
		mac, address string
	}{
		{"plan.dot", "north south(South rack) north:7-south:8*2.5 mixer@north:3", 10000, "02:00:00:00:0b:01", "192.0.2.9/24"},
		{"studio.clab.yml", "north south north:7-south:8 mixer@north:3", 0, "02:00:00:00:0b:01", "10.0.0.1/8"},
		{"p4app.json", "north south north:1-south:8*2.5 mixer@north:2", 10, "02:00:00:00:0b:01", "192.0.2.9/24"},
		{"p4utils.json", "north south north:7-south:8 mixer@north:3", 10, "02:00:00:00:0b:01", "192.0.2.9/24"},
		{file: "coast.sndlib.txt", outline: coast, capacity: 622},
		{file: "coast.sndlib.xml", outline: coast, capacity: 622},
		{file: "coast.graph", outline: "s0(Oslo){59.91 10.75} s1(Nowhere) s0:2-s1:2*3 h0@s0:1 h1@s1:1", capacity: 622},
		{file: "coast.cch", outline: "s1(Oslo, Norway) s2 s1:2-s2:2 h1@s1:1 h2@s2:1"},
		{file: "coast.csv", capacity: 10000,
			outline: "Oslo Bergen Tromsø Oslo:2-Bergen:2*2.5 Bergen:3-Tromsø:2*4 h-Oslo@Oslo:1 h-Bergen@Bergen:1 h-Tromsø@Tromsø:1"},
		{file: "coast.weights.intra", outline: "Oslo,+Norway1 Bergen,+Norway2 Oslo,+Norway1:2-Bergen,+Norway2:2*2.5 " +
			"h-Oslo,+Norway1@Oslo,+Norway1:1 h-Bergen,+Norway2@Bergen,+Norway2:1"},
	} {
		got := load(t, "testdata/"+c.file)
		same(t, c.file, outline(got), c.outline)
		same(t, c.file+"'s capacity", got.Links[0].Capacity, c.capacity)
		if c.mac != "" {
			same(t, c.file+"'s host", fmt.Sprint(got.Hosts[0].MAC, " ", got.Hosts[0].Addresses[0]), c.mac+" "+c.address)
		}
		checkRoundTrips(t, got)
	}
}

// wires is the outline without the hosts that every switch gets.
func wires(t *Topology) string {
	return outline(&Topology{Links: t.Links})
}

func TestLinks(t *testing.T) {
	const three = "node [ id 0 ] node [ id 1 ] node [ id 2 ] "
	for _, c := range []struct{ about, name, text, want, warning string }{
		{"opposite and parallel edges", "f", "graph [ directed 1 " + three + strings.Repeat("edge [ source 0 target 1 ] edge [ source 1 target 0 weight 3 ] ", 2) + "]",
			"s0:2-s1:2*3 s0:3-s1:3*3", ""},
		{"opposite edges that differ", "f", "graph [ directed 1 " + three + "edge [ source 0 target 1 cost 2 ] edge [ source 1 target 0 cost 3 ] ]",
			"s0:2-s1:2*2", "this edge's 3 gives way to the opposite edge's 2"},
		{"opposite edges without direction", "f", "graph [ " + three + "edge [ source 0 target 1 ] edge [ source 1 target 0 ] ]", "s0:2-s1:2 s1:3-s0:3", ""},
		{"value", "f", "graph [ " + three + `edge [ source 0 target 1 value 4 ] edge [ source 1 target 2 value "x" ] edge [ source 0 target 2 value 4 weight 5 ] ]`,
			"s0:2-s1:2*4 s1:3-s2:2 s0:3-s2:3*5", ""},
		{"weight 0", "f", "graph [ " + three + "edge [ source 0 target 1 weight 0 ] edge [ source 1 target 2 weight 200 ] ]",
			"s0:2-s1:2*0.001 s1:3-s2:2*200", "the weight 0 is taken as 0.001"},
		{"weight 0 in our format", "f", "links: [{a: a, b: b, weight: 0}]", "a:2-b:2", ""},
		{"positions for textual ids", "f", `{"nodes": [{"id": "1"}, {"id": "2"}, {"id": "0"}], "links": [{"source": 0, "target": 1}]}`, "s1:2-s2:2", "taken as positions"},
		{"positions in NetworkX 1", "f", `{"graph": [], "nodes": [{"id": 1}, {"id": 2}, {"id": 0}], "links": [{"source": 0, "target": 1}]}`, "s1:2-s2:2", "taken as positions"},
		{"positions or ids", "f", `{"nodes": [{"id": 1}, {"id": 2}, {"id": 0}], "links": [{"source": 0, "target": 1}]}`, "s0:2-s1:2", "taken as ids"},
		{"textual ids", "f", `{"nodes": [{"id": "1"}, {"id": "2"}, {"id": "0"}], "links": [{"source": "0", "target": "1"}]}`, "s0:2-s1:2", ""},
		{"numbers for textual ids, under edges", "f", `{"nodes": [{"id": "1"}, {"id": "2"}, {"id": "3"}], "edges": [{"source": 1, "target": 2}]}`, "s1:2-s2:2", ""},
		{"one edge of three with a way back", "f", "digraph { a -> b -> c -> a; b -> a }", "a:2-b:2 b:3-c:2 c:3-a:3", "not as a parallel link"},
		{"h1 beside no s1", "f", "links: [[core, h1], [core, east]]", "core:2-east:1", `"h1" is taken as a host`},
		{"a long default", "f", `graph { edge [label="` + strings.Repeat("x", maxValue+1) + `"]; a -- b }`, "a:2-b:2", "longer than the limit"},
		{"arrows", "f", "1 -> 2\n2 -- 3 5", "s1:2-s2:2 s2:3-s3:2*5", ""},
		{"a note of two lines", "f", "from,to,note\na,b,\"old\nfibre\"\nb,c,19\" rack", "a:2-b:2 b:3-c:2", ""},
		{"sites and devices", "f", "Source Site,Source Device,Target Site,Target Device\nOslo,a,Bergen,b", "a:2-b:2", `"Source Device" and "Target Device" are taken`},
		{"D3 by name", "f", `{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": "b", "target": "a"}]}`, "b:2-a:2", ""},
		{"interfaces", "f", "links: [[s1-eth4, 'b:Gi0/7'], ['b:swp3', 'dc:core1']]", "s1:4-b:7 b:3-dc:core1:2", ""},
		{"interfaces of listed switches", "f", "switches: [a, b]\nlinks: [['a:uplink5', b-eth6]]", "a:5-b:6", ""},
		{"interfaces with one number", "f", "links: [['a:e1-1', 'b:eth1'], ['a:e2-1', 'b:eth2']]", "a:1-b:1 a:3-b:2", `interface "e2-1" of "a" gets the lowest free port`},

		{"DOT's chains and subgraphs", "f", "/* c */ graph { edge [cost=2]; a -- b -- {c d}; subgraph x { edge [cost=3] c -- d } a -- d [style=invis] }",
			"a:2-b:2*2 b:3-c:2*2 b:4-d:2*2 c:3-d:3*3", ""},
		{"a strict graph", "f", "strict graph { 1 -- 2; 2 -- 1 }", "s1:2-s2:2", ""},
		{"an id of two lines", "f", `graph { "a\nb" -- c }`, "a b:2-c:2", ""},
		{"only hosts", "f", "graph { node [type=server]; a -- b }", "a:2-b:2", "each is taken as a switch"},
		{"a digraph", "f", "digraph { a:p4 -> b:p5; b:p5 -> a:p4 }", "a:4-b:5", ""},
		{"DOT's labels", "f", "graph { a:n -- b:sw [label=7] }", "a:2-b:2*7", "labels are taken as weights"},
		{"a port drawn twice", "f", "graph { a:p4 -- b; a:p4 -- c }", "a:4-b:2 a:2-c:2", "is used twice"},

		{"plain text", "f", "# c\n% c\n0 1\n1\t2  # d\n", "s0:2-s1:2 s1:3-s2:2", ""},
		{"a and b are no titles", "f", "a,b\nc,d\nd,e", "a:2-b:2 c:2-d:2 d:3-e:2", "no other names its ends"},
		{"node1 and node2 as names", "f.csv", "node1,node2\nnode2,node3", "node1:2-node2:2 node2:3-node3:2", ""},
		{"NetworkX's edge list", "f", "a b {'weight': 2, 'color': 'red'}\nb c {}", "a:2-b:2*2 b:3-c:2", ""},
		{"a spreadsheet", "f.csv", "sep=;\nOur links;;\n\nCost;Node A;Node B\n1.234,5;New York;b\n;;\n1,250;b;c\n", "New York:2-b:2*1234.5 b:3-c:2*1.25", ""},
		{"units and full-width forms", "f", "from,to,length（km）,cost\na,b,305 km,２．５", "a:2-b:2*2.5", ""},
		{"an adjacency list", "f", "0 1 2 3\n1 2", "s0:2-s1:2*2 s1:3-s2:2", "the rest is skipped"},
		{"ports as floats", "f", `{"topology": {"switches": ["a", "b"], "links": [["a", "b", {"port1": 4.0, "port2": NaN}]]}}`, "a:4-b:1", ""},
		{"ports in columns", "f", "Source Device\tSource Port\tTarget Device\tTarget Port\na\tGi0/4\tb\t5", "a:4-b:5", ""},
		{"colons in names", "f.csv", "Hall: P 1,Rack:0", "Hall: P 1:2-Rack:0:2", ""},
		{"ports in names", "f.edges", "a:4 s2-eth5", "a:4-s2:5", ""},
		{"one title for both ends", "f", "link node node\n7 1 2", "s1:2-s2:2", ""},
		{"unknown titles", "f.csv", "von,nach,Kosten\na,b,2", "a:2-b:2*2", "taken as a title"},
		{"every link both ways", "f", "a b\nb a", "a:2-b:2", "each pair is taken as one link"},
		{"one link both ways", "f", "a b\nb a\nb c", "a:2-b:2 b:3-a:3 b:4-c:2", "taken as parallel links"},
	} {
		got := parse(t, c.name, c.text)
		same(t, c.about, wires(got), c.want)
		if all := strings.Join(got.Warnings, "\n"); !strings.Contains(all, c.warning) || (all == "") != (c.warning == "") {
			t.Errorf("%s: got the warnings %q, want %q", c.about, all, c.warning)
		}
	}
}

func TestHostNodes(t *testing.T) {
	for _, c := range []struct{ about, text, want string }{
		{"GML", `graph [ node [ id 0 label "cam" device_type "Host" ] node [ id 1 ] node [ id 2 isHost 1 ] edge [ source 1 target 2 ] edge [ source 0 target 1 ] ]`,
			"s1 cam@s1:1 h2@s1:2"},
		{"a label that is taken", `graph [ node [ id 0 label "s1" type "host" ] node [ id 1 ] edge [ source 0 target 1 ] ]`, "s1 h0@s1:1"},
		{"GraphML", `<graphml><key id="d" attr.name="type"/><graph><node id="a"><data key="d">host</data></node><node id="b"/><edge source="a" target="b"/></graph></graphml>`,
			"b a@b:1"},
		{"two links, and none", "graph { x [role=server]; y [role=server]; x -- a; x -- b; x -- y }", "a b x@a:1"},
		{"a default that is overridden", "graph { node [type=host]; a [type=switch]; x -- a }", "a x@a:1"},
		{"a router that is a client", `graph [ node [ id 0 role "client" type "router" ] node [ id 1 isHost 0 type "server" ] edge [ source 0 target 1 ] ]`,
			"s0 s1 s0:2-s1:2 h0@s0:1 h1@s1:1"},
		{"GraphML's default role", `<graphml><key id="d" for="node" attr.name="type"><default>switch</default></key>` +
			`<graph><node id="a"><data key="d">host</data></node><node id="b"/><edge source="a" target="b"/></graph></graphml>`, "b a@b:1"},
		{"Mininet's names in YAML", "links: [[s1, s2], {a: 's2:7', b: h1-eth0}]", "s1 s2 s1:1-s2:1 h1@s2:7"},
		{"Mininet's names in a list", "h1 s1\ns1 s2", "s1 s2 s1:2-s2:1 h1@s1:1"},
		{"a listed switch called h1", "switches: [h1, a]\nlinks: [[h1, a]]", "h1 a h1:2-a:2 h-h1@h1:1 h-a@a:1"},
		{"a Linux router", "topology: {defaults: {kind: linux}, nodes: {x: , r: , y: }, links: [{endpoints: ['x:eth1', 'r:eth1']}, {endpoints: ['y:eth1', 'r:eth2']}]}",
			"r x@r:1 y@r:2"},
	} {
		same(t, c.about, outline(parse(t, "f", c.text)), c.want)
	}
}

func TestOurDOTReadsBack(t *testing.T) {
	want := square()
	for i := range want.Links {
		want.Links[i].Weight = 0
	}
	want.Switches[0].Position, want.Switches[1].Position = nil, nil
	same(t, "square", outline(parse(t, "f", written(t, want.WriteDOT))), outline(want))
}

func TestCapacities(t *testing.T) {
	for attribute, want := range map[string]float64{
		"capacity 155": 155, `bandwidth "2.5 Gbps"`: 2500, `bw "64kbit/s"`: 0.064, "LinkSpeedRaw 10000000000.0": 10000, `speed "fast"`: 0,
	} {
		got := parse(t, "f", "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 "+attribute+" ] ]")
		same(t, attribute, []any{got.Links[0].Capacity, len(got.Warnings) > 0}, []any{want, want == 0})
	}
}

func TestWarnings(t *testing.T) {
	got := parse(t, "f", "graph [ node [ id 0 lat 5 lon 5 color 1 ]\nnode [ id 1 lat 95 lon 0 ] node [ id 2 lat 96 lon 0 ] ]")
	same(t, "off the globe", got.Warnings, []string{"f:2: latitude 95 and longitude 0 are not a place on Earth, so no position is taken as degrees"})
	same(t, "the position on the globe", got.Switches[0].Position, (*Position)(nil))
	same(t, "ignored", got.Ignored, []string{"positions (3)", `attributes ("color")`})
	got = parse(t, "f", "graph { {a b c} -- {d e} [style=invis] }")
	same(t, "invisible edges", got.Ignored, []string{"invisible edges (6)"})
	got = load(t, "testdata/tutorial.json")
	same(t, "a tutorial", []any{got.Links[0].Capacity, got.Ignored}, []any{0.5, []string{`attributes ("commands", "delay", "runtime_json")`}})
	got = parse(t, "f", "links:"+strings.Repeat("\n- [a, a]", 25))
	same(t, "many of a kind", got.Warnings, []string{`f:2: links[0]: skipped a link from "a" to itself (and 24 more like it)`})
	got = parse(t, "f", `graph [ node [ id 0 label "s1" ] node [ id 1 label "s2" ] ]`)
	same(t, "a shadowed label", got.Warnings,
		[]string{`f:1: a name wins over a label, so "s1" means the switch labelled "s2", not switch "s0" that has it as a label`})
}

func TestErrorsOfOtherFormats(t *testing.T) {
	many := func(n int, format string) string {
		var b strings.Builder
		for i := range n {
			fmt.Fprintf(&b, format, i)
		}
		return b.String()
	}
	for _, c := range [][2]string{
		{"Dear reader,\nthis is a letter, and no network at all.", `f:1: not a topology in a known format`},
		{"hello world", `f:1: not a topology in a known format`},
		{"Here it is\n```yaml\nlinks: [[a, b]]\n```", `f:2: this line is a Markdown code fence`},
		{"{\"links\": [[\"a\", \"b\"],\n], \"x\": {\"y\" 1}}", `f:1: invalid JSON: a trailing comma comes before "]"`},
		{"links: [['a:eth1', b], ['a:eth1', c]]", `f:1: links[1][0]: interface "eth1" of "a" is used twice`},
		{"links: [[h1, s1], [h1, s2]]", `f:1: links[1]: host "h1" is already on switch "s1"`},
		{"links: [{a: a, b: b, capacity: -1}]", `f:1: links[0]: the capacity must be from 0`},

		{"graph {\na -- }", `f:2: invalid DOT`},
		{"graph {} graph {}", `f: there are 2 graphs`},
		{"graph { a -- b [weight=x] }", `f: edge "a" -- "b": the weight "x" is not a number`},
		{"graph " + strings.Repeat("{", 1<<16), `f:1: nested deeper than the limit of 64 levels`},
		{"graph { a" + strings.Repeat("--a", maxLinks+1), `f:1: more than the limit of 250000 links`},

		{"graph { " + strings.Repeat("a", maxValue+1) + " }", `f: node "aaa`},
		{"from,to,note\na,b,\"old\" fibre\nb,c,x", `f:2: a quote opens on this line`},
		{"a b 1\nb c 1 # the \"x\nc d 1", `f:2: a quote opens on this line`},
		{"from,to," + strings.Repeat("x", maxValue+1) + "\na,b,c", `f:1: a title is longer than the limit`},
		{"from,to\n", `f:1: no links follow the titles`},
		{"from,to\na,b\nc,", `f:3: a link has two ends, and column 2 of this row is empty`},
		{"from,to,weight\na,b,1,5", `f:2: this row has 4 cells, and there are 3 titles`},
		{"from;to;weight\na;b;1,234", `f:2: "1,234" may be a fraction or thousands`},
		{"nr,x,y,km\n1,2,3,4", `f:1: these titles do not show which columns`},
		{"a b\n" + strings.Repeat(",", maxLine+1), `f:2: this line is longer than the limit`},
		{many(maxSwitches, "hub %d\n"), `f:50000: more than the limit of 50000 switches`},

		{"topology: {nodes: {a: }, links: [{endpoints: ['a:e1']}]}", `f:1: topology.links[0]: a link has two ends`},
		{"topology: {nodes: {a: }, links: [{endpoints: ['a:e1', 'b:e1']}]}", `f:1: topology.links[0].endpoints[1]: no node has the id "b"`},
		{`{"topology": {"links": [["s1"]]}}`, `f:1: topology.links[0]: a link has two ends`},
		{"?SNDlib native format; type: model", `f:1: this is SNDlib's "model" file`},
		{"NODES (\na ( 1 2 )", `f:1: the "(" here is never closed`},
		{"NODES (\na\n)\nLINKS (\nL ( a )\n)", `f:5: expected a link`},
		{"NODES 2\na 0 0\nEDGES 0", `f:1: this line promises 2 nodes, and 1 follow`},
		{"NODES 1\na 0 0", `f:1: there is no line such as "EDGES 10"`},
		{"1 @a -> <1>\nx", `f:2: expected a router`},
	} {
		_, err := Parse("f", []byte(c[0]))
		wantError(t, c[0], err, c[1])
	}
}

func TestSharedCases(t *testing.T) {
	for file, want := range map[string]string{
		"host-nodes.json": "3 2 2", "host-nodes.gml": "2 1 2", "index-links-miswired.json": "4 3 4", "index-links-refused.json": "3 2 3",
		"both-directions.gml": "3 2 3", "interface-names.yaml": "3 2 3", "hosts-in-links.yaml": "2 1 2", "nested-app.json": "3 2 2",
		"lab.clab.yml": "2 1 1", "cabling.dot": "3 2 1", "links.csv": "3 3 3",
	} {
		got := load(t, testenv.Data(t, "cases/"+file))
		same(t, file, fmt.Sprint(len(got.Switches), len(got.Links), len(got.Hosts)), want)
	}
}

func FuzzDOT(f *testing.F)          { fuzzParse(f, "testdata/plan.dot") }
func FuzzEdgeList(f *testing.F)     { fuzzParse(f, "testdata/coast.csv", "testdata/coast.weights.intra") }
func FuzzContainerlab(f *testing.F) { fuzzParse(f, "testdata/studio.clab.yml") }
func FuzzP4Utils(f *testing.F)      { fuzzParse(f, "testdata/p4app.json", "testdata/p4utils.json") }
func FuzzSNDlib(f *testing.F)       { fuzzParse(f, "testdata/coast.sndlib.txt", "testdata/coast.sndlib.xml") }
func FuzzREPETITA(f *testing.F)     { fuzzParse(f, "testdata/coast.graph") }
func FuzzRocketfuel(f *testing.F)   { fuzzParse(f, "testdata/coast.cch") }
