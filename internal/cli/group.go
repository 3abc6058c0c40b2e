package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
)

func newGroupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "group",
		Aliases: []string{"groups"},
		Short:   "List multicast groups",
		Example: "  yesno-controller group list",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	addRemoteFlags(cmd)
	cmd.AddCommand(newGroupListCommand())
	return cmd
}

func newGroupListCommand() *cobra.Command {
	var query controller.GroupQuery
	var limit uint
	cmd := &cobra.Command{
		Use:     "list",
		Aliases: []string{"ls"},
		Short:   "List multicast groups with their members and senders",
		Long:    "List the groups that hosts have joined or that flows match, with a row for each VLAN.",
		Example: `  yesno-controller group list --problems
  yesno-controller group list --search 239.1.1.1 --json`,
		Args: cobra.NoArgs,
		RunE: remotely(func(ctx context.Context, r remote, _ []string) error {
			query.Limit = int(limit)
			groups, total, err := r.Groups(ctx, query)
			if err != nil {
				return err
			}
			return show(r.cmd, controller.GroupPage{Groups: groups, Total: total}, func(s *sheet) { printGroups(s, groups, total) })
		}),
	}
	cmd.Flags().StringVar(&query.Search, "search", "", "only groups with this `text` in their address, or in a host's or flow's name")
	cmd.Flags().BoolVar(&query.Problems, "problems", false, "only groups that have a problem")
	cmd.Flags().UintVar(&limit, "limit", 0, "list at most this many (default: all)")
	completeFlags(cmd, completeWith(groupAddresses), "search")
	return cmd
}

func printGroups(s *sheet, groups []controller.Group, total int) {
	var problems []string
	s.row("GROUP", "VLAN", "MEMBERS", "SENDERS")
	for _, g := range groups {
		vlan, title := "-", g.Address
		if g.VLAN != 0 {
			vlan, title = fmt.Sprint(g.VLAN), fmt.Sprint(g.Address, " in VLAN ", g.VLAN)
		}
		var senders []string
		for _, sender := range g.Senders {
			senders = append(senders, senderWords(sender))
		}
		s.row(g.Address, vlan, orDash(listOf(g.Members, 6)), orDash(listOf(senders, 3)))
		if g.Problem != "" {
			problems = append(problems, title+": "+g.Problem)
		}
	}
	if total > len(groups) {
		s.line("and %d more", total-len(groups))
	}
	s.paragraph(problems)
}

// senderWords returns "h0 (flow tv, 2 receivers)", with the flow's state unless it is installed.
func senderWords(sender controller.GroupSender) string {
	words := "flow " + sender.Flow
	if sender.Automatic {
		words = "automatic"
	}
	if sender.State != controller.FlowInstalled {
		words += ", " + string(sender.State)
	}
	return fmt.Sprintf("%s (%s, %s)", sender.Host, words, plural(sender.Receivers, "receiver"))
}

func groupAddresses(ctx context.Context, r remote, _ []string, prefix string) (addresses []string, err error) {
	groups, _, err := r.Groups(ctx, controller.GroupQuery{Search: prefix, Limit: maxCompletions})
	for _, g := range groups {
		addresses = append(addresses, g.Address)
	}
	return slices.Compact(addresses), err
}
