package p4rt

import (
	"cmp"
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
		if err := cmp.Or(checkPort(rule.Port), dataplane.CheckDetours(rule, pipeline.MaxPort)); err != nil {
			return err
		}
		for _, vlan := range rule.VLANs.All() {
			if vlan < 1 || vlan > dataplane.MaxVLAN {
				return fmt.Errorf("port %d: it has VLAN %d, and VLANs are 1 to %d", rule.Port, vlan, dataplane.MaxVLAN)
			}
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
	arrive, leave := p.FromHost, p.ToHost
	switch {
	case rule.Fabric:
		if arrive, leave = p.FromFabric, p.ToFabric; rule.Detour.Active {
			leave = p.ToDetour
		}
		e.addDetours(p, rule)
	case !rule.VLANs.IsZero():
		arrive, leave = p.FromVLANs, p.ToVLANs
		e.addVLANs(p, rule.Port, rule.VLANs)
	}
	e[pipeline.PortKey(p.InPorts, rule.Port)] = pipeline.Call{Action: arrive}
	e[pipeline.PortKey(p.OutPorts, rule.Port)] = pipeline.Call{Action: leave}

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

// addDetours adds what a detour needs even while it is not active, so that turning it on
// changes one entry.
func (e entries) addDetours(p *pipeline.Pipeline, rule dataplane.PortRule) {
	if rule.Detour.Via != 0 {
		e[pipeline.PortKey(p.Detours, rule.Port)] = p.DetourCall(rule.Detour)
	}
	if rule.DetourEnd.From != 0 {
		e[p.DetourEndKey(rule.DetourEnd)] = pipeline.PortCall(p.EndDetour, rule.Port)
	}
}

func (e entries) addVLANs(p *pipeline.Pipeline, port uint32, vlans dataplane.PortVLANs) {
	for _, vlan := range vlans.All() {
		e[pipeline.VLANKey(p.InVLANs, port, vlan)] = pipeline.Call{Action: p.NoAction}
		e[pipeline.VLANKey(p.OutVLANs, port, vlan)] = pipeline.Call{Action: p.NoAction}
	}
	if vlans.Untagged != 0 {
		e[pipeline.VLANKey(p.InVLANs, port, 0)] = p.VLANCall(vlans.Untagged)
		e[pipeline.VLANKey(p.OutVLANs, port, vlans.Untagged)] = pipeline.Call{Action: p.Untag}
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
// the replica that recirculates to become a flow's next copy. Floods have
// two groups of all the ports that they may leave by, one of them with the controller's.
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
	var high, flood []pipeline.Replica
	for _, port := range slices.Sorted(maps.Keys(rules)) {
		if !rules[port].NoFloods {
			flood = append(flood, pipeline.Replica{Instance: pipeline.FloodReplica, Port: port})
		}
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
	controller := pipeline.Replica{Instance: pipeline.ControllerReplica, Port: pipeline.CPUPort}
	all[pipeline.FloodGroup] = flood
	all[pipeline.FloodGroup|pipeline.WithCopy] = append(slices.Clone(flood), controller)
	return all
}

func diffEntries(have, want entries) (set, removed []update) {
	for key, call := range want {
		if old, exists := have[key]; old != call {
			set = append(set, put(key, call, exists))
		}
	}
	for key := range have {
		if _, wanted := want[key]; !wanted {
			removed = append(removed, remove(key))
		}
	}
	return set, removed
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
// may reorder a batch, so each field is a batch of its own.
type portChange struct {
	oldForwards               []update // with new detours
	newVetoes                 []update // with new groups, and the detours that are turned on
	newVLANs, roles, oldVLANs []update // the last with old detours
	newForwards               []update // with new ports for floods, and the removal of old vetoes and groups
}

// narrow returns the steps after which ports forward only what both states would.
func (c *portChange) narrow() [][]update { return [][]update{c.oldForwards, c.newVetoes} }

// widen returns the other steps. A port's role says whether its VLAN entries count,
// so it changes while both old and new ones are in.
func (c *portChange) widen() [][]update {
	return [][]update{c.newVLANs, c.roles, c.oldVLANs, c.newForwards}
}

// withoutNewFloodPorts returns the groups to have until the ports have their new roles.
// A port that joined the flood groups sooner might send floods in its old role.
func withoutNewFloodPorts(have, want groups) groups {
	interim := maps.Clone(want)
	for _, id := range [...]uint32{pipeline.FloodGroup, pipeline.FloodGroup | pipeline.WithCopy} {
		old, exists := have[id]
		if replicas, wanted := want[id]; exists && wanted {
			interim[id] = slices.DeleteFunc(slices.Clone(replicas), func(r pipeline.Replica) bool { return !slices.Contains(old, r) })
		}
	}
	return interim
}

func diffPorts(p *pipeline.Pipeline, have, want entries, haveGroups, wantGroups groups) (c portChange) {
	interim := withoutNewFloodPorts(haveGroups, wantGroups)
	c.newVetoes, c.newForwards = diffGroups(haveGroups, interim)
	grown, _ := diffGroups(interim, wantGroups)
	c.newForwards = append(c.newForwards, grown...)
	// steps returns the steps in which an entry is set, and removed.
	steps := func(key pipeline.Key, call pipeline.Call) (set, removed *[]update) {
		switch {
		case key.Table == p.InVLANs || key.Table == p.OutVLANs:
			return &c.newVLANs, &c.oldVLANs
		case key.Table == p.Detours || key.Table == p.DetourEnds:
			return &c.oldForwards, &c.oldVLANs
		case call.Action == p.ToDetour && have[key].Action == p.ToFabric:
			return &c.newVetoes, nil // packets are being lost, so it does not wait behind flows
		case !key.Table.Ternary:
			return &c.roles, &c.roles
		}
		if _, veto := p.IDCalls(p.IDMatch(key).Port); call == veto && key.Priority() == vetoPriority {
			return &c.newVetoes, &c.newForwards
		}
		return &c.newForwards, &c.oldForwards
	}
	set, removed := diffEntries(have, want)
	for _, u := range set {
		step, _ := steps(u.key, u.call)
		*step = append(*step, u)
	}
	for _, u := range removed {
		_, step := steps(u.key, have[u.key])
		*step = append(*step, u)
	}
	return c
}
