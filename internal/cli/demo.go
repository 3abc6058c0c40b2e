package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/cli/demo"
	"github.com/yesno-sdn/yesno/internal/client"
	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/internal/server/config"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

const (
	demoPackets = 10
	// demoTimeout ends a demo whose topology is too large for the machine.
	demoTimeout = 5 * time.Minute
)

type demoRun struct {
	listen    string
	receivers int
	keep      bool
	options   planner.Options
}

func newDemoCommand() *cobra.Command {
	var run demoRun
	var spec string
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a whole fabric in this process, and send a multicast through it",
		Long: `Start embedded P4Runtime switches and the controller, discover the network,
create a multicast flow through the REST API, send packets, and show who got
what and what the switches had to store. Then pause the controller, cut one of the
flow's links, and show that its detour loses no packet.

A second network, ` + demo.VetoTopology + `, then shows what the no-filters are for: a flow
whose yes-filter alone leaks, and the veto that stops it. Of --topology,
--receivers, --profile and --seed, only --seed applies to that network.

The demo needs no root and no other program, and exits with 1 if a result was wrong.`,
		Example: `  yesno-controller demo
  yesno-controller demo --keep                      # then open the page, or try curl
  yesno-controller demo --topology fat-tree:4
  yesno-controller demo --topology Kdl.graphml --receivers 32`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if run.receivers < 0 {
				return exitError{exitUsage, errors.New("--receivers cannot be negative")}
			}
			t, err := loadTopology(cmd, spec)
			if err != nil {
				return err
			}
			return run.run(cmd.Context(), cmd.OutOrStdout(), t)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&spec, "topology", "abilene", topologyHelp())
	flags.IntVar(&run.receivers, "receivers", 0, "how many hosts receive the flow (default: a third of them, up to 8)")
	flags.BoolVar(&run.keep, "keep", false, "keep running, with the API and the web page, until interrupted")
	flags.StringVar(&run.listen, "listen", "", "the API's loopback HOST:PORT (default: "+config.DefaultListen+" with --keep, or a free port)")
	addPlannerFlags(cmd, &run.options)
	return cmd
}

func (d *demoRun) run(ctx context.Context, out io.Writer, t *topology.Topology) (err error) {
	listener, err := d.listener(ctx)
	if err != nil {
		return err
	}
	defer listener.Close()

	fmt.Fprintf(out, "Starting %d embedded P4Runtime switches and the controller, which is told of no link.\n", len(t.Switches))
	began := time.Now()
	starting, cancel := context.WithTimeout(ctx, demoTimeout)
	defer cancel()
	fabric, err := demo.Start(starting, t, d.options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, fabric.Close()) }()
	fmt.Fprintf(out, "Discovered all %d links and installed their link IDs in %.1f s.\n\n", len(t.Links), time.Since(began).Seconds())

	serving, stop := context.WithCancel(ctx)
	served := make(chan error, 1)
	go func() {
		defer stop()
		served <- server.Serve(serving, listener, fabric.Handler(api.Access{}), nil)
	}()
	defer func() {
		stop()
		err = errors.Join(err, <-served)
	}()

	url := "http://" + listener.Addr().String()
	rest, err := client.New(client.Options{URL: url})
	if err != nil {
		return err
	}
	defer rest.Close()
	outcome, err := fabric.Tour(starting, rest, d.receivers, demoPackets)
	if err != nil {
		return err
	}
	if err := errors.Join(printSheet(out, func(s *sheet) { printOutcome(s, outcome, t) }), outcome.Check()); err != nil {
		return err
	}
	fmt.Fprintln(out, "\nOK: each receiver got each packet once, no other host got any, and only the ingress was written.")
	if err := showReroute(starting, out, fabric); err != nil {
		return err
	}
	if err := d.showVeto(starting, out, fabric, url); err != nil {
		return err
	}

	if !d.keep {
		fmt.Fprintln(out, "Add --keep to explore both networks in the web page.")
		return nil
	}
	if err := printInvitation(out, url, outcome); err != nil {
		return err
	}
	<-serving.Done()
	return nil
}

// showReroute cuts a link of the first flow.
func showReroute(ctx context.Context, out io.Writer, fabric *demo.Fabric) error {
	outcome, err := fabric.ShowReroute(ctx, demo.FlowName, demoPackets)
	if err != nil {
		return err
	}
	if outcome == nil {
		fmt.Fprintln(out, "\nNone of the flow's links has a detour, so the demo cuts none.")
		return nil
	}
	if err := outcome.Check(); err != nil {
		return err
	}
	return printSheet(out, func(s *sheet) { printReroute(s, outcome) })
}

// showVeto is the demo's last part, on a fabric of its own. url is the first fabric's.
func (d *demoRun) showVeto(ctx context.Context, out io.Writer, first *demo.Fabric, url string) error {
	fmt.Fprintf(out, "\nPast 255 links and hosts, link IDs must share bits. Starting %s to show that.\n", demo.VetoTopology)
	fabric, err := first.StartVetoFabric(ctx, d.options.Seed)
	if err != nil {
		return err
	}
	rest, err := client.New(client.Options{URL: url + demo.VetoPrefix})
	if err != nil {
		return err
	}
	defer rest.Close()
	outcome, err := fabric.ShowVeto(ctx, rest, demoPackets)
	if err != nil {
		return err
	}
	if err := errors.Join(printSheet(out, func(s *sheet) { printVeto(s, outcome) }), outcome.Check()); err != nil {
		return err
	}
	fmt.Fprintln(out, "\nOK: the yes-filter alone leaked, and the veto stopped the leak.")
	return nil
}

// listener opens the API's port. The demo has no token, so it stays on loopback.
func (d *demoRun) listener(ctx context.Context) (net.Listener, error) {
	var system net.ListenConfig
	if d.listen == "" {
		if d.keep {
			if l, err := system.Listen(ctx, "tcp", config.DefaultListen); err == nil {
				return l, nil
			}
		}
		return system.Listen(ctx, "tcp", "127.0.0.1:0")
	}
	host, _, err := net.SplitHostPort(d.listen)
	if err != nil || host != "localhost" && !net.ParseIP(host).IsLoopback() {
		return nil, exitError{exitUsage, fmt.Errorf("--listen: %q is not a loopback HOST:PORT, such as %s", d.listen, config.DefaultListen)}
	}
	return system.Listen(ctx, "tcp", d.listen)
}

func printInvitation(out io.Writer, url string, outcome *demo.Outcome) error {
	flow := outcome.Flow
	var body strings.Builder
	if err := writeJSON(&body, controller.FlowSpec{Name: "back", Source: flow.Receivers[0], Receivers: []string{flow.Source}}, ""); err != nil {
		return err
	}
	_, err := fmt.Fprintf(out, `
Open %[1]s/#flow=%[2]s to see the first flow,
and %[1]s%[4]s to see the veto. Or try:

  curl %[1]s/v1/flows/%[2]s
  curl %[1]s/v1/flows -d '%[3]s'

Ctrl-C stops the demo.
`, url, flow.Name, strings.ReplaceAll(strings.TrimSpace(body.String()), `'`, `'\''`), demo.VetoPage)
	return err
}
