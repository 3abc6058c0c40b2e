package cli

import (
	"fmt"
	"io"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/printable"
	"github.com/yesno-sdn/yesno/topology"
)

// topologyWriter writes a topology in one format.
type topologyWriter func(*topology.Topology, io.Writer) error

// topologyWriters has the formats by name. Each escapes the characters that a
// terminal would obey, in its own way.
var topologyWriters = map[string]topologyWriter{
	"yaml":    (*topology.Topology).WriteYAML,
	"graphml": withEntities((*topology.Topology).WriteGraphML),
	"dot":     withEntities((*topology.Topology).WriteDOT),
	"json":    func(t *topology.Topology, w io.Writer) error { return writeJSON(w, t, "  ") },
}

// withEntities writes unsafe characters as numeric entities, which XML parsers
// and Graphviz both expand.
func withEntities(write topologyWriter) topologyWriter {
	return func(t *topology.Topology, w io.Writer) error {
		var plain, escaped strings.Builder
		if err := write(t, &plain); err != nil {
			return err
		}
		for _, r := range plain.String() {
			if r != '\n' && printable.Unsafe(r) {
				fmt.Fprintf(&escaped, "&#%d;", r)
			} else {
				escaped.WriteRune(r)
			}
		}
		_, err := io.WriteString(w, escaped.String())
		return err
	}
}
