package cli

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/client"
)

func newApplyCommand() *cobra.Command {
	var paths []string
	var dryRun bool
	cmd := &cobra.Command{
		Use:   "apply -f FILE",
		Short: "Create or replace the flows in a file, all or none",
		Long: `Create or replace the flows in YAML or JSON files, all or none. Flows that the
files do not name stay as they are.

  flows:
    - name: tv
      source: h0
      receivers: [h3, h7]
      match: {destination: 239.1.1.1, protocol: udp, port: 5001}
      route: {tree: steiner, avoid_switches: [s9]}`,
		Example: `  yesno-controller apply -f flows.yaml --dry-run
  yesno-controller apply -f flows.yaml -f more.json
  echo '{name: tv, source: h0, receivers: [h3]}' | yesno-controller apply -f -`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var all flowsFile
			for _, path := range paths {
				file, err := readFlows(cmd, path)
				if err != nil {
					return err
				}
				all.specs, all.items = append(all.specs, file.specs...), append(all.items, file.items...)
			}
			return withController(cmd, func(ctx context.Context, r remote) error { return r.apply(ctx, &all, dryRun) })
		},
	}
	addRemoteFlags(cmd)
	cmd.Flags().StringArrayVarP(&paths, "file", "f", nil, "a file of flows, or - for standard input; may be repeated")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "plan the flows, and change nothing")
	_, _ = cmd.MarkFlagRequired("file"), cmd.MarkFlagFilename("file", "yaml", "yml", "json") // fail only for a flag that does not exist
	return cmd
}

func (r remote) apply(ctx context.Context, file *flowsFile, dryRun bool) error {
	batch, err := r.ApplyFlows(ctx, file.specs, dryRun)
	if refusal, ok := errors.AsType[*client.Error](err); ok && refusal.Path != "" {
		refusal.Detail = file.locate(&controller.Error{Path: refusal.Path, Message: refusal.Message}).Error()
	}
	if err != nil {
		return err
	}
	var refs []string
	for _, spec := range file.specs {
		refs = append(append(refs, spec.Source), spec.Receivers...)
	}
	r.fetchHostWarnings(ctx, refs)
	r.fetchWeightWarning(ctx, file.specs...)
	return errors.Join(show(r.cmd, batch, func(s *sheet) { printBatch(s, batch, dryRun) }), flowsError(batch.Flows...))
}

func printBatch(s *sheet, batch client.Batch, dryRun bool) {
	counts := map[controller.Change]int{}
	s.row("FLOW", "CHANGE", "STATE", "MATCH", "RECEIVERS", "HEADERS", "STRAYS")
	for i, change := range batch.Changes[:min(len(batch.Changes), len(batch.Flows))] {
		f := batch.Flows[i]
		counts[change]++
		s.row(f.Name, change, f.Status.State, matchWords(f.Match), len(f.Receivers), len(f.Status.Headers), f.Status.Strays)
	}
	s.line("")
	s.line("%s: %s.", plural(len(batch.Flows), "flow"), byState(counts))
	if dryRun {
		s.line("This was a dry run, and nothing has changed.")
	}
}
