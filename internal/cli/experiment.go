package cli

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/yesno-sdn/yesno/internal/cli/experiment"
	"github.com/yesno-sdn/yesno/internal/text/printable"
)

func newExperimentCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "experiment",
		Short: "Repeat the paper's experiments, and compare the planner with its peers",
		Long: `Each experiment prints its main figures, and writes all of them as CSV with plots
as SVG. It runs on all cores, and the same seed always gives the same results.

A TOPOLOGY is a folder of topology files, such as the Topology Zoo, or
` + topologyHelp() + ".",
		Example: `  yesno-controller experiment sweeps
  yesno-controller experiment paths zoo/
  yesno-controller experiment compare abilene fat-tree:8 grid:16x16`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}

	var receivers int
	compare := experimentCommand(&cobra.Command{
		Use:     "compare TOPOLOGY...",
		Short:   "Compare the planner with Bloom filters, BIER, BIER-TE, unicast and per-switch state",
		Example: "  yesno-controller experiment compare abilene zoo/Kdl.graphml --receivers 8",
		Args:    needTopologies,
		PreRunE: func(*cobra.Command, []string) error { return atLeastOne("receivers", receivers) },
	}, 200, "random groups on each network",
		func(ctx context.Context, o experiment.Options, networks []*experiment.Network) (*experiment.Report, error) {
			return experiment.Compare(ctx, o, networks, receivers)
		})
	compare.Flags().IntVar(&receivers, "receivers", 32, "receivers in each group")

	cmd.AddCommand(compare,
		experimentCommand(&cobra.Command{
			Use:     "sweeps",
			Short:   "Vary each parameter of the filter, as in the paper",
			Example: "  yesno-controller experiment sweeps --out results --seed 2",
			Args:    cobra.NoArgs,
		}, 10_000, "trials for each point",
			func(ctx context.Context, o experiment.Options, _ []*experiment.Network) (*experiment.Report, error) {
				return experiment.Sweeps(ctx, o)
			}),
		experimentCommand(&cobra.Command{
			Use:     "paths TOPOLOGY...",
			Short:   "Count false positives on a long path in each network, as in the paper",
			Example: "  yesno-controller experiment paths zoo/",
			Args:    needTopologies,
		}, 1000, "random ID allocations for each path", experiment.Paths),
		experimentCommand(&cobra.Command{
			Use:     "exactness TOPOLOGY...",
			Short:   "Count the planner's strays, copies and load for groups of several sizes",
			Example: "  yesno-controller experiment exactness zoo/ fat-tree:16",
			Args:    needTopologies,
		}, 100, "random groups of each size on each network", experiment.Exactness),
	)
	return cmd
}

func needTopologies(_ *cobra.Command, args []string) error {
	if len(args) == 0 {
		return fmt.Errorf("name at least one topology: a folder of them, %s", topologyHelp())
	}
	return nil
}

func atLeastOne(flag string, value int) error {
	if value < 1 {
		return exitError{exitUsage, fmt.Errorf("--%s must be at least 1, not %d", flag, value)}
	}
	return nil
}

// experimentCommand makes cmd run an experiment on the topologies that its
// arguments name.
func experimentCommand(cmd *cobra.Command, trials int, trialsHelp string,
	run func(context.Context, experiment.Options, []*experiment.Network) (*experiment.Report, error),
) *cobra.Command {
	var o experiment.Options
	var dir string
	cmd.Flags().StringVar(&dir, "out", "results", "folder for the CSV and SVG files")
	cmd.Flags().Uint64Var(&o.Seed, "seed", 1, "seed of the random trials")
	cmd.Flags().IntVar(&o.Trials, "trials", trials, trialsHelp)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := atLeastOne("trials", o.Trials); err != nil {
			return err
		}
		networks, err := experiment.LoadNetworks(args)
		if err != nil {
			return err
		}
		for _, n := range networks {
			printWarnings(cmd, n.Topology)
		}
		if err := os.MkdirAll(dir, 0o777); err != nil {
			return fmt.Errorf("--out: %w", err)
		}
		bar := experimentBar(cmd.Name())
		o.Progress = func(done, total int) {
			bar.ChangeMax(total)
			_ = bar.Set(done) // the results matter, the bar does not
		}
		report, err := run(cmd.Context(), o, networks)
		_ = bar.Clear()
		if err != nil {
			return err
		}
		if err := report.Print(cmd.OutOrStdout()); err != nil {
			return err
		}
		paths, err := report.Save(dir)
		for _, path := range paths {
			cmd.PrintErrln("wrote", printable.Text(path))
		}
		return err
	}
	return cmd
}

// experimentBar returns a progress bar that shows only on a terminal.
func experimentBar(name string) *progressbar.ProgressBar {
	return progressbar.NewOptions(1,
		progressbar.OptionSetDescription(name),
		progressbar.OptionSetWriter(os.Stderr),
		progressbar.OptionSetVisibility(term.IsTerminal(int(os.Stderr.Fd()))),
		progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionClearOnFinish(),
	)
}
