package controller

import (
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// job is the planning of one flow. It holds all that planning reads, so it runs
// without the lock.
type job struct {
	spec      *checkedSpec
	model     *model
	hostMoves uint64 // hostTable.moves when it was made

	ingress *port // nil when the source has no port in the model
	request planner.Request
	// hosts holds the name of each of the request's receivers.
	hosts   []string
	missing []Unreachable
	problem string
	// prior is kept if it still serves every receiver.
	prior *route

	route *route
	// crossing lists the receivers that only a route that crosses itself would reach.
	crossing []Unreachable
	err      error
}

// runJobs runs jobs on all cores. observer may be nil.
func runJobs(jobs []*job, observer Observer) {
	inParallel(len(jobs), func(i int) {
		began := time.Now()
		jobs[i].run()
		if observer != nil {
			observer.Planned(time.Since(began))
		}
	})
}

func (j *job) run() {
	r := &route{planned: j.model.epoch, checked: j.model.epoch, problem: j.problem, unreachable: j.missing}
	j.route, r.noDetour = r, j.spec.keepsToItsTree()
	if j.ingress == nil {
		return
	}
	var plan *planner.Plan
	if len(j.request.Receivers) == 0 {
		plan = &planner.Plan{}
	} else if kept := j.keepPrior(); kept != nil {
		plan, r.planned = kept, j.prior.planned
	} else if plan, j.err = j.model.planner.Plan(j.request); j.err != nil {
		plan, r.problem = &planner.Plan{}, j.err.Error()
	}

	r.headers, r.strays, r.transmissions = slices.Clip(plan.Headers), plan.Strays, plan.Transmissions
	r.switches = make([]uint16, 0, max(len(plan.Switches), 1))
	for _, i := range plan.Switches {
		r.switches = append(r.switches, uint16(j.model.nodes[i].index))
	}
	if !r.visits(j.ingress.node) {
		r.switches = append(r.switches, uint16(j.ingress.node.index))
	}
	if len(plan.Unreachable) > 0 {
		missed := make(map[topology.Port]planner.Unreachable, len(plan.Unreachable))
		for _, u := range plan.Unreachable {
			missed[u.Port] = u
		}
		for i, ref := range j.request.Receivers {
			if u, ok := missed[ref]; ok {
				r.unreachable = append(r.unreachable, Unreachable{j.hosts[i], u.Reason})
				if u.CrossesRoute {
					j.crossing = append(j.crossing, Unreachable{j.hosts[i], u.Reason})
				}
			}
		}
	}
}

func (j *job) keepPrior() *planner.Plan {
	if j.prior == nil || len(j.prior.headers) == 0 {
		return nil
	}
	if plan, ok := j.model.planner.Verify(j.request, j.prior.headers); ok && len(plan.Unreachable) == 0 {
		return plan
	}
	return nil
}
