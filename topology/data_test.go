package topology

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// pairs lists the links without regard to order, direction or ports.
func pairs(t *Topology) (list []string) {
	for _, l := range t.Links {
		list = append(list, min(l.A.Switch, l.B.Switch)+"-"+max(l.A.Switch, l.B.Switch))
	}
	slices.Sort(list)
	return list
}

func TestTheZooReadsAlikeAsGMLAndGraphML(t *testing.T) {
	zoo := testenv.Data(t, "zoo")
	files, err := filepath.Glob(filepath.Join(zoo, "gml", "*.gml"))
	if err != nil {
		t.Fatal(err)
	}
	nodes, parallel, looped := 0, 0, 0
	for _, file := range files {
		name := strings.TrimSuffix(filepath.Base(file), ".gml")
		gml, graphML := load(t, file), load(t, filepath.Join(zoo, "graphml", name+".graphml"))
		same(t, name+"'s warnings", len(gml.Warnings), len(graphML.Warnings))
		nodes += len(gml.Switches)
		parallel += min(1, len(gml.Links)-len(slices.Compact(pairs(gml))))
		looped += min(1, len(gml.Warnings))
		same(t, name+"'s name", gml.Name, graphML.Name)
		same(t, name+"'s switches", gml.Switches, graphML.Switches)
		same(t, name+"'s hosts", gml.Hosts, graphML.Hosts)
		// The two files list the edges in different orders.
		same(t, name+"'s links", pairs(gml), pairs(graphML))
	}
	same(t, "networks, nodes, networks with parallel edges, networks with self-loops",
		[]int{len(files), nodes, parallel, looped}, []int{276, 10952, 96, 1})
}

func TestOurAbileneIsWiredLikeTheZoos(t *testing.T) {
	same(t, "links", pairs(load(t, "abilene")), pairs(load(t, testenv.Data(t, "zoo/gml/Abilene.gml"))))
}

func TestRealJSONFiles(t *testing.T) {
	for name, want := range map[string]string{
		"germany50.json":       "50 88 50 s0:2 61.63",
		"as1221.json":          "60 156 60 s39076477:2 3140.31",
		"p4-tutorial-pod.json": "4 4 4 s1:3 0",
		"p4-tutorial-ecn.json": "3 3 5 s1:3 0",
	} {
		got := load(t, testenv.Data(t, "topologies/"+name))
		same(t, name, fmt.Sprint(len(got.Switches), len(got.Links), len(got.Hosts), got.Links[0].A, got.Links[0].Distance), want)
	}
}
