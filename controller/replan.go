package controller

import (
	"cmp"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// priority says how soon a flow is planned again.
type priority uint8

const (
	unqueued   priority = iota
	background          // it works, and might work better
	urgent              // it is wrong, or misses receivers
)

// replanBatchSize is how many flows are planned between looks at the news.
const replanBatchSize = 256

func (c *Controller) enqueue(f *flow, p priority) {
	if f.queued < p {
		f.queued = p
		c.queues[p] = append(c.queues[p], f)
		c.reconciler.ring()
	}
}

// groupQueues puts the queued flows in the order of their ingress ports, so that
// a repair writes each switch a few times, not once for each flow.
func (c *Controller) groupQueues() {
	place := func(f *flow) uint64 {
		if f.entry == nil {
			return 0
		}
		return uint64(f.entry.node.index)<<32 | uint64(f.entry.key.InPort)
	}
	type placed struct {
		place uint64
		flow  *flow
	}
	for _, queue := range c.queues {
		order := make([]placed, len(queue))
		for i, f := range queue {
			order[i] = placed{place(f), f}
		}
		slices.SortFunc(order, func(a, b placed) int { return cmp.Compare(a.place, b.place) })
		for i := range queue {
			queue[i] = order[i].flow
		}
	}
}

// replanBatch plans the next queued flows, letting go of mu while it does, and
// reports whether there were any.
func (c *Controller) replanBatch() bool {
	p := urgent
	if len(c.queues[p]) == 0 {
		p = background
	}
	queue := c.queues[p]
	if len(queue) == 0 {
		c.queues = [urgent + 1][]*flow{}
		return false
	}
	batch := queue[:min(len(queue), replanBatchSize)]
	c.queues[p] = queue[len(batch):]

	var flows []*flow
	var jobs []*job
	for _, f := range batch {
		if f.removed || f.queued != p {
			continue
		}
		j := c.newJob(f.checkedSpec)
		if !f.improvable && !f.repairing {
			j.prior = f.route
		}
		f.queued, f.improvable = unqueued, false
		flows, jobs = append(flows, f), append(jobs, j)
	}

	c.mu.Unlock()
	c.runJobs(jobs)
	c.mu.Lock()

	for i, f := range flows {
		if f.removed || f.checkedSpec != jobs[i].spec {
			continue // a request got there first
		}
		if !sameRule(f.route, jobs[i].route) {
			c.markUnsaved(flowKey(f.spec.Name))
			if f.repairing {
				c.flowsRepaired++
			}
		}
		f.repairing = false
		c.finishJob(f, jobs[i])
	}
	c.notify()
	return true
}

// job is the planning of one flow, which needs no lock.
type job struct {
	spec     *checkedSpec
	model    *model
	placings uint64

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

func (c *Controller) newJob(spec *checkedSpec) *job {
	j := &job{spec: spec, model: c.model, placings: c.placings}
	j.ingress, j.problem = c.portOf(spec.spec.Source)
	if p := j.ingress; p != nil && p.closed && p.closedAt == 0 && !p.pinned() {
		// The source is sending already. A rule would drop its frames until the port
		// opens, and without one the listener relays them.
		j.ingress, j.problem = nil, p.problem()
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
			p := c.portNamed(ref)
			return p == nil || p.link == nil || p.born == 0 // gone, so there is nothing to avoid
		})
	}
	j.hosts = make([]string, 0, len(spec.spec.Receivers))
	for _, name := range spec.spec.Receivers {
		switch p, why := c.portOf(name); {
		case p == nil:
			j.missing = append(j.missing, Unreachable{name, why})
		case p == j.ingress:
			j.missing = append(j.missing, Unreachable{name, "it is on the source's own port"})
		case p.closed && !p.usable():
			j.missing = append(j.missing, Unreachable{name, p.problem()})
		default:
			j.request.Receivers, j.hosts = append(j.request.Receivers, p.ref()), append(j.hosts, name)
		}
	}
	return j
}

// portOf returns a host's port in the model, or why it has none.
func (c *Controller) portOf(name string) (*port, string) {
	switch h := c.hostNamed(name); {
	case h == nil:
		return nil, "the host is no longer known"
	case h.port == nil:
		return nil, "the host has sent nothing yet, so its port is not known"
	case h.port.born == 0:
		return nil, h.port.problem()
	default:
		return h.port, ""
	}
}

func (c *Controller) runJobs(jobs []*job) {
	inParallel(len(jobs), func(i int) {
		began := time.Now()
		jobs[i].run()
		if c.config.Observer != nil {
			c.config.Observer.Planned(time.Since(began))
		}
	})
}

func (j *job) run() {
	r := &route{planned: j.model.epoch, checked: j.model.epoch, problem: j.problem, unreachable: j.missing}
	j.route = r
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
		r.switches = append(r.switches, uint16(i))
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

// finishJob gives a flow the job's route, checked again if the network or the
// hosts' places have changed since the job was made.
func (c *Controller) finishJob(f *flow, j *job) {
	if j.model != c.model || j.placings != c.placings {
		outdated := j
		j = c.newJob(f.checkedSpec)
		j.prior = outdated.route
		j.run()
		if !sameRule(outdated.route, j.route) {
			c.markUnsaved(flowKey(f.spec.Name))
		}
		if outdated.model != c.model {
			f.improvable = true
			c.enqueue(f, background)
		}
	}
	c.setRoute(f, j.route, j.ingress)
}
