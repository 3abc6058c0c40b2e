package topology

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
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
	maxAddresses = 256   // of one host
	maxPort      = 65279 // the highest number that Open vSwitch gives a port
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

// Parse reads GML, GraphML, node-link JSON, the P4 tutorials' topology.json,
// or this package's own YAML or JSON. It tells the format from the content,
// and uses name in errors, which also give the line.
//
// In the three graph formats, node X becomes switch sX with host hX on port 1,
// and links take ports from 2 in the order of the file. Every host gets a MAC,
// an IPv4 and an IPv6 address unless the file gives them, and every link
// between known positions a distance. The result passes [Topology.Validate].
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

var (
	gmlStart = regexp.MustCompile(`(?im)^\s*graph\s*\[`)
	dotStart = regexp.MustCompile(`(?i)^(strict\s+)?(di)?graph\b[^\[\n]*\{`)
)

func parseText(name string, text []byte) (*Topology, error) {
	d := &draft{file: name}
	start := bytes.TrimSpace(text)
	start = start[:min(len(start), 4096)]
	var err error
	switch extension := strings.ToLower(filepath.Ext(name)); {
	case len(start) == 0:
		err = fmt.Errorf("%s: the file is empty", name)
	case start[0] == '<':
		err = d.readGraphML(text)
	case dotStart.Match(start):
		err = fmt.Errorf("%s: DOT is written but not read: Graphviz's gv2gml converts it to GML", name)
	case start[0] != '{' && (extension == ".gml" || gmlStart.Match(start)):
		err = d.readGML(string(text))
	default:
		err = d.readDocument(text)
	}
	if err != nil {
		return nil, err
	}
	if d.Name == "" {
		d.Name = cleanLabel(strings.TrimSuffix(filepath.Base(name), filepath.Ext(name)))
	}
	return d.finish()
}

// readDocument reads the formats that are JSON or YAML.
func (d *draft) readDocument(text []byte) error {
	root, err := strictyaml.Parse(d.file, text)
	switch {
	case err != nil:
		return err
	case root.Kind != strictyaml.Mapping:
		return root.Errorf("not a topology: expected GML, GraphML, or a JSON or YAML mapping")
	case root.Get("nodes") != nil:
		return d.readNodeLink(root)
	case isP4Tutorial(root):
		return d.readP4Tutorial(root)
	}
	return d.readYAML(root)
}
