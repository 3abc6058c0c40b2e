package topology

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func wantError(t *testing.T, input string, err error, want string) {
	t.Helper()
	if err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("%s:\n got %v\nwant %s", quote(input), err, want)
	}
}

func TestParseErrors(t *testing.T) {
	const two = "graph [ node [ id 0 ] node [ id 1 ]\n"
	for _, c := range [][2]string{
		{" \n", `f: the file is empty`},
		{"hello", `f:1: not a topology`},
		{"{}", `f: the topology has no switches`},
		{"[a, b]", `f:1: not a topology`},

		{"graph [\nnode [ id 0", `f:2: the "[" here is never closed`},
		{"graph [ ]\n]", `f:2: this "]" closes nothing`},
		{"graph [\nlabel \"x ]", `f:2: the string that starts here is never closed`},
		{"graph [\nnode [ id ] ]", `f:2: the key "id" has no value`},
		{"graph [\nnode [ id 1 2 ] ]", `f:2: expected a key, found "2 ] ]"`},
		{"graph [\nnode 1 ]", `f:2: expected "[" after "node"`},
		{"graph [ ]\ngraph [ ]", `f:2: a second graph`},
		{two + `node [ label "x" ] ]`, `f:2: this node has no id`},
		{two + "node [ id 1 ] ]", `f:2: the node id "1" is used twice`},
		{two + `node [ id "a" ] node [ id "A" ] ]`, `f:2: the node ids "a" and "A" differ only in letter case`},
		{two + "edge [ source 0 ] ]", `f:2: this edge has no target`},
		{two + "edge [ source 0\ntarget 9 ] ]", `f:3: no node has the id "9"`},
		{two + "edge [ source 0 target 1\ncost \"1,5\" ] ]", `f:3: the cost "1,5" is not a number`},
		{two + "edge [ source 0 target 1 weight -1 ] ]", `f:2: the weight must be from 0`},
		{two + "edge [ source 0 target 1 dist INF ] ]", `f:2: the distance must be from 0`},
		{"graph [" + strings.Repeat(" a [", 1<<16), `f:1: nested deeper than the limit of 64 levels`},
		{"graph [" + strings.Repeat("node[]\n", maxSwitches+9), `f:50001: more than the limit of 50000 switches`},

		{"<html>", `f:1: not GraphML`},
		{"<graphml><graph>\n<node id='a'></graph>", `f:2: invalid XML`},
		{"<graphml><graph>\n<node/>", `f:2: this node has no id`},
		{"<graphml><graph/>\n<graph/>", `f:2: a second graph`},
		{"<graphml><graph>\n<hyperedge/>", `f:2: a hyperedge cannot be a link`},
		{"<graphml><graph><node id='a'/>\n<edge source='a' target='b'/></graph></graphml>", `f:2: no node has the id "b"`},
		{"<!DOCTYPE g [<!ENTITY e SYSTEM 'other.txt'>]>\n<graphml>&e;</graphml>", `f:2: invalid XML: invalid character entity &e;`},
		{"<graphml>" + strings.Repeat("<a>", 1<<16), `f:1: nested deeper than the limit of 64 levels`},

		{`{"nodes": []}`, `f:1: there are "nodes", but no "edges" or "links"`},
		{`{"nodes": [], "edges": [], "links": []}`, `f:1: links: there are both`},
		{`{"nodes": [1], "edges": []}`, `f:1: nodes[0]: expected a mapping, found "1"`},
		{`{"nodes": [{"id": 1}, {}], "edges": []}`, `f:1: nodes[1]: this node has no id`},
		{`{"nodes": [{"id": 1}], "edges": [` + "\n" + `{"source": 1, "target": 2}]}`, `f:2: edges[0].target: no node has the id "2"`},
		{`{"nodes": [], "edges": [{"weight": [1]}]}`, `f:1: edges[0].weight: expected a number, found a list`},

		{`{"switches": {"s1": {}}, "links": [["s1-p1", "s9-p1"]]}`, `f:1: links[0][1]: unknown switch "s9"`},
		{`{"switches": {"s1": {}}, "links": [["s1-p1"]]}`, `f:1: links[0]: a link has two ends`},
		{`{"switches": {"s1": {}}, "hosts": {"h1": {"ip": "10.0.1"}}}`, `f:1: hosts.h1.ip: "10.0.1" is not an IP address`},

		{"switch: [a]", `f:1: switch: unknown key "switch"; did you mean "switches"?`},
		{"switches: [paris]\nlinks: [[paris, pariss]]", `f:2: links[0][1]: unknown switch "pariss"; did you mean "paris"?`},
		{"switches:\n- a\n- A", `f:3: switches[1]: the names "a" and "A" differ only in letter case`},
		{"switches: [a]\nhosts: {a: a}", `f:2: hosts.a: the name "a" is used twice`},
		{"switches: [{label: x}]", `f:1: switches[0]: the name is missing`},
		{`switches: ["a\nb"]`, `f:1: switches[0]: the name "a\nb" holds a character that cannot be printed`},
		{"switches: [" + strings.Repeat("a", 256) + "]", `f:1: switches[0]: the name "aaa`},
		{"switches: [{name: a, position: {latitude: 1}}]", `f:1: switches[0].position: a position needs both`},
		{"switches: [{name: a, position: {latitude: 91, longitude: 0}}]", `f:1: switches[0]: latitude 91 and longitude 0 are not`},
		{"links:\n- [a:1, b:1]\n- [a:1, c:1]", `f:3: links[1]: port a:1 already leads to "b"`},
		{"links: [[a:0, b]]", `f:1: links[0][0]: port numbers go from 1 to 65279`},
		{"links: [[a:4294967297, b]]", `f:1: links[0][0]: port numbers go from 1 to 65279`},
		{"links: [[a, b, c]]", `f:1: links[0]: a link has two ends`},
		{"links: [{a: a, b: b, wieght: 1}]", `f:1: links[0].wieght: unknown key "wieght"; did you mean "weight"?`},
		{"links: {a: b}", `f:1: links: expected a list`},
		{"switches: [a]\nhosts: [x]", `f:2: hosts[0]: host "x" is not attached to a switch`},
		{"hosts: [x, y]\nlinks: [[x, y]]", `f:2: links[0][1]: "y" is a host`},
		{"hosts: {x: a}\nlinks: [[x, b]]", `f:2: links[0]: host "x" is already on switch "a"`},
		{"hosts: [{name: x, at: a, mac: 01:00:5e:00:00:01}]", `f:1: hosts[0].mac: 01:00:5e:00:00:01 is not a unicast MAC address`},
		{"hosts: [{name: x, at: a, addresses: 239.1.1.1}]", `f:1: hosts[0]: 239.1.1.1/24 is not an address that a host can have`},
		{"hosts:\n  x: {at: a, addresses: 10.0.0.1}\n  y: {at: a, addresses: 10.0.0.1/24}", `f:3: hosts.y: host "x" already has the address 10.0.0.1`},
	} {
		_, err := Parse("f", []byte(c[0]))
		wantError(t, c[0], err, c[1])
	}
}

