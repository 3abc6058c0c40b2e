package web_test

import (
	"fmt"
	"math"
	"net/http"
	"path/filepath"
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/internal/server/web"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/topology"
)

type point struct{ X, Y float64 }

func (p point) to(q point) float64 { return math.Hypot(p.X-q.X, p.Y-q.Y) }

type drawing struct {
	Points []point
	Lanes  []float64
}

// blankTab returns an empty page that can import the page's modules, with no fabric behind it.
func blankTab(t *testing.T) *tab {
	t.Helper()
	mux := http.NewServeMux()
	mux.Handle("/static/", web.Handler())
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html>") })
	p := tabFor(t, mux)
	p.open("/")
	return p
}

// layOut has the page's modules place a network, which need not be running.
func (p *tab) layOut(network *topology.Topology) drawing {
	p.t.Helper()
	d := eval[drawing](p, `const { Network } = await import('./static/network.js');
		const { switches, links, hosts } = args[0];
		const network = new Network({ switches, links: links ?? [], hosts: (hosts ?? []).map((host) => ({ name: host.name, ...host.at })) });
		return { Points: network.layout.points, Lanes: network.links.map((link) => link.lane) }`, network)
	size := 0.0
	for _, point := range d.Points {
		size = max(size, point.to(d.Points[0]))
	}
	// JSON has no NaN, so points that went wrong arrive as zeros, on top of each other.
	for i, a := range d.Points {
		for j, b := range d.Points[:i] {
			if a.to(b) <= 0.04*size/math.Sqrt(float64(max(len(d.Points), 20))) {
				p.t.Fatalf("%s: switches %d and %d overlap, at %v and %v", network.Name, i, j, a, b)
			}
		}
	}
	return d
}

func TestLayouts(t *testing.T) {
	p := blankTab(t)
	parse := func(text string) *topology.Topology {
		network, err := topology.Parse("test.yaml", []byte(text))
		if err != nil {
			t.Fatal(err)
		}
		return network
	}

	tree := p.layOut(load(t, "fat-tree:4")).Points
	for i, point := range tree {
		if first := tree[i/8*8]; point.Y != first.Y || i >= 8 && point.Y >= tree[i-8].Y {
			t.Errorf("fat-tree: switch %d is out of its tier, at %v", i, point)
		}
	}
	ring := p.layOut(load(t, "ring:12")).Points
	for i := range ring {
		if across := ring[i].to(ring[(i+6)%12]) / ring[0].to(ring[6]); math.Abs(across-1) > 0.05 {
			t.Errorf("ring: diameter %d is %.2f of the first", i, across)
		}
	}
	grid := p.layOut(load(t, "grid:30x20")).Points
	if ratio := grid[0].to(grid[599]) / grid[29].to(grid[570]); math.Abs(ratio-1) > 0.1 || grid[0].to(grid[599]) < 25*grid[300].to(grid[301]) {
		t.Errorf("the grid is folded: its corners are at %v, %v, %v and %v", grid[0], grid[29], grid[570], grid[599])
	}
	p.layOut(parse("switches: [a, b, c, d]"))

	pacific := p.layOut(parse(`
switches:
  - {name: tokyo, position: {latitude: 35, longitude: 140}}
  - {name: seattle, position: {latitude: 47, longitude: -122}}
  - {name: twin, position: {latitude: 47, longitude: -122}}
  - {name: between}
  - {name: island}
links: [[tokyo, between], [between, seattle], [seattle, twin], [twin, seattle]]`))
	tokyo, seattle, between := pacific.Points[0], pacific.Points[1], pacific.Points[3]
	if east := seattle.X - tokyo.X; east < 90 || east > 105 || seattle.Y >= tokyo.Y || math.Abs(between.to(tokyo)-between.to(seattle)) > 5 {
		t.Errorf("Tokyo is at %v, Seattle at %v, and the switch between them at %v", tokyo, seattle, between)
	}
	// The second of the parallel links runs the other way, so the same lane is the other side.
	if want := []float64{0, 0, -0.5, -0.5}; !slices.Equal(pacific.Lanes, want) {
		t.Errorf("lanes %v, want %v", pacific.Lanes, want)
	}
}

func TestLayoutsOfTheZoo(t *testing.T) {
	dir := testenv.Data(t, "zoo/graphml")
	p := blankTab(t)
	for _, name := range []string{"Abilene", "Geant2012", "Kdl"} {
		p.layOut(load(t, filepath.Join(dir, name+".graphml")))
	}
	t.Run("all", func(t *testing.T) {
		testenv.Long(t)
		files, _ := filepath.Glob(filepath.Join(dir, "*.graphml"))
		p.t = t
		for _, file := range files {
			p.layOut(load(t, file))
		}
		t.Log(len(files), "networks")
	})
	p.t = t
}
