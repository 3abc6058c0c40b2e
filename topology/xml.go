package topology

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strings"
)

// xmlReader reads XML as a stream, so that limits apply at once.
type xmlReader struct {
	decoder *xml.Decoder
	file    string
	depth   int
}

// A tag is the start of an XML element.
type tag struct {
	xml.StartElement
	at line
}

func (t tag) is(name string) bool { return strings.EqualFold(t.Name.Local, name) }

func (t tag) attr(name string) string {
	for _, a := range t.Attr {
		if strings.EqualFold(a.Name.Local, name) {
			return a.Value
		}
	}
	return ""
}

// readXML reads the formats that are XML.
func (d *draft) readXML(text []byte) error {
	r := &xmlReader{decoder: xml.NewDecoder(bytes.NewReader(text)), file: d.file}
	r.decoder.Entity = xml.HTMLEntity
	// The text is UTF-8 by now, whatever it declares.
	r.decoder.CharsetReader = func(_ string, in io.Reader) (io.Reader, error) { return in, nil }
	g := new(graph)
	err := r.each(func(root tag) error {
		switch {
		case len(g.nodes) > 0 && (root.is("graphml") || root.is("network")):
			return errorAt(root.at, "a second graph starts here, and only one is allowed")
		case root.is("graphml"):
			return d.readGraphML(r, g)
		case root.is("network"):
			return d.readSNDlibXML(r, g)
		}
		return errorAt(root.at, `not GraphML or SNDlib: expected the element "graphml" or "network", found %s`, quote(root.Name.Local))
	})
	if err != nil {
		return err
	}
	return d.addGraph(g)
}

// children reads to the end of the current element and returns its own text.
// It is for visit to read or skip each child.
func (r *xmlReader) children(visit func(tag) error) (string, error) {
	r.depth++
	defer func() { r.depth-- }()
	var text []byte
	for {
		number, _ := r.decoder.InputPos()
		at := line{r.file, number}
		token, err := r.decoder.Token()
		if errors.Is(err, io.EOF) {
			return "", nil
		} else if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return "", errorAt(line{r.file, syntax.Line}, "invalid XML: %s", syntax.Msg)
		} else if err != nil {
			return "", errorAt(at, "%w", err)
		}
		switch token := token.(type) {
		case xml.StartElement:
			if r.depth > maxDepth {
				return "", errorAt(at, "nested deeper than the limit of %d levels", maxDepth)
			}
			if err := visit(tag{token, at}); err != nil {
				return "", err
			}
		case xml.CharData:
			if len(text) > 0 || len(bytes.TrimSpace(token)) > 0 {
				text = append(text, token...)
			}
		case xml.EndElement:
			return string(text), nil
		}
	}
}

func (r *xmlReader) each(visit func(tag) error) error {
	_, err := r.children(visit)
	return err
}

func (r *xmlReader) skip(tag) error { return r.each(r.skip) }
