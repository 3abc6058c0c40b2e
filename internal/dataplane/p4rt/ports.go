package p4rt

import (
	"fmt"
	"maps"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/planner"
)

const (
	forwardPriority = 1
	vetoPriority    = 2
)

type (
	entries map[pipeline.Key]pipeline.Call
	groups  map[uint32][]pipeline.Replica
)

func checkPort(port uint32) error {
	if port < 1 || port > pipeline.MaxPort {
		return fmt.Errorf("port %d: a P4 switch has ports 1 to %d", port, pipeline.MaxPort)
	}
	return nil
}

func checkPortRules(rules []dataplane.PortRule) error {
	for _, rule := range rules {
		if err := checkPort(rule.Port); err != nil {
			return err
		}
		n := 0
		for _, id := range rule.IDs {
			n += 1 + len(id.No)
		}
		if n > planner.MaxEntries {
			return fmt.Errorf("port %d: its IDs need %d entries, and a port holds %d", rule.Port, n, planner.MaxEntries)
		}
	}
	return nil
}

// addPort adds the table entries of a port's rule.
func (e entries) addPort(p *pipeline.Pipeline, rule dataplane.PortRule) {
	leave := p.ToHost
	if rule.Fabric {
		leave = p.ToFabric
		e[pipeline.PortKey(p.FabricPorts, rule.Port)] = pipeline.Call{Action: p.FromFabric}
	}
	e[pipeline.PortKey(p.Ports, rule.Port)] = pipeline.Call{Action: leave}

	forward, veto := p.IDCalls(rule.Port)
	for _, id := range rule.IDs {
		// add matches the headers that select the ID's table and cover bits. There
		// are none when the two disagree on a bit.
		add := func(bits planner.Header, priority int32, call pipeline.Call) {
			if value := id.Select.Or(bits); value.And(id.SelectMask) == id.Select {
				match := pipeline.IDMatch{Port: rule.Port, Value: value, Mask: id.SelectMask.Or(bits), Priority: priority}
				e[p.IDKey(match)] = call
				if priority == forwardPriority && rule.Port > pipeline.LastLowPort {
					e.addBounds(p, match)
				}
			}
		}
		add(id.Yes, forwardPriority, forward)
		for _, no := range id.No {
			add(id.Yes.Or(no), vetoPriority, veto)
		}
	}
}

// addBounds repeats a high port's forward entry in the two tables that find the
// first and the last high port that might forward a header. Where those are the same
// port, the switch need not make a replica for every high port. It is only an
// optimisation: egress still checks each port's own entries.
func (e entries) addBounds(p *pipeline.Pipeline, m pipeline.IDMatch) {
	m.Priority = int32(pipeline.CPUPort - m.Port)
	e[pipeline.BoundKey(p.HighFirst, m)] = pipeline.PortCall(p.FirstIs, m.Port)
	m.Priority = int32(m.Port)
	e[pipeline.BoundKey(p.HighLast, m)] = pipeline.PortCall(p.LastIs, m.Port)
}

// portGroups returns the multicast groups for some ports. Ingress decides which low
// ports forward a packet, so there is a group for each subset of those. Each comes
// with and without all the high ports, which egress decides, and with and without
// the replica that recirculates to become a flow's next copy.
func portGroups(rules map[uint32]dataplane.PortRule) groups {
	if len(rules) == 0 {
		return groups{}
	}
	all := groups{pipeline.PortGroups: nil}
	double := func(bit uint32, more ...pipeline.Replica) {
		for id, replicas := range maps.Clone(all) {
			all[id|bit] = slices.Concat(replicas, more)
		}
	}
	var high []pipeline.Replica
	for _, port := range slices.Sorted(maps.Keys(rules)) {
		if replica := (pipeline.Replica{Instance: pipeline.PortReplica, Port: port}); port <= pipeline.LastLowPort {
			double(1<<(port-1), replica)
		} else {
			high = append(high, replica)
		}
	}
	if len(high) > 0 {
		double(pipeline.WithHigh, high...)
	}
	for id, replicas := range maps.Clone(all) {
		next := pipeline.Replica{Instance: pipeline.NextReplica, Port: pipeline.WaitPorts}
		if len(replicas) > 0 {
			// The next copy waits by passing through the egress threads that this one uses
			// (see WAIT_PORTS in yesno.p4). Starting in one of those saves it a
			// recirculation.
			next.Port += (replicas[0].Port - 1) % pipeline.EgressThreads
		}
		all[id|pipeline.WithNext] = append(slices.Clone(replicas), next)
	}
	return all
}

func diffGroups(have, want groups) (set, removed []update) {
	for id, replicas := range want {
		if old, exists := have[id]; !exists || !slices.Equal(old, replicas) {
			set = append(set, update{op: putOp(exists), group: id, replicas: replicas})
		}
	}
	for id := range have {
		if _, wanted := want[id]; !wanted {
			removed = append(removed, update{op: p4v1.Update_DELETE, group: id})
		}
	}
	return set, removed
}

// portChange holds the updates that take ports from one state to another. A switch
// may reorder a batch, so each step is a batch of its own. After the narrow steps,
// and until the widen steps, ports forward only what both states would.
type portChange struct {
	narrow [2][]update // remove old forward entries; then add vetoes and groups
	widen  [2][]update // set what ports face; then add forward entries, and remove old vetoes and groups
}

func diffPorts(p *pipeline.Pipeline, have, want entries, haveGroups, wantGroups groups) (c portChange) {
	c.narrow[1], c.widen[1] = diffGroups(haveGroups, wantGroups)
	isVeto := func(key pipeline.Key, call pipeline.Call) bool {
		_, veto := p.IDCalls(p.IDMatch(key).Port)
		return call == veto && key.Priority() == vetoPriority
	}
	for key, call := range have {
		switch _, wanted := want[key]; {
		case wanted:
		case !key.Table.Ternary:
			c.widen[0] = append(c.widen[0], remove(key))
		case isVeto(key, call):
			c.widen[1] = append(c.widen[1], remove(key))
		default:
			c.narrow[0] = append(c.narrow[0], remove(key))
		}
	}
	for key, call := range want {
		switch old, exists := have[key]; {
		case old == call:
		case !key.Table.Ternary:
			c.widen[0] = append(c.widen[0], put(key, call, exists))
		case isVeto(key, call):
			c.narrow[1] = append(c.narrow[1], put(key, call, exists))
		default:
			c.widen[1] = append(c.widen[1], put(key, call, exists))
		}
	}
	return c
}
