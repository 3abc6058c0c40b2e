package topology

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
	"github.com/yesno-sdn/yesno/internal/text/textfile"
)

// Limits on what is read or generated.
const (
	maxFileSize  = 64 << 20
	maxSwitches  = 50_000
	maxLinks     = 250_000
	maxHosts     = 100_000
	maxDepth     = strictyaml.MaxDepth
	maxAddresses = 256     // of one host
	maxPort      = 65279   // the highest number that Open vSwitch gives a port
	maxCost      = 1e15    // so that sums along any path stay finite
	maxValue     = 1024    // bytes, in a title or a default that many links share
	maxLine      = 1 << 20 // bytes, in the formats that have a record to a line
)

//go:embed samples/*.yaml
var samples embed.FS

// Samples returns the names of the built-in networks that [Load] knows.
func Samples() []string {
	files, _ := samples.ReadDir("samples") // embedded, so it is there
	names := make([]string, len(files))
	for i, file := range files {
		names[i] = strings.TrimSuffix(file.Name(), ".yaml")
	}
	return names
}

// Load returns the topology that spec names: a file in a format that [Parse]
// reads, one of [Samples], or a generator ("line:5", "ring:8", "grid:4x3",
// "fat-tree:4"). A file wins over a sample or generator of the same name.
func Load(spec string) (*Topology, error) {
	if info, err := os.Stat(spec); err != nil || info.IsDir() {
		name := strings.ToLower(strings.TrimSpace(spec))
		if data, err := samples.ReadFile("samples/" + name + ".yaml"); err == nil {
			return Parse(name+".yaml", data)
		}
		if g, size, ok := findGenerator(name); ok {
			return g.generate(size)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil, notFound(spec)
		}
	}
	text, err := textfile.Read(spec, maxFileSize)
	if err != nil {
		return nil, err
	}
	return parseText(spec, text)
}

func notFound(spec string) error {
	known := Samples()
	for _, g := range generators {
		known = append(known, g.name+":"+g.example)
	}
	hint := strictyaml.Suggest(spec, known)
	if hint == "" {
		hint = "; without a file, try " + strings.Join(known, ", ")
	}
	return fmt.Errorf("topology %q: %w%s", spec, fs.ErrNotExist, hint)
}

// Parse reads GML, GraphML, node-link JSON, DOT, an edge list, the files of
// the P4 tutorials, p4-utils, containerlab, SNDlib, REPETITA and Rocketfuel,
// or this package's own YAML or JSON. It tells the format from the content
// and the name's extension, and uses name in errors, which also give the place.
//
// In GML, GraphML and node-link JSON that mark no hosts, node X becomes switch
// sX with host hX on port 1, and links take ports from 2 in the order of the
// file. Every host gets a MAC, an IPv4 and an IPv6 address unless the file
// gives them, and every link between known positions a distance. The result
// passes [Topology.Validate].
func Parse(name string, data []byte) (*Topology, error) {
	if err := textfile.CheckSize(name, int64(len(data)), maxFileSize); err != nil {
		return nil, err
	}
	text, err := textfile.Decode(name, data)
	if err != nil {
		return nil, err
	}
	return parseText(name, text)
}
