package cli

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/internal/cli/capture"
	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
	"github.com/yesno-sdn/yesno/planner"
)

const offlineNote = `note: these link IDs are those of a fresh start with this topology, --profile and --seed.
Offline decoding cannot know the IDs of a fabric that has grown or been rewired since.
For the live tables, replace --topology with '--ports --url URL'.`

func newDecodeCommand() *cobra.Command {
	var spec string
	var offline, packets, ports bool
	var options planner.Options
	cmd := &cobra.Command{
		Use:   "decode {HEX | CAPTURE | -}",
		Short: "Explain a header in hex, or the headers in a packet capture",
		Long: `Explain a header in hex, a wrapped frame in hex, or the headers in a pcap or
pcapng file, which may be gzipped. "-" is a capture on standard input.

A header alone gives its bits and where they lie on the wire. A running controller
adds the filters and the flows that use it, and with --ports the ports that match.
A flood has no filters: it is reported with the ID of the tree that it follows.
A frame on a detour is reported as the frame inside, with the detour's header.

With --topology, the link IDs are planned offline instead. They are those of a
fresh start on that network with the same --profile and --seed, and not those of
a fabric that has grown or been rewired since: only its controller knows these.`,
		Example: `  yesno-controller decode 0x0a08020446085023080515200400000000000000000000000000000000000000
  yesno-controller decode link.pcap --ports
  yesno-controller decode link.pcapng --topology abilene
  tcpdump -U -i s0-eth2 -w - | yesno-controller decode --packets -`,
		Args: takes(cobra.ExactArgs(1)),
		RunE: func(cmd *cobra.Command, args []string) error {
			wrapped, isHex, err := hexArgument(args[0])
			if err != nil {
				return err
			}
			warnIfPadded(cmd, wrapped)
			known := &fabricInfo{}
			switch {
			case spec != "":
				if err = known.plan(cmd, spec, options); err == nil {
					cmd.PrintErrln(offlineNote)
				}
			case !offline:
				err = askController(cmd, known, ports)
			case ports:
				err = exitError{exitUsage, errors.New("--ports needs a controller or --topology, so it cannot go with --offline alone")}
			}
			switch {
			case err != nil:
				return err
			case !isHex:
				return decodeCapture(cmd, args[0], known, packets)
			}
			reading := known.read(wrapped)
			return show(cmd, reading, func(s *sheet) { printReading(s, reading, known) })
		},
	}
	addRemoteFlags(cmd)
	addPlannerFlags(cmd, &options)
	cmd.Flags().StringVar(&spec, "topology", "", "plan the link IDs offline, for "+topologyHelp())
	cmd.Flags().BoolVar(&offline, "offline", false, "ask no controller")
	cmd.Flags().BoolVar(&ports, "ports", false, "read every port's link IDs from the controller, and list the ports that match")
	cmd.Flags().BoolVar(&packets, "packets", false, "print a line for each packet as it is read, instead of one for each header")
	return cmd
}

// warnIfPadded points out a short header. It is no error, because a program that
// prints a header as a number leaves out its leading zeros.
func warnIfPadded(cmd *cobra.Command, w capture.Wrapped) {
	if w.Padding > 0 {
		warnf(cmd, "the header has only %d of %d hex digits, so zeros were added on the left: %v",
			capture.HeaderDigits-w.Padding, capture.HeaderDigits, w.Header)
	}
}

// hexArgument reads arg as hex, unless a file has that name: a capture may be
// called "1" or "face".
func hexArgument(arg string) (wrapped capture.Wrapped, isHex bool, err error) {
	if _, err := os.Stat(arg); err == nil || arg == "-" {
		return wrapped, false, nil
	}
	if wrapped, err = capture.ParseHex(arg); errors.Is(err, capture.ErrNotHex) {
		err = fmt.Errorf("%s is neither a file nor hexadecimal", strictyaml.Quote(arg))
	}
	if err != nil {
		return wrapped, false, exitError{exitUsage, err}
	}
	return wrapped, true, nil
}

// askController fills known from a controller. If none answers, that is an error
// only when the user named one or asked for its ports.
func askController(cmd *cobra.Command, known *fabricInfo, ports bool) error {
	err := withController(cmd, func(ctx context.Context, r remote) error { return known.fetch(ctx, r, ports) })
	if err == nil || ports || chosenURL(cmd) != "" {
		return err
	}
	*known = fabricInfo{}
	cmd.PrintErrln("note: no controller could be asked, so the filters and flows are unknown; give --url or --topology")
	return nil
}
