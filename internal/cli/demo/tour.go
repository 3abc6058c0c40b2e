package demo

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/client"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// FlowName names the flow that [Fabric.Tour] creates.
const FlowName = "demo"

// Outcome is what the switches did with one flow.
type Outcome struct {
	Flow controller.Flow
	Sent int
	// Received counts packets by host, for every host that got any.
	Received map[string]int
	// Crossings counts the packets' crossings of links.
	Crossings int
	// Switches is in the order of the topology.
	Switches []SwitchOutcome
}

// SwitchOutcome is what one switch had to store.
type SwitchOutcome struct {
	topology.Switch
	embedded.Entries
	// OnTree says whether the flow passes the switch.
	OnTree bool
	// Writes counts the entries that creating the flow wrote to it.
	Writes int
}

// Tour creates a multicast flow through the API, and sends packets on it.
func (f *Fabric) Tour(ctx context.Context, rest *client.Client, receivers, packets int) (*Outcome, error) {
	spec, err := chooseFlow(f.bed.Topology, receivers)
	if err != nil {
		return nil, err
	}
	return f.runFlow(ctx, rest, spec, packets)
}

// runFlow creates a flow, sends packets on it, and records what the switches did.
func (f *Fabric) runFlow(ctx context.Context, rest *client.Client, spec controller.FlowSpec, packets int) (o *Outcome, err error) {
	t, switches := f.bed.Topology, f.bed.Fabric
	o = &Outcome{Sent: packets, Switches: make([]SwitchOutcome, len(t.Switches))}
	for i, sw := range t.Switches {
		o.Switches[i] = SwitchOutcome{Switch: sw, Writes: -switches.Switch(sw.Name).Writes()}
	}
	if o.Flow, err = rest.CreateFlow(ctx, spec, false); err != nil {
		return nil, err
	}
	// On a busy machine the API may answer before the ingress has been written.
	if err := f.bed.Settle(ctx, -1); err != nil {
		return nil, err
	}

	o.Crossings = -f.crossings()
	if o.Received, err = f.Send(ctx, o.Flow, packets); err != nil {
		return nil, err
	}
	o.Crossings += f.crossings()
	onTree := map[string]bool{}
	for _, branch := range o.Flow.Status.Tree {
		onTree[branch.From.Switch] = true
	}
	for i := range o.Switches {
		s := &o.Switches[i]
		s.Entries, s.OnTree = switches.Switch(s.Name).Entries(), onTree[s.Name]
		s.Writes += switches.Switch(s.Name).Writes()
	}
	return o, nil
}

func (f *Fabric) crossings() (total int) {
	for _, l := range f.bed.Topology.Links {
		total += int(f.bed.Fabric.Frames(l.A) + f.bed.Fabric.Frames(l.B))
	}
	return total
}

// Check returns what was wrong with the outcome, if anything.
func (o *Outcome) Check() error {
	var faults []error
	for _, host := range o.Flow.Receivers {
		if o.Received[host] != o.Sent {
			faults = append(faults, fmt.Errorf("receiver %s got %d of %d packets", host, o.Received[host], o.Sent))
		}
	}
	for _, host := range slices.Sorted(maps.Keys(o.Received)) {
		if !slices.Contains(o.Flow.Receivers, host) {
			faults = append(faults, fmt.Errorf("%s is no receiver, and got %d packets", host, o.Received[host]))
		}
	}
	if want := o.Sent * o.Flow.Status.Transmissions; o.Crossings != want {
		faults = append(faults, fmt.Errorf("packets crossed links %d times, where the plan says %d", o.Crossings, want))
	}
	for _, s := range o.Switches {
		ingress := o.Flow.Status.Ingress
		if (ingress == nil || s.Name != ingress.Switch) && s.Flows+s.Copies+s.Writes > 0 {
			faults = append(faults, fmt.Errorf("switch %s is not the ingress, and was written for the flow", s.Name))
		}
	}
	return errors.Join(faults...)
}

// chooseFlow picks a source in the connected component that has the most hosts,
// and receivers spread evenly from the nearest host to the farthest.
func chooseFlow(t *topology.Topology, receivers int) (controller.FlowSpec, error) {
	neighbours, hostsAt := map[string][]string{}, map[string][]topology.Host{}
	for _, l := range t.Links {
		neighbours[l.A.Switch] = append(neighbours[l.A.Switch], l.B.Switch)
		neighbours[l.B.Switch] = append(neighbours[l.B.Switch], l.A.Switch)
	}
	for _, h := range t.Hosts {
		hostsAt[h.Port.Switch] = append(hostsAt[h.Port.Switch], h)
	}

	var source string
	var best []string
	hops := map[string]int{} // by switch, from the first host of its component
	for _, h := range t.Hosts {
		if _, seen := hops[h.Port.Switch]; seen {
			continue
		}
		var others []string
		hops[h.Port.Switch] = 0
		for queue := []string{h.Port.Switch}; len(queue) > 0; queue = queue[1:] {
			for _, other := range hostsAt[queue[0]] {
				if other.Port != h.Port && hops[queue[0]] <= planner.MaxHops {
					others = append(others, other.Name)
				}
			}
			for _, next := range neighbours[queue[0]] {
				if _, seen := hops[next]; !seen {
					hops[next], queue = hops[queue[0]]+1, append(queue, next)
				}
			}
		}
		if len(others) > len(best) {
			source, best = h.Name, others
		}
	}
	if len(best) == 0 {
		return controller.FlowSpec{}, errors.New("the demo needs two hosts that links join, and this topology has none")
	}

	if receivers == 0 {
		receivers = min((len(best)+2)/3, 8) // few enough to leave some hosts out
	}
	spec := controller.FlowSpec{Name: FlowName, Source: source, Receivers: make([]string, min(receivers, len(best)))}
	for i := range spec.Receivers {
		spec.Receivers[i] = best[(i+1)*len(best)/len(spec.Receivers)-1]
	}
	return spec, nil
}
