package topology

import (
	"bytes"
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
	"github.com/yesno-sdn/yesno/internal/text/textfile"
)

const notATopology = "not a topology in a known format (YAML, JSON, GML, GraphML, DOT, an edge list, SNDlib, REPETITA or Rocketfuel)"

// How each format starts, after any comments.
var (
	comments      = regexp.MustCompile(`^(?s:\s+|#[^\n]*|//[^\n]*|/\*.*?\*/)*`)
	gmlStart      = regexp.MustCompile(`(?im)^\s*graph\s*\[`)
	dotStart      = regexp.MustCompile(`(?i)^(strict\s+)?(di)?graph(\s*"[^"]*"|\s+[^\s\[{:]+)?\s*(//.*\s*)?\{`)
	sndlibStart   = regexp.MustCompile(`(?i)^(\?SNDlib|(META|NODES)\s*\()`)
	repetitaStart = regexp.MustCompile(`(?i)^NODES\s+\d+\s*(\n|#|$)`)
	cchStart      = regexp.MustCompile(`^(\d+\s+@.*->|-\d+\s+=)`)
	documentStart = regexp.MustCompile(`^([-{\[?!&]|%YAML|%TAG|("[^"\n]*"|'[^'\n]*'|[\w<-]+)[\s\x{a0}]*:([\s\x{a0}]|$))`)
)

func parseText(name string, text []byte) (*Topology, error) {
	d := &draft{file: name}
	if err := d.read(text); err != nil {
		return nil, cmp.Or(textfile.CheckFence(name, text), err)
	}
	if d.Name == "" {
		d.Name = cleanLabel(strings.TrimSuffix(filepath.Base(name), filepath.Ext(name)))
	}
	return d.finish()
}

// read tells the format, and reads the text as that.
func (d *draft) read(text []byte) error {
	head := bytes.TrimSpace(text)
	head = head[:min(len(head), 64<<10)]
	start := head[len(comments.Find(head)):]
	named := func(extensions ...string) bool {
		return slices.Contains(extensions, strings.ToLower(filepath.Ext(d.file)))
	}
	switch {
	case len(head) == 0:
		return fmt.Errorf("%s: the file is empty", d.file)
	case head[0] == '<' && !bytes.HasPrefix(head, []byte("<<")):
		return d.readXML(text)
	case head[0] == '{':
		return d.readDocument(text)
	case dotStart.Match(start):
		return d.readDOT(text)
	case named(".gml") || gmlStart.Match(head[:min(len(head), 4096)]):
		return d.readGML(string(text))
	case sndlibStart.Match(start):
		return d.readSNDlibNative(string(text))
	case repetitaStart.Match(start):
		return d.readREPETITA(string(text))
	case cchStart.Match(start):
		return d.readRocketfuelMap(string(text))
	case named(".csv", ".tsv", ".edges", ".edgelist", ".intra"):
		return d.readEdgeList(string(text), true)
	case named(".json", ".yaml", ".yml") || len(start) == 0 || documentStart.Match(start):
		return d.readDocument(text)
	case named(".dot", ".gv"):
		return d.readDOT(text)
	}
	return d.readEdgeList(string(text), false)
}

// readDocument reads the formats that are JSON or YAML.
func (d *draft) readDocument(text []byte) error {
	root, err := strictyaml.Parse(d.file, text)
	switch {
	case err != nil:
		return err
	case root.Kind != strictyaml.Mapping:
		return root.Errorf("%s: JSON or YAML must be a mapping, with a key such as \"links\"", notATopology)
	case root.Get("nodes") != nil:
		return d.readNodeLink(root)
	case root.Get("topology").Get("nodes") != nil:
		return d.readContainerlab(root)
	case root.Get("topology").Get("switches", "links") != nil:
		return d.readP4App(root.Get("topology"))
	case isP4Tutorial(root):
		return d.readP4Tutorial(root)
	}
	return d.readYAML(root)
}

// eachLine calls visit for the lines that are not empty, without the comments
// that start with "#" and the spaces around them.
func (d *draft) eachLine(text string, visit func(at line, text string) error) error {
	at := line{d.file, 0}
	for text := range strings.Lines(text) {
		if at.number++; len(text) > maxLine {
			return errorAt(at, "this line is longer than the limit of %d bytes", maxLine)
		}
		text, _, _ = strings.Cut(text, " #")
		if text = strings.TrimSpace(text); text == "" || text[0] == '#' {
			continue
		}
		if err := visit(at, text); err != nil {
			return err
		}
	}
	return nil
}
