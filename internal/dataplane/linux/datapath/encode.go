//go:build linux

package datapath

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math/bits"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

// This file puts rules into the program's form. That reads a packet's bytes as little-endian
// words, and compares them as they are.

func encodeHeader(h planner.Header) (b bpfBits) {
	for i, word := range h {
		b.Word[i] = bits.ReverseBytes64(word)
	}
	return b
}

func encodeAddress(bytes []byte) (a bpfAddress) {
	var padded [16]byte
	copy(padded[:], bytes)
	for i := range a.Word {
		a.Word[i] = binary.LittleEndian.Uint32(padded[4*i:])
	}
	return a
}

func familyOf(ip netip.Addr) uint8 {
	switch {
	case ip.Is4():
		return uint8(bpfKeyFlagFAMILY_IPV4)
	case ip.Is6():
		return uint8(bpfKeyFlagFAMILY_IPV6)
	}
	return 0
}

func encodeVLAN(m dataplane.VLANMatch) uint16 {
	if id, one := m.ID(); one {
		return uint16(bpfKeyFlagONE_VLAN) | id
	}
	return 0
}

func encodeFlowKey(k dataplane.FlowKey) bpfFlowKey {
	key := bpfFlowKey{
		Destination: encodeAddress(k.MAC[:]), Source: encodeAddress(k.Source.AsSlice()),
		Port: uint16(k.InPort), Vlan: encodeVLAN(k.VLAN), Protocol: k.Protocol, DestinationPort: k.DstPort,
		Flags: familyOf(k.IP) | number(k.LaterFragments)*uint8(bpfKeyFlagLATER_FRAGMENTS) | number(k.Source.IsValid())*uint8(bpfKeyFlagHAS_SOURCE),
	}
	if k.IP.IsValid() {
		key.Destination = encodeAddress(k.IP.AsSlice())
	}
	return key
}

func number(b bool) uint8 {
	if b {
		return 1
	}
	return 0
}

// encodeTable takes rules that checkRules has passed. The same rules and slots give the same bytes.
func encodeTable(ports map[uint32]dataplane.PortRule, flood dataplane.FloodRule, slots map[uint32]int) (*bpfTable, error) {
	t := new(bpfTable)
	for port, rule := range ports {
		slot := slots[port]
		t.Fabric.set(slot, rule.Fabric)
		t.Hosts.set(slot, !rule.Fabric)
		t.FloodedHosts.set(slot, !rule.Fabric && !rule.NoFloods)
		t.HasVlans.set(slot, !rule.VLANs.IsZero())

		own := &t.Ports[slot]
		own.Untagged = rule.VLANs.Untagged
		for _, id := range rule.VLANs.All() {
			own.Vlans[id/8] |= 1 << (id % 8)
		}

		d, end := rule.Detour, rule.DetourEnd
		t.HasDetour.set(slot, d != dataplane.Detour{})
		t.ActiveDetour.set(slot, d.Active)
		if ports[d.Via].Fabric {
			own.DetourHeader, own.DetourVia, own.DetourHops = encodeHeader(d.Header), uint16(slots[d.Via]), uint16(d.Hops)
		}
		if ports[end.From].Fabric {
			t.HasEnd.set(slot, true)
			own.EndHeader, own.EndFrom = encodeHeader(end.Header), uint16(slots[end.From])
		}
	}
	for i, tree := range flood.Trees {
		t.Trees[i].Id, t.Trees[i].RenewsTtl = bits.ReverseBytes64(tree.ID), uint64(number(tree.RenewTTL))
		for _, port := range tree.Links {
			if ports[port].Fabric {
				t.Trees[i].Links.set(slots[port], true)
			}
		}
	}
	if flood.Send != 0 {
		t.SendTree = bits.ReverseBytes64(flood.Send)
		t.FloodInterval, t.CopyInterval = uint64(time.Second)/uint64(flood.Rate), uint64(time.Second)/uint64(flood.CopyRate)
	}
	t.PrefixCount = uint32(len(flood.Shared))
	for i, p := range flood.Shared {
		t.Shared[i].Mask = encodeAddress(net.CIDRMask(p.Bits(), p.Addr().BitLen()))
		t.Shared[i].Value, t.Shared[i].Family = encodeAddress(p.Masked().Addr().AsSlice()), uint32(familyOf(p.Addr()))
	}
	return t, encodeIDs(t, ports, slots)
}

// encodeIDs groups the ports' IDs by ID table, so that a packet is tested only against those of its own.
func encodeIDs(t *bpfTable, ports map[uint32]dataplane.PortRule, slots map[uint32]int) error {
	type selector struct{ mask, value planner.Header }
	type portID struct {
		slot int
		planner.ID
	}
	var order []selector
	groups := map[selector][]portID{}
	for _, port := range slices.Sorted(maps.Keys(ports)) {
		for _, id := range ports[port].IDs {
			s := selector{id.SelectMask, id.Select}
			if groups[s] == nil {
				order = append(order, s)
			}
			groups[s] = append(groups[s], portID{slots[port], id})
		}
	}
	if len(order) > len(t.Selectors) {
		return fmt.Errorf("the ports' IDs are in %d ID tables, and a Linux switch holds %d", len(order), len(t.Selectors))
	}
	t.SelectorCount = uint32(len(order))
	var ids, vetoes uint32
	for i, s := range order {
		own := &t.Selectors[i]
		own.Mask, own.Value, own.First, own.Count = encodeHeader(s.mask), encodeHeader(s.value), ids, uint32(len(groups[s]))
		if len(groups[s]) > MaxPorts {
			return fmt.Errorf("one ID table has %d IDs, which is more than one for each port", len(groups[s]))
		}
		for _, id := range groups[s] {
			entry := &t.Ids[ids]
			entry.Yes, entry.Slot, entry.FirstNo, entry.NoCount = encodeHeader(id.Yes), uint16(id.slot), vetoes, uint16(len(id.No))
			for _, no := range id.No {
				t.No[vetoes] = encodeHeader(no)
				vetoes++
			}
			ids++
		}
	}
	return nil
}
