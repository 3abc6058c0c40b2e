package planner_test

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
)

// demand is what a network must do for groups of 32.
type demand struct {
	flows int
	// load bounds the links crossed over those of a breadth-first tree.
	load float64
}

// meets checks that no flow strays or takes a longer path than it must, that a
// path takes one header, and that so does any group in a small network.
func (f *fabric) meets(t *testing.T, d demand) {
	t.Helper()
	random := rand.New(rand.NewPCG(1, 1))
	small := len(f.Links)+len(f.Edges) <= 250
	sent, reference := 0, 0
	for i := range d.flows {
		sizes := []int{1, 8, 32}
		if i%10 == 0 {
			sizes = append(sizes, len(f.Edges))
		}
		source := f.Edges[random.IntN(len(f.Edges))]
		shortest, parent := f.search(source.Switch)
		for _, size := range sizes {
			r := planner.Request{Source: source, Receivers: f.pick(random, source, shortest, size)}
			plan := must(f.planner.Plan(r))
			got, tree := f.audit(t, r, plan).hops, map[string]bool{}
			if plan.Strays+len(plan.Unreachable) > 0 || len(plan.Headers) > 1 && (small || size == 1) {
				t.Fatalf("%v to %d: %d strays, %d headers, unreachable %v", source, size, plan.Strays, len(plan.Headers), plan.Unreachable)
			}
			for _, p := range r.Receivers {
				if got[p] != shortest[p.Switch] {
					t.Fatalf("%v to %v takes %d hops, not %d", source, p, got[p], shortest[p.Switch])
				}
				for v := p.Switch; v != source.Switch; v = parent[v] {
					tree[v] = true
				}
			}
			if size == 32 {
				sent, reference = sent+plan.Transmissions, reference+len(tree)
			}
		}
	}
	if load := float64(sent) / float64(max(1, reference)); load > d.load {
		t.Errorf("load is %.3f, and the target %.2f", load, d.load)
	}
}

// pick draws receivers within the TTL. A single one is the farthest.
func (f *fabric) pick(random *rand.Rand, source port, hops map[string]int, count int) (receivers []port) {
	for _, i := range random.Perm(len(f.Edges)) {
		p := f.Edges[i]
		switch h, ok := hops[p.Switch]; {
		case !ok || h > planner.MaxHops || p == source:
		case len(receivers) < count:
			receivers = append(receivers, p)
		case count == 1 && h > hops[receivers[0].Switch]:
			receivers[0] = p
		}
	}
	return receivers
}

func zooMeetsTargets(t *testing.T, names []string, flows int) {
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			d := demand{flows, 1.08}
			if name == "Kdl" {
				d.load = 1.35
			}
			newFabric(t, zoo(t, name), planner.Options{}).meets(t, d)
		})
	}
}

func TestTargetsOnSomeOfTheZoo(t *testing.T) {
	zooMeetsTargets(t, []string{"Abilene", "Geant2012", "DialtelecomCz", "Kdl"}, 10)
}

func TestTargetsOnTheWholeZoo(t *testing.T) {
	testenv.Long(t)
	names := must(filepath.Glob(filepath.Join(testenv.Data(t, "zoo/graphml"), "*.graphml")))
	if len(names) == 0 {
		t.Fatal("the Zoo is empty")
	}
	for i, path := range names {
		names[i] = strings.TrimSuffix(filepath.Base(path), ".graphml")
	}
	zooMeetsTargets(t, names, 100)
}

func TestTargetsOnOtherShapes(t *testing.T) {
	for shape, n := range map[string]planner.Network{
		"a hub of 400 ports": routerMap(600, 1).Network,
		"a fat-tree":         load("fat-tree:8"),
	} {
		t.Run(shape, func(t *testing.T) { newFabric(t, n, planner.Options{}).meets(t, demand{10, 1.15}) })
	}
}

// A grid's longest paths choose among links at each of 63 switches. Those along
// its rim are seldom taken, and have no equal to fall back on.
func TestLongestPathsOfAGrid(t *testing.T) {
	const width, height = 64, 16
	f := newFabric(t, load(fmt.Sprintf("grid:%dx%d", width, height)), planner.Options{})
	for y := range height {
		for _, ends := range [][2]int{{y * width, y*width + width - 1}, {y * width, width - 1 - y}, {y, y*width + width - 1}} {
			r := planner.Request{Source: f.Edges[ends[0]], Receivers: []port{f.Edges[ends[1]]}}
			if plan := f.plan(t, r); len(plan.Headers) != 1 || plan.Strays > 0 || plan.Transmissions != planner.MaxHops {
				t.Errorf("%+v: %+v", r, plan)
			}
		}
	}
}

func TestAnEqualPathIsTakenToAvoidStrays(t *testing.T) {
	f, replaced := newFabric(t, load("grid:16x16"), planner.Options{Profile: planner.Classic}), 0
	for i := range 16 {
		r := planner.Request{Source: f.Edges[i], Receivers: []port{f.Edges[255-i]}}
		first := f.forward(r.Source, []planner.Header{must(f.planner.Unchecked(r.Source, must(f.planner.Tree(r))))})
		if plan := f.plan(t, r); first.strays > 0 && len(plan.Headers) == 1 && plan.Strays == 0 {
			replaced++
		}
	}
	if replaced < 3 {
		t.Errorf("only %d paths that stray were replaced", replaced)
	}
}

func TestTargetsOnLargeNetworks(t *testing.T) {
	testenv.Long(t)
	for shape, n := range map[string]planner.Network{
		"a router map": routerMap(3000, 1).Network,
		"a fat-tree":   load("fat-tree:24"),
		"a ring":       load("ring:300"),
		"a grid":       load("grid:40x40"),
		"a backbone":   backbone(5000, 200, 1).Network,
	} {
		t.Run(shape, func(t *testing.T) { newFabric(t, n, planner.Options{}).meets(t, demand{100, 1.25}) })
	}
}