func TestLoadErrors(t *testing.T) {
	huge := filepath.Join(t.TempDir(), "huge.gml")
	if err := os.WriteFile(huge, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Truncate(huge, maxFileSize+1); err != nil {
		t.Fatal(err)
	}
	for spec, want := range map[string]string{
		huge:                        huge + ": larger than the limit of 64 MiB",
		"testdata":                  "testdata: is a folder",
		"abiline":                   `topology "abiline": file does not exist; did you mean "abilene"?`,
		"net.gml":                   `topology "net.gml": file does not exist; without a file, try abilene,`,
		"ring":                      `topology "ring:": expected a size, as in ring:8`,
		"ring:2":                    `topology "ring:2": a ring has at least 3 switches`,
		"line:-1":                   `topology "line:-1": expected a size`,
		"grid:4":                    `topology "grid:4": expected a size, as in grid:4x3`,
		"fat-tree:3":                `topology "fat-tree:3": a fat-tree's k`,
		"fat-tree:74":               `topology "fat-tree:74": more than the limit of 100000 hosts`,
		"grid:1000x1000":            `topology "grid:1000x1000": more than the limit of 50000 switches`,
		"line:99999999999999999999": `topology "line:99999999999999999999": more than the limit`,
	} {
		_, err := Load(spec)
		wantError(t, spec, err, want)
	}
}

func TestValidate(t *testing.T) {
	for want, spoil := range map[string]func(*Topology){
		`links[1]: unknown switch "S2"`:              func(t *Topology) { t.Links[1].B.Switch = "S2" },
		`links[0]: both ends are on switch "s0"`:     func(t *Topology) { t.Links[0].B.Switch = "s0" },
		`hosts[2]: port s2:0: numbers go from 1`:     func(t *Topology) { t.Hosts[2].Port.Number = 0 },
		`hosts[0]: write the MAC address`:            func(t *Topology) { t.Hosts[0].MAC = "02:00:00:00:00:AA" },
		`hosts[1]: host "h0" already has`:            func(t *Topology) { t.Hosts[1].MAC = t.Hosts[0].MAC },
		`switches[3]: the name "s3 " starts or ends`: func(t *Topology) { t.Switches[3].Name = "s3 " },
	} {
		topo := square()
		spoil(topo)
		wantError(t, want, topo.Validate(), want)
	}
}
