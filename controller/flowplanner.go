package controller

import (
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// flowPlanner connects the flows to the model. It says which flows a change of the
// model affects, makes the [job] that plans a flow, and takes its result.
type flowPlanner struct {
	network  *network
	models   *models
	flows    *flowTable
	hosts    *hostTable
	observer Observer // may be nil
}

// enqueueMatching queues the flows with a header that matches a port. If the port
// has failed, their new routes count in [Status.FlowsRepaired].
func (pl *flowPlanner) enqueueMatching(p *port, failed bool) {
	ids := pl.models.idsOf(p)
	for f := range pl.flows.in(&p.node.visitingFlows) {
		if f.route.matches(ids) {
			f.repairing = f.repairing || failed && !f.hidden
			pl.flows.queue.add(f, urgent)
		}
	}
}

// enqueueOnRemovedLinks queues the flows on links that the current model has, and
// the network no longer does. The next model will not know those links' IDs.
func (pl *flowPlanner) enqueueOnRemovedLinks() {
	for _, p := range pl.models.current.ports {
		if p.link != nil && p.state == portRemoved {
			pl.enqueueMatching(p, p.model.closedAt != 0)
		}
	}
}

// enqueueImprovable queues the flows that newly opened ports may serve better: for
// a link, those planned while it was closed; for hosts, those that missed them.
func (pl *flowPlanner) enqueueImprovable(opened []*port) {
	if len(opened) == 0 {
		return
	}
	epoch := pl.models.current.epoch
	closedSince, hosts := epoch, map[*host]bool{}
	for _, p := range opened {
		if p.link != nil {
			closedSince = min(closedSince, p.model.closedAt)
		}
		for _, h := range p.hosts {
			hosts[h] = true
		}
	}
	if closedSince < epoch {
		for _, f := range pl.flows.slots {
			if f != nil && f.route != nil && f.route.planned >= closedSince {
				f.improvable = true
				pl.flows.queue.add(f, background)
			}
		}
	}
	wasMissed := func(u Unreachable) bool { return hosts[pl.hosts.named(u.Host)] }
	for f := range pl.flows.in(&pl.flows.incomplete) {
		if f.improvable || hosts[pl.hosts.named(f.spec.Source)] || slices.ContainsFunc(f.route.unreachable, wasMissed) {
			pl.flows.queue.add(f, urgent)
		}
	}
}

// newJob translates a spec's names into ports of the current model.
func (pl *flowPlanner) newJob(spec *checkedSpec) *job {
	j := &job{spec: spec, model: pl.models.current, hostMoves: pl.hosts.moves}
	j.ingress, j.problem = pl.hosts.modelPort(spec.spec.Source)
	if p := j.ingress; p != nil && p.model.closed && p.model.closedAt == 0 && !p.isPinned() {
		// The port is new, and the source is sending already. A rule would drop its
		// frames until the port opens, and without one the controller relays them.
		j.ingress, j.problem = nil, p.problem()
	}
	if problem := spec.vlanProblem(j.ingress); problem != "" {
		j.ingress, j.problem = nil, problem
	}
	if j.ingress == nil {
		j.problem = "source " + spec.spec.Source + ": " + j.problem
		return j
	}
	j.request = planner.Request{
		Source:    j.ingress.ref(),
		Receivers: make([]topology.Port, 0, len(spec.spec.Receivers)),
		Strict:    spec.spec.Strict,
	}
	if spec.route != nil {
		j.request.Route = *spec.route
		j.request.Route.AvoidLinks = slices.DeleteFunc(slices.Clone(spec.route.AvoidLinks), func(ref topology.Port) bool {
			p := pl.network.portNamed(ref)
			return p == nil || p.link == nil || !p.isInModel() // gone, so there is nothing to avoid
		})
		j.request.Route.AvoidSwitches = slices.DeleteFunc(slices.Clone(spec.route.AvoidSwitches), func(name string) bool {
			return !slices.Contains(j.model.nodes, pl.network.named(name))
		})
	}
	j.hosts = make([]string, 0, len(spec.spec.Receivers))
	for _, name := range spec.spec.Receivers {
		switch p, why := pl.hosts.modelPort(name); {
		case p == nil:
			j.missing = append(j.missing, Unreachable{name, why})
		case p == j.ingress:
			j.missing = append(j.missing, Unreachable{name, "it is on the source's own port"})
		case !sharesVLAN(spec.key.VLAN, j.ingress.vlans, p.vlans):
			j.missing = append(j.missing, Unreachable{name, "its port carries none of the flow's VLANs"})
		case p.model.closed && !p.isUsable():
			j.missing = append(j.missing, Unreachable{name, p.problem()})
		default:
			j.request.Receivers, j.hosts = append(j.request.Receivers, p.ref()), append(j.hosts, name)
		}
	}
	return j
}

// vlanProblem says why a flow cannot take its VLAN from a port, which may be nil, or "".
func (s *checkedSpec) vlanProblem(ingress *port) string {
	switch id, one := s.key.VLAN.ID(); {
	case ingress == nil || !one:
	case !ingress.vlans.Carries(id):
		return "the VLANs of its port leave out the flow's match: " + s.key.VLAN.String()
	case !ingress.node.hasEthernet && !strings.HasPrefix(s.spec.Name, autonet.NamePrefix):
		return ingress.node.noVLANsProblem()
	}
	return ""
}

// finish gives a flow the job's route. Jobs run without the lock, so the route is
// checked again if the model or the hosts' ports have changed meanwhile.
func (pl *flowPlanner) finish(f *flow, j *job) {
	if j.model != pl.models.current || j.hostMoves != pl.hosts.moves {
		outdated := j
		j = pl.newJob(f.checkedSpec)
		j.prior = outdated.route
		j.run()
		if !sameRule(outdated.route, j.route) {
			pl.flows.markUnsaved(f)
		}
		if outdated.model != pl.models.current {
			f.improvable = true
			pl.flows.queue.add(f, background)
		}
	}
	pl.flows.setRoute(f, j.route, j.ingress)
}
