package cli

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/yesno-sdn/yesno/internal/cli/capture"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// headerReading is what decode reports about one header.
type headerReading struct {
	Header  planner.Header  `json:"header"`
	Wire    wireFields      `json:"wire"`
	Frame   *frameReading   `json:"frame,omitempty"`
	Flood   *capture.Flood  `json:"flood,omitempty"`
	Table   *planner.Table  `json:"table,omitempty"`
	Filters []filterReading `json:"filters"`
	Flows   []flowOfHeader  `json:"flows,omitempty"`
	Ports   []portReading   `json:"ports,omitempty"`
}

// wireFields is the header as a packet analyser shows it.
type wireFields struct {
	Destination  string `json:"destination"`
	Source       string `json:"source"`
	ServicePath  string `json:"service_path"`
	ServiceIndex string `json:"service_index"`
	Context      string `json:"context"`
}

type frameReading struct {
	TTL      int             `json:"ttl"`
	Carries  string          `json:"carries"`
	Detour   *capture.Detour `json:"detour,omitempty"`
	NoDetour bool            `json:"no_detour,omitempty"`
}

const noDetourWords = "forbidden: the flow keeps to its own tree"

func readFrame(w capture.Wrapped) frameReading {
	return frameReading{w.TTL, capture.Describe(w.Inner), w.Detour, w.NoDetour}
}

// filterReading is one filter of a header. Bit 0 is the header's most significant.
type filterReading struct {
	Name   string `json:"name"`
	Length int    `json:"length"`
	Set    []int  `json:"set"`
	bits   string
}

// portReading is a port that forwards the header, if the packet gets there.
type portReading struct {
	topology.Port
	To string `json:"to"`
}

func (k *fabricInfo) tableOf(h planner.Header) *planner.Table {
	if i := slices.IndexFunc(k.tables, func(t planner.Table) bool { return h.And(t.SelectMask) == t.Select }); i >= 0 {
		return &k.tables[i]
	}
	return nil
}

func (k *fabricInfo) read(w capture.Wrapped) headerReading {
	h, raw := w.Header, w.Header.Bytes()
	r := headerReading{Header: h, Flood: w.Flood, Filters: []filterReading{}, Wire: wireFields{
		net.HardwareAddr(raw[:6]).String(), net.HardwareAddr(raw[6:12]).String(), fmt.Sprintf("%#x", raw[12:15]), fmt.Sprintf("%#x", raw[15:16]),
		fmt.Sprintf("%x %x %x %x", raw[16:20], raw[20:24], raw[24:28], raw[28:]),
	}}
	if w.Inner != nil {
		r.Frame = new(readFrame(w))
	}
	if w.Flood != nil {
		return r
	}
	r.Table, r.Flows, r.Ports = k.tableOf(h), k.flows[h], k.portsOf(h)
	if r.Table == nil {
		const ones = ^uint64(0)
		r.Filters = []filterReading{readFilter("header", h, planner.Header{ones, ones, ones, ones})}
		return r
	}
	r.Filters = []filterReading{readFilter("yes-filter", h, r.Table.Yes)}
	for j, mask := range r.Table.No {
		r.Filters = append(r.Filters, readFilter("no-filter "+strconv.Itoa(j+1), h, mask))
	}
	return r
}

func readFilter(name string, h, mask planner.Header) filterReading {
	f := filterReading{Name: name, Set: []int{}}
	for i := range 64 * len(h) {
		var bit planner.Header
		if bit[i/64] = 1 << (63 - i%64); !mask.Covers(bit) {
			continue
		}
		if f.Length++; h.Covers(bit) {
			f.Set, f.bits = append(f.Set, i), f.bits+"1"
		} else {
			f.bits += "."
		}
	}
	return f
}

func (k *fabricInfo) portsOf(h planner.Header) (ports []portReading) {
	for _, port := range k.ports {
		if slices.ContainsFunc(port.ids, func(id planner.ID) bool { return id.Forwards(h) }) {
			ports = append(ports, port.portReading)
		}
	}
	return ports
}

func printReading(s *sheet, r headerReading, known *fabricInfo) {
	s.row("Header", r.Header)
	s.row("Ethernet", fmt.Sprintf("to %s from %s", r.Wire.Destination, r.Wire.Source))
	s.row("NSH", fmt.Sprintf("path %s, index %s, context %s", r.Wire.ServicePath, r.Wire.ServiceIndex, r.Wire.Context))
	if r.Frame != nil {
		s.row("TTL", r.Frame.TTL)
		s.row("Carries", r.Frame.Carries)
		if d := r.Frame.Detour; d != nil {
			s.row("Detour", fmt.Sprintf("wrapped again in %v, with TTL %d", d.Header, d.TTL))
		} else if r.Frame.NoDetour {
			s.row("Detour", noDetourWords)
		}
	}
	if r.Flood != nil {
		s.row("Kind", r.Flood.String()+", in which link IDs play no part")
		return
	}
	if r.Table != nil {
		s.row("Table", fmt.Sprintf("%d (%s)", r.Table.Number, r.Table.Name))
	} else if known.tables != nil {
		s.row("Table", "none, so no port forwards it")
	}
	for _, f := range r.Flows {
		s.row("Flow", fmt.Sprintf("%s, header %d of %d, from %s to %s", f.Name, f.Copy+1, f.Copies, f.Source, listOf(f.Receivers, 8)))
	}
	if known.flows != nil && r.Flows == nil {
		s.row("Flow", "none has it now; 'trace --from HOST --header HEX' shows where it would go")
	}
	for _, f := range r.Filters {
		s.line("")
		s.line("%s: %d of %d bits set", f.Name, len(f.Set), f.Length)
		for row := range slices.Chunk([]byte(f.bits), 64) {
			s.line("  %s", strings.Trim(fmt.Sprintf("%s", slices.Collect(slices.Chunk(row, 8))), "[]"))
		}
	}
	if known.ports != nil {
		s.line("")
		s.line("%s would forward it, unless it came in there:", plural(len(r.Ports), "port"))
		for _, port := range r.Ports {
			s.row("  "+port.String(), "to "+port.To)
		}
	}
}
