package cli

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// nameList is a flag for hosts, switches or links, separated by commas or line
// breaks. A name may itself hold a comma, as "Washington, DC" does, so the list is
// final only once resolve has compared it with the fabric's names.
type nameList struct {
	cmd  *cobra.Command
	flag string
	kind nameKind
	into *[]string
	// lines holds each line of each use of the flag, cut at its unquoted commas.
	lines [][]string
	// beforeArguments is set if the flag came before any positional argument.
	beforeArguments bool
}

func addNameList(cmd *cobra.Command, into *[]string, flag string, kind nameKind, usage string) *nameList {
	l := &nameList{cmd: cmd, flag: flag, kind: kind, into: into}
	cmd.Flags().Var(l, flag, usage)
	return l
}

func (l *nameList) String() string { return strings.Join(slices.Concat(l.lines...), ",") }

// Type is that of pflag's lists, by which cobra knows that the flag may be repeated.
func (l *nameList) Type() string { return "stringSlice" }

func (l *nameList) Set(text string) error {
	reader := csv.NewReader(strings.NewReader(text))
	reader.FieldsPerRecord = -1
	lines, err := reader.ReadAll()
	if err != nil {
		return fmt.Errorf(`put double quotes around a whole name, and write one within it as "": %w`, err)
	}
	l.lines = append(l.lines, lines...)
	l.beforeArguments = l.beforeArguments || l.cmd.Flags().NArg() == 0
	return nil
}

// resolve stores the list's names. Where both the parts and the whole are names,
// it takes the parts, so that a new label cannot change what a script means.
func (l *nameList) resolve(known *fabricNames) error {
	unknown := func(name string) bool { return !known.has(l.kind, name) }
	for _, parts := range l.lines {
		names := known.rejoin(l.kind, parts)
		if len(names) < len(parts) && !slices.ContainsFunc(parts, unknown) {
			warnf(l.cmd, `--%s: %q is read as %d names; put a name that has a comma in double quotes, as in '"A, B"'`,
				l.flag, strings.Join(parts, ","), len(parts))
			names = parts
		}
		if slices.ContainsFunc(names, isBlank) {
			return fmt.Errorf("--%s: %q has an empty name; quote the whole list if a space follows a comma", l.flag, strings.Join(parts, ","))
		}
		*l.into = append(*l.into, names...)
	}
	return nil
}

func isBlank(text string) bool { return strings.TrimSpace(text) == "" }
