//go:build linux

package datapath

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

// CheckPort returns an error for a number that no port can have.
func CheckPort(port uint32) error {
	if port < 1 || port > dataplane.MaxPort {
		return fmt.Errorf("ports are numbered from 1 to %d, not %d", dataplane.MaxPort, port)
	}
	return nil
}

// checkRules checks all but the flows, which are refused one by one.
func checkRules(rules dataplane.Rules) error {
	for _, rule := range rules.Ports {
		if err := checkPortRule(rule); err != nil {
			return err
		}
	}
	for _, station := range rules.Stations {
		if err := CheckPort(station.Port); err != nil {
			return fmt.Errorf("a station: %w", err)
		}
	}
	switch f := rules.Flood; {
	case f == nil:
	case len(f.Trees) > dataplane.MaxTrees:
		return fmt.Errorf("%d trees are more than the limit of %d", len(f.Trees), dataplane.MaxTrees)
	case len(f.Shared) > dataplane.MaxShared:
		return fmt.Errorf("%d shared prefixes are more than the limit of %d", len(f.Shared), dataplane.MaxShared)
	case slices.ContainsFunc(f.Shared, func(p netip.Prefix) bool { return !p.IsValid() }):
		return fmt.Errorf("not all of the shared prefixes %v are valid", f.Shared)
	case f.Send != 0 && min(f.Rate, f.CopyRate) < 1:
		return fmt.Errorf("floods need rates of at least 1, not %d and %d", f.Rate, f.CopyRate)
	}
	return nil
}

func checkPortRule(rule dataplane.PortRule) error {
	if err := CheckPort(rule.Port); err != nil {
		return err
	}
	filters := len(rule.IDs)
	for _, id := range rule.IDs {
		filters += len(id.No)
	}
	if len(rule.IDs) > planner.MaxTables || filters > planner.MaxEntries {
		return fmt.Errorf("port %d has %d IDs with %d entries, and the limits are %d and %d",
			rule.Port, len(rule.IDs), filters, planner.MaxTables, planner.MaxEntries)
	}
	for _, id := range rule.VLANs.All() {
		if id < 1 || id > dataplane.MaxVLAN {
			return fmt.Errorf("port %d: VLANs are numbered from 1 to %d, not %d", rule.Port, dataplane.MaxVLAN, id)
		}
	}
	return dataplane.CheckDetours(rule, dataplane.MaxPort)
}

func checkFlow(rule *dataplane.FlowRule) error {
	if len(rule.Headers) > planner.MaxCopies {
		return fmt.Errorf("%d headers are more than the limit of %d", len(rule.Headers), planner.MaxCopies)
	}
	return checkFlowKey(rule.Key)
}

func checkFlowKey(key dataplane.FlowKey) error {
	if err := CheckPort(key.InPort); err != nil {
		return err
	}
	return dataplane.CheckKey(key)
}
