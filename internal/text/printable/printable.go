// Package printable escapes the characters in someone else's text that could
// control a terminal, or reorder or break the text around them.
package printable

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Unsafe reports whether a character needs escaping.
func Unsafe(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// Text escapes the unsafe characters as Go would, line breaks included.
func Text(text string) string {
	var b strings.Builder
	for _, r := range text {
		if Unsafe(r) {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// JSON escapes the unsafe characters that JSON allows in a string. The result
// means the same, and is text itself when that has none.
func JSON(text []byte) []byte {
	var escaped []byte
	for {
		i := indexUnsafeInJSON(text)
		if i < 0 {
			break
		}
		r, size := utf8.DecodeRune(text[i:])
		escaped, text = fmt.Appendf(append(escaped, text[:i]...), `\u%04x`, r), text[i+size:]
	}
	if escaped == nil {
		return text
	}
	return append(escaped, text...)
}

// indexUnsafeInJSON returns where the first character is that [JSON] escapes, or -1.
// A plan may have many megabytes, so ASCII is passed over without decoding it.
func indexUnsafeInJSON(text []byte) int {
	for i, b := range text {
		if b > '~' && utf8.RuneStart(b) {
			if r, _ := utf8.DecodeRune(text[i:]); Unsafe(r) {
				return i
			}
		}
	}
	return -1
}

// JSONWriter applies [JSON] to each write. No write may end within a character,
// which holds for a json.Encoder and for slog: they write whole values.
type JSONWriter struct{ io.Writer }

func (w JSONWriter) Write(text []byte) (int, error) {
	if _, err := w.Writer.Write(JSON(text)); err != nil {
		return 0, err
	}
	return len(text), nil
}
