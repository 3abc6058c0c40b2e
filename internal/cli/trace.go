package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/cli/capture"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

type headerTrace struct {
	Source string         `json:"source"`
	Header planner.Header `json:"header"`
	planner.Trace
}

func newTraceCommand() *cobra.Command {
	var source, text string
	var all bool
	cmd := &cobra.Command{
		Use:   "trace {FLOW | --from HOST --header HEX}",
		Short: "Follow a flow or a raw header hop by hop",
		Long: `Follow a flow's headers, or any header, through the controller's model of the
network, and show what each port does. No packet is sent. The exit code is 6 if
the header loops.`,
		Example: `  yesno-controller trace tv
  yesno-controller trace tv --all
  yesno-controller trace --from h0 --header 0x7fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff`,
		Args: takes(func(cmd *cobra.Command, args []string) error {
			if source != "" || text != "" {
				return cobra.NoArgs(cmd, args)
			}
			return cobra.ExactArgs(1)(cmd, args)
		}),
		ValidArgsFunction: flowThen(nil),
		RunE: remotely(func(ctx context.Context, r remote, args []string) error {
			if len(args) == 1 {
				return r.traceFlow(ctx, args[0], all)
			}
			wrapped, err := capture.ParseHex(text)
			if err != nil {
				return exitError{exitUsage, fmt.Errorf("--header: %w", err)}
			}
			if wrapped.Flood != nil {
				return exitError{exitUsage, fmt.Errorf("--header: this frame is a %v, which has no filter to trace", wrapped.Flood)}
			}
			warnIfPadded(r.cmd, wrapped)
			return blameFlag(r.trace(ctx, source, []planner.Header{wrapped.Header}, all), flagOfField)
		}),
	}
	addRemoteFlags(cmd)
	cmd.Flags().StringVar(&source, "from", "", "the host at whose port the header enters")
	cmd.Flags().StringVar(&text, "header", "", "the header, or a whole wrapped frame, in hex")
	cmd.Flags().BoolVar(&all, "all", false, "also show the ports that miss, and the port of arrival")
	cmd.MarkFlagsRequiredTogether("from", "header")
	completeFlags(cmd, completeWith(hostNames), "from")
	return cmd
}

func (r remote) traceFlow(ctx context.Context, name string, all bool) error {
	flow, err := r.Flow(ctx, name)
	if err != nil {
		return err
	}
	if len(flow.Status.Headers) == 0 {
		return fmt.Errorf("there is no header to trace: %s", cmp.Or(flowTrouble(flow), "no receiver is beyond the source's port"))
	}
	return r.trace(ctx, flow.Source, flow.Status.Headers, all)
}

func (r remote) trace(ctx context.Context, source string, headers []planner.Header, all bool) error {
	network, err := r.Topology(ctx)
	if err != nil {
		return err
	}
	var traces []headerTrace
	var loops error
	for _, header := range headers {
		trace, err := r.Trace(ctx, source, header)
		if err != nil {
			return err
		}
		if traces = append(traces, headerTrace{source, header, trace}); trace.Loops > 0 {
			loops = exitError{exitDegraded, errors.New("the header loops; it was followed into each switch at most twice")}
		}
	}
	return errors.Join(loops, show(r.cmd, map[string]any{"traces": traces}, func(s *sheet) { printTraces(s, traces, network, all) }))
}

func printTraces(s *sheet, traces []headerTrace, network controller.Topology, all bool) {
	title, hostsAt := titlesIn(network.Switches), map[topology.Port][]string{}
	for _, h := range network.Hosts {
		port := topology.Port{Switch: h.Switch, Number: h.Port}
		hostsAt[port] = append(hostsAt[port], h.Name)
	}
	for i, t := range traces {
		if i > 0 {
			s.line("")
		}
		if t.Table < 0 {
			s.line("%v selects no ID table, so no port forwards it.", t.Header)
			continue
		}
		s.line("%v from %s, in table %d", t.Header, t.Source, t.Table)
		s.line("")
		s.row("HOP", "SWITCH", "PORT", "TO", "VERDICT")
		var reached []string
		for _, step := range t.Steps {
			to := cmp.Or(title(step.Peer.Switch), listOf(hostsAt[step.Port], 3), "no host")
			if step.Delivery {
				reached = append(reached, to)
			}
			if all || step.Verdict != planner.Miss && step.Verdict != planner.Arrival {
				s.row(step.Hops, title(step.Port.Switch), step.Port.Number, to, verdictWords(step))
			}
		}
		s.line("")
		s.line("Reaches %s over %s, with %s and %s.", cmp.Or(listOf(reached, 12), "no host"),
			plural(t.Transmissions, "link"), plural(t.Strays, "stray"), plural(t.Loops, "loop"))
	}
}

func verdictWords(step planner.Step) string {
	switch {
	case step.Delivery:
		return "deliver"
	case step.Loop:
		return "forward, a loop"
	case step.Stray:
		return "forward, a stray"
	case step.Verdict == planner.Veto:
		return fmt.Sprint("veto by no-filter ", step.NoFilter+1)
	case step.Verdict == planner.Down:
		return "matches, but the port is closed"
	case step.Verdict == planner.Expired:
		return "matches, but the TTL has run out"
	}
	return strings.ReplaceAll(string(step.Verdict), "no-id", "no ID in this table")
}
