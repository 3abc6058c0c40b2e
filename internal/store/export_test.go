package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestExportRoundTrip(t *testing.T) {
	from := NewMemory()
	commit(t, from, record(`flow/"<é>`, `{"n":18446744073709551615,"s":"a<b"}`), record("ids", `"AAEC"`))
	check(t, from.SetTerm(t.Context(), 7))
	var plain, indented bytes.Buffer
	check(t, must(Snapshot(t.Context(), from)).Write(&plain))
	check(t, json.Indent(&indented, plain.Bytes(), "", "\t"))
	windows := must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(indented.String(), "\n", "\r\n")))

	for _, text := range []string{plain.String(), indented.String(), windows} {
		export, to := must(ParseExport("backup.json", []byte(text))), NewMemory()
		commit(t, to, record("flow/old", "1"))
		if err := export.Restore(t.Context(), to, false); !errors.Is(err, ErrNotEmpty) {
			t.Errorf("overwriting gave %v", err)
		}
		wantContents(t, to, recordMap{"flow/old": []byte("1")})
		check(t, export.Restore(t.Context(), to, true))
		wantContents(t, to, contents(t, from))
		if term := must(to.Term(t.Context())); term != 7 {
			t.Errorf("the term is %d", term)
		}
	}
}

func TestBadExport(t *testing.T) {
	for text, want := range map[string]string{
		"":                                      "x.json:1: invalid JSON",
		"{\"format\":1,\"records\":{\n\"a\":{":  "x.json:2: invalid JSON",
		`{"flows":[]}`:                          `x.json is not an export of a store`,
		`[1]`:                                   `x.json is not an export of a store`,
		`{"things":[],"format":3}`:              "x.json was written by a newer yesno: it has format 3",
		`{"format":1}`:                          `x.json has no "records"`,
		`{"format":1,"record":{}}`:              `x.json:1: unknown key "record"; did you mean "records"?`,
		`{"format":1,"records":[]}`:             "x.json:1: expected an object",
		`{"format":1,"records":{"":1}}`:         "x.json:1: a record's key has 1 to",
		`{"format":1,"term":-1,"records":{}}`:   "x.json:1: term: expected a whole number",
		`{"format":1,"term":1e18,"records":{}}`: "x.json:1: term: expected a whole number",
		"{\"format\":1,\"records\":{\n\"a\":1,\n\"a\":2}}": `x.json:3: "a" is there twice`,
	} {
		if _, err := ParseExport("x.json", []byte(text)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func FuzzParseExport(f *testing.F) {
	f.Add([]byte(`{"format":1,"term":5,"records":{"flow/a":{"b":[1,"c"]},"ids":null}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		export, err := ParseExport("x.json", data)
		if err != nil {
			return
		}
		var text bytes.Buffer
		check(t, export.Write(&text))
		again, err := ParseExport("y.json", text.Bytes())
		if err != nil || again.Term != export.Term || !reflect.DeepEqual(again.Records, export.Records) {
			t.Errorf("%s was written as %s, and read with %v", data, &text, err)
		}
	})
}
