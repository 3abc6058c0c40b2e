package compat_test

import (
	"testing"
	"time"

	"github.com/spf13/cobra"
)

// describeSample describes a small program, after mutate has changed its
// command "tool flow add".
func describeSample(t *testing.T, mutate func(add *cobra.Command)) string {
	root, flow := &cobra.Command{Use: "tool"}, &cobra.Command{Use: "flow"}
	add := &cobra.Command{Use: "add", Aliases: []string{"create"}}
	root.AddCommand(flow)
	flow.AddCommand(add)
	root.PersistentFlags().Duration("timeout", time.Minute, "how long to wait")
	add.Flags().StringP("from", "f", "", "the source")
	add.Flags().Uint16("port", 0, "the port")
	add.Flags().Bool("keep", false, "keep running")
	check(t, add.MarkFlagRequired("from"))
	mutate(add)
	f := facts{}
	describeCobra(root, f)
	return f.String()
}

func TestCommandMutations(t *testing.T) {
	type command = *cobra.Command
	old := describeSample(t, func(command) {})
	for _, c := range []struct {
		name   string
		mutate func(command)
		want   string
	}{
		{"new command", func(c command) { c.Parent().AddCommand(&cobra.Command{Use: "list"}) }, ""},
		{"new alias", func(c command) { c.Aliases = append(c.Aliases, "new") }, ""},
		{"new flag", func(c command) { c.Flags().Int("ttl", 1, "") }, ""},
		{"new shorthand", func(c command) { c.Flag("keep").Shorthand = "k" }, ""},
		{"new description", func(c command) { c.Flag("from").Usage = "the sending `host`" }, ""},
		{"flag hidden", func(c command) { c.Flag("keep").Hidden = true }, ""},
		{"flag made optional", func(c command) { c.Flag("from").Annotations = nil }, ""},

		{"command renamed", func(c command) { c.Use = "make" }, "tool flow add: removed"},
		{"alias removed", func(c command) { c.Aliases = nil }, "tool flow add alias create: removed"},
		{"flag renamed", func(c command) { c.Flag("port").Name = "service" }, "tool flow add --port: removed"},
		{"shorthand removed", func(c command) { c.Flag("from").Shorthand = "" }, "tool flow add -f: removed"},
		{"type", func(c command) { c.Flag("port").Value = c.Flag("from").Value }, `--port: changed from (uint16, default "0") to (string`},
		{"default", func(c command) { c.Flag("from").DefValue = "h0" }, `--from: changed from (string) to (string, default "h0")`},
		{"inherited default", func(c command) { c.Flag("timeout").DefValue = "1s" }, "tool flow add --timeout: changed"},
		{"flag needs a value", func(c command) { c.Flag("keep").NoOptDefVal = "" }, "tool flow add --keep: changed"},
		{"flag made required", func(c command) { _ = c.MarkFlagRequired("port") }, "add requires: changed from (--from) to (--from, --port)"},
	} {
		t.Run(c.name, func(t *testing.T) {
			mutation{want: c.want}.judge(t, factBreaks(t, old, describeSample(t, c.mutate)))
		})
	}
}
