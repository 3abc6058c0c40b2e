package compat_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// facts describes commands or a REST API. Each key names something that a
// program may rely on, and its value, which may be empty, must not change.
// A key that ends in "requires" lists what the program must give, and that list
// may shrink.
type facts map[string]string

// String returns a sorted line for each fact: "key" or "key = value".
func (f facts) String() string {
	var text strings.Builder
	for _, key := range slices.Sorted(maps.Keys(f)) {
		fmt.Fprintln(&text, strings.TrimSuffix(key+" = "+f[key], " = "))
	}
	return text.String()
}

func parseFacts(text string) facts {
	f := facts{}
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			key, value, _ := strings.Cut(line, " = ")
			f[key] = value
		}
	}
	return f
}

// factBreaks lists the facts that are gone or changed. New ones are no break.
func factBreaks(t *testing.T, oldText, currentText string) (breaks []string) {
	old, current := parseFacts(oldText), parseFacts(currentText)
	if len(old) == 0 {
		t.Fatal("the record is empty")
	}
	for _, key := range slices.Sorted(maps.Keys(old)) {
		if value, ok := current[key]; !ok {
			breaks = append(breaks, key+": removed")
		} else if value != old[key] && !requiresLess(key, old[key], value) {
			breaks = append(breaks, fmt.Sprintf("%s: changed from (%s) to (%s)", key, old[key], value))
		}
	}
	return breaks
}

func requiresLess(key, old, current string) bool {
	isNew := func(item string) bool { return item != "" && !slices.Contains(strings.Split(old, ", "), item) }
	return strings.HasSuffix(key, " requires") && !slices.ContainsFunc(strings.Split(current, ", "), isNew)
}
