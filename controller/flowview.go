package controller

import (
	"context"
	"slices"
	"strings"
)

// Flow returns a flow with its tree, and its traffic if the switch answers.
func (c *Controller) Flow(ctx context.Context, name string) (Flow, error) {
	c.locks.state.Lock()
	f, err := c.flows.find(name)
	if err != nil {
		c.locks.state.Unlock()
		return Flow{}, err
	}
	view := f.view()
	view.Status = c.planner.status(f, true)
	var session Session
	var key FlowKey
	if e := f.entry; e.owner() == f {
		session, key = e.node.session, e.key
	}
	c.locks.state.Unlock()

	view.Status.Traffic = readFlow(ctx, session, key)
	return view, nil
}

// readFlow returns the counter of a flow's rule, or nil if the switch does not answer.
func readFlow(ctx context.Context, session Session, key FlowKey) *Counter {
	if session == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, switchTimeout)
	defer cancel()
	counters, err := session.FlowCounters(ctx, []FlowKey{key})
	if err != nil || len(counters) != 1 {
		return nil
	}
	return &counters[0]
}

// Flows returns a page of flows, how many match on all pages together, and
// whether more follow this page.
func (c *Controller) Flows(query FlowQuery) (page []Flow, total int, more bool, err error) {
	c.locks.state.Lock()
	defer c.locks.state.Unlock()
	selects, err := c.selectorLocked(query)
	if err != nil {
		return nil, 0, false, err
	}

	// Keep only the first names: sort and cut whenever twice a page has gathered.
	after, limit := fold(query.After), query.Limit
	if limit <= 0 {
		limit = c.flows.len()
	}
	var names []string
	cut := func() {
		slices.Sort(names)
		if len(names) > limit {
			names, more = names[:limit], true
		}
	}
	for name, f := range c.flows.byName {
		if !selects(f) {
			continue
		}
		if total++; name > after && (!more || name < names[limit-1]) {
			if names = append(names, name); len(names) > 2*limit {
				cut()
			}
		}
	}
	cut()

	page = make([]Flow, len(names))
	for i, name := range names {
		f := c.flows.byName[name]
		page[i] = f.view()
		page[i].Status = c.planner.status(f, false)
	}
	return page, total, more, nil
}

func (c *Controller) selectorLocked(query FlowQuery) (func(*flow) bool, error) {
	var h *host
	if query.Host != "" {
		var err error
		if h, err = c.hosts.find(query.Host); err != nil {
			return nil, refuse(ErrInvalid, "host", "%v", err)
		}
	}
	isHost := h.nameMatcher()
	return func(f *flow) bool {
		if query.Automatic != nil && f.automatic != *query.Automatic || h != nil && !f.hasHost(isHost) {
			return false
		}
		if query.State == "" {
			return true
		}
		state, _ := f.state()
		return strings.EqualFold(string(state), string(query.State))
	}, nil
}
