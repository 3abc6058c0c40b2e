package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/client"
)

const (
	statusPoll  = 100 * time.Millisecond
	maxTroubles = 20
)

func newStatusCommand() *cobra.Command {
	var check bool
	var wait time.Duration
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show how the controller and its fabric are",
		Long: `Show how the controller and its fabric are, and name what is wrong. The exit code
is 0 when the controller is ready, and 3 when it is not or does not answer.`,
		Example: `  yesno-controller status
  yesno-controller status --wait 30s --check   # in a script: until all is well
  YESNO_URL=https://sdn.example.net:8443 yesno-controller status --json`,
		Args: cobra.NoArgs,
		RunE: remotely(func(ctx context.Context, r remote, _ []string) error {
			status, err := r.awaitStatus(ctx, wait, check)
			if err != nil {
				return err
			}
			troubles, err := r.troubles(ctx, status)
			if err != nil {
				return err
			}
			if err := show(r.cmd, status, func(s *sheet) { printStatus(s, r.URL(), status, troubles) }); err != nil {
				return err
			}
			return statusError(status, check)
		}),
	}
	addRemoteFlags(cmd)
	cmd.Flags().BoolVar(&check, "check", false, "exit with 6 if a switch or link is down, or a flow is not fully installed")
	cmd.Flags().DurationVar(&wait, "wait", 0, "keep asking for this long, until the exit code would be 0 and no work is waiting")
	return cmd
}

func (r remote) awaitStatus(ctx context.Context, wait time.Duration, check bool) (client.Status, error) {
	for deadline := time.Now().Add(wait); ; {
		status, err := r.Status(ctx)
		again := errors.Is(err, client.ErrUnreachable) || client.StatusOf(err) == http.StatusServiceUnavailable ||
			err == nil && (!status.Settled || statusError(status, check) != nil)
		if !again || !time.Now().Before(deadline) || ctx.Err() != nil {
			return status, err
		}
		time.Sleep(statusPoll)
	}
}

func linksNotUp(s client.Status) int {
	return s.Links[controller.LinkDown] + s.Links[controller.LinkPending]
}

func statusError(s client.Status, check bool) error {
	flows := s.Flows[controller.FlowPending] + s.Flows[controller.FlowPartial] + s.Flows[controller.FlowFailed]
	switch switches := s.Switches - s.SwitchesConnected; {
	case !s.Ready:
		return exitError{exitUnavailable, errors.New("the controller is not ready: its first discovery is not over")}
	case check && switches+linksNotUp(s)+flows > 0:
		return exitError{exitDegraded, fmt.Errorf("%s disconnected, %s not up, %s not fully installed",
			plural(switches, "switch"), plural(linksNotUp(s), "link"), plural(flows, "flow"))}
	}
	return nil
}

// troubles names what is wrong, a line each.
func (r remote) troubles(ctx context.Context, s client.Status) (lines []string, err error) {
	if wantsJSON(r.cmd) {
		return nil, nil
	}
	network, err := r.Topology(ctx)
	if err != nil {
		return nil, err
	}
	title := titlesIn(network.Switches)
	for _, sw := range network.Switches {
		if !sw.Connected || sw.Problem != "" {
			lines = append(lines, fmt.Sprintf("switch %s: %s", title(sw.Name), switchState(sw)))
		}
	}
	for _, link := range network.Links {
		if link.State != controller.LinkUp {
			lines = append(lines, fmt.Sprintf("link %v--%v is %s", link.A, link.B, link.State))
		}
	}
	for _, state := range []controller.FlowState{controller.FlowFailed, controller.FlowPartial} {
		if s.Flows[state] == 0 {
			continue
		}
		flows, _, err := r.Flows(ctx, controller.FlowQuery{State: state, Limit: maxTroubles + 1})
		if err != nil {
			return nil, err
		}
		for _, flow := range flows {
			lines = append(lines, flowTrouble(flow))
		}
	}
	return lines, nil
}

// byState returns "3 up, 1 down", the most common state first.
func byState[S ~string](counts map[S]int) string {
	states := slices.Sorted(maps.Keys(counts))
	slices.SortStableFunc(states, func(a, b S) int { return counts[b] - counts[a] })
	var parts []string
	for _, state := range states {
		if counts[state] > 0 {
			parts = append(parts, fmt.Sprint(counts[state], " ", state))
		}
	}
	if parts == nil {
		return "none"
	}
	return strings.Join(parts, ", ")
}

func printStatus(s *sheet, url string, status client.Status, troubles []string) {
	state := "starting"
	if status.Settled {
		state = "ready"
	} else if status.Ready {
		state = "ready, with work waiting"
	}
	s.row("Controller", state+", at "+url)
	if status.Leader != "" {
		s.row("Leader", fmt.Sprintf("%s, term %d", status.Leader, status.Term))
	}
	s.row("Switches", fmt.Sprintf("%d of %d connected", status.SwitchesConnected, status.Switches))
	s.row("Links", byState(status.Links))
	s.row("Hosts", status.Hosts)
	s.row("Flows", byState(status.Flows))
	s.row("Strays", status.Strays)
	s.row("Since start", fmt.Sprintf("%s, %s rerouted, %s repaired",
		plural(status.LinkFailures, "link failure"), plural(status.FlowsRepaired, "flow"), plural(status.EntriesRepaired, "entry")))
	if len(troubles) > 0 {
		s.line("")
	}
	for _, line := range troubles[:min(len(troubles), maxTroubles)] {
		s.line("%s", line)
	}
	if len(troubles) > maxTroubles {
		s.line("There is more: see 'yesno-controller topology' and 'yesno-controller flow list'.")
	}
}
