package spantree

// graph is switches and their links, both in a fixed order.
type graph struct {
	switches []string
	links    map[string][]Link
}

func newGraph(links []Link) graph {
	g := graph{links: map[string][]Link{}}
	for _, l := range links {
		for _, end := range l {
			if g.links[end.Switch] == nil {
				g.switches = append(g.switches, end.Switch)
			}
			g.links[end.Switch] = append(g.links[end.Switch], l)
		}
	}
	return g
}

// visit is a switch that a search has reached.
type visit struct {
	name  string
	depth int
	// by is the link that it was reached by, and parent the index of the visit at its other end.
	by     Link
	parent int
}

// search returns the switches of root's part, breadth first.
func (g graph) search(root string) []visit { return g.searchWithin(root, nil) }

// searchWithin is like search, but uses at most maxTunnels of each switch's tunnels.
func (g graph) searchWithin(root string, isTunnel map[Link]bool) []visit {
	visits, seen := []visit{{name: root}}, map[string]bool{root: true}
	for i := 0; i < len(visits); i++ {
		tunnels := 0
		if isTunnel[visits[i].by] {
			tunnels++
		}
		for _, l := range g.links[visits[i].name] {
			far := l[0].Switch
			if far == visits[i].name {
				far = l[1].Switch
			}
			if seen[far] || isTunnel[l] && tunnels == maxTunnels {
				continue
			}
			if seen[far] = true; isTunnel[l] {
				tunnels++
			}
			visits = append(visits, visit{far, visits[i].depth + 1, l, i})
		}
	}
	return visits
}

// centres returns a switch in the middle of each part: halfway along the path between
// two that are far apart. In a tree, that is its exact centre.
func (g graph) centres() (centres []string) {
	done := map[string]bool{}
	for _, name := range g.switches {
		if done[name] {
			continue
		}
		visits := g.search(name)
		visits = g.search(visits[len(visits)-1].name)
		for _, v := range visits {
			done[v.name] = true
		}
		middle := visits[len(visits)-1]
		for range middle.depth / 2 {
			middle = visits[middle.parent]
		}
		centres = append(centres, middle.name)
	}
	return centres
}

// partition divides switches into parts (union-find). It holds the parent of each
// switch that has one.
type partition map[string]string

func (p partition) find(name string) string {
	parent, ok := p[name]
	if !ok {
		return name
	}
	p[name] = p.find(parent)
	return p[name]
}

// join joins the parts of a link's two ends, and reports whether they were apart.
func (p partition) join(l Link) bool {
	a, b := p.find(l[0].Switch), p.find(l[1].Switch)
	if a != b {
		p[a] = b
	}
	return a != b
}
