package ovs

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs/openflow"
)

// Up to fewEntries entries are read one by one. Past that, one dump of their tables
// costs the switch fewer turns of its main loop.
const fewEntries = 128

// counts returns the counters of some entries in the given tables, by cookie.
func (s *session) counts(ctx context.Context, cookies []uint64, tables ...uint8) (map[uint64]dataplane.Counter, error) {
	var rules []openflow.Rule
	var err error
	if len(cookies) <= fewEntries {
		rules, err = s.Rules(ctx, openflow.AllTables, math.MaxUint64, cookies...)
	} else {
		rules, err = s.dump(ctx, tables...)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the bridge's counters: %w", err)
	}
	counts := make(map[uint64]dataplane.Counter, len(rules))
	for _, rule := range rules {
		counts[rule.Cookie] = dataplane.Counter{Packets: rule.Packets, Bytes: rule.Bytes}
	}
	return counts, nil
}

func sum(a, b dataplane.Counter) dataplane.Counter {
	return dataplane.Counter{Packets: a.Packets + b.Packets, Bytes: a.Bytes + b.Bytes}
}

func (s *session) FlowCounters(ctx context.Context, keys []dataplane.FlowKey) ([]dataplane.Counter, error) {
	cookies := make([][]uint64, len(keys))
	for i := range keys {
		entries, _ := flowEntries(&keys[i], "") // a bad key is not held, and counts zero
		for _, e := range entries {
			cookies[i] = append(cookies[i], e.cookie())
		}
	}
	counts, err := s.counts(ctx, slices.Concat(cookies...), tableFlows)
	if err != nil {
		return nil, err
	}
	counters := make([]dataplane.Counter, len(keys))
	for i := range keys {
		for _, cookie := range cookies[i] {
			counters[i] = sum(counters[i], counts[cookie])
		}
	}
	return counters, nil
}

// PortCounters reads entries' counters, because the switch's port statistics
// include LLDP and what the controller sent.
func (s *session) PortCounters(ctx context.Context, ports []uint32) ([]dataplane.PortCounters, error) {
	var cookies []uint64
	for _, port := range ports {
		for _, e := range []entry{arrivalEntry(port, ""), outputEntry(port, tableDeliver), outputEntry(port, tableTransmit)} {
			cookies = append(cookies, e.cookie())
		}
	}
	counts, err := s.counts(ctx, cookies, tableArrival, tableDeliver, tableTransmit)
	if err != nil {
		return nil, err
	}
	counters := make([]dataplane.PortCounters, len(ports))
	for i := range ports {
		received, delivered, transmitted := counts[cookies[3*i]], counts[cookies[3*i+1]], counts[cookies[3*i+2]]
		// An entry counts a frame at the size that it had before any encap.
		transmitted.Bytes += dataplane.Overhead * transmitted.Packets
		counters[i] = dataplane.PortCounters{Received: received, Sent: sum(delivered, transmitted)}
	}
	return counters, nil
}
