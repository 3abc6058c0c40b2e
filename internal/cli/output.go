package cli

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/spf13/cobra"
	"golang.org/x/text/width"

	"github.com/yesno-sdn/yesno/internal/text/names"
	"github.com/yesno-sdn/yesno/internal/text/printable"
)

// printableLines is [printable.Text] for text whose line breaks are meant.
func printableLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = printable.Text(line)
	}
	return strings.Join(lines, "\n")
}

// warnf prints one line of warning on standard error.
func warnf(cmd *cobra.Command, format string, args ...any) {
	cmd.PrintErrln("warning:", printable.Text(fmt.Sprintf(format, args...)))
}

// plural returns "1 link" or "2 links".
func plural[N int | uint64](n N, noun string) string {
	switch {
	case n == 1:
	case strings.HasSuffix(noun, "ch"):
		noun += "es"
	case strings.HasSuffix(noun, "y") && !strings.HasSuffix(noun, "ay"):
		noun = strings.TrimSuffix(noun, "y") + "ies"
	default:
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// listOf joins the first few names, and counts the rest.
func listOf(items []string, most int) string { return names.Few(items, most, ", ") }

// sheet is text for people. Consecutive rows line up in columns, and all that is
// written to it is made printable.
type sheet struct {
	out  *bufio.Writer
	rows [][]string
}

func (s *sheet) row(cells ...any) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = printable.Text(fmt.Sprint(cell))
	}
	s.rows = append(s.rows, row)
}

// line prints the rows so far as one table, and then a line of text.
func (s *sheet) line(format string, args ...any) {
	s.endTable()
	fmt.Fprintln(s.out, printable.Text(fmt.Sprintf(format, args...)))
}

// paragraph prints lines after an empty one, or nothing if there are none.
func (s *sheet) paragraph(lines []string) {
	if len(lines) > 0 {
		s.line("")
	}
	for _, line := range lines {
		s.line("%s", line)
	}
}

func (s *sheet) endTable() {
	widths := map[int]int{}
	for _, row := range s.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], columnsOf(cell))
		}
	}
	for _, row := range s.rows {
		var line strings.Builder
		for i, cell := range row {
			line.WriteString(cell + strings.Repeat(" ", widths[i]-columnsOf(cell)+2))
		}
		fmt.Fprintln(s.out, strings.TrimRight(line.String(), " "))
	}
	s.rows = nil
}

// columnsOf is the width of text in a terminal, which text/tabwriter gets wrong
// for East Asian labels and combining accents.
func columnsOf(text string) (columns int) {
	for _, r := range text {
		if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
			columns += 2
		} else if !unicode.In(r, unicode.Mn, unicode.Cf) {
			columns++
		}
	}
	return columns
}

func addJSONFlag(cmd *cobra.Command) {
	cmd.PersistentFlags().Bool("json", false, "print JSON instead of tables")
}

func wantsJSON(cmd *cobra.Command) bool {
	asJSON, _ := cmd.Flags().GetBool("json")
	return asJSON
}

// show prints a value as JSON if --json is set, and otherwise what forPeople writes.
func show(cmd *cobra.Command, value any, forPeople func(*sheet)) error {
	if wantsJSON(cmd) {
		return writeJSON(cmd.OutOrStdout(), value, "  ")
	}
	s := &sheet{out: bufio.NewWriter(cmd.OutOrStdout())}
	forPeople(s)
	s.endTable()
	return s.out.Flush()
}

// writeJSON also escapes the unsafe characters that JSON allows.
func writeJSON(w io.Writer, value any, indent string) error {
	encoder := json.NewEncoder(printable.JSONWriter{Writer: w})
	encoder.SetIndent("", indent)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
