package cli

import (
	"cmp"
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
			var network controller.Topology
			var troubles []string
			if !wantsJSON(r.cmd) {
				if network, err = r.Topology(ctx); err != nil {
					return err
				}
				if troubles, err = r.troubles(ctx, status, network); err != nil {
					return err
				}
			}
			if err := show(r.cmd, status, func(s *sheet) { printStatus(s, r.URL(), status, network, troubles) }); err != nil {
				return err
			}
			return statusError(status, check)
		}),
	}
	addRemoteFlags(cmd)
	cmd.Flags().BoolVar(&check, "check", false, "exit with 6 if a switch is disconnected, a link is not up, or a flow is not fully installed")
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
	return s.Links[controller.LinkDown] + s.Links[controller.LinkPending] + s.Links[controller.LinkUnknown]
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
func (r remote) troubles(ctx context.Context, s client.Status, network controller.Topology) ([]string, error) {
	lines := fabricTroubles(network)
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
	return append(lines, hostTroubles(network)...), nil
}

// fabricTroubles names the switches and links that are not well.
func fabricTroubles(network controller.Topology) (lines []string) {
	title := titlesIn(network.Switches)
	switches := map[string]controller.Switch{}
	for _, sw := range network.Switches {
		if switches[sw.Name] = sw; !sw.Connected || sw.Problem != "" {
			lines = append(lines, fmt.Sprintf("switch %s: %s", title(sw.Name), switchState(sw)))
		}
	}
	unknown := 0
	for _, link := range network.Links {
		switch a, b := switches[link.A.Switch], switches[link.B.Switch]; {
		case link.State == controller.LinkUnknown:
			unknown++
		case link.Tunnel && (a.Problem != "" || b.Problem != ""): // its switch is named above, once for all its tunnels
		case link.Tunnel && link.State == controller.LinkDown:
			lines = append(lines, fmt.Sprintf("the tunnel from %s to %s is down: check that UDP passes between %s and %s",
				a.Name, b.Name, a.TunnelAddress, b.TunnelAddress))
		case link.State != controller.LinkUp:
			lines = append(lines, fmt.Sprintf("link %v--%v is %s", link.A, link.B, link.State))
		}
	}
	if unknown > 0 {
		lines = append(lines, fmt.Sprintf("the state of %s is unknown, since neither end's switch is connected", plural(unknown, "link")))
	}
	return lines
}

// hostTroubles gives the hosts' problems and warnings. A disconnected switch is
// reported once, and not again as the problem of each of its hosts.
func hostTroubles(network controller.Topology) (lines []string) {
	disconnected := map[string]bool{}
	for _, sw := range network.Switches {
		disconnected[sw.Name] = !sw.Connected
	}
	for _, h := range network.Hosts {
		if h.Problem != "" && !disconnected[h.Switch] {
			lines = append(lines, fmt.Sprintf("host %s is not ready: %s", h.Name, h.Problem))
		}
		if h.Warning != "" {
			lines = append(lines, "warning: "+h.Warning)
		}
	}
	return lines
}

// byState returns "3 up, 1 down", the most common state first.
func byState[S ~string, N int | uint64](counts map[S]N) string {
	states := slices.Sorted(maps.Keys(counts))
	slices.SortStableFunc(states, func(a, b S) int { return cmp.Compare(counts[b], counts[a]) })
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

// hostCount returns "11", or "11, 2 not ready".
func hostCount(hosts []controller.Host) string {
	notReady := 0
	for _, h := range hosts {
		if !h.Ready {
			notReady++
		}
	}
	if notReady == 0 {
		return fmt.Sprint(len(hosts))
	}
	return fmt.Sprintf("%d, %d not ready", len(hosts), notReady)
}

func printStatus(s *sheet, url string, status client.Status, network controller.Topology, troubles []string) {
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
	links := byState(status.Links)
	if status.LinksTooSmall > 0 {
		links += fmt.Sprintf("; %d too small", status.LinksTooSmall)
	}
	s.row("Links", links)
	knowsDetours := status.Protection != nil // an older controller does not
	if knowsDetours {
		s.row("Protection", protectionCount(status.Protection))
	}
	s.row("Hosts", hostCount(network.Hosts))
	flows := byState(status.Flows)
	if status.SwitchesConnected == 0 && status.Flows[controller.FlowInstalled]+status.Flows[controller.FlowPartial] > 0 {
		flows += ", as last known"
	}
	s.row("Flows", flows)
	s.row("Strays", status.Strays)
	totals := fmt.Sprintf("%s, %s rerouted, %s repaired",
		plural(status.LinkFailures, "link failure"), plural(status.FlowsRepaired, "flow"), plural(status.EntriesRepaired, "entry"))
	if knowsDetours {
		totals += ", " + plural(status.DetoursTaken, "detour") + " taken"
	}
	s.row("Since start", totals)
	s.row("Dropped", byState(status.Dropped))
	s.paragraph(troubles[:min(len(troubles), maxTroubles)])
	if len(troubles) > maxTroubles {
		s.line("There is more: see 'yesno-controller topology' and 'yesno-controller flow list'.")
	}
	s.paragraph(append(mtuNotes(network.Links), protectionNotes(network.Links)...))
}
