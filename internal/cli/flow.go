package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/text/printable"
)

func newFlowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "flow",
		Aliases: []string{"flows"},
		Short:   "Add, list, show, change and delete flows",
		Example: `  yesno-controller flow add tv --from h0 --to h3,h7
  yesno-controller flow join tv h5
  yesno-controller flow show tv`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	addRemoteFlags(cmd)
	cmd.AddCommand(newFlowAddCommand(), newFlowListCommand(), newFlowShowCommand(), newFlowDeleteCommand(), newFlowJoinCommand(), newFlowLeaveCommand())
	return cmd
}

// takes checks the number of arguments, and shows the usage if it is wrong.
func takes(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		for _, arg := range args {
			if isBlank(arg) {
				return errors.New("an argument is empty")
			}
		}
		if check(cmd, args) != nil {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
}

func newFlowListCommand() *cobra.Command {
	var query controller.FlowQuery
	var limit uint
	state, kind := newChoice("pending", "installed", "partial", "failed", "overridden"), newChoice("declared", "automatic")
	cmd := &cobra.Command{
		Use:     "list",
		Aliases: []string{"ls"},
		Short:   "List flows",
		Example: `  yesno-controller flow list --host h3
  yesno-controller flow list --kind declared --json > flows.json   # apply reads this back`,
		Args: cobra.NoArgs,
		RunE: remotely(func(ctx context.Context, r remote, _ []string) error {
			if query.State, query.Limit = controller.FlowState(state.value), int(limit); kind.value != "" {
				query.Automatic = new(kind.value == "automatic")
			}
			flows, total, err := r.Flows(ctx, query)
			if err != nil {
				return err
			}
			return show(r.cmd, map[string]any{"flows": flows, "total": total}, func(s *sheet) { printFlowList(s, flows, total) })
		}),
	}
	state.add(cmd, "state", "only flows in this state")
	kind.add(cmd, "kind", "only flows of this kind")
	cmd.Flags().StringVar(&query.Host, "host", "", "only flows that this host sends or receives")
	cmd.Flags().UintVar(&limit, "limit", 0, "list at most this many (default: all)")
	completeFlags(cmd, completeWith(hostNames), "host")
	return cmd
}

func newFlowShowCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "show FLOW",
		Short: "Show a flow with its headers and its tree",
		Example: `  yesno-controller flow show tv
  yesno-controller flow show tv --json | jq -r '.status.headers[]'`,
		Args:              takes(cobra.ExactArgs(1)),
		ValidArgsFunction: flowThen(nil),
		RunE: remotely(func(ctx context.Context, r remote, args []string) error {
			flow, err := r.Flow(ctx, args[0])
			if err != nil {
				return err
			}
			return r.showFlow(ctx, flow)
		}),
	}
}

func (r remote) showFlow(ctx context.Context, flow controller.Flow) error {
	title, err := r.switchTitles(ctx)
	if err != nil {
		return err
	}
	return show(r.cmd, flow, func(s *sheet) { printFlow(s, flow, title) })
}

func newFlowDeleteCommand() *cobra.Command {
	var missingOK bool
	cmd := &cobra.Command{
		Use:     "delete FLOW...",
		Aliases: []string{"rm"},
		Short:   "Delete flows",
		Long:    "Delete flows, one after another. It stops at the first that cannot be deleted.",
		Example: `  yesno-controller flow delete tv
  yesno-controller flow delete tv radio --missing-ok`,
		Args:              takes(cobra.MinimumNArgs(1)),
		ValidArgsFunction: flowThen(flowNames),
		RunE: remotely(func(ctx context.Context, r remote, args []string) error {
			names := flowArguments(args)
			if len(names) == 0 {
				return exitError{exitUsage, errors.New("name at least one flow")}
			}
			return r.deleteEach(ctx, names, missingOK, r.DeleteFlow)
		}),
	}
	cmd.Flags().BoolVar(&missingOK, "missing-ok", false, "a flow that does not exist is no error")
	return cmd
}

// flowArguments cuts arguments at their commas. Only an automatic flow can have one
// in its name, which includes its sender's.
func flowArguments(args []string) (names []string) {
	for _, arg := range args {
		if strings.HasPrefix(nameKey(arg), "auto:") {
			names = append(names, arg)
			continue
		}
		for name := range strings.SplitSeq(arg, ",") {
			if !isBlank(name) {
				names = append(names, strings.TrimSpace(name))
			}
		}
	}
	return names
}

// flowTrouble says why a flow does not reach all its receivers, or is empty.
func flowTrouble(f controller.Flow) string {
	var reasons []string
	if f.Status.Problem != "" {
		reasons = append(reasons, f.Status.Problem)
	}
	for _, u := range f.Status.Unreachable {
		reasons = append(reasons, fmt.Sprintf("%s is unreachable (%s)", u.Host, u.Reason))
	}
	if reasons == nil && (f.Status.State == controller.FlowInstalled || f.Status.State == controller.FlowPlanned) {
		return ""
	}
	return strings.TrimSuffix(fmt.Sprintf("flow %s is %s: %s", f.Name, f.Status.State, listOf(reasons, 3)), ": ")
}

// flowsError returns the error for flows that were accepted but do not reach all
// their receivers, or nil.
func flowsError(flows ...controller.Flow) error {
	var troubles []string
	for _, flow := range flows {
		if trouble := flowTrouble(flow); trouble != "" {
			troubles = append(troubles, printable.Text(trouble))
		}
	}
	if more := len(troubles) - maxTroubles; more > 0 {
		troubles = append(troubles[:maxTroubles], fmt.Sprintf("and %d more", more))
	}
	if troubles == nil {
		return nil
	}
	return exitError{exitDegraded, errors.New("accepted, but " + strings.Join(troubles, "\n"))}
}
