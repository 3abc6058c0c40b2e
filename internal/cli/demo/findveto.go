package demo

import (
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// vetoTrials is how many random flows findVetoFlow plans. On [VetoTopology] about
// one in ten is a usable example.
const vetoTrials = 300

// FalsePositive is a port off a flow's tree that the flow's yes-filter matches.
type FalsePositive struct {
	// Veto is the port's verdict, with the no-filter that stops it.
	Veto planner.Step
	// ID is the port's link ID in the header's table.
	ID planner.ID
	// YesOnly is the header with its no-filters cleared, and Leak the model's trace of it.
	YesOnly planner.Header
	Leak    planner.Trace
}

// model is a network and its link IDs, to plan and trace flows on.
type model struct {
	*planner.Planner
	ids *planner.Allocation
}

func newModel(network planner.Network, ids *planner.Allocation) (model, error) {
	p, err := planner.New(network, ids)
	return model{p, ids}, err
}

// findVetoFlow returns the flow with two receivers that makes the smallest
// example of a veto, among a fixed sample of them.
func (m model) findVetoFlow(hosts []topology.Host) (controller.FlowSpec, error) {
	var best controller.FlowSpec
	var fewestLinks int
	random := rand.New(rand.NewPCG(0, 0))
	for trial := 0; trial < vetoTrials && len(hosts) >= 3; trial++ {
		order := random.Perm(len(hosts))
		source, a, b := hosts[order[0]], hosts[min(order[1], order[2])], hosts[max(order[1], order[2])]
		plan, err := m.Plan(planner.Request{Source: source.Port, Receivers: []topology.Port{a.Port, b.Port}})
		if err != nil {
			return best, err
		}
		found, ok := m.soleFalsePositive(source.Port, plan.Headers)
		if ok && len(plan.Unreachable) == 0 && (best.Name == "" || found.Leak.Transmissions < fewestLinks) {
			best = controller.FlowSpec{Name: VetoFlowName, Source: source.Name, Receivers: []string{a.Name, b.Name}}
			fewestLinks = found.Leak.Transmissions
		}
	}
	if best.Name == "" {
		return best, errors.New("no flow that was tried needs exactly one veto to stop a leak; try another seed")
	}
	return best, nil
}

// soleFalsePositive reports whether a flow is easy to explain: it has one header
// and one veto, at a port with bits in the yes-filter, and without that veto a
// host would get packets that it should not, with no loop.
func (m model) soleFalsePositive(source topology.Port, headers []planner.Header) (FalsePositive, bool) {
	if len(headers) != 1 {
		return FalsePositive{}, false
	}
	trace := m.Trace(source, headers[0])
	vetoes := slices.DeleteFunc(trace.Steps, func(step planner.Step) bool { return step.Verdict != planner.Veto })
	if len(vetoes) != 1 || trace.Strays > 0 {
		return FalsePositive{}, false
	}
	found := FalsePositive{Veto: vetoes[0]}
	for i, table := range m.ids.Tables() {
		if table.Number == trace.Table {
			found.ID, found.YesOnly = m.ids.IDs(found.Veto.Port)[i], headers[0].And(table.SelectMask.Or(table.Yes))
		}
	}
	found.Leak = m.Trace(source, found.YesOnly)
	return found, found.ID.Yes != planner.Header{} && found.Leak.Loops == 0 && len(found.Leak.Deliveries) > len(trace.Deliveries)
}
