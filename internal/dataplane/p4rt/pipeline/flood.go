package pipeline

import (
	"encoding/binary"
	"net/netip"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// treeWidth is the bytes of NSH's path and context, which end in a tree's ID.
const treeWidth = 20

func treeBytes(id uint64) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, treeWidth-8, treeWidth+2), id)
}

// LinkKey returns the key of a tree's link in InLinks or OutLinks.
func LinkKey(t *Table, tree uint64, port uint32) Key {
	return Key{t, string(AppendPort(treeBytes(tree), port))}
}

// WrappedLinkKey is like LinkKey, for the tree that a flood names.
func WrappedLinkKey(t *Table, w dataplane.Wrapped, port uint32) Key {
	return Key{t, string(w[dataplane.Overhead-treeWidth:dataplane.Overhead]) + string(AppendPort(nil, port))}
}

// Tree returns the tree of a key of InLinks or OutLinks.
func (k Key) Tree() uint64 { return binary.BigEndian.Uint64([]byte(k.Match[treeWidth-8:])) }

// SendKey returns the key of the one entry of SendTree.
func (p *Pipeline) SendKey() Key { return Key{p.SendTree, "\x01"} }

// FloodCall returns a call of Flood.
func (p *Pipeline) FloodCall(tree uint64) Call { return Call{p.Flood, string(treeBytes(tree))} }

// Tree returns the argument of Flood.
func (c Call) Tree() uint64 { return binary.BigEndian.Uint64([]byte(c.Args[treeWidth-8:])) }

// SharedKey returns the key in Shared of a prefix that has no host bits.
func (p *Pipeline) SharedKey(prefix netip.Prefix) Key {
	var f Fields
	f.SetAddresses(prefix.Addr(), netip.Addr{})
	length := 128 - prefix.Addr().BitLen() + prefix.Bits()
	return Key{p.Shared, string(append(f.AppendMatch(nil, p.Shared), byte(length)))}
}

// SenderOf returns the key in Senders of the station that a key of Claims belongs to.
func (p *Pipeline) SenderOf(claim Key) Key {
	const portAndMAC, vlanAndPrefix = 8, 3
	return Key{p.Senders, claim.Match[:portAndMAC] + claim.Match[len(claim.Match)-vlanAndPrefix:]}
}

// FloodMeter returns the index in FloodMeters of a port's class of floods.
func FloodMeter(port uint32, class dataplane.FloodClass) uint32 {
	return port*dataplane.FloodClasses + uint32(class)
}
