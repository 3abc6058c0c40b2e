//go:build linux

package e2e

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
)

// This file reads a Linux switch's rules from the kernel, without asking its process.

// ruleMaps names the eBPF maps that hold rules. The others hold counters, meters and carrier.
var ruleMaps = []string{"tables", "flows", "copies", "stations"}

// readEBPF returns every entry of a Linux switch's rule maps, still encoded.
func (l *lab) readEBPF(sw string) (entries []string) {
	l.t.Helper()
	var id ebpf.ProgramID
	l.in(sw, func() (err error) {
		id, err = attachedProgram()
		return err
	})
	program, err := ebpf.NewProgramFromID(id)
	check(l.t, err)
	defer program.Close()
	info, err := program.Info()
	check(l.t, err)
	mapIDs, _ := info.MapIDs()

	missing := ruleMaps
	for _, id := range mapIDs {
		m, err := ebpf.NewMapFromID(id)
		check(l.t, err)
		defer m.Close()
		info, err := m.Info()
		check(l.t, err)
		if slices.Contains(ruleMaps, info.Name) {
			more, err := readMap(info.Name, m)
			check(l.t, err)
			entries, missing = append(entries, more...), without(missing, info.Name)
		}
	}
	if len(missing) > 0 {
		l.t.Fatalf("the program of switch %s has no maps called %v", sw, missing)
	}
	return entries
}

// attachedProgram returns the program on the ports of this network namespace.
func attachedProgram() (ebpf.ProgramID, error) {
	links, err := netlink.LinkList()
	if err != nil {
		return 0, err
	}
	for _, link := range links {
		filters, err := netlink.FilterList(link, netlink.HANDLE_MIN_INGRESS)
		if err != nil {
			return 0, err
		}
		for _, filter := range filters {
			if f, ok := filter.(*netlink.BpfFilter); ok && link.Type() == "veth" {
				return ebpf.ProgramID(f.Id), nil
			}
		}
	}
	return 0, errors.New("no port has an eBPF program")
}

// readMap returns a line for each entry of a map, or of the one map that it holds.
func readMap(name string, m *ebpf.Map) (entries []string, err error) {
	if m.Type() == ebpf.ArrayOfMaps {
		var inner *ebpf.Map
		if err := m.Lookup(uint32(0), &inner); err != nil {
			return nil, err
		}
		defer inner.Close()
		m = inner
	}
	var key, value []byte
	each := m.Iterate()
	for each.Next(&key, &value) {
		// An array has its entries from the start, and they are zero until they are written.
		if m.Type() != ebpf.Array || bytes.Count(value, []byte{0}) < len(value) {
			entries = append(entries, fmt.Sprintf("%s %x %x", name, key, sha256.Sum256(value)))
		}
	}
	return entries, each.Err()
}
