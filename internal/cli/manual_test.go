package cli

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func TestTheManualListsEveryCommand(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "cli.md"))
	if err != nil {
		t.Fatal(err)
	}
	_, table, _ := strings.Cut(string(page), "| Command |")
	table, _, _ = strings.Cut(table, "\n\n")
	var listed []string
	for _, row := range regexp.MustCompile("(?m)^\\| `([a-z -]+)`").FindAllStringSubmatch(table, -1) {
		listed = append(listed, row[1])
	}

	root := newRoot()
	root.InitDefaultCompletionCmd()
	var commands []string
	for _, cmd := range allCommands(root) {
		name := strings.TrimPrefix(cmd.CommandPath(), root.Name()+" ")
		// The shells under completion share its row, and switch does work of its own.
		if name == "completion" || name == "switch" || !cmd.Hidden && !cmd.HasSubCommands() && cmd.Parent().Name() != "completion" {
			commands = append(commands, name)
		}
	}
	for _, name := range commands {
		if !slices.Contains(listed, name) {
			t.Errorf("the table in docs/cli.md lacks %q", name)
		}
	}
	for _, name := range listed {
		if !slices.Contains(commands, name) {
			t.Errorf("the table in docs/cli.md has %q, which is no command", name)
		}
	}
}
