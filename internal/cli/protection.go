package cli

import (
	"fmt"
	"slices"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/topology"
)

// A large network has hundreds of links to tell of, so they are grouped, and only so many
// groups are printed, with so many links of each.
const (
	maxLinkGroups = 5
	maxNamedLinks = 4
)

// linkGroups collects links by what there is to say of them.
type linkGroups []linkGroup

type linkGroup struct {
	reason string
	links  []string
}

func (g *linkGroups) add(reason string, a, b topology.Port) {
	i := slices.IndexFunc(*g, func(group linkGroup) bool { return group.reason == reason })
	if i < 0 {
		i, *g = len(*g), append(*g, linkGroup{reason: reason})
	}
	(*g)[i].links = append((*g)[i].links, fmt.Sprintf("%v--%v", a, b))
}

// lines gives the largest groups a line each, as "what: s0:2--s1:2, s1:3--s2:2 (reason)".
func (g linkGroups) lines(what string) (lines []string) {
	slices.SortStableFunc(g, func(a, b linkGroup) int { return len(b.links) - len(a.links) })
	rest := 0
	for i, group := range g {
		if i >= maxLinkGroups {
			rest += len(group.links)
			continue
		}
		line := what + ": " + listOf(group.links, maxNamedLinks)
		if group.reason != "" {
			line += " (" + group.reason + ")"
		}
		lines = append(lines, line)
	}
	if rest > 0 {
		lines = append(lines, fmt.Sprintf("%s: %d more, for other reasons", what, rest))
	}
	return lines
}

// protectionCount returns "12 of 14 links protected, 1 detour in use".
func protectionCount(counts map[controller.ProtectionState]int) string {
	all := 0
	for _, n := range counts {
		all += n
	}
	text := fmt.Sprintf("%d of %s protected", counts[controller.Protected], plural(all, "link"))
	if n := counts[controller.DetourInUse]; n > 0 {
		text += ", " + plural(n, "detour") + " in use"
	}
	return text
}

// protectionNotes names the detours that are in use, and the links that lack a sound one.
// Those that are not up are left out, since that is reason enough.
func protectionNotes(links []controller.Link) []string {
	var inUse, unprotected, atRisk linkGroups
	for _, link := range links {
		switch {
		case link.Protection == controller.DetourInUse:
			inUse.add(link.ProtectionProblem, link.A, link.B)
		case link.State != controller.LinkUp:
		case link.Protection == controller.Unprotected:
			unprotected.add(link.ProtectionProblem, link.A, link.B)
		case link.ProtectionProblem != "":
			atRisk.add(link.ProtectionProblem, link.A, link.B)
		}
	}
	return slices.Concat(inUse.lines("detour in use"), unprotected.lines("unprotected"), atRisk.lines("detour at risk"))
}

// mtuNotes names the links that are too small.
func mtuNotes(links []controller.Link) []string {
	var small linkGroups
	for _, link := range links {
		if link.Problem != "" {
			small.add(link.Problem, link.A, link.B)
		}
	}
	return small.lines("too small")
}

// protectionWords returns one link's protection, with its problem.
func protectionWords(link controller.Link) string {
	words := string(link.Protection)
	if link.Protection == controller.DetourInUse {
		words = "detour in use"
	}
	if link.ProtectionProblem != "" {
		words += ": " + link.ProtectionProblem
	}
	return words
}
