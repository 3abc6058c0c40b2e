package cli

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
)

// maxHostFlows is how many of a host's flows "host show" lists.
const maxHostFlows = 20

func newHostCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "host",
		Aliases: []string{"hosts"},
		Short:   "List, show, add and delete hosts",
		Example: `  yesno-controller host list
  yesno-controller host add camera --switch s1 --port 5
  yesno-controller host show camera`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	addRemoteFlags(cmd)
	cmd.AddCommand(newHostListCommand(), newHostShowCommand(), newHostAddCommand(), newHostDeleteCommand())
	return cmd
}

func newHostListCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Aliases: []string{"ls"},
		Short:   "List the configured, registered and learned hosts",
		Example: `  yesno-controller host list
  yesno-controller host list --json | jq -r '.hosts[] | select(.ready | not) | .name'`,
		Args: cobra.NoArgs,
		RunE: remotely(func(ctx context.Context, r remote, _ []string) error {
			hosts, err := r.Hosts(ctx)
			if err != nil {
				return err
			}
			return show(r.cmd, map[string]any{"hosts": hosts}, func(s *sheet) {
				printHosts(s, hosts)
				s.paragraph(hostTroubles(controller.Topology{Hosts: hosts}))
			})
		}),
	}
}

func newHostShowCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "show HOST",
		Short: "Show a host with its groups and its flows",
		Example: `  yesno-controller host show h3
  yesno-controller host show 10.0.0.4 --json`,
		Args:              takes(cobra.ExactArgs(1)),
		ValidArgsFunction: firstThen(hostNames, nil),
		RunE: remotely(func(ctx context.Context, r remote, args []string) error {
			host, err := r.Host(ctx, args[0])
			if err != nil {
				return err
			}
			var flows []controller.Flow
			var total int
			if !wantsJSON(r.cmd) {
				if flows, total, err = r.Flows(ctx, controller.FlowQuery{Host: host.Name, Limit: maxHostFlows}); err != nil {
					return err
				}
			}
			return show(r.cmd, host, func(s *sheet) {
				if printHost(s, host); total > 0 {
					s.line("")
					printFlowList(s, flows, total)
				}
			})
		}),
	}
}

func newHostDeleteCommand() *cobra.Command {
	var missingOK bool
	cmd := &cobra.Command{
		Use:     "delete HOST...",
		Aliases: []string{"rm"},
		Short:   "Delete registered or learned hosts",
		Long: `Delete hosts by name or MAC address, one after another. It stops at the first that
cannot be deleted. Declared flows keep a deleted host, and report it unreachable.
A host that goes on sending is learned again.`,
		Example:           "  yesno-controller host delete camera --missing-ok",
		Args:              takes(cobra.MinimumNArgs(1)),
		ValidArgsFunction: firstThen(hostNames, hostNames),
		RunE: remotely(func(ctx context.Context, r remote, args []string) error {
			return r.deleteEach(ctx, args, missingOK, r.DeleteHost)
		}),
	}
	cmd.Flags().BoolVar(&missingOK, "missing-ok", false, "a host that does not exist is no error")
	return cmd
}

func printHost(s *sheet, h controller.Host) {
	state := "ready"
	if !h.Ready {
		state = "not ready: " + h.Problem
	}
	s.row("Host", h.Name)
	s.row("State", state)
	s.row("Origin", h.Origin)
	s.row("Port", portWords(h))
	s.row("MAC", orDash(h.MAC))
	s.row("Addresses", orDash(strings.Join(h.Addresses, ", ")))
	s.row("Groups", orDash(strings.Join(h.Groups, ", ")))
	if vlans := vlanWords(h); vlans != "" {
		s.row("VLANs", vlans)
	}
	if h.Warning != "" {
		s.row("Warning", h.Warning)
	}
}
