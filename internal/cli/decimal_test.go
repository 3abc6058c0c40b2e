package cli

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func allCommands(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, child := range cmd.Commands() {
		all = append(all, allCommands(child)...)
	}
	return all
}

func TestNoFlagIsOctal(t *testing.T) {
	checked := 0
	for _, cmd := range allCommands(newRoot()) {
		for _, flag := range visited(cmd.LocalFlags().VisitAll) {
			if !strings.Contains(flag.Value.Type(), "int") {
				continue
			}
			checked++
			for text, want := range map[string]string{"010": "10", "089": "89", "0x10": "16", "0": "0"} {
				if err := flag.Value.Set(text); err != nil || flag.Value.String() != want {
					t.Errorf("%s --%s %s gives %s, %v", cmd.CommandPath(), flag.Name, text, flag.Value, err)
				}
			}
		}
	}
	if checked == 0 {
		t.Error("found no integer flag")
	}
}
