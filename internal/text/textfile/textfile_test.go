package textfile

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func encode(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	data, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestEveryEncodingAndLineEndGivesTheSameText(t *testing.T) {
	const text = "a: Zürich – “São Paulo”\nb: Jyväskylä, Þórshöfn, Hämeenlinna, 5 €\n"
	for name, e := range map[string]encoding.Encoding{
		"UTF-8":            unicode.UTF8,
		"UTF-8 with BOM":   unicode.UTF8BOM,
		"UTF-16LE":         unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":         unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, no BOM": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE, no BOM": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":         utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE":         utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		"Windows-1252":     charmap.Windows1252,
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			got, err := Decode("f", []byte(encode(t, e, strings.ReplaceAll(text, "\n", end))))
			if err != nil || string(got) != text {
				t.Errorf("%s with %q: got %q, %v", name, end, got, err)
			}
		}
	}
}

func TestXMLDeclaration(t *testing.T) {
	const text = `<?xml version="1.0" encoding="ISO-8859-2"?><a>Łódź</a>`
	for _, data := range []string{encode(t, charmap.ISO8859_2, text), text} {
		if got, err := Decode("f", []byte(data)); err != nil || string(got) != text {
			t.Errorf("got %q, %v", got, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	const other = "f:2: this text is neither UTF-8 nor Latin-1"
	for data, want := range map[string]string{
		"a\nb\x00c":       "f:2: not a text file",
		"\x1f\x8b\x08":    "f: is compressed",
		"\xff\xfea\x00b":  "f: the UTF-16 text ends in the middle",
		"ü ü\n\nZo\xeb\n": "f:3: byte 0xEB is not UTF-8",
		"<?xml version='1.0' encoding='klingon'?>\xe9":   `f:1: unknown encoding "klingon"`,
		encode(t, charmap.Windows1251, "a\nb: Москва"):   other,
		encode(t, simplifiedchinese.GBK, "a\nb: 北京市"):    other,
		encode(t, simplifiedchinese.GBK, "a\nb: Zürich"): other,
		encode(t, japanese.ShiftJIS, "a\nb: 東京タワー"):      other,
	} {
		if got, err := Decode("f", []byte(data)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %q, %v; want %s", data, got, err, want)
		}
	}
}

func TestRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte("abc\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(path, 5); err != nil || string(got) != "abc\n" {
		t.Errorf("at the limit: got %q, %v", got, err)
	}
	for name, want := range map[string]string{
		path:               "larger than the limit of 4 bytes",
		"/dev/zero":        "larger than the limit of 4 bytes",
		filepath.Dir(path): "is a folder",
		path + "x":         "no such file",
	} {
		if _, err := Read(name, 4); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", name, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"a\r\n", "\xff\xfea\x00", "\xef\xbb\xbfa\x1a", "Z\xfcrich", "<?xml encoding='sjis'?>\x93\x8c"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := Decode("f", data)
		if err != nil {
			return
		}
		if !utf8.Valid(text) || bytes.ContainsAny(text, "\r\x00") {
			t.Fatalf("not clean text: %q", text)
		}
		if again, err := Decode("f", text); err == nil && !bytes.Equal(again, text) {
			t.Fatalf("%q decodes again to %q", text, again)
		}
	})
}
