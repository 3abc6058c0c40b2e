package store

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/text/printable"
	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
	"github.com/yesno-sdn/yesno/internal/text/textfile"
)

// Export is a whole store as a JSON document.
type Export struct {
	Format  uint64                     `json:"format" doc:"The version of the store's format."`
	Term    uint64                     `json:"term" doc:"The last controller's term, which the next must exceed."`
	Records map[string]json.RawMessage `json:"records" doc:"Every record, by its key."`

	// lines says where each record was in the file.
	lines map[string]int
}

// Snapshot copies a store into memory, so that a slow reader of the export
// holds up no commit. The export has the store's own format, so the backup of a
// store that is not yet migrated serves the older version too.
func Snapshot(ctx context.Context, from Reader) (*Export, error) {
	e := &Export{Records: map[string]json.RawMessage{}}
	err := from.Load(ctx, func(r controller.Record) error {
		e.Records[r.Key] = bytes.Clone(r.Value)
		return nil
	})
	if err != nil {
		return nil, err
	}
	// Read after the records, the format is never too old for them.
	if e.Format, err = from.Format(ctx); err != nil {
		return nil, err
	}
	e.Term, err = from.Term(ctx)
	return e, err
}

// Write writes one record a line, in the order of their keys. It escapes what
// a terminal would obey.
func (e *Export) Write(w io.Writer) error {
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, `{"format":%d,"term":%d,"records":{`, e.Format, e.Term)
	separator := "\n"
	for _, key := range slices.Sorted(maps.Keys(e.Records)) {
		quoted, err := json.Marshal(key)
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "%s%s:%s", separator, printable.JSON(quoted), printable.JSON(e.Records[key]))
		separator = ",\n"
	}
	fmt.Fprint(out, "\n}}\n")
	return out.Flush()
}

// Line returns the line of a record in the file that was parsed, or zero.
func (e *Export) Line(key string) int { return e.lines[key] }

// ParseExport reads an export. It checks the document, and leaves what the
// records mean to the controller. The name is for errors.
func ParseExport(name string, data []byte) (*Export, error) {
	text, err := textfile.Decode(name, data)
	if err != nil {
		return nil, err
	}
	// A newer format may differ in anything else, so its number comes first.
	var version struct{ Format uint64 }
	err = json.Unmarshal(text, &version)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return nil, fmt.Errorf("%s:%d: invalid JSON: %w", name, textfile.Line(text, max(int(syntax.Offset)-1, 0)), err)
	} else if err != nil || version.Format == 0 {
		return nil, fmt.Errorf(`%s is not an export of a store: it has no "format" number`, name)
	}
	if err := checkFormat(name, version.Format); err != nil {
		return nil, err
	}
	p := exportParser{name: name, text: text, line: 1, decoder: json.NewDecoder(bytes.NewReader(text))}
	p.export = Export{Format: version.Format, lines: map[string]int{}}
	if err := p.object(p.field); err != nil {
		return nil, err
	}
	if p.export.Records == nil {
		return nil, fmt.Errorf(`%s has no "records"`, name)
	}
	return &p.export, nil
}

// exportParser walks valid JSON. strictyaml will not do here, because the
// records must be kept as raw JSON, and there may be millions.
type exportParser struct {
	name    string
	text    []byte
	decoder *json.Decoder
	// line is the line of the byte at offset.
	line, offset int
	export       Export
}

func (p *exportParser) errorf(format string, args ...any) error {
	return fmt.Errorf("%s:%d: %s", p.name, p.line, fmt.Sprintf(format, args...))
}

// object reads an object, calling value to read the value of each key.
func (p *exportParser) object(value func(key string) error) error {
	if open, err := p.decoder.Token(); err != nil || open != json.Delim('{') {
		return p.errorf("expected an object")
	}
	seen := map[string]bool{}
	for p.decoder.More() {
		token, err := p.decoder.Token()
		if err != nil {
			return p.errorf("%v", err)
		}
		key, at := token.(string), int(p.decoder.InputOffset())
		p.line, p.offset = p.line+bytes.Count(p.text[p.offset:at], []byte("\n")), at
		if seen[key] {
			return p.errorf("%s is there twice", strictyaml.Quote(key))
		}
		seen[key] = true
		if err := value(key); err != nil {
			return err
		}
	}
	_, err := p.decoder.Token()
	return err
}

func (p *exportParser) field(key string) error {
	switch key {
	case "format":
		return p.decoder.Decode(new(json.RawMessage))
	case "term":
		if p.decoder.Decode(&p.export.Term) != nil || p.export.Term >= MaxTerm {
			return p.errorf("term: expected a whole number below %d", MaxTerm)
		}
		return nil
	case "records":
		p.export.Records = map[string]json.RawMessage{}
		return p.object(p.record)
	}
	return p.errorf("unknown key %s%s", strictyaml.Quote(key), strictyaml.Suggest(key, []string{"format", "term", "records"}))
}

func (p *exportParser) record(key string) error {
	var raw json.RawMessage
	var compact bytes.Buffer
	if err := errors.Join(checkKey(key), p.decoder.Decode(&raw), json.Compact(&compact, raw)); err != nil {
		return p.errorf("%v", err)
	}
	p.export.Records[key], p.export.lines[key] = compact.Bytes(), p.line
	return nil
}

// ErrNotEmpty means that an import would overwrite records.
var ErrNotEmpty = errors.New("the store is not empty")

// Restore makes a store hold exactly the export's records, in one commit. Unless
// replace is set, the store must be empty. Its term never falls.
func (e *Export) Restore(ctx context.Context, to Store, replace bool) error {
	var records []controller.Record
	held := 0
	err := to.Load(ctx, func(r controller.Record) error {
		held++
		if _, stays := e.Records[r.Key]; !stays {
			records = append(records, controller.Record{Key: r.Key})
		}
		return nil
	})
	if err != nil {
		return err
	}
	if held > 0 && !replace {
		return fmt.Errorf("%w: it holds %d records", ErrNotEmpty, held)
	}
	for key, value := range e.Records {
		records = append(records, controller.Record{Key: key, Value: value})
	}
	term, err := to.Term(ctx)
	if err != nil {
		return err
	}
	if err := to.SetTerm(ctx, max(term, e.Term)); err != nil {
		return err
	}
	return to.Commit(ctx, records)
}
