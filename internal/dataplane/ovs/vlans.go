package ovs

import (
	"fmt"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// In vlan_tci, Open vSwitch uses the place of the DEI bit to say that there is a tag.
const (
	tagPresent = 0x1000

	noTag       = "vlan_tci=0/0x1000"
	anyTag      = "vlan_tci=0x1000/0x1000"
	priorityTag = "vlan_tci=0x1000/0x1fff"

	pushTag = "push_vlan:0x8100,"
)

// vlanMatch returns a match that is empty, or begins with a comma.
func vlanMatch(m dataplane.VLANMatch) string {
	switch id, one := m.ID(); {
	case !one:
		return ""
	case id == 0:
		return ",vlan_tci=0/0xfff" // no tag, or a priority tag
	default:
		return fmt.Sprintf(",vlan_tci=%#x/0x1fff", tagPresent|id)
	}
}

func checkVLANs(vlans dataplane.PortVLANs) error {
	for _, id := range vlans.All() {
		if id < 1 || id > dataplane.MaxVLAN {
			return fmt.Errorf("VLAN %d is not between 1 and %d", id, dataplane.MaxVLAN)
		}
	}
	return nil
}

// vlanLookups returns how many lookups a port's VLANs add, in each direction.
func vlanLookups(rule dataplane.PortRule) int { return min(rule.VLANs.Len(), 1) }

// vlanEntries returns the entries for a host port's VLANs. What matches none in
// tableVLANsIn is dropped.
func vlanEntries(port uint32, vlans dataplane.PortVLANs) []entry {
	if vlans.IsZero() {
		return nil
	}
	arrived, tried := fmt.Sprintf("in_port=%d", port), is(regPort, int(port))
	admit, deliver := resubmit(tableGuard), resubmit(tableDeliver)
	entries := []entry{{tableVLANsOut, priorityMatch, tried, drop, nil}}
	for _, id := range vlans.All() {
		match, send := vlanMatch(dataplane.InVLAN(id)), deliver
		if id == vlans.Untagged {
			send = "clone(pop_vlan," + deliver + ")"
			setID := fmt.Sprintf("set_field:%#x->vlan_vid,", tagPresent|id)
			entries = append(entries,
				entry{tableVLANsIn, priorityMatch, arrived + "," + noTag, pushTag + setID + admit, nil},
				entry{tableVLANsIn, priorityMatch, arrived + "," + priorityTag, setID + admit, nil})
		}
		entries = append(entries,
			entry{tableVLANsIn, priorityMatch, arrived + match, admit, nil},
			entry{tableVLANsOut, priorityMatch + 1, tried + match, send, nil})
	}
	return entries
}
