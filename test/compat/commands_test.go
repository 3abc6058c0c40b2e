package compat_test

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func describeCommands(t *testing.T, dir, binary string) string {
	f := facts{}
	f.addCommand(t, []string{"yesno-controller"}, func(args []string) string { return run(t, dir, binary, args...) })
	return f.String()
}

var (
	flagLine    = regexp.MustCompile(`^ +(?:(-\S), )?(--[\w-]+)(?: ?(\S+))?(?:  +(.*))?$`)
	commandLine = regexp.MustCompile(`^  (\S+)`)

	// Cobra prints a default last, quoted if it is a string. The same words in
	// a flag's description are prose, which may change.
	stringDefault = regexp.MustCompile(`\((default ".*")\)$`)
	otherDefault  = regexp.MustCompile(`\((default (?:\[.*\]|\S+))\)$`)
)

// addCommand adds a command, its aliases, its flags and its subcommands, as its
// help shows them.
func (f facts) addCommand(t *testing.T, path []string, execute func(args []string) string) {
	command := strings.Join(path, " ")
	f[command] = ""
	_, usage, found := strings.Cut(execute(slices.Concat(path[1:], []string{"--help"})), "Usage:\n")
	if !found {
		t.Fatalf("the help of %s has no usage", command)
	}
	section := "Usage:"
	for _, line := range strings.Split(usage, "\n") {
		switch {
		case line == "":
		case line[0] != ' ':
			section = line
		case section == "Usage:", section == "Examples:":
		case section == "Aliases:":
			for _, alias := range strings.Split(strings.TrimSpace(line), ", ")[1:] {
				f[command+" alias "+alias] = ""
			}
		case strings.HasSuffix(section, "Flags:"):
			f.addFlag(command, line)
		default:
			if m := commandLine.FindStringSubmatch(line); m != nil {
				f.addCommand(t, slices.Concat(path, m[1:]), execute)
			}
		}
	}
}

func (f facts) addFlag(command, line string) {
	m := flagLine.FindStringSubmatch(line)
	if m == nil {
		return // a description's second line
	}
	shorthand, name, value, description := m[1], m[2], cmp.Or(m[3], "bool"), m[4]
	pattern := otherDefault
	if value == "string" {
		pattern = stringDefault
	}
	if m := pattern.FindStringSubmatch(description); m != nil {
		value += ", " + m[1]
	}
	f[command+" "+name] = value
	if shorthand != "" {
		f[command+" "+shorthand] = name
	}
}
