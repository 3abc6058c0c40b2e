package experiment

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/yesno-sdn/yesno/topology"
)

// Network is a topology with its switches and hosts numbered.
type Network struct {
	*topology.Topology
	// name is the file's, as names within the Topology Zoo repeat.
	name  string
	index map[string]int // of each switch
	// neighbours has an entry for each link, in rising order.
	neighbours [][]int
	hostsAt    []int // how many
	switchOf   []int // by host
}

// LoadNetworks loads topologies as [topology.Load] does, and for a folder all
// the topology files under it. Where a folder has one network in several
// formats, it is loaded once.
func LoadNetworks(specs []string) ([]*Network, error) {
	var networks []*Network
	for _, spec := range specs {
		files := []string{spec}
		if info, err := os.Stat(spec); err == nil && info.IsDir() {
			if files, err = topologyFiles(spec); err != nil {
				return nil, err
			}
		}
		for _, file := range files {
			t, err := topology.Load(file)
			if err != nil {
				return nil, err
			}
			networks = append(networks, newNetwork(strings.Map(printable, stem(file)), t))
		}
	}
	return networks, nil
}

func stem(path string) string { return strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)) }

// printable keeps an odd file name from breaking a table or a plot's XML.
func printable(r rune) rune {
	if unicode.IsGraphic(r) {
		return r
	}
	return '?'
}

func topologyFiles(dir string) ([]string, error) {
	extensions := []string{".graphml", ".gml", ".json", ".yaml", ".yml"} // the preferred first
	rank := func(path string) int { return slices.Index(extensions, strings.ToLower(filepath.Ext(path))) }
	var files []string
	err := fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return fmt.Errorf("%s: %w", dir, err)
		case path != "." && strings.HasPrefix(entry.Name(), "."):
			if entry.IsDir() {
				return fs.SkipDir
			}
		case !entry.IsDir() && rank(path) >= 0:
			files = append(files, filepath.Join(dir, path))
		}
		return nil
	})
	if err == nil && len(files) == 0 {
		err = fmt.Errorf("%s: no topology files (%s) in this folder", dir, strings.Join(extensions, " "))
	}
	slices.SortStableFunc(files, func(a, b string) int { return cmp.Or(cmp.Compare(stem(a), stem(b)), rank(a)-rank(b)) })
	best := make(map[string]int)
	return slices.DeleteFunc(files, func(file string) bool {
		if _, seen := best[stem(file)]; !seen {
			best[stem(file)] = rank(file)
		}
		return rank(file) != best[stem(file)]
	}), err
}

func newNetwork(name string, t *topology.Topology) *Network {
	n := &Network{
		Topology: t, name: name, index: make(map[string]int),
		neighbours: make([][]int, len(t.Switches)), hostsAt: make([]int, len(t.Switches)),
	}
	for i, s := range t.Switches {
		n.index[s.Name] = i
	}
	for _, l := range t.Links {
		a, b := n.index[l.A.Switch], n.index[l.B.Switch]
		n.neighbours[a], n.neighbours[b] = append(n.neighbours[a], b), append(n.neighbours[b], a)
	}
	for _, list := range n.neighbours {
		slices.Sort(list)
	}
	for _, h := range t.Hosts {
		n.switchOf = append(n.switchOf, n.index[h.Port.Switch])
		n.hostsAt[n.index[h.Port.Switch]]++
	}
	return n
}

// A tree leads from a root to some of the switches.
type tree struct {
	root int
	// parent and depth are -1 for a switch that is not on the tree.
	parent, depth []int
	order         []int // parents before their children
}

func (n *Network) newTree(root int) *tree {
	t := &tree{root, slices.Repeat([]int{-1}, len(n.Switches)), slices.Repeat([]int{-1}, len(n.Switches)), []int{root}}
	t.parent[root], t.depth[root] = root, 0
	return t
}

func (t *tree) attach(v, parent int) {
	t.parent[v], t.depth[v], t.order = parent, t.depth[parent]+1, append(t.order, v)
}

// breadthFirst returns the shortest paths that hop-by-hop routing takes when
// each switch prefers its lowest-numbered neighbour.
func (n *Network) breadthFirst(root int, avoid ...string) *tree {
	t, avoided := n.newTree(root), make([]bool, len(n.Switches))
	for _, name := range avoid {
		avoided[n.index[name]] = true
	}
	for i := 0; i < len(t.order); i++ {
		for _, v := range n.neighbours[t.order[i]] {
			if t.depth[v] < 0 && !avoided[v] {
				t.attach(v, t.order[i])
			}
		}
	}
	return t
}

// branches returns the switches on the way to the targets, without the root.
// There is one for each link used.
func (t *tree) branches(targets []int) []int {
	var found []int
	seen := make([]bool, len(t.parent))
	for _, v := range targets {
		for ; t.depth[v] > 0 && !seen[v]; v = t.parent[v] {
			seen[v], found = true, append(found, v)
		}
	}
	return found
}

// hops returns the sum of the targets' depths.
func (t *tree) hops(targets []int) (sum int) {
	for _, v := range targets {
		sum += t.depth[v]
	}
	return sum
}
