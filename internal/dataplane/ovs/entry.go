package ovs

import (
	"github.com/zeebo/xxh3"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// Our cookies start with the letters "yn".
const (
	cookieTag  uint64 = 0x796e << 48
	cookieMask uint64 = 0xffff << 48
)

// entry is one OpenFlow rule, in the syntax of ovs-ofctl. It holds numbers and
// addresses, never a user's text.
type entry struct {
	table    uint8
	priority uint16
	match    string
	actions  string
	// flow is the key of the flow rule that the entry belongs to, if any.
	flow *dataplane.FlowKey
}

// matchHash is a hash of what identifies the entry to the switch: its table,
// priority and match.
func (e *entry) matchHash() uint64 {
	priority := e.priority
	if e.table == tableFlows {
		priority = cookiePriority(priority)
	}
	return xxh3.HashStringSeed(e.match, uint64(e.table)<<16|uint64(priority))
}

// cookie returns the entry's OpenFlow cookie. It does not depend on the actions, so
// a flow's counter keeps its cookie when the flow's headers change.
func (e *entry) cookie() uint64 { return cookieTag | e.matchHash()&^cookieMask }

func (e *entry) actionsHash() uint64 { return xxh3.HashString(e.actions) }
