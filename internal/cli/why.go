package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/text/printable"
)

// maxWatch is the API's limit on how long counters are watched.
const maxWatch = 20 * time.Second

func newWhyCommand() *cobra.Command {
	var question controller.GroupQuestion
	cmd := &cobra.Command{
		Use:   "why HOST GROUP",
		Short: "Say why a host does not get a multicast group",
		Long: `Say why a host does not get a multicast group. This checks the host, its join, the
flow, the links on the way, and the counters at both ends. It names the first thing
that is wrong and what to do, and exits with 6. It sends no packet, so keep the
source sending.`,
		Example: `  yesno-controller why h3 239.1.1.1
  yesno-controller why 10.0.0.4 ff15::1 --from h0 --watch 10s --json`,
		Args: cobra.MatchAll(takes(cobra.ExactArgs(2)), func(*cobra.Command, []string) error {
			if question.Watch < time.Millisecond || question.Watch > maxWatch {
				return fmt.Errorf("--watch must be from 1ms to %v", maxWatch)
			}
			return nil
		}),
		ValidArgsFunction: func(cmd *cobra.Command, args []string, word string) ([]cobra.Completion, cobra.ShellCompDirective) {
			if len(args) > 1 {
				return cobra.NoFileCompletions(cmd, args, word)
			}
			return firstThen(hostNames, groupAddresses)(cmd, args, word)
		},
		RunE: remotely(func(ctx context.Context, r remote, args []string) error {
			question.Host, question.Group = args[0], args[1]
			d, err := r.Diagnose(ctx, question)
			if err != nil {
				return err
			}
			if !d.OK {
				err = exitError{exitDegraded, fmt.Errorf("something keeps %s from %s (%s)", d.Group, printable.Text(d.Host), d.Cause)}
			}
			return errors.Join(show(r.cmd, d, func(s *sheet) { printDiagnosis(s, d) }), err)
		}),
	}
	addRemoteFlags(cmd)
	cmd.Flags().StringVar(&question.Source, "from", "", "look only at what this `host` sends")
	cmd.Flags().DurationVar(&question.Watch, "watch", 2*time.Second, "how long to watch the counters")
	completeFlags(cmd, completeWith(hostNames), "from")
	return cmd
}

func printDiagnosis(s *sheet, d controller.Diagnosis) {
	mark := map[bool]string{true: "ok", false: "WRONG"}
	for _, check := range d.Checks {
		s.row(mark[check.OK], check.Subject, check.Finding)
	}
	var verdict []string
	if d.OK {
		verdict = append(verdict, "All is well: "+d.Summary+".")
	}
	if d.Advice != "" {
		verdict = append(verdict, d.Advice)
	}
	s.paragraph(verdict)
	if len(d.Others) > 0 {
		s.paragraph([]string{"Other flows to the group, which --from picks by their source:"})
	}
	for _, other := range d.Others {
		s.row(mark[other.OK], other.Flow, other.Summary)
	}
	if d.Unexamined > 0 {
		s.line("%s to the group went unexamined", plural(d.Unexamined, "more flow"))
	}
}
