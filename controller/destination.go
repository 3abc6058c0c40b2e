package controller

import (
	"net/netip"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// destination stands for the entries of one port that may compete for a frame.
type destination struct {
	node *node
	// key has the port, and a unicast IP address or else a MAC address.
	key FlowKey
}

var limitedBroadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

func (e *entry) destination() destination {
	key := FlowKey{InPort: e.key.InPort, IP: e.key.IP, MAC: e.key.MAC}
	if key.IP.IsMulticast() {
		key.IP, key.MAC = netip.Addr{}, hostnet.GroupMAC(key.IP)
	} else if key.IP == limitedBroadcast {
		key.IP, key.MAC = netip.Addr{}, hostnet.Broadcast
	}
	return destination{e.node, key}
}

// isPlain reports whether an entry matches by a destination address alone. Most do, and
// since their keys are known, they are left out of node.related.
func (e *entry) isPlain() bool {
	return e.key.Protocol == 0 && e.key.VLAN == dataplane.AnyVLAN && !e.key.Source.IsValid()
}

// relate enters a new entry among those of its destination.
func (n *node) relate(e *entry) {
	if e.key.LaterFragments {
		n.fragmentEntries++
	} else if d := e.destination().key; !e.isPlain() {
		n.related[d] = append(n.related[d], e)
	}
}

// unrelate is the reverse of relate.
func (n *node) unrelate(e *entry) {
	if e.key.LaterFragments {
		n.fragmentEntries--
	} else if d := e.destination().key; !e.isPlain() {
		if n.related[d] = without(n.related[d], e); len(n.related[d]) == 0 {
			delete(n.related, d)
		}
	}
}
