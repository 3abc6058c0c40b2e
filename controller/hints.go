package controller

import (
	"fmt"

	"github.com/yesno-sdn/yesno/topology"
)

// hints is what [Config.Hints] says of the configured switches and their links.
type hints struct {
	// switches holds labels and positions, by the configured switch's folded name.
	switches map[string]topology.Switch
	// links holds weights, distances and capacities, by a link's ports and, for a fabric that is
	// cabled otherwise than the file says, by its switches alone.
	links map[[2]topology.Port]topology.Link
	// warnings names the switches that only one of the two sides has.
	warnings []string
}

// matchHints pairs each configured switch with the topology's switch of that
// name, or else with the only one that has it as a label.
func matchHints(t *topology.Topology, configured []SwitchConfig) hints {
	h := hints{switches: map[string]topology.Switch{}, links: map[[2]topology.Port]topology.Link{}}
	if t == nil {
		return h
	}
	byName, byLabel := map[string]topology.Switch{}, map[string][]topology.Switch{}
	for _, sw := range t.Switches {
		byName[fold(sw.Name)] = sw
		byLabel[fold(sw.Label)] = append(byLabel[fold(sw.Label)], sw)
	}
	paired := map[string]string{} // the configured name, by the topology's folded one
	for _, sw := range configured {
		if hint, ok := byName[fold(sw.Name)]; ok {
			h.switches[fold(sw.Name)], paired[fold(hint.Name)] = hint, sw.Name
		}
	}
	var undescribed, unconfigured []string
	for _, sw := range configured {
		_, described := h.switches[fold(sw.Name)]
		switch labelled := byLabel[fold(sw.Name)]; {
		case described:
		case len(labelled) == 1 && paired[fold(labelled[0].Name)] == "":
			h.switches[fold(sw.Name)], paired[fold(labelled[0].Name)] = labelled[0], sw.Name
		default:
			undescribed = append(undescribed, sw.Name)
		}
	}
	for _, sw := range t.Switches {
		if paired[fold(sw.Name)] == "" {
			unconfigured = append(unconfigured, sw.Name)
		}
	}
	for _, l := range t.Links {
		a, b := l.A, l.B
		if a.Switch, b.Switch = paired[fold(a.Switch)], paired[fold(b.Switch)]; a.Switch != "" && b.Switch != "" {
			h.links[hintKey(a, b, true)], h.links[hintKey(a, b, false)] = l, l
		}
	}
	h.warnings = unpairedWarnings(len(paired), undescribed, unconfigured)
	return h
}

func unpairedWarnings(paired int, undescribed, unconfigured []string) (warnings []string) {
	if paired == 0 {
		return []string{fmt.Sprintf("the topology is ignored, since none of its switches (%s) has the name or label of a configured one (%s)",
			someOf(unconfigured), someOf(undescribed))}
	}
	if len(undescribed) > 0 {
		warnings = append(warnings, "the topology does not describe these configured switches: "+someOf(undescribed))
	}
	if len(unconfigured) > 0 {
		warnings = append(warnings, "these switches of the topology are not configured, and are ignored: "+someOf(unconfigured))
	}
	return warnings
}

func hintKey(a, b topology.Port, withPorts bool) [2]topology.Port {
	a.Switch, b.Switch = fold(a.Switch), fold(b.Switch)
	if !withPorts {
		a.Number, b.Number = 0, 0
	}
	if b.Switch < a.Switch {
		a, b = b, a
	}
	return [2]topology.Port{a, b}
}

// describe returns a link with its weight and distance.
func (h hints) describe(l *link) topology.Link {
	a, b := l.a.ref(), l.b.ref()
	hint, ok := h.links[hintKey(a, b, true)]
	if !ok {
		hint = h.links[hintKey(a, b, false)]
	}
	return topology.Link{A: a, B: b, Weight: hint.Weight, Distance: hint.Distance, Capacity: hint.Capacity}
}
