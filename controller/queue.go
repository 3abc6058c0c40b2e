package controller

import (
	"cmp"
	"slices"

	"github.com/yesno-sdn/yesno/internal/wake"
)

// priority says how soon a flow is planned again.
type priority uint8

const (
	unqueued   priority = iota
	background          // it works, and might work better
	urgent              // it is wrong, or misses receivers
)

// replanQueue holds the flows that the reconciler must plan again.
type replanQueue struct {
	signal *wake.Signal
	// A flow that is removed, or is queued more urgently, stays in its old list, and
	// is skipped there.
	lists [urgent + 1][]*flow
}

func (q *replanQueue) add(f *flow, p priority) {
	if f.queued < p && !f.follows {
		f.queued = p
		q.lists[p] = append(q.lists[p], f)
		q.signal.Notify()
	}
}

func (q *replanQueue) isEmpty() bool { return len(q.lists[urgent])+len(q.lists[background]) == 0 }

func (q *replanQueue) urgentCount() int { return len(q.lists[urgent]) }

// take removes and returns up to n of the most urgent flows. ok is false when the
// queue was empty.
func (q *replanQueue) take(n int) (flows []*flow, ok bool) {
	if q.isEmpty() {
		clear(q.lists[:]) // frees the lists' arrays
		return nil, false
	}
	p := urgent
	if len(q.lists[p]) == 0 {
		p = background
	}
	n = min(n, len(q.lists[p]))
	for _, f := range q.lists[p][:n] {
		if !f.removed && f.queued == p {
			if f.queued = unqueued; !f.follows {
				flows = append(flows, f)
			}
		}
	}
	q.lists[p] = q.lists[p][n:]
	return flows, true
}

// groupByIngress puts the flows in the order of their ingress ports, so that a
// repair writes each switch a few times, not once for each flow.
func (q *replanQueue) groupByIngress() {
	type sortable struct {
		ingress uint64
		flow    *flow
	}
	for _, list := range q.lists {
		order := make([]sortable, len(list))
		for i, f := range list {
			if order[i].flow = f; f.entry != nil {
				order[i].ingress = uint64(f.entry.node.index)<<32 | uint64(f.entry.key.InPort)
			}
		}
		slices.SortFunc(order, func(a, b sortable) int { return cmp.Compare(a.ingress, b.ingress) })
		for i := range list {
			list[i] = order[i].flow
		}
	}
}
