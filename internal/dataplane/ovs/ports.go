package ovs

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

const (
	// maxResubmits is how many table lookups Open vSwitch allows one packet.
	maxResubmits = 4096
	// maxPorts lets one header or flood reach every port, at three lookups each, within
	// maxResubmits. It also keeps the entries that list the ports within the 64 kB of
	// actions that a rule may have.
	maxPorts = 1024
)

// portRules is a bridge's port rules, by port.
type portRules map[uint32]dataplane.PortRule

func checkPort(port uint32) error {
	if port < 1 || port > dataplane.MaxPort {
		return fmt.Errorf("port %d is not between 1 and %d", port, dataplane.MaxPort)
	}
	return nil
}

// with returns the rules after a change, and leaves p as it is.
func (p portRules) with(change dataplane.Rules) (portRules, error) {
	if len(change.Ports)+len(change.RemovedPorts) == 0 {
		return p, nil
	}
	next := make(portRules, len(p)+len(change.Ports))
	maps.Copy(next, p)
	for _, port := range change.RemovedPorts {
		delete(next, port)
	}
	for _, rule := range change.Ports {
		if err := cmp.Or(checkPort(rule.Port), dataplane.CheckDetours(rule, dataplane.MaxPort)); err != nil {
			return nil, err
		}
		if err := checkVLANs(rule.VLANs); err != nil {
			return nil, fmt.Errorf("port %d: %w", rule.Port, err)
		}
		next[rule.Port] = rule
	}
	if len(next) > maxPorts {
		return nil, fmt.Errorf("a bridge can have rules for %d ports, not %d", maxPorts, len(next))
	}
	return next, nil
}

func filterTable(port uint32) int { return tableFilters + int(port%filterTables) }

// portListEntries returns the entries that try a frame on every port: a header on the
// host ports and on the fabric ports, and a flood on the host ports.
func (p portRules) portListEntries() []entry {
	var hosts, links []string
	// Reading the destination makes every cached flood depend on it, also while the
	// bridge has no station. One for an unknown address then never covers a known one.
	floods := []string{"push:eth_dst[],pop:eth_dst[]"}
	for _, port := range slices.Sorted(maps.Keys(p)) {
		if try := tryPort(port, filterTable(port)); p[port].Fabric {
			links = append(links, try)
		} else if hosts = append(hosts, try); !p[port].NoFloods {
			floods = append(floods, tryPort(port, tableOwners))
		}
	}
	return []entry{
		{tableHosts, priorityDefault, "", actionList(append(hosts, resubmit(tableWrap))), nil},
		{tableLinks, priorityDefault, "", actionList(links), nil},
		{tableFloodHosts, priorityDefault, "", actionList(append(floods, resubmit(tableWrap))), nil},
	}
}

// checkCopies returns an error if a frame of this flow could need more than
// maxResubmits lookups. Open vSwitch would then drop every copy of it.
func (p portRules) checkCopies(key dataplane.FlowKey, headers []planner.Header) error {
	if len(headers) > planner.MaxCopies {
		return fmt.Errorf("a flow can have %d headers, not %d", planner.MaxCopies, len(headers))
	}
	// A frame passes three tables to enter its flow. Each copy passes three
	// more, then one for each port, and another for each port that it leaves by.
	// A port's VLANs add a table, in each direction.
	lookups := 3 + vlanLookups(p[key.InPort]) + trustLookups(key) + len(headers)*(3+len(p))
	if lookups+2*len(headers)*len(p) <= maxResubmits {
		return nil
	}
	for _, rule := range p {
		for _, h := range headers {
			if slices.ContainsFunc(rule.IDs, func(id planner.ID) bool { return id.Forwards(h) }) {
				lookups += 1 + vlanLookups(rule)
			}
		}
	}
	if lookups > maxResubmits {
		return fmt.Errorf("%d headers on a bridge of %d ports need %d resubmits, and Open vSwitch allows %d",
			len(headers), len(p), lookups, maxResubmits)
	}
	return nil
}

func arrivalEntry(port uint32, actions string) entry {
	return entry{tableArrival, priorityPort, fmt.Sprintf("in_port=%d", port), actions, nil}
}

func outputEntry(port uint32, table uint8) entry {
	return entry{table, priorityMatch, fmt.Sprintf("%s=%d", regPort, port), fmt.Sprintf("output:%d", port), nil}
}

// noReturnEntry stops a frame that is tried on its arrival port. Open vSwitch never
// sends it back, but the port's counter would still count it.
func noReturnEntry(port uint32, table uint8) entry {
	return entry{table, priorityArrivalPort, fmt.Sprintf("%s=%d,in_port=%[2]d", regPort, port), drop, nil}
}

// portEntries returns the entries of one port. The list may have duplicates.
func portEntries(rule dataplane.PortRule) []entry {
	port := rule.Port
	if rule.Fabric {
		return append(slices.Concat(filterEntries(rule, transmit(rule)), detourEntries(rule)),
			arrivalEntry(port, resubmit(tableUnwrap)), echoEntry(port), noReturnEntry(port, tableTransmit), outputEntry(port, tableTransmit))
	}
	in, out := tableGuard, tableDeliver
	if !rule.VLANs.IsZero() {
		in, out = tableVLANsIn, tableVLANsOut
	}
	return append(slices.Concat(filterEntries(rule, resubmit(out)), vlanEntries(port, rule.VLANs)),
		arrivalEntry(port, load(regSender, senderAtHostPort)+resubmit(in)),
		noReturnEntry(port, tableOwners), outputEntry(port, tableDeliver))
}

// filterEntries returns the entries that take these actions on what a port's IDs accept.
func filterEntries(rule dataplane.PortRule, send string) []entry {
	table, tried := uint8(filterTable(rule.Port)), is(regPort, int(rule.Port))
	entries := []entry{noReturnEntry(rule.Port, table)}
	for _, id := range rule.IDs {
		if match, ok := coveringMatch(id, id.Yes); ok {
			entries = append(entries, entry{table, priorityMatch, tried + match, send, nil})
		}
		for _, no := range id.No {
			if match, ok := coveringMatch(id, no); ok {
				entries = append(entries, entry{table, priorityVeto, tried + match, drop, nil})
			}
		}
	}
	return entries
}

// coveringMatch returns the match for the headers that select id's table and have
// all of bits set. It begins with a comma. ok is false if no header can do both.
func coveringMatch(id planner.ID, bits planner.Header) (match string, ok bool) {
	value, mask := id.Select.Or(bits), id.SelectMask.Or(bits)
	if value.And(id.SelectMask) != id.Select {
		return "", false
	}
	for i := range 2 {
		if mask[2*i]|mask[2*i+1] != 0 {
			match += fmt.Sprintf(",xxreg%d=%s/%s", i, registerValue(value, i), registerValue(mask, i))
		}
	}
	return match, true
}

// registerValue returns, in hex, the 128 bits of h that go in register xxreg0 or
// xxreg1.
func registerValue(h planner.Header, i int) string {
	b := h.Bytes()
	return string(hex.AppendEncode(append(make([]byte, 0, 34), "0x"...), b[16*i:][:16]))
}
