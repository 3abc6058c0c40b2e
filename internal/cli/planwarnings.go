package cli

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/text/names"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// warnOfRoutes warns, once of each kind, of routes that may not mean what they say.
func (p *offlinePlan) warnOfRoutes(cmd *cobra.Command) {
	warnOfNoWeights(cmd, p.topology.Links, p.specs...)
	labelled := make(map[string]string, len(p.topology.Switches))
	for _, s := range p.topology.Switches {
		labelled[names.Fold(s.Label)] = s.Name
	}
	shadowing := make(map[string]topology.Switch)
	for _, s := range p.topology.Switches {
		if other, ok := labelled[names.Fold(s.Name)]; ok && other != s.Name {
			shadowing[names.Fold(s.Name)] = s
		}
	}
	for _, spec := range p.specs {
		used := append([]string{spec.Source}, spec.Receivers...)
		if spec.Route != nil {
			used = slices.Concat(used, spec.Route.Waypoints, spec.Route.AvoidSwitches)
		}
		for _, name := range used {
			if s, ok := shadowing[names.Fold(name)]; ok {
				warnf(cmd, "a flow's %q is taken as the switch of that name, whose label is %q, and not as switch %q, whose label is %[1]q",
					name, s.Label, labelled[names.Fold(name)])
				return
			}
		}
	}
}

func goesByWeight(spec controller.FlowSpec) bool {
	return spec.Route != nil && names.Equal(spec.Route.Metric, string(planner.Weight))
}

// warnOfNoWeights warns if a flow goes by weight and no link has one.
func warnOfNoWeights(cmd *cobra.Command, links []topology.Link, specs ...controller.FlowSpec) {
	if slices.ContainsFunc(specs, goesByWeight) && !slices.ContainsFunc(links, func(l topology.Link) bool { return l.Weight != 0 }) {
		warnf(cmd, "the metric is weight, but no link has a weight, so every link counts as 1")
	}
}

// fetchWeightWarning calls warnOfNoWeights with the controller's links, which it
// reads only if a flow goes by weight. Failing to read them is no error.
func (r remote) fetchWeightWarning(ctx context.Context, specs ...controller.FlowSpec) {
	if !slices.ContainsFunc(specs, goesByWeight) {
		return
	}
	if network, err := r.Topology(ctx); err == nil {
		warnOfNoWeights(r.cmd, plainTopology(network).Links, specs...)
	}
}
