package controller

import "slices"

// island is the switches that working links join.
type island map[*node]bool

func islandOf(start *node) island {
	found := island{start: true}
	for queue := []*node{start}; len(queue) > 0; queue = queue[1:] {
		for _, p := range queue[0].ports {
			if l := p.link; l != nil && l.state == LinkUp && !found[l.peer(p).node] {
				found[l.peer(p).node], queue = true, append(queue, l.peer(p).node)
			}
		}
	}
	return found
}

// downLinks names the links that are down and lead off the island, in order.
func (i island) downLinks() (names []string) {
	for n := range i {
		for _, p := range n.ports {
			if l := p.link; l != nil && l.state == LinkDown && !i[l.peer(p).node] {
				names = append(names, l.name())
			}
		}
	}
	slices.Sort(names)
	return names
}

// downWords says that some links are down.
func downWords(links []string) string {
	if len(links) == 1 {
		return "link " + links[0] + " is down"
	}
	return "links " + firstFew(links) + " are down"
}
