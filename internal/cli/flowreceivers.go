package cli

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/client"
)

func newFlowJoinCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:   "join FLOW (HOST... | --all)",
		Short: "Add receivers to a flow",
		Long:  "Add receivers to a flow, all or none. Spaces or commas separate them. Adding one again does no harm.",
		Example: `  yesno-controller flow join tv h5 Denver 10.0.0.9
  yesno-controller flow join news --all`,
		Args: takes(func(cmd *cobra.Command, args []string) error {
			if all {
				return cobra.ExactArgs(1)(cmd, args)
			}
			return cobra.MinimumNArgs(2)(cmd, args)
		}),
		ValidArgsFunction: flowThen(hostNames),
		RunE: func(cmd *cobra.Command, args []string) error {
			if all {
				return changeReceivers(nil, addAllReceivers)(cmd, args)
			}
			return changeReceivers((*client.Client).AddReceiver, addReceivers)(cmd, args)
		},
	}
	cmd.Flags().BoolVar(&all, "all", false, "add every other host that is known now")
	return cmd
}

func newFlowLeaveCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "leave FLOW HOST...",
		Short: "Remove receivers from a flow",
		Long: `Remove receivers from a flow, all or none. Spaces or commas separate them. Removing
one again does no harm, but a host that is neither known nor a receiver is an error.
A flow keeps at least one: delete the flow instead.`,
		Example:           "  yesno-controller flow leave tv h5,h6",
		Args:              takes(cobra.MinimumNArgs(2)),
		ValidArgsFunction: flowThen(receiverNames),
		RunE:              changeReceivers((*client.Client).RemoveReceiver, removeReceivers),
	}
}

// changeReceivers makes the RunE of join or leave. The API has a route for one
// receiver; several are changed in one write of the whole flow.
func changeReceivers(
	one func(c *client.Client, ctx context.Context, flow, host string) (controller.Flow, error),
	several func(ctx context.Context, r remote, flow *controller.Flow, hosts []string) error,
) func(*cobra.Command, []string) error {
	return remotely(func(ctx context.Context, r remote, args []string) error {
		hosts, err := r.hostArguments(ctx, args[0], args[1:])
		if err != nil {
			return err
		}
		var flow controller.Flow
		if len(hosts) == 1 {
			flow, err = one(r.Client, ctx, args[0], hosts[0])
		} else {
			flow, err = r.EditFlow(ctx, args[0], func(flow *controller.Flow) error {
				if flow.Automatic {
					return fmt.Errorf("flow %q is automatic, so its hosts decide who receives it", flow.Name)
				}
				return several(ctx, r, flow, hosts)
			})
		}
		if refusal, ok := errors.AsType[*client.Error](err); ok && strings.HasPrefix(refusal.Path, "receivers") {
			refusal.Detail = refusal.Message // the user never saw the list that the path points into
		}
		if err != nil {
			return err
		}
		r.fetchHostWarnings(ctx, hosts)
		return errors.Join(show(r.cmd, flow, func(s *sheet) { printFlowList(s, []controller.Flow{flow}, 1) }), flowsError(flow))
	})
}

// hostArguments cuts arguments at the commas that are not part of a name.
func (r remote) hostArguments(ctx context.Context, flowName string, args []string) (hosts []string, err error) {
	if !strings.Contains(strings.Join(args, ""), ",") {
		return args, nil
	}
	flow, err := r.Flow(ctx, flowName)
	if err != nil {
		return nil, err
	}
	network, err := r.Topology(ctx)
	if err != nil {
		return nil, err
	}
	known := namesIn(network)
	known.add(known.hosts, flow.Receivers...) // a deleted host stays a receiver
	for _, arg := range args {
		hosts = append(hosts, known.rejoin(hostKind, strings.Split(arg, ","))...)
	}
	if hosts = slices.DeleteFunc(hosts, isBlank); len(hosts) == 0 {
		return nil, exitError{exitUsage, errors.New("name at least one host")}
	}
	return hosts, nil
}

func addReceivers(_ context.Context, _ remote, flow *controller.Flow, hosts []string) error {
	flow.Receivers = append(flow.Receivers, hosts...) // the controller drops repeats
	return nil
}

func removeReceivers(ctx context.Context, r remote, flow *controller.Flow, hosts []string) error {
	receives, leaving := map[string]bool{}, map[string]bool{}
	for _, name := range flow.Receivers {
		receives[nameKey(name)] = true
	}
	for _, ref := range hosts {
		// A receiver's own name needs no look-up, which would fail for a deleted host.
		if leaving[nameKey(ref)] = true; receives[nameKey(ref)] {
			continue
		}
		host, err := r.Host(ctx, ref)
		if client.StatusOf(err) == http.StatusNotFound {
			return exitError{exitFailed, errors.New(err.Error())} // a 404 would be taken for a missing flow
		} else if err != nil {
			return err
		}
		// A flow made before a learned host was named still has it by its MAC address.
		leaving[nameKey(host.Name)], leaving[nameKey(host.MAC)] = true, true
	}
	flow.Receivers = slices.DeleteFunc(flow.Receivers, func(name string) bool { return leaving[nameKey(name)] })
	if len(flow.Receivers) == 0 {
		return fmt.Errorf("flow %q would have no receiver left: delete the flow instead", flow.Name)
	}
	return nil
}
