package topology

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/names"
	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

const (
	maxUnused = 100 // names of unused attributes that are remembered
	maxListed = 5   // items that one remark lists
)

// remarks gathers what a reader assumed or left out.
type remarks struct {
	warnings []*warning
	ignored  map[string]int  // counts, by a noun in the plural
	unused   map[string]bool // names of attributes
}

// A warning is the first of its kind, and the number of others.
type warning struct {
	kind, text string
	others     int
}

// warn adds a warning. Those that share a format are of one kind.
func (r *remarks) warn(at place, format string, args ...any) {
	for _, w := range r.warnings {
		if w.kind == format {
			w.others++
			return
		}
	}
	r.warnings = append(r.warnings, &warning{kind: format, text: errorAt(at, format, args...).Error()})
}

// ignore counts one thing that is left out. The noun is in the plural.
func (r *remarks) ignore(things string) { r.ignoreMany(things, 1) }

func (r *remarks) ignoreMany(things string, count int) {
	if r.ignored == nil {
		r.ignored = make(map[string]int)
	}
	r.ignored[things] += count
}

func (r *remarks) ignoreAttribute(name string) {
	if r.unused == nil {
		r.unused = make(map[string]bool)
	}
	if len(r.unused) < maxUnused {
		r.unused[strings.ToLower(name)] = true
	}
}

// ignoreFields notes a mapping's keys, other than the ones that are used.
func (r *remarks) ignoreFields(mapping *strictyaml.Value, used ...string) {
	for _, field := range mapping.Items {
		if field.Key != "" && !slices.Contains(used, field.Key) {
			r.ignoreAttribute(field.Key)
		}
	}
}

func (r *remarks) listWarnings() (list []string) {
	for _, w := range r.warnings {
		text := w.text
		if w.others > 0 {
			text += fmt.Sprintf(" (and %d more like it)", w.others)
		}
		list = append(list, text)
	}
	return list
}

func (r *remarks) listIgnored() (list []string) {
	for _, things := range slices.Sorted(maps.Keys(r.ignored)) {
		list = append(list, fmt.Sprintf("%s (%d)", things, r.ignored[things]))
	}
	var unused []string
	for _, name := range slices.Sorted(maps.Keys(r.unused)) {
		unused = append(unused, quote(name))
	}
	if unused != nil {
		list = append(list, "attributes ("+names.Few(unused, maxListed, ", ")+")")
	}
	return list
}
