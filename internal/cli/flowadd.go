package cli

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/client"
)

// flagOfField names the flag that sets each field of a flow, for errors.
var flagOfField = map[string]string{
	"source": "from", "receivers": "to", "strict": "strict",
	"match.destination": "destination", "match.protocol": "protocol", "match.port": "port",
	"match.vlan": "vlan", "match.untagged": "untagged",
	"route.metric": "metric", "route.tree": "tree", "route.waypoints": "via",
	"route.avoid_switches": "avoid", "route.avoid_links": "avoid-link", "route.links": "link",
}

func newFlowAddCommand() *cobra.Command {
	var spec controller.FlowSpec
	var match controller.Match
	var route controller.Route
	var dryRun, toAll bool
	var lists []*nameList
	metric, tree := newChoice("hops", "weight", "distance"), newChoice("shortest", "steiner")
	cmd := &cobra.Command{
		Use:     "add [NAME] --from HOST (--to HOST,... | --to-all)",
		Aliases: []string{"create"},
		Short:   "Create a flow",
		Long: `Create a flow. Repeating the command does no harm; to change a flow, use apply.

A host is given by its name, its MAC or IP address, or the name or label of a
switch that has no other host. A link is SWITCH:PORT or SWITCH--SWITCH. Commas
separate the items of a list, except within a name such as "Washington, DC".

--to-all stands for the hosts that the controller knows now. Later ones are not
added by themselves: 'flow join NAME --all' adds them.`,
		Example: `  yesno-controller flow add tv --from h0 --to h3,h7
  yesno-controller flow add news --from h0 --to-all
  yesno-controller flow add --from Seattle --to "New York" --via Houston --dry-run
  yesno-controller flow add feed --from h0 --to h4 --destination 239.1.1.1 --protocol udp --port 5001
  yesno-controller flow add studio --from h0 --to h4 --destination 239.1.1.1 --vlan 10`,
		Args: cobra.MatchAll(atMostAName, func(cmd *cobra.Command, _ []string) error {
			// In a request, 0 would stand for every VLAN.
			if cmd.Flags().Changed("vlan") && match.VLAN == 0 {
				return errors.New("--vlan: VLANs start at 1; for frames that are in none, use --untagged")
			}
			return nil
		}),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: remotely(func(ctx context.Context, r remote, args []string) error {
			network, err := r.Topology(ctx)
			if err != nil {
				return err
			}
			known := namesIn(network)
			for _, list := range lists {
				if err := list.resolve(known); err != nil {
					return exitError{exitUsage, err}
				}
			}
			if len(args) > 0 {
				warnOfMisplacedName(r.cmd, args[0], spec.Source, lists, known)
			}
			if toAll {
				if spec.Receivers, err = r.allReceivers(ctx, network.Hosts, spec.Source, match); err != nil {
					return err
				}
			}
			warnOfHosts(r.cmd, network.Hosts, append([]string{spec.Source}, spec.Receivers...))
			route.Metric, route.Tree = metric.value, tree.value
			spec.Name, spec.Match, spec.Route = strings.Join(args, ""), unlessZero(match), unlessZero(route)
			flow, err := r.CreateFlow(ctx, spec, dryRun)
			if err != nil {
				return blameFlag(err, flagOfField)
			}
			r.fetchWeightWarning(ctx, spec)
			if flow.Status.Tree == nil && !dryRun {
				if flow, err = r.Flow(ctx, flow.Name); err != nil {
					return err
				}
			}
			return errors.Join(show(r.cmd, flow, func(s *sheet) { printFlow(s, flow, titlesIn(network.Switches)) }), flowsError(flow))
		}),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&spec.Source, "from", "", "the source")
	lists = append(lists, addNameList(cmd, &spec.Receivers, "to", hostKind, "the receiving `hosts`"))
	flags.BoolVar(&toAll, "to-all", false, "send to every other host that is known now")
	flags.StringVar(&match.Destination, "destination", "", "the IPv4, IPv6 or MAC address to match (default: a free multicast group)")
	flags.StringVar(&match.Protocol, "protocol", "", "udp, tcp, sctp, icmp, icmpv6 or a number")
	flags.Uint16Var(&match.Port, "port", 0, "the destination port to match")
	flags.Uint16Var(&match.VLAN, "vlan", 0, "the one `VLAN` to match, from 1 to 4094 (default: every VLAN, and untagged frames)")
	flags.BoolVar(&match.Untagged, "untagged", false, "match only the frames that are in no VLAN")
	cmd.MarkFlagsMutuallyExclusive("vlan", "untagged")
	metric.add(cmd, "metric", "what a link costs")
	tree.add(cmd, "tree", "the kind of tree")
	lists = append(lists,
		addNameList(cmd, &route.Waypoints, "via", switchKind, "`switches` to pass, in order"),
		addNameList(cmd, &route.AvoidSwitches, "avoid", switchKind, "`switches` not to pass"),
		addNameList(cmd, &route.AvoidLinks, "avoid-link", linkKind, "`links` not to cross"),
		addNameList(cmd, &route.Links, "link", linkKind, "the `links` of the whole tree"))
	flags.BoolVar(&spec.Strict, "strict", false, "refuse the flow rather than allow strays")
	flags.BoolVar(&dryRun, "dry-run", false, "plan the flow, and change nothing")
	_ = cmd.MarkFlagRequired("from") // fails only for a flag that does not exist
	cmd.MarkFlagsOneRequired("to", "to-all")
	cmd.MarkFlagsMutuallyExclusive("to", "to-all")
	completeFlags(cmd, completeWith(hostNames), "from", "to")
	completeFlags(cmd, completeWith(switchNames), "via", "avoid")
	return cmd
}

// atMostAName checks the arguments. Too many are most often a list that was
// written with spaces.
func atMostAName(cmd *cobra.Command, args []string) error {
	if len(args) > 1 {
		return fmt.Errorf("a flow has one name, and %q are %d: separate the items of a list with commas, and quote a name that has a space", args, len(args))
	}
	return takes(cobra.ArbitraryArgs)(cmd, args)
}

// warnOfMisplacedName warns when the flow's name looks meant for the flag before it,
// as in "--to h3 h7". It is no error, since a flow may be named after a host.
func warnOfMisplacedName(cmd *cobra.Command, name, source string, lists []*nameList, known *fabricNames) {
	same := func(other string) bool { return nameKey(other) == nameKey(name) }
	for _, flag := range []string{"strict", "dry-run", "untagged", "to-all"} {
		if cmd.Flags().Changed(flag) && (same("true") || same("false")) {
			warnf(cmd, "%q is taken as the flow's name; to give --%s a value, write --%[2]s=%[1]s", name, flag)
			return
		}
	}
	var flags []string
	for _, list := range lists {
		if list.beforeArguments && known.has(list.kind, name) && !same(source) && !slices.ContainsFunc(*list.into, same) {
			flags = append(flags, "--"+list.flag)
		}
	}
	if flags != nil {
		warnf(cmd, "%q is taken as the flow's name, not as part of %s; separate the items of a list with commas, or put the name first",
			name, strings.Join(flags, " or "))
	}
}

func unlessZero[T any](value T) *T {
	if reflect.ValueOf(value).IsZero() {
		return nil
	}
	return &value
}

// blameFlag names the flag at fault, in place of the field of the request.
func blameFlag(err error, flagOf map[string]string) error {
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		if field, _, _ := strings.Cut(refusal.Path, "["); flagOf[field] != "" {
			refusal.Detail = fmt.Sprintf("--%s: %s", flagOf[field], refusal.Message)
		}
	}
	return err
}
