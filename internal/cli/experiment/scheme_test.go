package experiment

import (
	"slices"
	"testing"
)

// A source at one end of a line of 6, with receivers 2 and then 5 hops away.
func TestSchemesOnAWorkedExample(t *testing.T) {
	n := load(t, "line:6")[0]
	g := n.everyone(0)
	g.receivers = []int{2, 5}
	// Copies, transmissions, fixed entries, the group's entries, switches written.
	want := map[string][5]int{
		"planner":                {1, 5, 16, 1, 1},
		"planner, no no-filters": {1, 5, 16, 1, 1},
		"first-fit":              {1, 5, 48, 1, 1},
		"classic":                {1, 5, 16, 1, 1},
		"BIER":                   {1, 5, 36, 1, 1},
		"BIER-TE":                {1, 5, 16, 1, 1},
		"unicast copies":         {2, 7, 36, 2, 1},
		"per-switch state":       {1, 5, 0, 6, 4},
	}
	for _, c := range contenders(Options{}, 2) {
		s, err := c.score(t.Context(), n, []group{g})
		check(t, err)
		same(t, c.name, [5]int{s.copies, s.transmissions, s.fixed, s.entries, s.written}, want[c.name])
		same(t, c.name+": reference links, stretch", []any{s.reference, s.stretch()}, []any{5, 1.0})
	}
}

func TestOnlyWeAreBoundByOurTTL(t *testing.T) {
	n := load(t, "line:80")[0]
	g := n.everyone(0)
	g.receivers = []int{10, 79}
	for i, c := range contenders(Options{}, 2) {
		s, err := c.score(t.Context(), n, []group{g})
		check(t, err)
		want := [2]int{0, 79}
		if i < 4 {
			want = [2]int{1, 10} // a missed receiver does not flatter the load
		}
		same(t, c.name+": missed, reference links", [2]int{s.missed, s.reference}, want)
	}
}

func TestBIERSendsACopyForEachSet(t *testing.T) {
	n := load(t, "line:600")[0]
	b := newBIER(n, 0) // sets of switches 344-599, 88-343 and 0-87
	g := n.everyone(0)
	g.receivers = []int{87, 88, 343, 344}
	o, err := b.serve(g)
	check(t, err)
	same(t, "copies, transmissions", [2]int{o.copies, o.transmissions}, [2]int{3, 87 + 343 + 344})
}

func TestBIERNeedsStateWhereASwitchHasSeveralHosts(t *testing.T) {
	n := load(t, "leaf-spine")[0]
	g := n.everyone(0)
	g.receivers = []int{2, 3, 4}
	o, err := newBIER(n, 0).serve(g)
	check(t, err)
	same(t, "entries", []int{len(o.state[0]), len(o.state[1]), len(o.state[2]), len(o.state)}, []int{1, 1, 1, 3})
}

func TestBIERTEFitsALineOf129(t *testing.T) {
	// 128 links, 127 inner switches, and one bit for both leaves.
	for spec, want := range map[string]int{"line:129": 1, "line:130": 2, "ring:128": 1, "ring:129": 2} {
		trees, err := newTreeFinder(load(t, spec)[0])
		check(t, err)
		same(t, spec+": sets", len(newBIERTE(trees, 0).members), want)
	}
}

func TestBIERTETunnelsToOtherSets(t *testing.T) {
	n := load(t, "line:200")[0]
	trees, err := newTreeFinder(n)
	check(t, err)
	g := n.everyone(0)
	g.receivers = []int{30, 150, 199}
	o, err := newBIERTE(trees, 0).serve(g)
	check(t, err)
	same(t, "copies, transmissions, hops", [3]int{o.copies, o.transmissions, o.hops}, [3]int{2, 30 + 199, 30 + 150 + 199})
}

func TestBIERTESetsFitAndAreConnected(t *testing.T) {
	for _, n := range load(t, "grid:20x20", "fat-tree:10") {
		trees, err := newTreeFinder(n)
		check(t, err)
		b := newBIERTE(trees, 7)
		same(t, n.name+": switches in sets", slices.Sorted(slices.Values(slices.Concat(b.members...))), indexes(len(n.Switches)))
		for set, members := range b.members {
			if bits := b.bitsTE(set); bits > bitStringLength {
				t.Errorf("%s: set %d needs %d bits", n.name, set, bits)
			}
			same(t, n.name+": switches reached in a set", len(n.breadthFirst(members[0], b.outside[set]...).order), len(members))
		}
	}
}

func TestRandomGroupsStayWithinReach(t *testing.T) {
	n := load(t, folder(t, map[string]string{"n.yaml": "switches: [a, b, c, d]\nlinks: [[a, b], [b, c]]"}))[0]
	groups := n.randomGroups(Options{}.random(), 20, 5)
	same(t, "groups", len(groups), 20)
	for _, g := range groups {
		same(t, "source and receivers", slices.Sorted(slices.Values(append(g.receivers, g.source))), []int{0, 1, 2})
	}
}
