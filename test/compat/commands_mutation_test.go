package compat_test

import (
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
)

// sampleCLI is the settings of a small program, whose help Cobra writes.
type sampleCLI struct {
	command, alias, flag, shorthand, help string
	profile                               string
	timeout                               time.Duration
	portIsText, keep, extras              bool
}

func (c sampleCLI) execute(t *testing.T, args []string) string {
	root, flow := &cobra.Command{Use: "tool"}, &cobra.Command{Use: "flow", GroupID: "flows"}
	add := &cobra.Command{Use: c.command, Aliases: []string{c.alias}, Example: "  tool flow add", Run: func(*cobra.Command, []string) {}}
	root.AddGroup(&cobra.Group{ID: "flows", Title: "Work with flows:"})
	root.AddCommand(flow)
	flow.AddCommand(add)
	root.PersistentFlags().Duration("timeout", c.timeout, "how long to wait")
	add.Flags().StringP(c.flag, c.shorthand, "", c.help)
	add.Flags().String("profile", c.profile, "the profile")
	add.Flags().Bool("keep", c.keep, "keep running")
	if c.portIsText {
		add.Flags().String("port", "", "the port")
	} else {
		add.Flags().Uint16("port", 0, "the port")
	}
	if c.extras {
		add.Aliases = append(add.Aliases, "new")
		add.Flags().Lookup("keep").Shorthand = "k"
		add.Flags().Int("a-new-and-long-flag", 1, "one more")
		flow.AddCommand(&cobra.Command{Use: "list", Run: add.Run})
	}
	var out strings.Builder
	root.SetOut(&out)
	root.SetArgs(args)
	check(t, root.Execute())
	return out.String()
}

func (c sampleCLI) describe(t *testing.T) string {
	f := facts{}
	f.addCommand(t, []string{"tool"}, func(args []string) string { return c.execute(t, args) })
	return f.String()
}

func TestCommandMutations(t *testing.T) {
	old := sampleCLI{
		command: "add", alias: "create", flag: "from", shorthand: "f", help: "the source (default $SOURCE)",
		profile: "planned", timeout: time.Minute,
	}
	for _, c := range []struct {
		name   string
		mutate func(*sampleCLI)
		want   string
	}{
		{"additions", func(c *sampleCLI) { c.extras = true }, ""},
		{"new description", func(c *sampleCLI) { c.help = "the sender" }, ""},
		{"command renamed", func(c *sampleCLI) { c.command = "make" }, "tool flow add: removed"},
		{"alias renamed", func(c *sampleCLI) { c.alias = "make" }, "tool flow add alias create: removed"},
		{"flag renamed", func(c *sampleCLI) { c.flag = "source" }, "tool flow add --from: removed"},
		{"shorthand removed", func(c *sampleCLI) { c.shorthand = "" }, "tool flow add -f: removed"},
		{"type", func(c *sampleCLI) { c.portIsText = true }, "--port: changed from (uint16) to (string)"},
		{"string default", func(c *sampleCLI) { c.profile = "paper" }, `--profile: changed from (string, default "planned")`},
		{"default gained", func(c *sampleCLI) { c.keep = true }, "--keep: changed from (bool) to (bool, default true)"},
		{"inherited default", func(c *sampleCLI) { c.timeout = time.Second }, "tool flow add --timeout: changed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			current := old
			c.mutate(&current)
			mutation{want: c.want}.judge(t, factBreaks(t, old.describe(t), current.describe(t)))
		})
	}
}
