// Package cli holds the commands of yesno-controller, one to a file.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

// Exit codes.
const (
	exitFailed = 1 // the work was tried and failed, or its result is wrong
	exitUsage  = 2 // the command line is wrong
)

// exitError gives an error its own exit code.
type exitError struct {
	code int
	error
}

func (e exitError) Unwrap() error { return e.error }

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:           "yesno-controller",
		Short:         "An SDN controller for stateless multicast and source routing",
		Example:       "  yesno-controller demo --keep",
		Version:       thisBuild().Version,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Run a fabric:", []*cobra.Command{newDemoCommand(), newServeCommand(), newSwitchCommand(), newStoreCommand()}},
		{"Drive a running controller:", []*cobra.Command{
			newStatusCommand(), newTopologyCommand(), newHostCommand(), newGroupCommand(), newFlowCommand(), newApplyCommand(),
			newTraceCommand(), newWhyCommand(),
		}},
		{"Work offline:", []*cobra.Command{newPlanCommand(), newDecodeCommand(), newConvertCommand(), newExperimentCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, command := range group.commands {
			command.GroupID = group.title
			root.AddCommand(command)
		}
	}
	root.AddCommand(newDoctorCommand(), newVersionCommand(), newRulePipeCommand())
	useDecimalFlags(root)
	return root
}

// Main runs the command line of this process and returns its exit code.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	root := newRoot()
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	fmt.Fprintln(os.Stderr, "error:", printableLines(err.Error()))
	if exit, ok := errors.AsType[exitError](err); ok {
		return exit.code
	}
	if !started {
		fmt.Fprintf(os.Stderr, "See '%s --help'.\n", cmd.CommandPath())
		return exitUsage
	}
	return exitFailed
}
