package controller

import (
	"fmt"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/names"
	"github.com/yesno-sdn/yesno/topology"
)

// named returns the switch with a name or unique label, or nil.
func (nw *network) named(name string) *node { return nw.byName[fold(name)] }

// findSwitch returns the switch that a user means.
func (nw *network) findSwitch(ref string) (*node, error) {
	ref = strings.TrimSpace(ref)
	if n := nw.named(ref); n != nil {
		return n, nil
	}
	if count := nw.countLabelled(ref); count > 1 {
		return nil, fmt.Errorf("%d switches are labelled %s: use a name", count, quote(ref))
	}
	return nil, fmt.Errorf("no switch is known as %s%s", quote(ref), suggest(ref, nw.namesAndLabels()))
}

// namesAndLabels lists the names and labels of the switches.
func (nw *network) namesAndLabels() (list []string) {
	for _, n := range nw.nodes {
		if list = append(list, n.Name); n.Label != "" {
			list = append(list, n.Label)
		}
	}
	return list
}

func (nw *network) countLabelled(label string) (count int) {
	label = fold(label)
	for _, n := range nw.nodes {
		if label != "" && fold(n.Label) == label {
			count++
		}
	}
	return count
}

func (nw *network) portNamed(ref topology.Port) *port {
	if n := nw.named(ref.Switch); n != nil {
		return n.ports[ref.Number]
	}
	return nil
}

// findLinks returns one end of each link that a user means: "s1:2" is one link,
// and so is "s1:2--s4:3"; "s1--s4" is every link between the two.
func (nw *network) findLinks(ref string) ([]*port, error) {
	if len(ref) > 4*names.MaxLength {
		return nil, fmt.Errorf("%s is too long to name a link", quote(ref))
	}
	// A name may itself hold dashes, so every way to read it is tried.
	for i := range len(ref) {
		if !strings.HasPrefix(ref[i:], "--") {
			continue
		}
		near, nearOK := nw.findEnds(ref[:i])
		far, farOK := nw.findEnds(ref[i+2:])
		if !nearOK || !farOK {
			continue
		}
		isFar := make(map[*port]bool, len(far))
		for _, p := range far {
			isFar[p] = true
		}
		var ends []*port
		for _, p := range near {
			if isFar[p.link.peer(p)] {
				ends = append(ends, p)
			}
		}
		if len(ends) == 0 {
			return nil, fmt.Errorf("no link joins %s and %s", quote(ref[:i]), quote(ref[i+2:]))
		}
		return ends, nil
	}
	if end, ok := parsePort(ref); ok && nw.named(end.Switch) != nil {
		if p := nw.portNamed(end); p != nil && p.link != nil {
			return []*port{p}, nil
		}
		return nil, fmt.Errorf("no link is known at port %s", quote(ref))
	}
	return nil, fmt.Errorf("no link is known as %s: write one as s1:2 or s1--s4", quote(ref))
}

// findEnds returns the link ports of a switch, or of one port.
func (nw *network) findEnds(ref string) (ends []*port, ok bool) {
	end := topology.Port{Switch: strings.TrimSpace(ref)}
	if nw.named(end.Switch) == nil {
		end, _ = parsePort(ref)
	}
	n := nw.named(end.Switch)
	if n == nil {
		return nil, false
	}
	for _, p := range n.sortedPorts() {
		if p.link != nil && (end.Number == 0 || end.Number == p.number) {
			ends = append(ends, p)
		}
	}
	return ends, true
}
