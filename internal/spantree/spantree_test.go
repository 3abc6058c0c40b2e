package spantree

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

func linksOf(t *testing.T, spec string) (links []Link, switches int) {
	t.Helper()
	top, err := topology.Load(spec)
	if err != nil {
		t.Fatal(err)
	}
	for _, l := range top.Links {
		links = append(links, Link{l.A, l.B})
	}
	return links, len(top.Switches)
}

// flood counts the switches that a frame from one reaches, by the rule for its TTL.
func flood(tree *Tree, g graph, at string, by Link, ttl int) (reached int) {
	if tree.RenewsTTL(at) {
		ttl = planner.MaxHops
	}
	for _, l := range g.links[at] {
		for _, end := range l {
			if l != by && end.Switch != at && ttl > 0 {
				reached += flood(tree, g, end.Switch, l, ttl-1)
			}
		}
	}
	return reached + 1
}

func TestFloodReachesEverySwitchOnce(t *testing.T) {
	for spec, renews := range map[string]bool{
		"abilene": false, "fat-tree:4": false, "grid:12x12": false, "ring:63": false, "ring:64": true, "ring:65": true, "ring:300": true,
	} {
		links, switches := linksOf(t, spec)
		tree := Build(links)
		g := newGraph(tree.Links())
		for _, from := range g.switches {
			if got := flood(tree, g, from, Link{}, planner.MaxHops); got != switches {
				t.Fatalf("%s: a flood from %s reached %d switches of %d", spec, from, got, switches)
			}
		}
		if got := slices.ContainsFunc(g.switches, tree.RenewsTTL); got != renews || len(tree.Links()) != switches-1 {
			t.Errorf("%s: %d links for %d switches, and TTLs are renewed: %v", spec, len(tree.Links()), switches, got)
		}
	}
}

func TestIDDependsOnTheLinksAlone(t *testing.T) {
	links, _ := linksOf(t, "grid:5x5")
	tree := Build(links)
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(links), func(i, j int) { links[i], links[j] = Link{links[j][1], links[j][0]}, links[i] })
	if Build(links).ID() != tree.ID() || Of(tree.Links()).ID() != tree.ID() {
		t.Error("the same links gave another ID")
	}
	if Of(tree.Links()[1:]).ID() == tree.ID() || Of(nil).ID() == 0 {
		t.Error("other links gave the same ID, or none gave 0")
	}
	if got := len(Of(links).Links()); got != 24 {
		t.Errorf("kept %d links of a grid of 25 switches; want no cycle", got)
	}
}

func TestJoins(t *testing.T) {
	links, _ := linksOf(t, "ring:5")
	tree := Build(links)
	for i, cut := range links {
		rest := slices.Delete(slices.Clone(links), i, i+1)
		if got := tree.Joins(rest, rest); got == tree.Has(cut) {
			t.Errorf("without %v, which is in the tree (%v), Joins is %v", cut, tree.Has(cut), got)
		}
	}
	if parts := Build([]Link{links[0], links[2]}); !parts.Joins(links[:1], links) || parts.Joins(links, links) ||
		!parts.Connects(links[0][0].Switch, links[0][1].Switch) || parts.Connects(links[0][0].Switch, links[2][0].Switch) {
		t.Error("a tree in two parts should join each part, and not the whole")
	}
}

func TestTreeOverTunnelsBoundsEachSwitchsCopies(t *testing.T) {
	var mesh, star []Link
	for a := range 32 {
		for b := range a {
			l := Link{{Switch: string(rune('A' + a)), Number: uint32(b + 1)}, {Switch: string(rune('A' + b)), Number: uint32(a + 1)}}
			if mesh = append(mesh, l); b == 0 {
				star = append(star, l)
			}
		}
	}
	tree := Build(mesh, mesh...)
	g := newGraph(tree.Links())
	for _, name := range g.switches {
		if visits := g.search(name); len(visits) != 32 || len(g.links[name]) > 6 || visits[31].depth > 4 {
			t.Errorf("switch %s has %d links, and reaches %d switches, the last by %d", name, len(g.links[name]), len(visits), visits[len(visits)-1].depth)
		}
	}
	if joined := Build(star, star...).Links(); len(joined) != 31 {
		t.Errorf("where only one switch's tunnels work, the tree has %d links, want 31", len(joined))
	}
}
