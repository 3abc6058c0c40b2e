package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/internal/cli/capture"
	"github.com/yesno-sdn/yesno/internal/text/printable"
	"github.com/yesno-sdn/yesno/planner"
)

const (
	maxCapturedHeaders = 100_000
	maxCarried         = 3
)

// captureSummary is a capture's wrapped frames, by header.
type captureSummary struct {
	Frames   int               `json:"frames"`
	Wrapped  int               `json:"wrapped"`
	Headers  []*capturedHeader `json:"headers"`
	byHeader map[headerKey]*capturedHeader
}

// headerKey keeps a flood apart from a flow whose header has the same bits, and
// the frames on each detour apart from those on their own tree.
type headerKey struct {
	header, detour            planner.Header
	flood, onDetour, noDetour bool
}

type capturedHeader struct {
	Header  planner.Header `json:"header"`
	Flood   *capture.Flood `json:"flood,omitempty"`
	Table   *int           `json:"table,omitempty"`
	Flows   []string       `json:"flows,omitempty"`
	Ports   []portReading  `json:"ports,omitempty"`
	Packets int            `json:"packets"`
	Bytes   int            `json:"bytes"`
	MinTTL  int            `json:"min_ttl"`
	MaxTTL  int            `json:"max_ttl"`
	// Detour is the header of the second wrapping, if the frames have one.
	Detour   *planner.Header `json:"detour_header,omitempty"`
	NoDetour bool            `json:"no_detour,omitempty"`
	// Carries describes the first few kinds of host frame.
	Carries []string `json:"carries"`
}

type capturedPacket struct {
	Frame  int            `json:"frame"`
	Time   string         `json:"time"`
	Header planner.Header `json:"header"`
	Flood  *capture.Flood `json:"flood,omitempty"`
	Flows  []string       `json:"flows,omitempty"`
	frameReading
}

func decodeCapture(cmd *cobra.Command, path string, known *fabricInfo, packets bool) error {
	name, in := "standard input", cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		name, in = path, file
	}
	summary := &captureSummary{Headers: []*capturedHeader{}, byHeader: map[headerKey]*capturedHeader{}}
	visit := func(p capture.Packet) error { return summary.add(p, known) }
	if packets {
		visit = func(p capture.Packet) error { return printPacket(cmd.OutOrStdout(), p, known, wantsJSON(cmd)) }
	}
	var err error
	if summary.Frames, err = capture.Read(in, visit); err != nil {
		err = fmt.Errorf("%s: %w", name, err)
	}
	if packets || err != nil && summary.Wrapped == 0 {
		return err
	}
	return errors.Join(err, show(cmd, summary, summary.print))
}

func (k *fabricInfo) flowNames(w capture.Wrapped) (names []string) {
	if w.Flood != nil {
		return nil
	}
	for _, flow := range k.flows[w.Header] {
		names = append(names, flow.Name)
	}
	return names
}

func printPacket(out io.Writer, p capture.Packet, known *fabricInfo, asJSON bool) error {
	line := capturedPacket{
		p.Number, p.Time.UTC().Format(time.RFC3339Nano), p.Header, p.Flood, known.flowNames(p.Wrapped), readFrame(p.Wrapped),
	}
	if asJSON {
		return writeJSON(out, line, "")
	}
	what := p.Header.String()
	if p.Flood != nil {
		what = p.Flood.String()
	} else if line.Flows != nil {
		what = "flow " + printable.Text(listOf(line.Flows, 3))
	}
	if p.Detour != nil {
		what += fmt.Sprintf(" (on a detour, ttl %d)", p.Detour.TTL)
	} else if p.NoDetour {
		what += " (takes no detour)"
	}
	_, err := fmt.Fprintf(out, "%-4d %s  ttl %-2d  %s  %s\n", p.Number, p.Time.UTC().Format("15:04:05.000000"), p.TTL, what, line.Carries)
	return err
}

func (c *captureSummary) add(p capture.Packet, known *fabricInfo) error {
	key := headerKey{header: p.Header, flood: p.Flood != nil, noDetour: p.NoDetour}
	if p.Detour != nil {
		key.onDetour, key.detour = true, p.Detour.Header
	}
	h := c.byHeader[key]
	if h == nil {
		if len(c.Headers) == maxCapturedHeaders {
			return fmt.Errorf("frame %d: past the limit of %d different headers; --packets has no limit", p.Number, maxCapturedHeaders)
		}
		h = &capturedHeader{Header: p.Header, Flood: p.Flood, Flows: known.flowNames(p.Wrapped), MinTTL: p.TTL, NoDetour: p.NoDetour}
		if p.Detour != nil {
			h.Detour = &p.Detour.Header
		}
		if p.Flood == nil {
			h.Ports = known.portsOf(p.Header)
			if table := known.tableOf(p.Header); table != nil {
				h.Table = &table.Number
			}
		}
		c.byHeader[key], c.Headers = h, append(c.Headers, h)
	}
	c.Wrapped, h.Packets, h.Bytes = c.Wrapped+1, h.Packets+1, h.Bytes+p.Length
	h.MinTTL, h.MaxTTL = min(h.MinTTL, p.TTL), max(h.MaxTTL, p.TTL)
	if len(h.Carries) < maxCarried {
		if carried := capture.Describe(p.Inner); !slices.Contains(h.Carries, carried) {
			h.Carries = append(h.Carries, carried)
		}
	}
	return nil
}

func (c *captureSummary) print(s *sheet) {
	s.line("%s, %d of them wrapped, with %s.", plural(c.Frames, "frame"), c.Wrapped, plural(len(c.Headers), "header"))
	if c.Wrapped == 0 {
		s.line("Frames carry a header only on links between switches.")
	}
	for _, h := range c.Headers {
		s.line("")
		if h.Flood != nil {
			s.line("%v", h.Flood)
		} else {
			s.line("%v", h.Header)
		}
		ttl := strconv.Itoa(h.MinTTL)
		if h.MaxTTL > h.MinTTL {
			ttl += " to " + strconv.Itoa(h.MaxTTL)
		}
		s.row("  Seen", fmt.Sprintf("%s, %s, TTL %s", plural(h.Packets, "packet"), plural(h.Bytes, "byte"), ttl))
		for _, carried := range h.Carries {
			s.row("  Carries", carried)
		}
		if h.Detour != nil {
			s.row("  Detour", fmt.Sprint("wrapped again in ", *h.Detour))
		} else if h.NoDetour {
			s.row("  Detour", noDetourWords)
		}
		if h.Table != nil {
			s.row("  Table", *h.Table)
		}
		if h.Flows != nil {
			s.row("  Flow", listOf(h.Flows, 8))
		}
		var ports []string
		for _, port := range h.Ports {
			ports = append(ports, port.String()+" to "+port.To)
		}
		if ports != nil {
			s.row("  Ports", listOf(ports, 8))
		}
	}
}
