package topology

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/names"
)

var (
	hostRole     = regexp.MustCompile(`(?i)^((end[-_ ]?)?host|(oob-)?server|client|workstation|end[-_ ]?system)$`)
	switchRole   = regexp.MustCompile(`(?i)^(switch|router|bridge|spine|leaf)$`)
	mininetHost  = regexp.MustCompile(`(?i)^(h|host)\d+$`)
	mininetPeers = regexp.MustCompile(`(?i)^s\d+$`)
)

// marksHost reports whether an attribute says that its node is a host.
func marksHost(a attribute, text string) bool {
	return a == attrRole && hostRole.MatchString(text) ||
		a == attrIsHost && slices.Contains([]string{"true", "1", "yes"}, strings.ToLower(text))
}

// marksSwitch reports whether an attribute says that its node is no host.
func marksSwitch(a attribute, text string) bool {
	return a == attrRole && switchRole.MatchString(text) ||
		a == attrIsHost && slices.Contains([]string{"false", "0", "no"}, strings.ToLower(text))
}

func isHost(node *element) bool { return node.host }

// keepASwitch makes switches of all nodes if all are marked as hosts.
func (d *draft) keepASwitch(g *graph) {
	if len(g.nodes) == 0 || slices.ContainsFunc(g.nodes, func(n *element) bool { return !n.host }) {
		return
	}
	d.warn(g.nodes[0].at, "every node is marked as a host, so each is taken as a switch with a host")
	for _, node := range g.nodes {
		node.host = false
	}
}

// hostsByName returns the ends of links that are hosts by Mininet's custom: a
// name such as h1, on a switch such as s1 or with only one link.
func hostsByName(pairs [][2]string) (found []string) {
	degree, seen := make(map[string]int), make(map[string]bool)
	for _, pair := range pairs {
		degree[fold(pair[0])]++
		degree[fold(pair[1])]++
	}
	for _, pair := range pairs {
		for side, name := range pair {
			peer := pair[1-side]
			if mininetHost.MatchString(name) && !mininetHost.MatchString(peer) && !seen[fold(name)] &&
				(degree[fold(name)] == 1 || mininetPeers.MatchString(peer)) {
				found, seen[fold(name)] = append(found, name), true
			}
		}
	}
	return found
}

// markHostsByName marks the hosts of a graph that marks none itself, and whose
// nodes came from [graph.node].
func (g *graph) markHostsByName() {
	if slices.ContainsFunc(g.nodes, isHost) {
		return
	}
	pairs := make([][2]string, len(g.edges))
	for i, e := range g.edges {
		pairs[i] = [2]string{e.text(attrSource), e.text(attrTarget)}
	}
	for _, name := range hostsByName(pairs) {
		if node := g.declared[fold(name)]; node != nil && node.text(attrRole) == "" {
			node.host = true
		}
	}
}

// names returns the name of each node. Ids are kept where they are meant as
// names, unless all are numbers. Otherwise node X is switch sX, or a host that
// is named by its label or else hX.
func (g *graph) names() []string {
	keep := (g.named || slices.ContainsFunc(g.nodes, isHost)) &&
		slices.ContainsFunc(g.nodes, func(n *element) bool { return !isWhole(n.text(attrID)) })
	list, uses := make([]string, len(g.nodes)), make(map[string]int)
	for i, node := range g.nodes {
		switch list[i] = node.text(attrID); {
		case keep:
		case node.host:
			list[i] = "h" + list[i]
		default:
			list[i] = "s" + list[i]
		}
	}
	// Ids such as GraphML's n0 are no names for hosts, so labels go first.
	var labelled []int
	for i, node := range g.nodes {
		label := cleanLabel(node.label())
		if node.host && !g.named && (Host{Name: label}).checkForController() == nil && names.Check(label) == nil {
			labelled = append(labelled, i)
			uses[fold(label)]++
		} else {
			uses[fold(list[i])]++
		}
	}
	if !slices.ContainsFunc(labelled, func(i int) bool { return uses[fold(cleanLabel(g.nodes[i].label()))] > 1 }) {
		for _, i := range labelled {
			list[i] = cleanLabel(g.nodes[i].label())
		}
	}
	return list
}

// attachHosts adds each node that is a host, on its first cable to a switch.
func (d *draft) attachHosts(g *graph, cables []*cable, names []string) error {
	type attachment struct {
		port Port
		end  end
	}
	attached := make(map[int]attachment)
	for _, c := range cables {
		for side, node := range c.nodes {
			if !g.nodes[node].host {
				continue
			}
			if first, ok := attached[node]; g.nodes[c.nodes[1-side]].host {
				d.warn(c.edge.at, "skipped a link between the hosts %s and %s", quote(c.A.Switch), quote(c.B.Switch))
				d.ignore("links between hosts")
			} else if ok {
				d.warn(c.edge.at, "a host has one port, so %s keeps only its link to %s", quote(names[node]), quote(first.port.Switch))
				d.ignore("further links of hosts")
			} else {
				attached[node] = attachment{*c.port(1 - side), c.edge.ends[side]}
			}
			break
		}
	}
	for i, node := range g.nodes {
		if to, ok := attached[i]; ok {
			if err := d.addHostNode(node, Host{Name: names[i], Port: to.port}, to.end); err != nil {
				return err
			}
		} else if node.host {
			d.warn(node.at, "skipped host %s, which has no link to a switch", quote(names[i]))
			d.ignore("hosts on no switch")
		}
	}
	return nil
}

// addHostNode adds a host with the addresses of its interface, or else of its node.
func (d *draft) addHostNode(node *element, h Host, own end) (err error) {
	given := func(text string) string {
		if isGap(text) || strings.EqualFold(text, "auto") || strings.EqualFold(text, "dhcp") {
			return ""
		}
		return text
	}
	if mac := cmp.Or(given(own.mac), given(node.text(attrMAC))); mac != "" {
		if h.MAC, err = parseMAC(mac); err != nil {
			return errorAt(node.at, "%w", err)
		}
	}
	if text := cmp.Or(given(own.address), given(node.text(attrAddress))); text != "" {
		address, err := parseAddress(text)
		if err != nil {
			return errorAt(node.at, "%w", err)
		}
		h.Addresses = append(h.Addresses, address)
	}
	d.addHost(node.at, h)
	return nil
}
