package topology

import (
	"cmp"
	"regexp"
	"slices"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

var p4Port = regexp.MustCompile(`(?i)-p\d+\s*$`)

// isP4Tutorial tells the P4 tutorials' format from our own, which has the
// same three keys, by what only the tutorials write.
func isP4Tutorial(root *strictyaml.Value) bool {
	some := func(p part, is func(*strictyaml.Value) bool) bool {
		list := root.Get(string(p))
		return list != nil && slices.ContainsFunc(list.Items, is)
	}
	if declared := root.Get("switches"); declared == nil || declared.Kind != strictyaml.Mapping {
		return false
	}
	return some(switches, func(s *strictyaml.Value) bool { return s.Get("runtime_json", "cli_input", "program") != nil }) ||
		some(hosts, func(h *strictyaml.Value) bool { return h.Get("ip", "commands") != nil }) ||
		some(links, func(l *strictyaml.Value) bool {
			return l.Kind == strictyaml.List &&
				slices.ContainsFunc(l.Items, func(end *strictyaml.Value) bool { return p4Port.MatchString(end.Text) })
		})
}

// readP4Tutorial reads a topology.json of the P4 tutorials. What it says of
// programs, commands and delay is for their launcher, and ignored.
func (d *draft) readP4Tutorial(root *strictyaml.Value) error {
	w := d.wiring("-p")
	err := eachItem(switches, root.Get("switches"), func(v *strictyaml.Value) error {
		w.declareSwitch(v, Switch{Name: v.Key})
		d.ignoreFields(v)
		return nil
	})
	if err != nil {
		return err
	}
	err = eachItem(hosts, root.Get("hosts"), func(v *strictyaml.Value) error {
		// Older tutorials list only names.
		fields := hostFields{Name: cmp.Or(v.Key, v.Text), MAC: v.Get("mac")}
		if ip := v.Get("ip"); ip != nil {
			fields.Addresses = append(fields.Addresses, ip)
		}
		d.ignoreFields(v, "ip", "mac")
		return w.declareHost(v, fields)
	})
	if err != nil {
		return err
	}
	if root.Get("links") == nil {
		return root.Errorf(`there are no "links"`)
	}
	return eachItem(links, root.Get("links"), func(v *strictyaml.Value) error {
		if v.Kind != strictyaml.List || len(v.Items) < 2 {
			return v.Errorf(`a link has two ends: write ["s1-p3", "s2-p3"]`)
		}
		fields := linkFields{A: v.Items[0], B: v.Items[1]}
		if len(v.Items) > 2 {
			d.ignoreAttribute("delay")
		}
		if len(v.Items) > 3 {
			var e element
			e.set("bw", v.Items[3].Text, v.Items[3])
			fields.Capacity = d.capacity(&e)
		}
		return w.connect(v, fields)
	})
}
