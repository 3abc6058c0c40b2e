//go:build linux

package datapath

import (
	"errors"
	"fmt"
	"sync"

	"github.com/cilium/ebpf"
)

// live is the program's state that changes in place: which port has which slot, the ports'
// interfaces and carrier, and the ranks of flows. A port has a slot while it has a rule or an
// interface. It is safe for concurrent use.
type live struct {
	m    *ebpf.Map
	maps *bpfMaps

	mu    sync.Mutex
	state bpfLiveState
	slots map[uint32]int // by port
	// ruled holds the slots that the table uses, or is about to, and fabric those of its links.
	ruled, fabric bpfBits
}

func (b *bpfBits) has(slot int) bool { return b.Word[slot/64]>>(slot%64)&1 == 1 }

func (b *bpfBits) set(slot int, on bool) {
	if b.Word[slot/64] &^= 1 << (slot % 64); on {
		b.Word[slot/64] |= 1 << (slot % 64)
	}
}

func openLive(m *ebpf.Map, maps *bpfMaps) (*live, error) {
	l := &live{m: m, maps: maps, slots: map[uint32]int{}}
	if err := m.Lookup(uint32(0), &l.state); err != nil {
		return nil, err
	}
	for slot, s := range l.state.Slots {
		if s.Port != 0 {
			l.slots[s.Port] = slot
		}
	}
	return l, l.change(func() error {
		l.state.Layout = uint64(bpfLimitLAYOUT)
		return nil
	})
}

func (l *live) down() *bpfBits { return (*bpfBits)(&l.state.Down) }

// change calls edit under the lock, and gives the program the outcome.
func (l *live) change(edit func() error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := l.state
	err := edit()
	if l.state == before {
		return err
	}
	return errors.Join(err, l.m.Put(uint32(0), &l.state))
}

// slotForLocked returns a port's slot, and gives it one if it has none.
func (l *live) slotForLocked(port uint32) (int, error) {
	if slot, ok := l.slots[port]; ok {
		return slot, nil
	}
	for slot := range l.state.Slots {
		if l.state.Slots[slot].Port != 0 {
			continue
		}
		counters := make([]bpfPortCounters, ebpf.MustPossibleCPU())
		if err := errors.Join(l.maps.PortCounters.Put(uint32(slot), counters), l.maps.Meters.Put(uint32(slot), &bpfMeters{})); err != nil {
			return 0, err
		}
		l.slots[port], l.state.Slots[slot].Port = slot, port
		l.down().set(slot, true)
		return slot, nil
	}
	return 0, fmt.Errorf("port %d: a Linux switch has at most %d ports", port, MaxPorts)
}

func (l *live) freeUnusedLocked() {
	for port, slot := range l.slots {
		if !l.ruled.has(slot) && l.state.Slots[slot].Ifindex == 0 {
			delete(l.slots, port)
			l.state.Slots[slot].Port = 0
		}
	}
}

// reserve returns slots for the ports of a table that is being made. They are kept until
// the next call of noteTable.
func (l *live) reserve(ports []uint32) (map[uint32]int, error) {
	slots := make(map[uint32]int, len(ports))
	return slots, l.change(func() (err error) {
		for _, port := range ports {
			if slots[port], err = l.slotForLocked(port); err != nil {
				return err
			}
			l.ruled.set(slots[port], true)
		}
		return nil
	})
}

// noteTable takes the slots of the table that packets now use, and frees the others.
func (l *live) noteTable(fabric, hosts bpfBits) error {
	return l.change(func() error {
		l.fabric = fabric
		for i := range l.ruled.Word {
			l.ruled.Word[i] = fabric.Word[i] | hosts.Word[i]
		}
		l.freeUnusedLocked()
		return nil
	})
}

func (l *live) slotOf(port uint32) (slot int, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	slot, ok = l.slots[port]
	return slot, ok
}

// setRanks changes which ranks of key the program looks for.
func (l *live) setRanks(change func(ranks uint32) uint32) error {
	return l.change(func() error {
		l.state.Ranks = change(l.state.Ranks)
		return nil
	})
}

// Interface is what a port's frames leave by.
type Interface struct {
	Index      int
	HasCarrier bool
}

// SetTap names the interface that leads to the switch's process.
func (d *Datapath) SetTap(index int) error {
	return d.live.change(func() error {
		d.live.state.Tap = uint32(index)
		return nil
	})
}

// SetInterfaces gives these ports an interface or a tunnel, and all others neither.
func (d *Datapath) SetInterfaces(interfaces map[uint32]Interface, tunnels Tunnels) error {
	l := d.live
	return l.change(func() (err error) {
		for port, slot := range l.slots {
			if _, kept := interfaces[port]; !kept && !tunnels.Peers[port].IsValid() {
				l.state.Slots[slot].Ifindex = 0
				l.down().set(slot, true)
			}
		}
		l.freeUnusedLocked()
		for port, i := range interfaces {
			slot, full := l.slotForLocked(port)
			if full != nil {
				err = full
				continue
			}
			l.state.Slots[slot].Ifindex, l.state.SlotHints[i.Index%len(l.state.SlotHints)] = uint32(i.Index), uint8(slot)
			l.down().set(slot, !i.HasCarrier)
		}
		return errors.Join(err, l.setTunnelsLocked(tunnels))
	})
}

// NoteCarrierLost has the detour of an interface's port taken, until the next SetInterfaces.
func (d *Datapath) NoteCarrierLost(index int) error {
	l := d.live
	return l.change(func() error {
		for _, slot := range l.slots {
			if l.state.Slots[slot].Ifindex == uint32(index) {
				l.down().set(slot, true)
			}
		}
		return nil
	})
}

// InterfaceOf returns the index of a port's interface. It is 0 if there is none, as for a tunnel.
func (d *Datapath) InterfaceOf(port uint32) int {
	d.live.mu.Lock()
	defer d.live.mu.Unlock()
	if slot, ok := d.live.slots[port]; ok && d.live.state.Slots[slot].Ifindex&isTunnel == 0 {
		return int(d.live.state.Slots[slot].Ifindex)
	}
	return 0
}

// IsFabric reports whether a port's rule says that it faces a switch.
func (d *Datapath) IsFabric(port uint32) bool {
	d.live.mu.Lock()
	defer d.live.mu.Unlock()
	slot, ok := d.live.slots[port]
	return ok && d.live.fabric.has(slot)
}
