// Package textfile reads text as people's editors save it, and returns UTF-8
// with LF line ends.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Read returns the decoded text of a file, which may be a pipe. A file of more
// than limit bytes is refused without being read to its end.
func Read(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil {
		if info.IsDir() {
			return nil, fmt.Errorf("%s: is a folder, not a file", path)
		}
		if err := CheckSize(path, info.Size(), limit); err != nil {
			return nil, err
		}
	}
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return nil, err
	}
	if err := CheckSize(path, int64(len(data)), limit); err != nil {
		return nil, err
	}
	return Decode(path, data)
}

// CheckSize returns an error that states the limit if size is past it.
func CheckSize(name string, size, limit int64) error {
	const mib = 1 << 20
	switch {
	case size <= limit:
		return nil
	case limit >= mib && limit%mib == 0:
		return fmt.Errorf("%s: larger than the limit of %d MiB", name, limit/mib)
	}
	return fmt.Errorf("%s: larger than the limit of %d bytes", name, limit)
}

const byteOrderMark = "\uFEFF"

// Decode converts data to UTF-8 with LF line ends and no byte-order mark. It
// reads UTF-8, UTF-16 and UTF-32, the encoding that an XML declaration names,
// and Latin-1 as Windows extends it. Text that looks like another code page is
// refused. Decoding twice changes nothing more. The name is for errors.
func Decode(name string, data []byte) ([]byte, error) {
	if err := refuseArchive(name, data); err != nil {
		return nil, err
	}
	from, err := detect(name, data)
	if err != nil {
		return nil, err
	}
	if from != nil {
		if data, err = from.NewDecoder().Bytes(data); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	data = bytes.TrimLeft(data, byteOrderMark)
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}
	data = bytes.TrimRight(data, "\x1a") // DOS tools end a file with Ctrl-Z
	if i := bytes.IndexByte(data, 0); i >= 0 {
		return nil, fmt.Errorf("%s:%d: not a text file: it holds a zero byte", name, Line(data, i))
	}
	return data, nil
}

// Line returns the number of the line that holds the byte at offset.
func Line(text []byte, offset int) int {
	return 1 + bytes.Count(text[:min(max(offset, 0), len(text))], []byte("\n"))
}

// CheckFence returns an error if a line of text starts a Markdown code fence.
// It explains why text that was pasted from a page or a chat did not parse.
func CheckFence(name string, text []byte) error {
	number := 0
	for line := range bytes.Lines(text) {
		number++
		if line = bytes.TrimSpace(line); bytes.HasPrefix(line, []byte("```")) || bytes.HasPrefix(line, []byte("~~~")) {
			return fmt.Errorf("%s:%d: this line is a Markdown code fence: keep only what is between the fences", name, number)
		}
	}
	return nil
}

func refuseArchive(name string, data []byte) error {
	for _, magic := range []string{"\x1f\x8b", "PK\x03\x04", "\xfd7zXZ", "\x28\xb5\x2f\xfd"} {
		if bytes.HasPrefix(data, []byte(magic)) {
			return fmt.Errorf("%s: is compressed: unpack it first", name)
		}
	}
	return nil
}

var declaredEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']+)["']`)

// detect returns the encoding of data, or nil for UTF-8.
func detect(name string, data []byte) (encoding.Encoding, error) {
	if wide, unit := detectWide(data); wide != nil {
		if len(data)%unit != 0 {
			return nil, fmt.Errorf("%s: the UTF-%d text ends in the middle of a character", name, 8*unit)
		}
		return wide, nil
	}
	// Editors that save as UTF-8 leave an old XML declaration as it was, so
	// valid UTF-8 wins over it.
	if utf8.Valid(data) {
		return nil, nil
	}
	if match := declaredEncoding.FindSubmatch(data[:min(len(data), 256)]); match != nil {
		declared, err := htmlindex.Get(string(match[1]))
		if err != nil {
			return nil, fmt.Errorf("%s:1: unknown encoding %q: save the file as UTF-8", name, match[1])
		}
		if canonical, _ := htmlindex.Name(declared); !strings.HasPrefix(canonical, "utf-") {
			return declared, nil
		}
	}
	if at, mixed := mixesEncodings(data); mixed {
		return nil, fmt.Errorf("%s:%d: byte 0x%02X is not UTF-8, though other text is: save the file as UTF-8",
			name, Line(data, at), data[at])
	}
	if at, unlike := unlikeLatin1(data); unlike {
		return nil, fmt.Errorf("%s:%d: this text is neither UTF-8 nor Latin-1: save the file as UTF-8", name, Line(data, at))
	}
	return charmap.Windows1252, nil
}

// unlikeLatin1 finds what Cyrillic, Greek and East Asian code pages look like
// when read as Latin-1, and Western text does not: a long run of bytes beyond
// ASCII, or two together of which one is a rare symbol or unassigned.
func unlikeLatin1(data []byte) (at int, unlike bool) {
	const longRun = 5
	rare := []byte("\x81\x83\x86\x87\x88\x89\x8d\x8f\x90\x98\x9d\xa4\xa6\xa8\xac\xaf\xb6\xb8\xb9")
	run, odd := 0, false
	for i, b := range data {
		if b < utf8.RuneSelf || b == 0xa0 { // some people indent with no-break spaces
			run, odd = 0, false
			continue
		}
		run, odd = run+1, odd || slices.Contains(rare, b)
		if run >= longRun || run >= 2 && odd {
			return i, true
		}
	}
	return 0, false
}

// detectWide recognises UTF-16 and UTF-32 by a byte-order mark, or by the zero
// bytes of leading ASCII. It also returns the bytes in a code unit.
func detectWide(data []byte) (encoding.Encoding, int) {
	starts := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	zeros := ""
	for _, b := range data[:min(len(data), 4)] {
		if b == 0 {
			zeros += "0"
		} else {
			zeros += "x"
		}
	}
	switch {
	case starts("\xff\xfe\x00\x00"), zeros == "x000":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case starts("\x00\x00\xfe\xff"), zeros == "000x":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case starts("\xff\xfe"), zeros == "x0x0":
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	case starts("\xfe\xff"), zeros == "0x0x":
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	}
	return nil, 0
}

// mixesEncodings reports whether data is mainly UTF-8, which reading it as
// Latin-1 would garble, and where its first invalid byte is.
func mixesEncodings(data []byte) (firstInvalid int, mixed bool) {
	valid, invalid := 0, 0
	for i := 0; i < len(data); {
		r, size := utf8.DecodeRune(data[i:])
		switch {
		case size > 1:
			valid++
		case r == utf8.RuneError:
			if invalid == 0 {
				firstInvalid = i
			}
			invalid++
		}
		i += size
	}
	return firstInvalid, valid >= invalid
}
