package planner

import (
	"slices"

	"github.com/yesno-sdn/yesno/topology"
)

// Verdict is what a port does with a header.
type Verdict string

// The verdicts.
const (
	// Forward: the packet leaves by the port.
	Forward Verdict = "forward"
	// Miss: the yes-filter does not cover the port's ID.
	Miss Verdict = "miss"
	// Veto: the yes-filter covers the port's ID, and so does a no-filter.
	Veto Verdict = "veto"
	// NoID: the header selects no table in which the port has an ID.
	NoID Verdict = "no-id"
	// Arrival: the packet came in by the port.
	Arrival Verdict = "arrival"
	// Down: the header matches, but the port is closed.
	Down Verdict = "down"
	// Expired: the header matches, but the TTL allows no further link.
	Expired Verdict = "expired"
)

// Step is one port's verdict on one copy of a packet.
type Step struct {
	Port topology.Port `json:"port"`
	// Peer is the other end of the link, and zero on an edge port.
	Peer topology.Port `json:"peer,omitzero"`
	// Hops counts the links crossed before the port's switch.
	Hops    int     `json:"hops"`
	Verdict Verdict `json:"verdict"`
	// NoFilter numbers the no-filter of a Veto, from 0.
	NoFilter int `json:"no_filter"`
	// Delivery is a Forward by which the packet leaves the fabric.
	Delivery bool `json:"delivery,omitempty"`
	// Stray is a Forward over a link that leads to no delivery.
	Stray bool `json:"stray,omitempty"`
	// Loop is a Forward to a switch that the packet has reached before, so that
	// it circles or is duplicated.
	Loop bool `json:"loop,omitempty"`
}

// Trace records where one header goes in the network.
type Trace struct {
	// Table is the number of the ID table that the header selects, or -1.
	Table int `json:"table"`
	// Steps is in order of hops, with the ports of each visit together.
	Steps []Step `json:"steps"`
	// Deliveries lists the edge ports that get the packet, once for each copy
	// traced.
	Deliveries []topology.Port `json:"deliveries"`
	// Transmissions counts the links crossed, Strays and Loops among them.
	Transmissions int `json:"transmissions"`
	Strays        int `json:"strays"`
	Loops         int `json:"loops"`
}

// Trace forwards any header from a source, and records every port's verdict. To
// stay bounded it follows a packet into each switch at most twice, which is
// enough to show duplicates; real switches go on until the TTL ends. The trace
// of an unknown source has no steps.
func (p *Planner) Trace(source topology.Port, h Header) Trace {
	trace := Trace{Table: none, Steps: []Step{}, Deliveries: []topology.Port{}}
	t := p.allocation.selected(h)
	if t != none {
		trace.Table = p.allocation.tables[t].number
	}
	from := p.find(source)
	if from == none {
		return trace
	}
	arrivals := make([]int, len(p.names))
	arrivals[p.ports[from].owner] = 1
	var cause []int32 // for each step, the step that brought the packet there
	for queue := []visit{{arrival: from, parent: none}}; len(queue) > 0; queue = queue[1:] {
		at := queue[0]
		v := p.ports[at.arrival].owner
		for out := p.firstPort[v]; out < p.firstPort[v+1]; out++ {
			step, port := p.step(out, at, t, h), &p.ports[out]
			if step.Verdict == Forward && !port.isEdge() {
				step.Stray, step.Loop = true, arrivals[port.next] > 0
				if arrivals[port.next]++; arrivals[port.next] <= 2 {
					queue = append(queue, visit{arrival: port.peer, parent: int32(len(cause)), hops: at.hops + 1})
				}
			}
			trace.Steps, cause = append(trace.Steps, step), append(cause, at.parent)
		}
	}
	trace.summarize(cause)
	return trace
}

func (p *Planner) step(out int32, at visit, t int, h Header) Step {
	port := &p.ports[out]
	step := Step{Port: p.name(out), Peer: p.name(port.peer), Hops: int(at.hops)}
	switch {
	case out == at.arrival:
		step.Verdict = Arrival
	case t == none:
		step.Verdict = NoID
	case !h.Covers(p.linkIDs[out][t].yes):
		step.Verdict = Miss
	default:
		l := &p.allocation.tables[t]
		filters := l.noFiltersOf(h)
		switch j := p.linkIDs[out][t].vetoedBy(filters[:l.noFilters]); {
		case j != none:
			step.Verdict, step.NoFilter = Veto, j
		case port.closed:
			step.Verdict = Down
		case !port.isEdge() && at.hops == MaxHops:
			step.Verdict = Expired
		default:
			step.Verdict, step.Delivery = Forward, port.isEdge()
		}
	}
	return step
}

// summarize clears Stray on the steps that lead to a delivery, and counts.
func (t *Trace) summarize(cause []int32) {
	for i, step := range slices.Backward(t.Steps) {
		if step.Verdict == Forward && !step.Stray && cause[i] != none {
			t.Steps[cause[i]].Stray = false
		}
	}
	for _, step := range t.Steps {
		if step.Delivery {
			t.Deliveries = append(t.Deliveries, step.Port)
		} else if step.Verdict == Forward {
			t.Transmissions++
		}
		if step.Stray {
			t.Strays++
		}
		if step.Loop {
			t.Loops++
		}
	}
}
