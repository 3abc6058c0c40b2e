//go:build linux

package datapath

import (
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/cilium/ebpf"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

var errFull = errors.New("the switch's flow table is full: start it with a larger --max-flows")

// flowTable writes flows.
//
// A flow has a counter for life. Several headers are kept apart from it, as a set. Each
// counter goes with two sets, so that a new one can be written while packets use the other.
// Nothing is reused until the packets that may be reading it have left.
type flowTable struct {
	maps         *bpfMaps
	live         *live
	awaitPackets func() error

	// The counters that no flow has are those in free, and all from unused on.
	free   []uint32
	unused uint32
}

// flowChange is a flow to be set, or with no rule, removed. held is nil if the program lacks it.
type flowChange struct {
	key  bpfFlowKey
	held *bpfFlow
	rule *dataplane.FlowRule
}

// flowResult is what a write did.
type flowResult struct {
	written, removed int
	refused          dataplane.Refused
}

// changesFor returns a change for each rule that is valid. Of two with one key, the last counts.
func changesFor(rules []dataplane.FlowRule, result *flowResult) (changes map[bpfFlowKey]*flowChange, ranks uint32) {
	changes, result.refused = make(map[bpfFlowKey]*flowChange, len(rules)), dataplane.Refused{}
	for i := range rules {
		rule := &rules[i]
		if checkFlowKey(rule.Key) == nil {
			key := encodeFlowKey(rule.Key)
			changes[key] = &flowChange{key: key, rule: rule}
			ranks |= 1 << dataplane.Rank(rule.Key)
		}
		if err := checkFlow(rule); err != nil {
			result.refused[rule.Key] = err
		}
	}
	return changes, ranks
}

func (t *flowTable) sync(rules []dataplane.FlowRule) (result flowResult, err error) {
	held, err := readAll[bpfFlowKey, bpfFlow](t.maps.Flows)
	if err != nil {
		return result, err
	}
	if err := t.findUnused(held); err != nil {
		return result, err
	}
	changes, ranks := changesFor(rules, &result)
	for key, flow := range held {
		if changes[key] == nil {
			changes[key] = &flowChange{key: key}
		}
		changes[key].held = &flow
	}
	if err := t.write(changes, ranks, &result); err != nil {
		return result, err
	}
	return result, t.live.setRanks(func(uint32) uint32 { return ranks })
}

// findUnused finds the free counters, and removes the headers that a killed process has left behind.
func (t *flowTable) findUnused(held map[bpfFlowKey]bpfFlow) error {
	used, counts := map[uint32]bool{}, map[uint32]uint16{}
	t.free, t.unused = nil, 0
	for _, flow := range held {
		used[flow.Counter], t.unused = true, max(t.unused, flow.Counter+1)
		if flow.Count > 1 {
			counts[flow.Set] = flow.Count
		}
	}
	for counter := range t.unused {
		if !used[counter] {
			t.free = append(t.free, counter)
		}
	}
	copies, err := readAll[bpfCopyKey, bpfBits](t.maps.Copies)
	for key := range copies {
		if key.Index >= uint32(counts[key.Set]) {
			err = errors.Join(err, t.maps.Copies.Delete(&key))
		}
	}
	return err
}

func (t *flowTable) apply(rules []dataplane.FlowRule, removed []dataplane.FlowKey) (result flowResult, err error) {
	changes, ranks := changesFor(rules, &result)
	for _, k := range removed {
		if key := encodeFlowKey(k); checkFlowKey(k) == nil && changes[key] == nil {
			changes[key] = &flowChange{key: key}
		}
	}
	for _, c := range changes {
		if c.held, err = t.lookUp(c.key); err != nil {
			return result, err
		}
	}
	return result, t.write(changes, ranks, &result)
}

func (t *flowTable) lookUp(key bpfFlowKey) (*bpfFlow, error) {
	var flow bpfFlow
	if err := t.maps.Flows.Lookup(&key, &flow); errors.Is(err, ebpf.ErrKeyNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return &flow, nil
}

// write sets flows before it removes any, so that traffic that moves to another key is not
// lost. A flow that finds no room is tried again once the old entries have gone.
func (t *flowTable) write(changes map[bpfFlowKey]*flowChange, ranks uint32, result *flowResult) error {
	if err := t.live.setRanks(func(old uint32) uint32 { return old | ranks }); err != nil {
		return err
	}
	var sets, removals []*flowChange
	for _, c := range changes {
		if c.rule == nil && c.held != nil {
			removals = append(removals, c)
		} else if c.rule != nil && result.refused[c.rule.Key] == nil {
			sets = append(sets, c)
		}
	}
	for len(sets)+len(removals) > 0 {
		var waiting, replaced []*flowChange
		for _, c := range sets {
			switch written, err := t.set(c); {
			case errors.Is(err, errFull):
				waiting = append(waiting, c)
			case err != nil:
				return fmt.Errorf("writing a flow: %w", err)
			case written:
				if result.written++; c.held != nil && c.held.Count > 1 {
					replaced = append(replaced, c)
				}
			}
		}
		if len(removals)+len(replaced) == 0 {
			for _, c := range waiting {
				result.refused[c.rule.Key] = errFull
			}
			break
		}
		if err := t.retire(removals, replaced); err != nil {
			return fmt.Errorf("removing a flow: %w", err)
		}
		result.removed += len(removals)
		sets, removals = waiting, nil
	}
	return nil
}

// retire removes flows, and frees what they had, and the old headers of those that were replaced.
func (t *flowTable) retire(removals, replaced []*flowChange) error {
	for _, c := range removals {
		if err := t.maps.Flows.Delete(&c.key); err != nil {
			return err
		}
	}
	if err := t.awaitPackets(); err != nil {
		return err
	}
	for _, c := range removals {
		t.free = append(t.free, c.held.Counter)
	}
	for _, c := range slices.Concat(removals, replaced) {
		if c.held.Count > 1 {
			if err := t.removeCopies(c.held.Set, int(c.held.Count)); err != nil {
				return err
			}
		}
	}
	return nil
}

// set writes a flow, unless it is already right.
func (t *flowTable) set(c *flowChange) (written bool, err error) {
	headers := c.rule.Headers
	flow := bpfFlow{Count: uint16(len(headers)), NoDetour: uint16(number(c.rule.NoDetour))}
	if len(headers) == 1 {
		flow.Header = encodeHeader(headers[0])
	}
	if c.held != nil {
		if flow.Counter, flow.Set = c.held.Counter, c.held.Set; flow == *c.held && t.hasCopies(c) {
			return false, nil
		}
		flow.Set ^= 1
	} else {
		if flow.Counter, err = t.newCounter(); err != nil {
			return false, err
		}
		flow.Set = 2 * flow.Counter
	}
	if err := t.addCopies(flow.Set, c.rule); err != nil {
		if c.held == nil {
			t.free = append(t.free, flow.Counter)
		}
		return false, err
	}
	return true, t.maps.Flows.Update(&c.key, &flow, ebpf.UpdateLock)
}

func (t *flowTable) newCounter() (counter uint32, err error) {
	switch {
	case len(t.free) > 0:
		counter, t.free = t.free[len(t.free)-1], t.free[:len(t.free)-1]
	case t.unused < t.maps.FlowCounters.MaxEntries():
		counter = t.unused
		t.unused++
	default:
		return 0, errFull
	}
	return counter, t.maps.FlowCounters.Put(counter, &bpfCounter{})
}

// copiesOf returns how many of a rule's headers are kept in a set.
func copiesOf(rule *dataplane.FlowRule) int {
	if len(rule.Headers) == 1 {
		return 0
	}
	return len(rule.Headers)
}

func (t *flowTable) hasCopies(c *flowChange) bool {
	for i := range copiesOf(c.rule) {
		var held bpfBits
		if t.maps.Copies.Lookup(&bpfCopyKey{Set: c.held.Set, Index: uint32(i)}, &held) != nil || held != encodeHeader(c.rule.Headers[i]) {
			return false
		}
	}
	return true
}

func (t *flowTable) addCopies(set uint32, rule *dataplane.FlowRule) error {
	for i := range copiesOf(rule) {
		header := encodeHeader(rule.Headers[i])
		if err := t.maps.Copies.Put(&bpfCopyKey{Set: set, Index: uint32(i)}, &header); errors.Is(err, syscall.E2BIG) {
			if err := t.removeCopies(set, i); err != nil {
				return err
			}
			return errFull
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (t *flowTable) removeCopies(set uint32, count int) error {
	for i := range count {
		if err := t.maps.Copies.Delete(&bpfCopyKey{Set: set, Index: uint32(i)}); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
			return err
		}
	}
	return nil
}
