package compat_test

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// describeCobra adds to facts a command, its aliases, its flags and all its
// subcommands. This file is also compiled into the controller under test, so it
// may use nothing from the other files here.
func describeCobra(cmd *cobra.Command, facts map[string]string) {
	if cmd.InitDefaultHelpFlag(); !cmd.HasParent() {
		cmd.InitDefaultVersionFlag()
		cmd.InitDefaultHelpCmd()
		cmd.InitDefaultCompletionCmd()
	}
	path := cmd.CommandPath()
	facts[path] = ""
	for _, alias := range cmd.Aliases {
		facts[path+" alias "+alias] = ""
	}
	var required []string
	cmd.Flags().AddFlagSet(cmd.InheritedFlags())
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		name, value := "--"+f.Name, f.Value.Type()
		// A list's empty default is "[]" or "", as its implementation likes.
		if f.DefValue != "" && f.DefValue != "[]" {
			value += fmt.Sprintf(", default %q", f.DefValue)
		}
		if f.NoOptDefVal != "" {
			value += fmt.Sprintf(", alone %q", f.NoOptDefVal)
		}
		facts[path+" "+name] = value
		if f.Shorthand != "" {
			facts[path+" -"+f.Shorthand] = name
		}
		if f.Annotations[cobra.BashCompOneRequiredFlag] != nil {
			required = append(required, name)
		}
	})
	facts[path+" requires"] = strings.Join(slices.Sorted(slices.Values(required)), ", ")
	for _, sub := range cmd.Commands() {
		describeCobra(sub, facts)
	}
}
