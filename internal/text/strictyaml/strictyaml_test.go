package strictyaml

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

type common struct {
	Name string `json:"name"`
}

type device struct {
	common
	ID        uint8        `json:"device_id,omitempty"`
	Offset    int8         `json:"offset"`
	Addresses []netip.Addr `json:"addresses"`
}

type settings struct {
	Listen   string             `json:"listen"`
	Enabled  *bool              `json:"enabled"`
	Timeout  time.Duration      `json:"timeout"`
	Devices  []device           `json:"devices"`
	Weights  map[string]float64 `json:"weights"`
	Raw      json.RawMessage    `json:"raw"`
	Anything any                `json:"anything"`
	Later    *Value             `json:"later"`
	Hidden   string             `json:"-"`
}

const asYAML = `---
Enabled: No
timeout: 250 ms
devices:
  - &first {name: 007, device_id: 010, offset: -3.0, addresses: "FD00::1"}
  - <<: *first
    name: 😀/
    addresses: [10.0.0.1]
weights: {a: 1e3}
raw: {x: [1, "1", true, ~]}
anything: [text]
listen:
---
`

const asJSON = "\uFEFF{\r\n\t" + `"enabled": false, "timeout": "250ms", "listen": null, "devices": [
	{"name": "007", "device_id": 10, "offset": -3, "addresses": ["fd00::1"]},
	{"name": "\ud83d\ude00\/", "device_id": "0x0a", "offset": -3, "addresses": ["10.0.0.1"]}],
	"weights": {"a": 1000}, "raw": {"x": [1, "1", true, null]}, "anything": ["text"]}`

func TestUnmarshal(t *testing.T) {
	want := settings{
		Listen: "default", Enabled: new(false), Timeout: 250 * time.Millisecond,
		Devices: []device{
			{common{"007"}, 10, -3, []netip.Addr{netip.MustParseAddr("fd00::1")}},
			{common{"😀/"}, 10, -3, []netip.Addr{netip.MustParseAddr("10.0.0.1")}},
		},
		Weights: map[string]float64{"a": 1000}, Raw: json.RawMessage(`{"x":[1,"1",true,null]}`), Anything: []any{"text"},
	}
	pasted := strings.ReplaceAll(asYAML, ": ", ":\u00a0")
	for _, text := range []string{asYAML, asJSON, pasted} {
		got := settings{Listen: "default"}
		if err := Unmarshal("f", []byte(text), &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s\ngot %+v, %v", text, got, err)
		}
	}
}

func TestLeadingZerosAreNotOctal(t *testing.T) {
	for text, want := range map[string]int{
		"05001": 5001, `"05001"`: 5001, "089": 89, "-010": -10, "+010": 10, "++010": 10, "0_010": 10, "010.0": 10, "00": 0, "0x10": 16,
	} {
		var got struct {
			Whole int
			Real  float64
		}
		if err := Unmarshal("f", []byte("real: 010\nwhole: "+text), &got); err != nil || got.Whole != want || got.Real != 10 {
			t.Errorf("%s: got %v, %v; want %d", text, got, err, want)
		}
	}
}

func TestAnEmptyDocumentKeepsTheDefaults(t *testing.T) {
	for _, text := range []string{"", "\n", "# nothing\n", "---\n"} {
		got := settings{Listen: "default"}
		if err := Unmarshal("f", []byte(text), &got); err != nil || got.Listen != "default" {
			t.Errorf("%q: got %+v, %v", text, got, err)
		}
	}
}

func TestAValueFieldKeepsItsPlace(t *testing.T) {
	var got settings
	if err := Unmarshal("f", []byte("{\"later\": {\n\"A b\": [1,\n NaN]}}"), &got); err != nil {
		t.Fatal(err)
	}
	const want = `f:3: later["A b"][1]: expected x, found "NaN"`
	if err := got.Later.Get("missing", "a B").Items[1].Expected("x"); err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestAt(t *testing.T) {
	root, err := Parse("f", []byte("hosts:\n- a\n- name: b\n  MAC: c"))
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]Error{
		"hosts[1].mac":  {"f", 4, "hosts[1].MAC", io.EOF},
		"hosts[1].port": {"f", 3, "hosts[1]", io.EOF},
		"hosts[2].mac":  {"f", 1, "hosts", io.EOF},
		"":              {"f", 1, "", io.EOF},
	} {
		got, ok := errors.AsType[*Error](root.At(path).Errorf("%w", io.EOF))
		if !ok || got.Line != want.Line || got.Path != want.Path || got.File != want.File || !errors.Is(got, want.Err) {
			t.Errorf("%s: got %v, want %v", path, got, &want)
		}
	}
}

func aliasBomb() string {
	text := "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 10; i++ {
		text += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 10))
	}
	return text
}

