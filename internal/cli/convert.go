package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"gonum.org/v1/gonum/graph/simple"
	"gonum.org/v1/gonum/graph/topo"

	"github.com/yesno-sdn/yesno/internal/text/printable"
	"github.com/yesno-sdn/yesno/topology"
)

// topologyHelp describes a --topology flag.
func topologyHelp() string {
	return "a file (GML, GraphML, DOT, JSON, YAML, CSV and others), a sample (" + strings.Join(topology.Samples(), ", ") +
		") or a generator (line:5, ring:8, grid:4x3, fat-tree:4)"
}

// loadTopology loads the value of a --topology flag and prints its warnings.
func loadTopology(cmd *cobra.Command, spec string) (*topology.Topology, error) {
	t, err := topology.Load(spec)
	if err != nil {
		return nil, err
	}
	printWarnings(cmd, t)
	return t, nil
}

func printWarnings(cmd *cobra.Command, t *topology.Topology) {
	for _, warning := range t.Warnings {
		warnf(cmd, "%s", warning)
	}
}

func newConvertCommand() *cobra.Command {
	var spec, format string
	cmd := &cobra.Command{
		Use:   "convert --topology SPEC",
		Short: "Check a topology and print it in another format",
		Example: `  yesno-controller convert --topology Geant2012.graphml > geant.yaml
  yesno-controller convert --topology fat-tree:4 --format json
  yesno-controller convert --topology abilene --format dot | neato -Tsvg > abilene.svg`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			write, ok := topologyWriters[strings.ToLower(format)]
			if !ok {
				return exitError{exitUsage, fmt.Errorf("--format %q: expected yaml, json, graphml or dot", format)}
			}
			t, err := loadTopology(cmd, spec)
			if err != nil {
				return err
			}
			if err := write(t, cmd.OutOrStdout()); err != nil {
				return err
			}
			cmd.PrintErrln(printable.Text(whatWasRead(t)))
			return nil
		},
	}
	cmd.Flags().StringVar(&spec, "topology", "", topologyHelp())
	cmd.Flags().StringVar(&format, "format", "yaml", "yaml, json, graphml or dot")
	_ = cmd.MarkFlagRequired("topology") // fails only for a flag that does not exist
	return cmd
}

// whatWasRead returns the line with which convert ends.
func whatWasRead(t *topology.Topology) string {
	return fmt.Sprintf("read %s, %s, %s, %s; ignored %s",
		plural(len(t.Switches), "switch"), plural(len(t.Links), "link"), plural(len(t.Hosts), "host"),
		plural(countIslands(t), "island"), cmp.Or(strings.Join(t.Ignored, ", "), "nothing"))
}

// countIslands returns the number of parts that no link joins to each other.
func countIslands(t *topology.Topology) int {
	g, nodes := simple.NewUndirectedGraph(), make(map[string]simple.Node, len(t.Switches))
	for i, s := range t.Switches {
		nodes[s.Name] = simple.Node(i)
		g.AddNode(simple.Node(i))
	}
	for _, l := range t.Links {
		g.SetEdge(simple.Edge{F: nodes[l.A.Switch], T: nodes[l.B.Switch]})
	}
	return len(topo.ConnectedComponents(g))
}
