package cli

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/yesno-sdn/yesno/controller"
)

func matchWords(m *controller.Match) string {
	if m == nil {
		return "-"
	}
	words := []string{m.Destination, m.Protocol}
	if m.Port != 0 {
		words = append(words, strconv.Itoa(int(m.Port)))
	}
	if m.Source != "" {
		words = append(words, "from", m.Source)
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ") + vlanSuffix(m)
}

// vlanSuffix returns " vlan 10", " untagged", or nothing.
func vlanSuffix(m *controller.Match) string {
	switch {
	case m.VLAN != 0:
		return fmt.Sprint(" vlan ", m.VLAN)
	case m.Untagged:
		return " untagged"
	}
	return ""
}

func routeWords(f controller.Flow) string {
	route := cmp.Or(f.Route, &controller.Route{})
	var parts []string
	if len(route.Links) == 0 {
		parts = append(parts, cmp.Or(route.Tree, "shortest")+" tree by "+cmp.Or(route.Metric, "hops"))
	}
	for _, list := range []struct {
		lead  string
		names []string
	}{{"over", route.Links}, {"via", route.Waypoints}, {"avoiding", route.AvoidSwitches}, {"not over", route.AvoidLinks}} {
		if len(list.names) > 0 {
			parts = append(parts, list.lead+" "+strings.Join(list.names, ", "))
		}
	}
	if f.Strict {
		parts = append(parts, "strict")
	}
	return strings.Join(parts, "; ")
}

func stateWords(f controller.Flow) string {
	if f.Automatic {
		return string(f.Status.State) + " (automatic)"
	}
	return string(f.Status.State)
}

func printFlowList(s *sheet, flows []controller.Flow, total int) {
	s.row("FLOW", "STATE", "SOURCE", "MATCH", "HEADERS", "STRAYS", "RECEIVERS")
	for _, f := range flows {
		s.row(f.Name, stateWords(f), f.Source, matchWords(f.Match), len(f.Status.Headers), f.Status.Strays, listOf(f.Receivers, 4))
	}
	if total > len(flows) {
		s.line("and %d more", total-len(flows))
	}
}

func printFlow(s *sheet, f controller.Flow, title func(string) string) {
	status := f.Status
	s.row("Flow", f.Name)
	s.row("State", stateWords(f))
	if status.Problem != "" {
		s.row("Problem", status.Problem)
	}
	s.row("Source", f.Source)
	s.row("Receivers", strings.Join(f.Receivers, ", "))
	for _, u := range status.Unreachable {
		s.row("Unreachable", u.Host+": "+u.Reason)
	}
	s.row("Match", matchWords(f.Match))
	s.row("Route", routeWords(f))
	s.row("Cost", fmt.Sprintf("%s, %s crossed, %s", plural(len(status.Headers), "header"), plural(status.Transmissions, "link"), plural(status.Strays, "stray")))
	if t := status.Traffic; t != nil {
		s.row("Sent", plural(t.Packets, "packet")+", "+plural(t.Bytes, "byte"))
	}
	for i, header := range status.Headers {
		s.line("")
		s.line("Header %d: %v", i+1, header)
		tree := flowTree{s, title, map[string][]controller.Branch{}}
		for _, branch := range status.Tree {
			if branch.Copy == i {
				tree.branches[branch.From.Switch] = append(tree.branches[branch.From.Switch], branch)
			}
		}
		if status.Ingress != nil {
			tree.print(status.Ingress.Switch, "", "", false)
		}
	}
}

// flowTree draws one copy of a flow.
type flowTree struct {
	*sheet
	title    func(string) string
	branches map[string][]controller.Branch // by switch, until it is drawn
}

func (t flowTree) print(name, lead, indent string, stray bool) {
	var onward []controller.Branch
	var hosts []string
	for _, branch := range t.branches[name] {
		if hosts = append(hosts, branch.Hosts...); branch.To != nil {
			onward = append(onward, branch)
		}
	}
	delete(t.branches, name)
	text := t.title(name)
	if hosts != nil {
		text += " → " + strings.Join(hosts, ", ")
	}
	if stray {
		text += ", a stray"
	}
	t.line("%s%s", lead, text)
	for i, branch := range onward {
		if i < len(onward)-1 {
			t.print(branch.To.Switch, indent+"├ ", indent+"│ ", branch.Stray)
		} else {
			t.print(branch.To.Switch, indent+"└ ", indent+"  ", branch.Stray)
		}
	}
}
