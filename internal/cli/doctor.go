package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/internal/cli/tools"
)

type toolReport struct {
	Name    string `json:"name"`
	Found   bool   `json:"found"`
	Use     string `json:"use"`
	Problem string `json:"problem,omitempty"`
	Get     string `json:"get,omitempty"`
}

func newDoctorCommand() *cobra.Command {
	var names []string
	for _, tool := range tools.All {
		names = append(names, tool.Name)
	}
	cmd := &cobra.Command{
		Use:   "doctor [TOOL...]",
		Short: "Say which of BMv2, Mininet, Open vSwitch and p4c are missing, and how to get them",
		Long: `Look for the programs that labs and tests use, and say how to get those that are
missing. The demo needs none of them. When tools are named, only they are looked
for, and the exit code is 1 if one is missing.

Tools: ` + strings.Join(names, ", "),
		Example: `  yesno-controller doctor
  yesno-controller doctor mininet ovs root && mininet/lab.py --switch ovs`,
		ValidArgs: names,
		Args:      cobra.OnlyValidArgs,
		RunE: func(cmd *cobra.Command, wanted []string) error {
			reports, missing := examine(wanted)
			err := show(cmd, map[string]any{"tools": reports}, func(s *sheet) { printTools(s, reports) })
			if len(wanted) > 0 && missing != nil {
				return errors.Join(err, fmt.Errorf("missing: %s", strings.Join(missing, ", ")))
			}
			return err
		},
	}
	addJSONFlag(cmd)
	return cmd
}

func examine(wanted []string) (reports []toolReport, missing []string) {
	for _, tool := range tools.All {
		if len(wanted) > 0 && !slices.Contains(wanted, tool.Name) {
			continue
		}
		report := toolReport{Name: tool.Name, Found: true, Use: tool.Use}
		if err := tool.Check(); err != nil {
			report.Found, report.Problem, report.Get = false, err.Error(), tool.Get
			missing = append(missing, tool.Name)
		}
		reports = append(reports, report)
	}
	return reports, missing
}

func printTools(s *sheet, reports []toolReport) {
	s.row("TOOL", "STATE", "NEEDED FOR")
	for _, r := range reports {
		s.row(r.Name, map[bool]string{true: "ok", false: "missing"}[r.Found], r.Use)
	}
	for _, r := range reports {
		if !r.Found {
			s.line("")
			s.line("%s: %s", r.Name, r.Problem)
			s.line("  To get it: %s", r.Get)
		}
	}
}
