package planner

import (
	"fmt"
	"slices"
)

// buildTree finds the tree for a request, and gives a reason for each
// receiver that it cannot reach.
func (j *job) buildTree(r *Request) error {
	err := j.read(r)
	if err != nil {
		return err
	}
	t, root := &j.tree, j.ports[j.source].owner
	if slices.Contains(j.route.avoidedSwitches, root) {
		return routeError("the source is on %s, which is avoided", j.names[root])
	}
	t.targets = t.targets[:0]
	for _, p := range j.receivers {
		switch port := &j.ports[p]; {
		case j.ports[j.source].closed:
			j.reasons[p] = "the source's port is down"
		case p == j.source:
			j.reasons[p] = "it is on the source's own port"
		case port.closed:
			j.reasons[p] = "its port is down"
		case slices.Contains(j.route.avoidedSwitches, port.owner):
			j.reasons[p] = fmt.Sprintf("its switch %s is avoided", j.names[port.owner])
		default:
			t.targets = append(t.targets, port.owner)
		}
	}
	t.start(j.source, &j.route)
	switch {
	case j.route.explicit:
		err = j.followLinks()
	case len(j.route.waypoints) > 0:
		err = j.passWaypoints()
	default:
		t.grow(root, t.targets)
	}
	j.explainMissing()
	return err
}

// exclude notes that the route itself leaves out receiver p.
func (j *job) exclude(p int32, reason string) {
	j.reasons[p] = reason
	j.excluded.add(p)
}

// explainMissing gives a reason to the receivers that the tree does not reach
// within the TTL.
func (j *job) explainMissing() {
	t := &j.tree
	for _, p := range j.receivers {
		switch v := j.ports[p].owner; {
		case t.holds.has(v) && t.depth[v] <= MaxHops, j.reasons[p] != "":
		case t.holds.has(v):
			j.reasons[p] = fmt.Sprintf("it is %d hops away, and the TTL allows %d", t.depth[v], MaxHops)
		default:
			j.reasons[p] = j.noPath(v)
		}
	}
}

func (j *job) noPath(v int32) string {
	if j.route.avoids {
		return fmt.Sprintf("no path leads to %s but through what the route avoids, or over links that are down", j.names[v])
	}
	return fmt.Sprintf("no path leads to %s", j.names[v])
}

// followLinks makes the tree of the links that the route lists.
func (j *job) followLinks() error {
	t := &j.tree
	broken := map[int32]int32{} // switch to the first closed port on its path
	for queue := []int32{t.root}; len(queue) > 0; queue = queue[1:] {
		v := queue[0]
		for p := j.firstPort[v]; p < j.firstPort[v+1]; p++ {
			port := &j.ports[p]
			if !j.route.given.has(p) || port.peer == t.via[v] {
				continue
			}
			if t.holds.has(port.next) {
				return routeError("the links form a cycle, closed by %v to %v", j.name(p), j.name(port.peer))
			}
			t.attach(p)
			queue = append(queue, port.next)
			if at, ok := broken[v]; ok {
				broken[port.next] = at
			} else if port.closed {
				broken[port.next] = p
			}
		}
	}
	for _, p := range j.route.links {
		if !t.holds.has(j.ports[p].owner) {
			return routeError("the link at %v is not joined to the source's switch %s", j.name(p), j.names[t.root])
		}
	}
	for _, p := range j.receivers {
		v := j.ports[p].owner
		if !t.holds.has(v) {
			j.exclude(p, fmt.Sprintf("the links do not reach %s, where the receiver is", j.names[v]))
		} else if at, ok := broken[v]; ok {
			j.reasons[p] = fmt.Sprintf("the route's link %v to %v is down", j.name(at), j.name(j.ports[at].peer))
		}
	}
	return nil
}
