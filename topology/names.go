package topology

import (
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/names"
)

func fold(name string) string { return names.Fold(name) }

// lookUp finds what a file refers to, in an index by folded name. A reference in
// capitals may stand for a name with a final sigma or a dotless i, since capitals
// do not show those; it does where no name fits better.
func lookUp[V any](index map[string]V, reference string) (found V, ok bool) {
	if found, ok = index[fold(reference)]; ok {
		return found, true
	}
	found, ok = index[capitalsKey(reference)]
	return found, ok
}

// enter adds a name to an index for [lookUp].
func enter[V any](index map[string]V, name string, value V) {
	index[fold(name)], index[capitalsKey(name)] = value, value
}

// capitalsKey is the same for names that are the same in capitals, and is no
// name's folded form.
func capitalsKey(name string) string { return "A" + fold(strings.ToUpper(name)) }

// warnOfHiddenLabels points out hosts whose names are the labels of switches. In a
// flow a label stands for its switch's host, unless a host has it as a name.
func (d *draft) warnOfHiddenLabels() {
	labelled := make(map[string]string, len(d.Switches))
	for _, s := range d.Switches {
		labelled[fold(s.Label)] = s.Name
	}
	for i, h := range d.Hosts {
		if sw, ok := labelled[fold(h.Name)]; ok && h.Name != "" && sw != h.Port.Switch {
			d.warn(d.places[hosts][i], "the name of host %s is also the label of switch %s, and in a flow it means the host",
				quote(h.Name), quote(sw))
		}
	}
}

// warnOfShadowedLabels points out labels that are the names of other switches,
// as when nodes 0 to 3 are labelled s1 to s4.
func (d *draft) warnOfShadowedLabels() {
	named := make(map[string]int, len(d.Switches))
	for i, s := range d.Switches {
		named[fold(s.Name)] = i
	}
	var clashes []string
	var at place
	for i, s := range d.Switches {
		other, ok := named[fold(s.Label)]
		if !ok || other == i || s.Label == "" {
			continue
		}
		if at == nil {
			at = d.places[switches][i]
		}
		meant := "the switch of that name"
		if label := d.Switches[other].Label; label != "" {
			meant = "the switch labelled " + quote(label)
		}
		clashes = append(clashes, quote(s.Label)+" means "+meant+", not switch "+quote(s.Name)+" that has it as a label")
	}
	if at != nil {
		d.warn(at, "a name wins over a label, so %s", names.Few(clashes, maxListed, "; "))
	}
}

// isWhole reports whether text is a whole number without a sign.
func isWhole(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }
