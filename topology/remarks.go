package topology

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// maxUnused is how many names of unused attributes are remembered.
const maxUnused = 100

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
func (r *remarks) ignore(things string) {
	if r.ignored == nil {
		r.ignored = make(map[string]int)
	}
	r.ignored[things]++
}

func (r *remarks) ignoreAttribute(name string) {
	if r.unused == nil {
		r.unused = make(map[string]bool)
	}
	if len(r.unused) < maxUnused {
		r.unused[strings.ToLower(name)] = true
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
	var names []string
	for _, name := range slices.Sorted(maps.Keys(r.unused)) {
		names = append(names, quote(name))
	}
	if names != nil {
		list = append(list, "attributes ("+someOf(names, ", ")+")")
	}
	return list
}

// someOf joins the first few items, and counts the rest.
func someOf(items []string, separator string) string {
	const most = 5
	if len(items) <= most {
		return strings.Join(items, separator)
	}
	return fmt.Sprintf("%s%sand %d more", strings.Join(items[:most], separator), separator, len(items)-most)
}
