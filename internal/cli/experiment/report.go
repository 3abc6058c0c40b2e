package experiment

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"text/tabwriter"
)

// Report is the outcome of an experiment.
type Report struct {
	name string
	// data has every figure, and summary the few that are worth printing.
	data, summary table
	charts        []chart
}

// table has cells that are strings, ints or float64s. NaN means no value.
type table struct {
	columns []string
	rows    [][]any
}

func newTable(columns ...string) table { return table{columns: columns} }

func (t *table) add(cells ...any) { t.rows = append(t.rows, cells) }

// Save writes the figures as CSV and the plots as SVG, and returns the paths.
func (r *Report) Save(dir string) ([]string, error) {
	// Drawing comes first, so that a failure leaves earlier results whole.
	paths, contents := []string{filepath.Join(dir, r.name+".csv")}, [][]byte{r.data.csv()}
	for _, c := range r.charts {
		svg, err := c.svg()
		if err != nil {
			return nil, fmt.Errorf("drawing %s: %w", c.name, err)
		}
		paths, contents = append(paths, filepath.Join(dir, c.name+".svg")), append(contents, svg)
	}
	for i, path := range paths {
		if err := os.WriteFile(path, contents[i], 0o666); err != nil {
			return nil, err
		}
	}
	return paths, nil
}

// Print writes the main figures as a table for people.
func (r *Report) Print(w io.Writer) error {
	aligned := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(aligned, strings.Join(r.summary.columns, "\t"))
	for _, row := range r.summary.rows {
		fmt.Fprintln(aligned, strings.Join(spell(row, 3, "-"), "\t"))
	}
	return aligned.Flush()
}

func (t *table) csv() []byte {
	records := [][]string{t.columns}
	for _, row := range t.rows {
		record := spell(row, 6, "")
		for i, cell := range row {
			// A spreadsheet would run such a network's name as a formula.
			if text, ok := cell.(string); ok && strings.IndexAny(strings.TrimSpace(text), "=+-@") == 0 {
				record[i] = "'" + text
			}
		}
		records = append(records, record)
	}
	var out bytes.Buffer
	_ = csv.NewWriter(&out).WriteAll(records) // a Buffer takes everything
	return out.Bytes()
}

func spell(row []any, decimals int, missing string) []string {
	texts := make([]string, len(row))
	for i, cell := range row {
		switch x, isFloat := cell.(float64); {
		case !isFloat:
			texts[i] = fmt.Sprint(cell)
		case math.IsNaN(x) || math.IsInf(x, 0):
			texts[i] = missing
		default:
			texts[i] = strconv.FormatFloat(x, 'f', decimals, 64)
		}
	}
	return texts
}
