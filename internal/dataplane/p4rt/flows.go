package p4rt

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/planner"
)

// flow is a flow entry that the switch holds.
type flow struct {
	call pipeline.Call
	// copies is the headers of the entry's copy set. It is nil when the entry
	// has no set, or one that Sync found damaged.
	copies []planner.Header
}

func (s *session) flowKey(k dataplane.FlowKey) (pipeline.Key, error) {
	if err := cmp.Or(dataplane.CheckKey(k), checkPort(k.InPort)); err != nil {
		return pipeline.Key{}, err
	}
	fields := pipeline.Fields{Port: k.InPort, MAC: k.MAC, Protocol: k.Protocol, DstPort: k.DstPort, FragmentProtocol: k.Protocol, VLAN: k.VLAN}
	fields.SetAddresses(k.IP, k.Source)
	kinds := [...]int{pipeline.MAC, pipeline.MACProtocol, pipeline.MACPort, pipeline.MACFragment}
	if k.IP.IsValid() {
		kinds = [...]int{pipeline.IP, pipeline.IPProtocol, pipeline.IPPort, pipeline.IPFragment}
	}
	kind := kinds[0]
	switch {
	case k.Source.IsValid():
		kind = pipeline.IPSource
	case k.LaterFragments:
		kind = kinds[3]
	case k.DstPort != 0:
		kind = kinds[2]
	case k.Protocol != 0:
		kind = kinds[1]
	}
	return fields.Key(s.p.Flows[kind]), nil
}

// flowChange is a flow rule on its way into the switch.
type flowChange struct {
	flowKey dataplane.FlowKey
	key     pipeline.Key
	headers []planner.Header
	// call lacks its arguments until a flow with several headers has its copy set.
	call pipeline.Call
}

// diffFlows returns the rules that the switch does not hold yet, and the keys of
// all that are valid. Of two rules with one key, the later counts.
func (s *session) diffFlows(rules []dataplane.FlowRule, refused dataplane.Refused) ([]flowChange, map[pipeline.Key]bool) {
	var changes []flowChange
	named := make(map[pipeline.Key]bool, len(rules))
	for _, rule := range slices.Backward(rules) {
		key, err := s.flowKey(rule.Key)
		if err != nil {
			refused[rule.Key] = err
			continue
		}
		if named[key] {
			continue
		}
		named[key] = true
		change, old := flowChange{flowKey: rule.Key, key: key, headers: rule.Headers}, s.flows[key]
		wrap, wrapCopies := s.p.WrapActions(rule.NoDetour)
		switch n := len(rule.Headers); {
		case n == 0:
			change.call = pipeline.Call{Action: s.p.Drop}
		case n == 1:
			change.call = pipeline.HeaderCall(wrap, rule.Headers[0])
		case n > planner.MaxCopies:
			refused[rule.Key] = fmt.Errorf("the flow has %d headers, and the limit is %d", n, planner.MaxCopies)
			continue
		case old.call.Action == wrapCopies && slices.Equal(old.copies, rule.Headers):
			continue
		default:
			change.call = pipeline.Call{Action: wrapCopies}
		}
		if change.call != old.call {
			changes = append(changes, change)
		}
	}
	slices.Reverse(changes)
	return changes, named
}

func (s *session) removeFlows(ctx context.Context, keys []pipeline.Key) error {
	updates := make([]update, len(keys))
	for i, key := range keys {
		updates[i] = remove(key)
	}
	if err := s.writeAll(ctx, updates); err != nil {
		return err
	}
	for _, key := range keys {
		s.retire(s.flows[key])
		delete(s.flows, key)
	}
	return nil
}

// setFlows writes the new copy sets, and then each flow's entry. A flow has just one
// entry, so its packets change over at once.
func (s *session) setFlows(ctx context.Context, changes []flowChange, refused dataplane.Refused) error {
	changes, err := s.addCopies(ctx, changes, refused)
	if err != nil {
		return err
	}
	updates := make([]update, len(changes))
	for i, c := range changes {
		_, exists := s.flows[c.key]
		updates[i] = put(c.key, c.call, exists)
	}
	if err := s.write(ctx, updates); err != nil {
		return err
	}
	for i, c := range changes {
		if err := updates[i].err; err != nil {
			refused[c.flowKey] = err
			s.retire(c.flow())
		} else {
			s.retire(s.flows[c.key])
			s.flows[c.key] = c.flow()
		}
	}
	return nil
}

func (c *flowChange) flow() flow {
	if len(c.headers) > 1 {
		return flow{c.call, c.headers}
	}
	return flow{call: c.call}
}
