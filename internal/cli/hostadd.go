package cli

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// flagOfHostField names the flag that sets each field of a host, for errors.
var flagOfHostField = map[string]string{"mac": "mac", "addresses": "address", "switch": "switch", "port": "port", "vlan": "vlan", "trunk": "trunk"}

func newHostAddCommand() *cobra.Command {
	var spec controller.HostSpec
	var trunk []string
	cmd := &cobra.Command{
		Use:     "add NAME [--mac MAC] [--switch SWITCH --port PORT]",
		Aliases: []string{"create"},
		Short:   "Register a host",
		Long: `Register a host, by its MAC address, its switch and port, or both. The rest is
learned from its traffic. This replaces the whole of an earlier registration of
that name, and takes the place of a learned host with that MAC address.`,
		Example: `  yesno-controller host add camera --switch s1 --port 5 --vlan 10
  yesno-controller host add laptop --mac 02:00:00:00:00:2a --address 10.0.0.42`,
		Args: cobra.MatchAll(takes(cobra.ExactArgs(1)), func(cmd *cobra.Command, _ []string) error {
			// In a request, 0 would stand for every VLAN.
			if cmd.Flags().Changed("vlan") && spec.VLAN == 0 {
				return errors.New("--vlan: VLANs start at 1; leave the flag out for a port that passes them all")
			}
			for _, text := range trunk {
				vlan, err := strconv.ParseUint(strictyaml.Digits(strings.TrimSpace(text)), 0, 16)
				if err != nil {
					return fmt.Errorf("--trunk: %q is not a VLAN from 1 to 4094", text)
				}
				spec.Trunk = append(spec.Trunk, uint16(vlan))
			}
			return nil
		}),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: remotely(func(ctx context.Context, r remote, args []string) error {
			spec.Name = args[0]
			if err := r.PutHost(ctx, spec); err != nil {
				return blameFlag(err, flagOfHostField)
			}
			host, err := r.Host(ctx, spec.Name)
			if err != nil {
				return err
			}
			// A host with no declared port is not ready until it speaks, which is no fault.
			if !host.Ready && spec.Switch != "" {
				err = exitError{exitDegraded, fmt.Errorf("accepted, but host %s is not ready: %s", host.Name, host.Problem)}
			}
			return errors.Join(show(r.cmd, host, func(s *sheet) { printHost(s, host) }), err)
		}),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&spec.MAC, "mac", "", "its MAC address")
	flags.StringSliceVar(&spec.Addresses, "address", nil, "its IPv4 and IPv6 `addresses`, which no other host may then claim")
	flags.StringVar(&spec.Switch, "switch", "", "the switch that it is plugged into")
	flags.Uint32Var(&spec.Port, "port", 0, "the port of that switch")
	flags.Uint16Var(&spec.VLAN, "vlan", 0, "the `VLAN` of the port's untagged frames")
	flags.StringSliceVar(&trunk, "trunk", nil, "the `VLANs` that the port carries with their tags")
	cmd.MarkFlagsOneRequired("mac", "switch")
	cmd.MarkFlagsRequiredTogether("switch", "port")
	completeFlags(cmd, completeWith(switchNames), "switch")
	return cmd
}
