package topology

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

var (
	// clabHostKinds are the kinds of node that run no network operating system.
	clabHostKinds = []string{"linux", "ext-container", "generic_vm", "k8s-kind", "freebsd", "openbsd", "host"}
	// clabOutside are the names for ends of links that are outside the lab.
	clabOutside = []string{"host", "mgmt-net", "macvlan"}
	routerImage = regexp.MustCompile(`(?i)frr|bird|quagga|vyos|openvswitch|\bovs\b|bmv2|stratum|cumulus|sonic`)
)

// readContainerlab reads a containerlab topology file.
func (d *draft) readContainerlab(root *strictyaml.Value) error {
	lab, g := root.Get("topology"), &graph{named: true}
	d.Name = textOf(root.Get("name"))
	if lab.Get("nodes").Kind != strictyaml.Mapping {
		return lab.Get("nodes").Expected("a mapping of nodes by name")
	}
	kinds, groups, defaults := clabTemplates(lab.Get("kinds")), clabTemplates(lab.Get("groups")), lab.Get("defaults")
	defaultKind, defaultImage := defaults.Get("kind"), defaults.Get("image")
	for _, v := range lab.Get("nodes").Items {
		node, added, err := g.node(v, strings.TrimSpace(v.Key))
		if err != nil {
			return err
		} else if !added {
			return v.Errorf("the name %s differs from another only in letter case", quote(v.Key))
		}
		group := groups[textOf(v.Get("group"))]
		kind := strings.ToLower(textOf(cmp.Or(v.Get("kind"), group.kind, defaultKind)))
		image := textOf(cmp.Or(v.Get("image"), group.image, kinds[kind].image, defaultImage))
		if node.host = slices.Contains(clabHostKinds, kind); node.host && routerImage.MatchString(image) {
			node.host = false
			d.warn(v, "%s is taken as a switch, because of its image %s", quote(v.Key), quote(image))
		}
		d.ignoreFields(v, "kind", "image", "group")
	}
	if err := eachItem(links, lab.Get("links"), func(v *strictyaml.Value) error { return d.readClabLink(g, v) }); err != nil {
		return err
	}
	d.findLinuxRouters(g)
	return d.addGraph(g)
}

// clabTemplate is what a kind or a group sets for its nodes.
type clabTemplate struct{ kind, image *strictyaml.Value }

func clabTemplates(mapping *strictyaml.Value) map[string]clabTemplate {
	index := make(map[string]clabTemplate)
	if mapping != nil && mapping.Kind == strictyaml.Mapping {
		for _, item := range mapping.Items {
			index[item.Key] = clabTemplate{item.Get("kind"), item.Get("image")}
		}
	}
	return index
}

func (d *draft) readClabLink(g *graph, v *strictyaml.Value) error {
	const outside = "links that leave the lab"
	ends := v.Get("endpoints")
	if ends == nil && v.Get("endpoint") != nil {
		d.ignore(outside)
		return nil
	}
	if ends == nil || ends.Kind != strictyaml.List || len(ends.Items) != 2 {
		return v.Errorf(`a link has two ends: write endpoints: ["east:e1-1", "west:e1-1"]`)
	}
	e := &element{at: v}
	for side, item := range ends.Items {
		node, port, _ := strings.Cut(item.Text, ":")
		node = cmp.Or(textOf(item.Get("node")), strings.TrimSpace(node))
		if slices.Contains(clabOutside, node) && g.declared[fold(node)] == nil {
			d.ignore(outside)
			return nil
		}
		e.set([]string{"source", "target"}[side], node, item)
		e.ends[side] = end{cmp.Or(textOf(item.Get("interface")), strings.TrimSpace(port)), textOf(item.Get("mac")), textOf(item.Get("ipv4"))}
	}
	return g.addEdge(e)
}

// findLinuxRouters makes a switch of each plain container that must forward:
// one that has several neighbours, of which one is another such container.
func (d *draft) findLinuxRouters(g *graph) {
	first, several, beside := make(map[*element]*element), make(map[*element]bool), make(map[*element]bool)
	for _, e := range g.edges {
		ends := [2]*element{g.declared[fold(e.text(attrSource))], g.declared[fold(e.text(attrTarget))]}
		for side, node := range ends {
			if peer := ends[1-side]; node != nil && peer != nil {
				first[node] = cmp.Or(first[node], peer)
				several[node], beside[node] = several[node] || first[node] != peer, beside[node] || peer.host
			}
		}
	}
	for _, node := range g.nodes {
		if node.host && several[node] && beside[node] {
			node.host = false
			d.warn(node.at, "%s is taken as a switch, because it joins a host to another node", quote(node.text(attrID)))
		}
	}
}
