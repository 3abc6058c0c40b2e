package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/yesno-sdn/yesno/internal/client"
	"github.com/yesno-sdn/yesno/internal/client/tokenfile"
)

// Exit codes of the commands that call a controller.
const (
	exitUnavailable = 3 // the controller does not answer, or is not ready
	exitDenied      = 4 // the token is missing, wrong or read-only
	exitNotFound    = 5 // there is no such flow or host
	exitDegraded    = 6 // the command worked, and what it shows is not all well
)

// electionRetry is how long a request is repeated, which is longer than a change
// of leader takes.
const electionRetry = 6 * time.Second

// addRemoteFlags gives a command and those under it the flags that reach a
// controller. There is none for the token itself, which ps would show.
func addRemoteFlags(cmd *cobra.Command) {
	addConnectionFlags(cmd.PersistentFlags())
	addJSONFlag(cmd)
}

func addConnectionFlags(flags *pflag.FlagSet) {
	flags.String("url", "", "the controller (default $YESNO_URL, or "+client.DefaultURL+")")
	addCredentialFlags(flags)
	flags.Duration("timeout", time.Minute, "how long to wait for the controller's answers")
}

func addCredentialFlags(flags *pflag.FlagSet) {
	flags.String("token-file", "", "a file of tokens, of which the first is sent (default: the token is $YESNO_TOKEN)")
	flags.String("ca-file", "", "PEM certificates to trust for https (default $YESNO_CA_FILE, or the system's)")
}

// chosenURL is empty when the user has named no controller.
func chosenURL(cmd *cobra.Command) string {
	url, _ := cmd.Flags().GetString("url")
	return cmp.Or(url, os.Getenv("YESNO_URL"))
}

func newClient(cmd *cobra.Command) (*client.Client, error) { return clientFor(cmd, chosenURL(cmd)) }

func clientFor(cmd *cobra.Command, url string) (*client.Client, error) {
	caFile, _ := cmd.Flags().GetString("ca-file")
	options := client.Options{
		URL: url, Token: os.Getenv("YESNO_TOKEN"),
		CAFile: cmp.Or(caFile, os.Getenv("YESNO_CA_FILE")), RetryFor: electionRetry,
	}
	if path, _ := cmd.Flags().GetString("token-file"); path != "" {
		token, err := tokenfile.First(path)
		if err != nil {
			return nil, fmt.Errorf("--token-file: %w", err)
		}
		options.Token = token
	}
	return client.New(options)
}

// remote is a running command and its client of the controller.
type remote struct {
	*client.Client
	cmd *cobra.Command
}

// withController calls run with the controller that the flags name, and gives its
// error an exit code.
func withController(cmd *cobra.Command, run func(context.Context, remote) error) error {
	timeout, _ := cmd.Flags().GetDuration("timeout")
	if timeout <= 0 {
		return exitError{exitUsage, errors.New("--timeout must be more than zero")}
	}
	c, err := newClient(cmd)
	if err != nil {
		return exitError{exitUsage, err}
	}
	defer c.Close()
	wait, _ := cmd.Flags().GetDuration("wait") // zero for a command that has none
	watch, _ := cmd.Flags().GetDuration("watch")
	ctx, cancel := context.WithTimeoutCause(cmd.Context(), timeout+max(wait, watch, 0), fmt.Errorf("no answer within the --timeout of %v", timeout))
	defer cancel()
	return withExitCode(run(ctx, remote{c, cmd}))
}

// remotely makes the RunE of a command that needs a controller.
func remotely(run func(ctx context.Context, r remote, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		return withController(cmd, func(ctx context.Context, r remote) error { return run(ctx, r, args) })
	}
}

func withExitCode(err error) error {
	switch status := client.StatusOf(err); {
	case errors.Is(err, syscall.ECONNREFUSED):
		return exitError{exitUnavailable, fmt.Errorf("%w\nStart one with 'yesno-controller demo --keep' or 'serve', or name another with --url or YESNO_URL", err)}
	case errors.Is(err, client.ErrUnreachable), status == http.StatusServiceUnavailable:
		return exitError{exitUnavailable, err}
	case status == http.StatusUnauthorized:
		return exitError{exitDenied, fmt.Errorf("%w\nGive the token in YESNO_TOKEN, or by --token-file", err)}
	case status == http.StatusForbidden:
		return exitError{exitDenied, err}
	case status == http.StatusNotFound:
		return exitError{exitNotFound, err}
	}
	return err
}

// switchTitles returns a function that gives a switch's name and its label, if any.
func (r remote) switchTitles(ctx context.Context) (func(name string) string, error) {
	network, err := r.Topology(ctx)
	return titlesIn(network.Switches), err
}

// deleteEach deletes one thing after another up to the first failure, and prints those that it deleted.
func (r remote) deleteEach(ctx context.Context, names []string, missingOK bool, remove func(context.Context, string) error) (err error) {
	deleted := []string{}
	for i := 0; i < len(names) && err == nil; i++ {
		if err = remove(ctx, names[i]); err == nil {
			deleted = append(deleted, names[i])
		} else if missingOK && client.StatusOf(err) == http.StatusNotFound {
			err = nil
		}
	}
	return errors.Join(err, show(r.cmd, map[string]any{"deleted": deleted}, func(s *sheet) {
		for _, name := range deleted {
			s.line("deleted %s", name)
		}
	}))
}
