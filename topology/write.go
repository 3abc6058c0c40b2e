package topology

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
)

// output gathers text so that it is written with one error to check.
type output struct{ strings.Builder }

func (o *output) printf(format string, args ...any) { fmt.Fprintf(o, format, args...) }

func (o *output) writeTo(w io.Writer) error {
	_, err := io.WriteString(w, o.String())
	return err
}

func formatNumber(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }

// WriteYAML writes t in this package's own format, from which [Parse] restores
// all of it.
func (t *Topology) WriteYAML(w io.Writer) error {
	var o output
	if t.Name != "" {
		o.printf("name: %s\n", yamlText(t.Name))
	}
	o.heading(switches, len(t.Switches))
	for _, s := range t.Switches {
		o.printf("  - {name: %s", yamlText(s.Name))
		if s.Label != "" {
			o.printf(", label: %s", yamlText(s.Label))
		}
		if p := s.Position; p != nil {
			o.printf(", position: {latitude: %s, longitude: %s}", formatNumber(p.Latitude), formatNumber(p.Longitude))
		}
		o.printf("}\n")
	}
	port := t.yamlPorts()
	o.heading(links, len(t.Links))
	for _, l := range t.Links {
		o.printf("  - {a: %s, b: %s", port(l.A), port(l.B))
		if l.Weight != 0 {
			o.printf(", weight: %s", formatNumber(l.Weight))
		}
		if l.Distance != 0 {
			o.printf(", distance: %s", formatNumber(l.Distance))
		}
		if l.Capacity != 0 {
			o.printf(", capacity: %s", formatNumber(l.Capacity))
		}
		o.printf("}\n")
	}
	o.heading(hosts, len(t.Hosts))
	for _, h := range t.Hosts {
		o.printf("  - {name: %s, at: %s", yamlText(h.Name), port(h.Port))
		if h.MAC != "" {
			o.printf(", mac: %s", yamlText(h.MAC))
		}
		if len(h.Addresses) > 0 {
			list, _ := json.Marshal(h.Addresses) // prefixes always marshal
			o.printf(", addresses: %s", strings.ReplaceAll(string(list), ",", ", "))
		}
		o.printf("}\n")
	}
	return o.writeTo(w)
}

func (o *output) heading(p part, count int) {
	if count == 0 {
		o.printf("%s: []\n", p)
	} else {
		o.printf("%s:\n", p)
	}
}

// yamlPorts returns a function that writes a port as "s1:3", unless that is
// also somebody's name.
func (t *Topology) yamlPorts() func(Port) string {
	names := make(map[string]bool)
	for _, s := range t.Switches {
		names[fold(s.Name)] = true
	}
	for _, h := range t.Hosts {
		names[fold(h.Name)] = true
	}
	return func(p Port) string {
		if names[fold(p.String())] {
			return fmt.Sprintf("{switch: %s, port: %d}", yamlText(p.Switch), p.Number)
		}
		return yamlText(p.String())
	}
}

var (
	yamlPlain    = regexp.MustCompile(`^[A-Za-z]([\w .-]*\w)?$`)
	yamlReserved = regexp.MustCompile(`(?i)^(y|n|yes|no|on|off|true|false|null)$`)
)

// yamlText quotes whatever any version of YAML might not take as text. Go's
// escapes are a subset of YAML's.
func yamlText(text string) string {
	if yamlPlain.MatchString(text) && !yamlReserved.MatchString(text) {
		return text
	}
	return strconv.Quote(text)
}

const graphMLHeader = xml.Header + `<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="name" for="graph" attr.name="name" attr.type="string"/>
  <key id="label" for="node" attr.name="label" attr.type="string"/>
  <key id="latitude" for="node" attr.name="Latitude" attr.type="double"/>
  <key id="longitude" for="node" attr.name="Longitude" attr.type="double"/>
  <key id="weight" for="edge" attr.name="weight" attr.type="double"/>
  <key id="distance" for="edge" attr.name="distance" attr.type="double"/>
  <key id="capacity" for="edge" attr.name="capacity" attr.type="double"/>
  <graph edgedefault="undirected">
`

// WriteGraphML writes the switches and links, but not hosts or port numbers.
// If every switch is named sX, its node is X, so that [Parse] gives the same
// names again.
func (t *Topology) WriteGraphML(w io.Writer) error {
	prefix := "s"
	for _, s := range t.Switches {
		if id, ok := strings.CutPrefix(s.Name, "s"); !ok || id == "" || id != strings.TrimSpace(id) {
			prefix = ""
		}
	}
	id := func(name string) string { return xmlText(strings.TrimPrefix(name, prefix)) }
	var o output
	data := func(key, text string) {
		if text != "" {
			o.printf(`<data key="%s">%s</data>`, key, xmlText(text))
		}
	}
	o.printf("%s    ", graphMLHeader)
	data("name", t.Name)
	for _, s := range t.Switches {
		o.printf("\n    <node id=\"%s\">", id(s.Name))
		data("label", s.Label)
		if p := s.Position; p != nil {
			data("latitude", formatNumber(p.Latitude))
			data("longitude", formatNumber(p.Longitude))
		}
		o.printf("</node>")
	}
	for _, l := range t.Links {
		o.printf("\n    <edge source=\"%s\" target=\"%s\">", id(l.A.Switch), id(l.B.Switch))
		if l.Weight != 0 {
			data("weight", formatNumber(l.Weight))
		}
		if l.Distance != 0 {
			data("distance", formatNumber(l.Distance))
		}
		if l.Capacity != 0 {
			data("capacity", formatNumber(l.Capacity))
		}
		o.printf("</edge>")
	}
	o.printf("\n  </graph>\n</graphml>\n")
	return o.writeTo(w)
}

func xmlText(text string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // a Builder takes everything
	return b.String()
}

// WriteDOT writes t for Graphviz, with port numbers at the ends of the links.
func (t *Topology) WriteDOT(w io.Writer) error {
	var o output
	o.printf("graph %s {\n  overlap=false;\n  node [shape=box];\n  edge [fontsize=8];\n", dotText(t.Name))
	for _, s := range t.Switches {
		o.printf("  %s [label=%s];\n", dotText(s.Name), dotText(strings.TrimSpace(s.Name+"\n"+s.Label)))
	}
	for _, h := range t.Hosts {
		o.printf("  %[1]s [label=%[1]s, shape=ellipse];\n  %[2]s -- %[1]s [taillabel=%[3]d, style=dashed];\n",
			dotText(h.Name), dotText(h.Port.Switch), h.Port.Number)
	}
	for _, l := range t.Links {
		o.printf("  %s -- %s [taillabel=%d, headlabel=%d];\n", dotText(l.A.Switch), dotText(l.B.Switch), l.A.Number, l.B.Number)
	}
	o.printf("}\n")
	return o.writeTo(w)
}

// Graphviz expands backslash escapes and entities in labels.
var dotEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "&", "&amp;")

func dotText(text string) string { return `"` + dotEscapes.Replace(text) + `"` }
