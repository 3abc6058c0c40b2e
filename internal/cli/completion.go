package cli

import (
	"context"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/text/printable"
)

const (
	// completionTimeout is how long a shell may be kept waiting.
	completionTimeout = 3 * time.Second
	maxCompletions    = 1000
)

// namer asks the controller for the names that may begin with prefix.
type namer func(ctx context.Context, r remote, args []string, prefix string) ([]string, error)

// completeWith completes the last of a word's comma-separated names. When the
// controller does not answer, it offers nothing and says nothing.
func completeWith(names namer) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, word string) (found []cobra.Completion, _ cobra.ShellCompDirective) {
		cut := strings.LastIndex(word, ",") + 1
		_ = withController(cmd, func(ctx context.Context, r remote) error {
			ctx, cancel := context.WithTimeout(ctx, completionTimeout)
			defer cancel()
			all, err := names(ctx, r, args, word[cut:])
			for _, name := range all {
				// Cobra's scripts pass the command line through the shell's eval, which
				// would expand a $ or ` in a name that was completed earlier.
				if strings.HasPrefix(name, word[cut:]) && name == printable.Text(name) && !strings.ContainsAny(name, "$`") {
					found = append(found, word[:cut]+name)
				}
			}
			return err
		})
		return found, cobra.ShellCompDirectiveNoFileComp
	}
}

func completeFlags(cmd *cobra.Command, complete cobra.CompletionFunc, flags ...string) {
	for _, flag := range flags {
		_ = cmd.RegisterFlagCompletionFunc(flag, complete) // fails only for a flag that does not exist
	}
}

// flowThen completes the first argument as a flow, and later ones with rest,
// which may be nil.
func flowThen(rest namer) cobra.CompletionFunc { return firstThen(flowNames, rest) }

// firstThen completes the first argument with one namer, and later ones with another,
// which may be nil.
func firstThen(first, rest namer) cobra.CompletionFunc {
	return completeWith(func(ctx context.Context, r remote, args []string, prefix string) ([]string, error) {
		if len(args) == 0 {
			return first(ctx, r, args, prefix)
		} else if rest == nil {
			return nil, nil
		}
		names, err := rest(ctx, r, args, prefix)
		return slices.DeleteFunc(names, func(name string) bool { return slices.Contains(args, name) }), err
	})
}

func flowNames(ctx context.Context, r remote, _ []string, prefix string) (names []string, err error) {
	// The page starts just before the prefix, since there may be a million flows.
	query := controller.FlowQuery{Limit: maxCompletions}
	if after := []rune(strings.ToLower(prefix)); len(after) > 0 {
		after[len(after)-1]--
		query.After = string(after) + string(unicode.MaxRune)
	}
	flows, _, err := r.Flows(ctx, query)
	for _, flow := range flows {
		names = append(names, flow.Name)
	}
	return names, err
}

func hostNames(ctx context.Context, r remote, _ []string, _ string) (names []string, err error) {
	network, err := r.Topology(ctx)
	for _, host := range network.Hosts {
		names = append(names, host.Name)
	}
	return names, err
}

func switchNames(ctx context.Context, r remote, _ []string, _ string) (names []string, err error) {
	network, err := r.Topology(ctx)
	for _, sw := range network.Switches {
		names = append(names, sw.Name)
	}
	return names, err
}

func receiverNames(ctx context.Context, r remote, args []string, _ string) ([]string, error) {
	flow, err := r.Flow(ctx, args[0])
	return flow.Receivers, err
}
