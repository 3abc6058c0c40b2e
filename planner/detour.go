package planner

import (
	"errors"
	"fmt"
	"slices"

	"github.com/yesno-sdn/yesno/topology"
)

// Why [Planner.Detours] finds none.
var (
	errNoWayRound  = errors.New("no other path joins its two switches")
	errLongDetour  = fmt.Errorf("the shortest way round it has more than %d links", MaxHops)
	errDetourShape = errors.New("no header can express the shortest way round it")
)

// Detour leads from one end of a link to the other, by other links.
type Detour struct {
	// From is the link's port at the switch where the detour starts, and To its other port.
	From, To topology.Port
	// Path lists the ports by which the detour leaves switches, one for each of its links.
	Path []topology.Port
	// Arrival is the port by which it reaches the last switch.
	Arrival topology.Port
	// Header matches Path's ports after the first, and To. At those ports' switches it
	// matches no other link. It may match edge ports, which switches keep detours from, so a
	// new host changes no detour.
	Header Header
}

// Detours returns the checked detours round the link at a port: first the one from that
// port, and then the one back. They take a path with the fewest open links. The link itself
// may be closed. The error is a phrase for people, which says why the link has none.
func (p *Planner) Detours(link topology.Port) (both [2]Detour, err error) {
	from := p.find(link)
	if from == none || p.ports[from].isEdge() {
		return both, fmt.Errorf("there is no link at %v", link)
	}
	j := p.take()
	defer p.jobs.Put(j)
	// Searching from the same end each time gives the same path, whichever port is named.
	first := min(from, p.ports[from].peer)
	path := j.wayRound(first)
	switch {
	case path == nil:
		return both, errNoWayRound
	case len(path) > MaxHops:
		return both, errLongDetour
	}
	for i, start := range [2]int32{first, p.ports[first].peer} {
		if both[i], err = j.detour(start, path); err != nil {
			return [2]Detour{}, err
		}
		slices.Reverse(path)
		for k, port := range path {
			path[k] = p.ports[port].peer
		}
	}
	if from != first {
		both[0], both[1] = both[1], both[0]
	}
	return both, nil
}

// wayRound searches breadth first for a path from a port's switch to the other end of its
// link, without that link. It returns the ports by which the path leaves switches, or nil.
func (j *job) wayRound(link int32) (path []int32) {
	w, back := &j.walker, j.ports[link].peer
	goal := j.ports[back].owner
	// The search ends at a neighbour of the goal, which spares it the widest level.
	w.touched.reset()
	for _, a := range j.arcsOf(goal) {
		if a.port != back {
			w.touched.add(a.next)
		}
	}
	w.visited.reset()
	w.visited.add(goal)
	w.visited.add(j.ports[link].owner)
	w.visits = append(w.visits[:0], visit{arrival: link, parent: none})
	found := w.touched.has(j.ports[link].owner)
	if !found && j.ports[link].tunnel {
		if port := j.thirdSwitch(link); port != none {
			w.visits, found = append(w.visits, visit{arrival: j.ports[port].peer}), true
		}
	}
	for i := 0; !found && i < len(w.visits); i++ {
		for _, a := range j.arcsOf(j.ports[w.visits[i].arrival].owner) {
			if !found && w.visited.add(a.next) {
				w.visits = append(w.visits, visit{arrival: j.ports[a.port].peer, parent: int32(i)})
				found = w.touched.has(a.next)
			}
		}
	}
	if !found {
		return nil
	}
	at := w.visits[len(w.visits)-1]
	arcs := j.arcsOf(j.ports[at.arrival].owner)
	path = append(path, arcs[slices.IndexFunc(arcs, func(a arc) bool { return a.next == goal && a.port != link })].port)
	for ; at.parent != none; at = w.visits[at.parent] {
		path = append(path, j.ports[at.arrival].peer)
	}
	slices.Reverse(path)
	return path
}

// thirdSwitch returns a port by which a way round of two links begins, or none. In a mesh every
// switch offers one. Each tunnel draws its own, and keeps it while others come and go, so that the
// detours do not all depend on one switch.
func (j *job) thirdSwitch(link int32) int32 {
	best, highest := int32(none), uint64(0)
	for _, a := range j.arcsOf(j.ports[link].owner) {
		if draw := mix(uint64(j.ports[link].rank)<<16 | uint64(j.ports[a.port].rank)); j.walker.touched.has(a.next) && draw >= highest {
			best, highest = a.port, draw
		}
	}
	return best
}

// detour writes a path round the link at a port into a header.
func (j *job) detour(from int32, path []int32) (Detour, error) {
	// The last switch forwards nothing. But with the link's own port in it, and the switch's
	// others not, the header tells that switch which of its links the frame went round.
	to := j.ports[from].peer
	members := append(slices.Clone(path[1:]), to)
	e := &j.encoder
	e.clear()
	for _, port := range members {
		e.add(port)
	}
	for _, port := range path {
		e.addOthersAt(j.ports[port].peer)
	}
	e.others = slices.DeleteFunc(e.others, func(port int32) bool { return j.ports[port].isEdge() })
	h, ok := e.exact()
	for t := 0; !ok && t < len(j.allocation.tables); t++ {
		var left int
		h, left = e.approximate(t, nil)
		ok = left == 0
	}
	if !ok || !j.takesOnly(h, path, members) {
		return Detour{}, errDetourShape
	}
	d := Detour{From: j.name(from), To: j.name(to), Arrival: j.name(j.ports[path[len(path)-1]].peer), Header: h}
	for _, port := range path {
		d.Path = append(d.Path, j.name(port))
	}
	return d, nil
}

// takesOnly forwards a header through the model. It reports whether, after each port of
// a path, the header matches one link, which is at the port that next lists.
func (j *job) takesOnly(h Header, path, next []int32) bool {
	t := j.allocation.selected(h)
	for i, port := range path {
		at, v := visit{arrival: j.ports[port].peer}, j.ports[port].next
		for out := j.firstPort[v]; out < j.firstPort[v+1]; out++ {
			if j.ports[out].isEdge() {
				continue
			}
			if verdict := j.step(out, at, t, h).Verdict; (verdict == Forward || verdict == Down) != (out == next[i]) {
				return false
			}
		}
	}
	return true
}
