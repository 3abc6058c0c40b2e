package cli

import (
	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/internal/cli/rulepipe"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt"
)

func newRulePipeCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "rule-pipe ADDRESS",
		Short:   "Program one P4 switch from standard input, for the PTF tests",
		Example: `  echo '{"sync": {}}' | yesno-controller rule-pipe 127.0.0.1:9559`,
		Hidden:  true,
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return rulepipe.Serve(cmd.Context(), p4rt.New(p4rt.Config{Address: args[0]}), cmd.InOrStdin(), cmd.OutOrStdout())
		},
	}
}
