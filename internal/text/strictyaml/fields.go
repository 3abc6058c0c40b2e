package strictyaml

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/agnivade/levenshtein"
)

// field is a struct field that a key can set.
type field struct {
	key   string
	index []int // through embedded structs
}

// in returns the field of a struct, allocating embedded pointers on the way.
func (f field) in(v reflect.Value) reflect.Value {
	for _, i := range f.index {
		if v.Kind() == reflect.Pointer {
			if v.IsNil() {
				v.Set(reflect.New(v.Type().Elem()))
			}
			v = v.Elem()
		}
		v = v.Field(i)
	}
	return v
}

type fields []field

var fieldCache sync.Map // reflect.Type to fields

// fieldsOf lists a struct's fields, outer ones before those that it embeds.
func fieldsOf(t reflect.Type) fields {
	if cached, ok := fieldCache.Load(t); ok {
		return cached.(fields)
	}
	var own, embedded fields
	for f := range t.Fields() {
		key, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		inner := f.Type
		if inner.Kind() == reflect.Pointer && f.IsExported() {
			inner = inner.Elem()
		}
		switch {
		case key == "-":
		case f.Anonymous && key == "" && inner.Kind() == reflect.Struct:
			for _, e := range fieldsOf(inner) {
				embedded = append(embedded, field{e.key, slices.Concat(f.Index, e.index)})
			}
		case f.IsExported():
			own = append(own, field{cmp.Or(key, f.Name), f.Index})
		}
	}
	all := append(own, embedded...)
	fieldCache.Store(t, all)
	return all
}

func (fs fields) find(key string) int {
	key = strings.TrimSpace(key)
	return slices.IndexFunc(fs, func(f field) bool { return strings.EqualFold(f.key, key) })
}

// hint ends the message about an unknown key.
func (fs fields) hint(key string) string {
	keys := make([]string, len(fs))
	for i, f := range fs {
		keys[i] = f.key
	}
	if hint := Suggest(key, keys); hint != "" || len(keys) == 0 {
		return hint
	}
	return "; the keys here are " + strings.Join(keys, ", ")
}

// Suggest returns `; did you mean "x"?` for the candidate that word most
// likely misspells, or "" if none is close.
func Suggest(word string, candidates []string) string {
	if len(word) > maxQuoted {
		return ""
	}
	word = strings.ToLower(word)
	best, least := "", len(word)/3+2
	for _, candidate := range candidates {
		lower := strings.ToLower(candidate)
		distance := levenshtein.ComputeDistance(word, lower)
		if min(len(word), len(lower)) >= 3 && (strings.HasPrefix(lower, word) || strings.HasPrefix(word, lower)) {
			distance = min(distance, 2)
		}
		if distance < least && distance < len(word) {
			best, least = candidate, distance
		}
	}
	if best == "" {
		return ""
	}
	return "; did you mean " + Quote(best) + "?"
}
