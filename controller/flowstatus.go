package controller

import (
	"slices"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// view returns a flow without its status. It needs no lock.
func (s *checkedSpec) view() Flow {
	spec := s.full()
	return Flow{FlowSpec: spec, Version: versionOf(spec)}
}

func (f *flow) view() Flow {
	spec := f.full()
	return Flow{FlowSpec: spec, Automatic: f.automatic, Version: versionOf(spec)}
}

// full returns a copy of the flow's spec as users see it. Nearly all automatic flows are
// for untagged frames, so theirs leaves that unsaid.
func (f *flow) full() FlowSpec {
	spec := f.checkedSpec.full()
	spec.Match.Untagged = spec.Match.Untagged && !f.automatic
	return spec
}

func (pl *flowPlanner) status(f *flow, withTree bool) FlowStatus {
	var ingress *topology.Port
	if f.entry != nil {
		ingress = &topology.Port{Switch: f.entry.node.Name, Number: f.entry.key.InPort}
	}
	status := pl.routeStatus(f.checkedSpec, f.route, ingress, withTree)
	status.State, status.Problem = f.state()
	return status
}

func (pl *flowPlanner) plannedStatus(j *job, withTree bool) FlowStatus {
	var ingress *topology.Port
	if j.ingress != nil {
		ingress = new(j.ingress.ref())
	}
	status := pl.routeStatus(j.spec, j.route, ingress, withTree)
	status.State, status.Problem = FlowPlanned, j.route.problem
	return status
}

func (pl *flowPlanner) routeStatus(s *checkedSpec, r *route, ingress *topology.Port, withTree bool) FlowStatus {
	status := FlowStatus{Ingress: ingress, Headers: []planner.Header{}}
	if r == nil {
		return status
	}
	status.Headers = append(status.Headers, r.headers...)
	status.Strays, status.Transmissions, status.Unreachable = r.strays, r.transmissions, slices.Clone(r.unreachable)
	if withTree && ingress != nil {
		status.Tree = pl.tree(s, *ingress, r.headers)
	}
	return status
}

// tree finds out where a flow's copies go by forwarding them. Keeping every
// flow's tree would take more memory than all else together.
func (pl *flowPlanner) tree(s *checkedSpec, ingress topology.Port, headers []planner.Header) (tree []Branch) {
	receivers := map[topology.Port][]string{}
	for _, name := range s.spec.Receivers {
		if h := pl.hosts.named(name); h != nil && h.port != nil {
			receivers[h.port.ref()] = append(receivers[h.port.ref()], name)
		}
	}
	for i, header := range headers {
		for _, step := range pl.models.current.planner.Trace(ingress, header).Steps {
			if step.Verdict != planner.Forward {
				continue
			}
			branch := Branch{Copy: i, From: step.Port, Hosts: receivers[step.Port], Stray: step.Stray}
			if !step.Delivery {
				branch.To = new(step.Peer)
			}
			tree = append(tree, branch)
		}
	}
	return tree
}
