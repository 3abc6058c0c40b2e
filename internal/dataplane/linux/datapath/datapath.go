//go:build linux

package datapath

import (
	"errors"
	"fmt"
	"io"

	"github.com/cilium/ebpf"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

const (
	// MaxPorts is the most ports that a switch has at one time, whatever their numbers.
	MaxPorts = int(bpfLimitMAX_SLOTS)
	// MaxFlows is the most flows that a switch can be given room for.
	MaxFlows = 1 << 24

	// ProgramName is the name that the kernel knows the program by, in every release.
	ProgramName = bpfProgYesnoSwitch

	// liveMap is the name of the map that holds the program's global variable.
	liveMap = ".bss"
)

// Datapath is one loaded program. Sync and Apply are called by one goroutine at a time, Sync
// first. The other methods may be called at any time, and do not wait for those.
type Datapath struct {
	objects struct {
		bpfPrograms
		bpfMaps
		Live *ebpf.Map `ebpf:".bss"`
	}
	live     *live
	table    *table
	flows    *flowTable
	stations *stationTable
}

// Load loads the program, with room for so many flows.
//
// running is the program that the switch has had so far, or nil. If its maps fit the new one,
// the two share them, and adopted is true. Otherwise the new one has no rules yet.
func Load(maxFlows int, running *ebpf.Program) (d *Datapath, adopted bool, err error) {
	spec, err := loadBpf()
	if err != nil {
		return nil, false, err
	}
	spec.Maps[bpfMapFlows].MaxEntries = uint32(maxFlows)
	spec.Maps[bpfMapFlowCounters].MaxEntries = uint32(maxFlows)
	spec.Maps[bpfMapCopies].MaxEntries = uint32(max(maxFlows, 2*planner.MaxCopies))
	spec.Maps[bpfMapStations].MaxEntries = dataplane.MaxStations + dataplane.MaxClaims

	var options ebpf.CollectionOptions
	if running != nil {
		maps, err := mapsOf(running)
		defer func() {
			for _, m := range maps {
				m.Close() // loading has made its own references
			}
		}()
		if err != nil {
			return nil, false, fmt.Errorf("reading the maps of the running program: %w", err)
		}
		if adopted = fit(spec, maps); adopted {
			options.MapReplacements = maps
		}
	}
	d = &Datapath{}
	if err := spec.LoadAndAssign(&d.objects, &options); err != nil {
		return nil, false, err
	}
	if err := d.open(spec.Maps[bpfMapTables].InnerMap); err != nil {
		d.Close()
		return nil, false, err
	}
	return d, adopted, nil
}

func (d *Datapath) open(tableSpec *ebpf.MapSpec) (err error) {
	maps := &d.objects.bpfMaps
	if d.live, err = openLive(d.objects.Live, maps); err != nil {
		return err
	}
	if d.table, err = openTable(maps.Tables, tableSpec, d.live); err != nil {
		return err
	}
	d.flows = &flowTable{maps: maps, live: d.live, awaitPackets: d.table.awaitPackets}
	d.stations = &stationTable{m: maps.Stations}
	return nil
}

// mapsOf returns a program's maps by name. The caller closes them, even after an error.
func mapsOf(program *ebpf.Program) (map[string]*ebpf.Map, error) {
	info, err := program.Info()
	if err != nil {
		return nil, err
	}
	ids, _ := info.MapIDs()
	maps := map[string]*ebpf.Map{}
	for _, id := range ids {
		m, err := ebpf.NewMapFromID(id)
		if err != nil {
			return maps, err
		}
		info, err := m.Info()
		if err != nil {
			return maps, errors.Join(err, m.Close())
		}
		maps[info.Name] = m
	}
	return maps, nil
}

// fit reports whether maps are those of a program with this one's layout and sizes.
func fit(spec *ebpf.CollectionSpec, maps map[string]*ebpf.Map) bool {
	var state bpfLiveState
	if m := maps[liveMap]; m == nil || m.Lookup(uint32(0), &state) != nil || state.Layout != uint64(bpfLimitLAYOUT) {
		return false
	}
	for name, m := range maps {
		wanted := spec.Maps[name]
		if wanted == nil {
			return false
		}
		if name == liveMap {
			wanted.Flags = m.Flags() // the library adds some as it loads
		}
		if wanted.Compatible(m) != nil {
			return false
		}
	}
	return true
}

// Program returns the program, for the ingress of the ports' interfaces.
func (d *Datapath) Program() *ebpf.Program { return d.objects.YesnoSwitch }

// Close lets go of the program. It goes on forwarding wherever it is attached.
func (d *Datapath) Close() {
	for _, c := range []io.Closer{&d.objects.bpfPrograms, &d.objects.bpfMaps, d.objects.Live} {
		c.Close()
	}
	if d.table != nil {
		d.table.current.Close()
	}
}

// readAll returns the entries of a hash map.
func readAll[K comparable, V any](m *ebpf.Map) (map[K]V, error) {
	const batch = 1024
	all, keys, values := map[K]V{}, make([]K, batch), make([]V, batch)
	for cursor := new(ebpf.MapBatchCursor); ; {
		n, err := m.BatchLookup(cursor, keys, values, nil)
		for i, key := range keys[:n] {
			all[key] = values[i]
		}
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			return all, nil
		} else if err != nil {
			return nil, err
		}
	}
}
