package manual

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// The architecture page lists every package of the product, in groups that import
// only from themselves and the groups below.
func TestPackageTable(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "architecture.md"))
	if err != nil {
		t.Fatal(err)
	}
	_, table, _ := strings.Cut(string(page), "\n## Packages\n")
	table, _, _ = strings.Cut(table, "\n## ")
	groupOf, group := map[string]int{}, 0
	for row := range strings.Lines(table) {
		if strings.HasPrefix(row, "| **") {
			group++
		} else if strings.HasPrefix(row, "| `") {
			for name := range strings.SplitSeq(strings.Split(row, "|")[1], ",") {
				groupOf[strings.Trim(name, " `")] = group
			}
		}
	}

	const module = "github.com/yesno-sdn/yesno/"
	list := exec.CommandContext(t.Context(), "go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")
	list.Dir = testenv.Root()
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	exists := map[string]bool{}
	for line := range strings.Lines(string(out)) {
		paths := strings.Fields(line)
		name := strings.TrimPrefix(paths[0], module)
		if exists[name] = true; strings.HasPrefix(name, "test/") || strings.HasPrefix(name, "internal/testutil/") {
			continue
		}
		if groupOf[name] == 0 {
			t.Errorf("the table lacks %s", name)
		}
		for _, path := range paths[1:] {
			if imported, ours := strings.CutPrefix(path, module); ours && groupOf[imported] < groupOf[name] {
				t.Errorf("%s imports %s, which is not in its group or below it", name, imported)
			}
		}
	}
	for name := range groupOf {
		if !exists[name] {
			t.Errorf("the table has %s, which is no package", name)
		}
	}
}
