package cli

import (
	"regexp"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// flagValue is the value of any flag.
type flagValue interface {
	String() string
	Set(string) error
	Type() string
}

// decimal wraps an integer flag, which alone would read 05001 as octal, to read
// numbers as the project's files do.
type decimal struct{ flagValue }

func (d decimal) Set(text string) error { return d.flagValue.Set(strictyaml.Digits(text)) }

var integerType = regexp.MustCompile(`^u?int\d*$`)

// useDecimalFlags wraps the integer flags of a command and of all under it.
func useDecimalFlags(cmd *cobra.Command) {
	for _, flag := range visited(cmd.Flags().VisitAll, cmd.PersistentFlags().VisitAll) {
		if integerType.MatchString(flag.Value.Type()) {
			flag.Value = decimal{flag.Value}
		}
	}
	for _, child := range cmd.Commands() {
		useDecimalFlags(child)
	}
}

// visited returns what the visitors pass to their callbacks.
func visited[T any](visitors ...func(func(T))) (all []T) {
	for _, visit := range visitors {
		visit(func(item T) { all = append(all, item) })
	}
	return all
}
