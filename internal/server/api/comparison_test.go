package api

import (
	"testing"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

func TestJudgeTellsLeaksStraysAndLoops(t *testing.T) {
	ring, err := topology.Load("ring:4")
	if err != nil {
		t.Fatal(err)
	}
	network := planner.NetworkOf(ring)
	ids, err := planner.Allocate(network, planner.Options{Profile: planner.Classic})
	if err != nil {
		t.Fatal(err)
	}
	p, err := planner.New(network, ids)
	if err != nil {
		t.Fatal(err)
	}
	port := func(sw string, number uint32) topology.Port { return topology.Port{Switch: sw, Number: number} }
	// The tree is h0, s0, s1, h1. The rest of the ring runs s1:3, s2:3, s3:3.
	tree := sharedTree{port("s0", 1), map[topology.Port]bool{port("s0", 2): true, port("s1", 1): true}}
	for name, test := range map[string]struct {
		extra                []topology.Port
		leaks, strays, loops int
	}{
		"exact": {},
		"stray": {[]topology.Port{port("s1", 3)}, 0, 1, 0},
		"leak":  {[]topology.Port{port("s1", 3), port("s2", 1)}, 1, 1, 0},
		"loop":  {[]topology.Port{port("s1", 3), port("s2", 3), port("s3", 3)}, 0, 3, 1},
	} {
		var header planner.Header
		for _, out := range append(test.extra, port("s0", 2), port("s1", 1)) {
			header = header.Or(ids.IDs(out)[0].Yes)
		}
		got := tree.evaluate(name, p, []planner.Header{header})
		if got.Delivered != 1 || got.Leaks != test.leaks || got.Strays != test.strays || got.Loops != test.loops || len(got.Steps) != 2+len(test.extra) {
			t.Errorf("%+v", got)
		}
	}
}
