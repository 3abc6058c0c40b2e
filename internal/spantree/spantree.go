// Package spantree makes the spanning trees that floods follow. A tree of a network
// that is in several parts has a part in each.
package spantree

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// Link is the two ends of a link, in either order.
type Link [2]topology.Port

func comparePorts(a, b topology.Port) int {
	return cmp.Or(cmp.Compare(a.Switch, b.Switch), cmp.Compare(a.Number, b.Number))
}

func (l Link) normal() Link {
	if comparePorts(l[0], l[1]) > 0 {
		return Link{l[1], l[0]}
	}
	return l
}

// sorted returns links in an order that does not depend on how they were found.
func sorted(links []Link) []Link {
	normal := make([]Link, len(links))
	for i, l := range links {
		normal[i] = l.normal()
	}
	slices.SortFunc(normal, func(a, b Link) int { return cmp.Or(comparePorts(a[0], b[0]), comparePorts(a[1], b[1])) })
	return normal
}

// Tree is a set of links with no cycle. It does not change.
type Tree struct {
	id     uint64
	links  []Link
	has    map[Link]bool
	renews map[string]bool
	// centre holds, for each switch that has a link, the centre of its part.
	centre map[string]string
}

// maxTunnels is how many of a switch's tunnels a tree has, where it can choose. They all share
// one uplink.
const maxTunnels = 6

// Build returns a shallow tree that joins all that the links join. tunnels says which of them are such.
func Build(links []Link, tunnels ...Link) *Tree {
	var chosen []Link
	g, parts := newGraph(sorted(links)), partition{}
	isTunnel := map[Link]bool{}
	for _, l := range tunnels {
		isTunnel[l.normal()] = true
	}
	for _, root := range g.centres() {
		// The second search joins what the limit has kept the first from.
		for _, v := range slices.Concat(g.searchWithin(root, isTunnel)[1:], g.search(root)[1:]) {
			if parts.join(v.by) {
				chosen = append(chosen, v.by)
			}
		}
	}
	return Of(chosen)
}

// Of returns the tree that has these links, but for any that would close a cycle.
func Of(links []Link) *Tree {
	t := &Tree{has: map[Link]bool{}, renews: map[string]bool{}, centre: map[string]string{}}
	parts, digest := partition{}, sha256.New()
	for _, l := range sorted(links) {
		if parts.join(l) {
			t.links, t.has[l] = append(t.links, l), true
			fmt.Fprintf(digest, "%q %d %q %d\n", l[0].Switch, l[0].Number, l[1].Switch, l[1].Number)
		}
	}
	t.id = binary.BigEndian.Uint64(digest.Sum(nil)) | 1
	t.survey()
	return t
}

// renewEvery is the difference in depth between switches that renew the TTL. A frame may
// climb to just below one such level, and then descend to the next.
const renewEvery = planner.MaxHops / 2

// survey finds the parts, and picks the switches that renew the TTL in those that need any.
func (t *Tree) survey() {
	g := newGraph(t.links)
	for _, root := range g.centres() {
		visits := g.search(root)
		isLong := 2*visits[len(visits)-1].depth > planner.MaxHops
		for _, v := range visits {
			t.centre[v.name], t.renews[v.name] = root, isLong && v.depth%renewEvery == 0
		}
	}
}

// Connects reports whether two switches are in the same part of the tree.
func (t *Tree) Connects(a, b string) bool {
	return a == b || t.centre[a] != "" && t.centre[a] == t.centre[b]
}

// HasSwitch reports whether a switch has a link in the tree.
func (t *Tree) HasSwitch(name string) bool { return t.centre[name] != "" }

// ID is a digest of the tree's links, and never 0. Switches that hold the same ID
// therefore hold parts of the same tree, whichever controllers wrote them.
func (t *Tree) ID() uint64 { return t.id }

// Links lists the tree's links. The caller must not change the slice.
func (t *Tree) Links() []Link { return t.links }

// Has reports whether a link is in the tree.
func (t *Tree) Has(l Link) bool { return t.has[l.normal()] }

// RenewsTTL reports whether a switch must give floods a full TTL again, for them to
// reach the far ends of a long tree.
func (t *Tree) RenewsTTL(name string) bool { return t.renews[name] }

// Joins reports whether the two ends of each of the wanted links are joined by those
// of the working links that are in the tree.
func (t *Tree) Joins(wanted, working []Link) bool {
	parts := partition{}
	for _, l := range working {
		if t.Has(l) {
			parts.join(l)
		}
	}
	return !slices.ContainsFunc(wanted, parts.join)
}
