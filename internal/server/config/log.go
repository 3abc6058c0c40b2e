package config

import (
	"cmp"
	"errors"
	"io"
	"log/slog"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/printable"
)

// LogLevel is the least level that is logged. The zero value is info.
type LogLevel slog.Level

// UnmarshalText reads debug, info, warn or error.
func (l *LogLevel) UnmarshalText(text []byte) error {
	word := strings.Replace(strings.ToLower(string(text)), "warning", "warn", 1)
	if (*slog.Level)(l).UnmarshalText([]byte(word)) != nil {
		return errors.New("expected debug, info, warn or error")
	}
	return nil
}

// LogFormat is "text" or "json". The zero value is text.
type LogFormat string

// UnmarshalText reads text or json.
func (f *LogFormat) UnmarshalText(text []byte) error {
	if *f = LogFormat(strings.ToLower(string(text))); *f != "text" && *f != "json" {
		return errors.New("expected text or json")
	}
	return nil
}

// Logger returns the logger that the config asks for.
func (c *Config) Logger(to io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: slog.Level(c.LogLevel)}
	if cmp.Or(c.LogFormat, "text") == "text" {
		return slog.New(slog.NewTextHandler(to, options))
	}
	// slog escapes what a terminal would obey only in its text format.
	return slog.New(slog.NewJSONHandler(printable.JSONWriter{Writer: to}, options))
}