func TestErrors(t *testing.T) {
	for _, c := range []struct{ name, text, want string }{
		{"f", "\nlisetn: x", `f:2: lisetn: unknown key "lisetn"; did you mean "listen"?`},
		{"f", "devices:\n- name: a\n  deviceId: 1", `f:3: devices[0].deviceId: unknown key "deviceId"; did you mean "device_id"?`},
		{"f", "devices: [{hue: 1}]", `f:1: devices[0].hue: unknown key "hue"; the keys here are device_id, offset, addresses, name`},
		{"f", "hidden: x", `f:1: hidden: unknown key`},
		{"f", "listen: a\nlisten: b", `f:2: listen: this key is already set on line 1`},
		{"f", "listen: a\nLISTEN: b", `f:2: LISTEN: this key is already set on line 1`},
		{"f", "{\"weights\": {\"a\": 1,\n\"a\": 2}}", `f:2: weights.a: this key is already set on line 1`},
		{"f", "devices: [{device_id: 256}]", `f:1: devices[0].device_id: expected a whole number from 0 to 255, found "256"`},
		{"f", "devices: [{offset: 128}]", `f:1: devices[0].offset: expected a whole number from -128 to 127`},
		{"f", "devices: [{offset: 1.5}]", `f:1: devices[0].offset: expected a whole number, found "1.5"`},
		{"f", "devices: [{addresses: [10.0.0]}]", `f:1: devices[0].addresses[0]: ParseAddr("10.0.0")`},
		{"f", "devices: [{addresses: [{}]}]", `f:1: devices[0].addresses[0]: expected text, found a mapping`},
		{"f", "devices: {name: a}", `f:1: devices: expected a list, found a mapping`},
		{"f", "devices:\n-\n", `f:2: devices[0]: this list item is empty`},
		{"f", "listen: [a]", `f:1: listen: expected text, found a list`},
		{"f", "enabled: maybe", `f:1: enabled: expected true or false, found "maybe"`},
		{"f", "timeout: 5", `f:1: timeout: expected a duration such as 500ms or 2s, found "5"`},
		{"f", `{"weights": {"a": -Infinity}}`, `f:1: weights.a: expected a number, found "-Infinity"`},
		{"f", "- a", `f:1: expected a mapping, found a list`},
		{"f", "listen: a\n---\nlisten: b", `f:2: a second YAML document`},
		{"f", "devices:\n\t- name: a", `f:2: invalid YAML: found character that cannot start any token (indent with spaces`},
		{"f", "devices:\n  - name: a\n  - name: b\n   offset: 1\nlisten: a\n", `f:4: invalid YAML`},
		{"f", "listen: a\n\nlater: *nothing\nraw: 1", `f:3: invalid YAML: unknown anchor`},
		{"f", "? [a]\n: b", `f:1: a key must be plain text`},
		{"f", "<<: 1", `f:1: <<: expected a mapping to merge`},
		{"f", "{\"listen\": \"a\"\n\"raw\": 1}", `f:2: invalid JSON`},
		{"f.json", "{\"listen\": \"a\",\n}", `f.json:1: invalid JSON: a trailing comma comes before "}"`},
		{"f.json", "// note\n{}", `f.json:1: invalid JSON`},
		{"f", strings.Repeat("[", 65) + "1" + strings.Repeat("]", 65), `f:1: nested deeper than the limit of 64 levels`},
		{"f.json", strings.Repeat("[", 1<<20), `f.json:1: nested deeper than the limit of 64 levels`},
		{"f", strings.Repeat("[", 1<<15), `f:1: nested deeper than the limit of 64 levels`},
		{"f", "later: &a [*a]", `f:1: nested deeper than the limit of 64 levels`},
		{"f", aliasBomb(), `f:1: aliases expand to more than the limit of 1000000 values`},
		{"f", "[" + strings.Repeat(",", MaxValues+1), `f: more than the limit of 5000000 values`},
		{"f", strings.Repeat("-\n", MaxValues+1), `f: more than the limit of 5000000 values`},
	} {
		if err := Unmarshal(c.name, []byte(c.text), new(settings)); err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%s:\n got %v\nwant %s", Quote(c.text), err, c.want)
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	f.Add([]byte(asYAML))
	f.Add([]byte(asJSON))
	f.Add([]byte(`{"raw": [NaN, -Infinity]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := Unmarshal("f", data, new(settings)); err != nil && !strings.HasPrefix(err.Error(), "f:") {
			t.Fatalf("the error does not name the file: %v", err)
		}
	})
}

// FuzzJSON compares our reader with the standard library's.
func FuzzJSON(f *testing.F) {
	f.Add([]byte(`{"a": [1, -2.5e3, "x\"\\", true, null, {}], "\u00e9": []}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		data = []byte("[" + string(data) + "]")
		if !json.Valid(data) || !utf8.Valid(data) {
			return
		}
		root, err := Parse("f.json", data)
		if err != nil {
			if !strings.Contains(err.Error(), "already set") && !strings.Contains(err.Error(), "limit") {
				t.Fatal(err)
			}
			return
		}
		var want any
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		if err := decoder.Decode(&want); err != nil || !reflect.DeepEqual(root.plain(), want) {
			t.Fatalf("got %#v, want %#v (%v)", root.plain(), want, err)
		}
	})
}
