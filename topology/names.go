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
