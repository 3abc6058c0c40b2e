package topology

import (
	"cmp"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// textOf returns a scalar's text, or "" if the value is missing.
func textOf(v *strictyaml.Value) string {
	if v == nil {
		return ""
	}
	return strings.TrimSpace(v.Text)
}

// readP4App reads the "topology" of a p4app.json of p4-utils.
func (d *draft) readP4App(root *strictyaml.Value) error {
	g := &graph{named: true, portsInOrder: true}
	for _, key := range []string{"switches", "routers", "hosts"} {
		err := eachItem(switches, root.Get(key), func(v *strictyaml.Value) error {
			node := newNode(v, cmp.Or(v.Key, v.Text))
			setFields(node, v)
			node.host = key == "hosts"
			return g.addNode(node)
		})
		if err != nil {
			return err
		}
	}
	defaults := map[string]*strictyaml.Value{"weight": root.Get("default").Get("weight"), "bw": root.Get("default").Get("bw")}
	err := eachItem(links, root.Get("links"), func(v *strictyaml.Value) error {
		if v.Kind != strictyaml.List || len(v.Items) < 2 || len(v.Items) > 3 || len(v.Items) == 3 && v.Items[2].Kind != strictyaml.Mapping {
			return v.Errorf(`a link has two ends, and may have options: write ["s1", "s2", {"weight": 5}]`)
		}
		e := newEdge(v, v.Items[0].Text, v.Items[1].Text)
		if len(v.Items) == 3 {
			setFields(e, v.Items[2])
			readP4UtilsEnds(v.Items[2], e)
		}
		for name, fallback := range defaults {
			if fallback != nil {
				e.set(name, fallback.Text, fallback)
			}
		}
		return g.addEdge(e)
	})
	if err != nil {
		return err
	}
	if strategy := root.Get("assignment_strategy"); strategy != nil && strategy.Text != "manual" {
		d.warn(strategy, "hosts get our own addresses, not those that p4-utils would assign")
	}
	return d.addGraph(g)
}

// setFields sets the attributes that a mapping holds.
func setFields(e *element, mapping *strictyaml.Value) {
	for _, field := range mapping.Items {
		e.set(field.Key, field.Text, field)
	}
}

// readP4UtilsEnds reads what p4-utils says of the two ends of a link, in keys
// that end in 1 and 2.
func readP4UtilsEnds(link *strictyaml.Value, e *element) {
	for side, n := range []string{"1", "2"} {
		e.ends[side] = end{
			port:    textOf(link.Get("port"+n, "intfName"+n)),
			mac:     textOf(link.Get("addr" + n)),
			address: textOf(cmp.Or(link.Get("ip"+n), link.Get("params"+n).Get("ip"))),
		}
		e.unused = slices.DeleteFunc(e.unused, func(name string) bool {
			return slices.Contains([]string{"node" + n, "port" + n, "intfName" + n, "addr" + n, "ip" + n}, name)
		})
	}
	// NetworkX may have saved the edge the other way round.
	if first := link.Get("node1"); first != nil && fold(idText(first)) != fold(e.text(attrSource)) {
		e.ends[0], e.ends[1] = e.ends[1], e.ends[0]
	}
}
