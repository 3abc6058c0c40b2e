//go:build linux

package datapath

import (
	"errors"
	"maps"
	"slices"

	"github.com/cilium/ebpf"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// table holds the rules of the ports and of floods. The program has them in one value, which
// is replaced whole, so every change is atomic for packets.
type table struct {
	outer, current *ebpf.Map
	spec           *ebpf.MapSpec
	live           *live

	// These are as last written by this process.
	ports map[uint32]dataplane.PortRule
	flood dataplane.FloodRule
}

func openTable(outer *ebpf.Map, spec *ebpf.MapSpec, l *live) (*table, error) {
	t, held := &table{outer: outer, spec: spec, live: l}, new(bpfTable)
	if err := outer.Lookup(uint32(0), &t.current); errors.Is(err, ebpf.ErrKeyNotExist) {
		return t, t.install(held)
	} else if err != nil {
		return nil, err
	}
	if err := t.current.Lookup(uint32(0), held); err != nil {
		return t, err
	}
	return t, l.noteTable(held.Fabric, held.Hosts)
}

// write makes the program hold these rules, and reports whether it held others. After an
// error it holds what it did.
func (t *table) write(ports map[uint32]dataplane.PortRule, flood dataplane.FloodRule) (changed bool, err error) {
	held := new(bpfTable)
	if err := t.current.Lookup(uint32(0), held); err != nil {
		return false, err
	}
	defer func() { err = errors.Join(err, t.live.noteTable(held.Fabric, held.Hosts)) }()
	slots, err := t.live.reserve(slices.Sorted(maps.Keys(ports)))
	if err != nil {
		return false, err
	}
	next, err := encodeTable(ports, flood, slots)
	if err != nil {
		return false, err
	}
	if changed = *next != *held; changed {
		if err := t.install(next); err != nil {
			return false, err
		}
	}
	held, t.ports, t.flood = next, ports, flood
	return changed, nil
}

// install returns when no packet uses the old table any more.
func (t *table) install(next *bpfTable) error {
	m, err := ebpf.NewMap(t.spec)
	if err != nil {
		return err
	}
	if err = m.Put(uint32(0), next); err == nil {
		err = t.outer.Put(uint32(0), m)
	}
	if err != nil {
		return errors.Join(err, m.Close())
	}
	t.current.Close()
	t.current = m
	return nil
}

// awaitPackets returns when every packet that is now in the program has left it. The kernel
// waits for that after any write to a map of maps. It takes some tens of milliseconds.
func (t *table) awaitPackets() error { return t.outer.Put(uint32(0), t.current) }
