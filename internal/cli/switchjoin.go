package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/client"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/agent"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/text/names"
	"github.com/yesno-sdn/yesno/internal/text/printable"
)

// joinTimeout bounds one attempt to reach the controller.
const joinTimeout = 15 * time.Second

func addJoinFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.String("join", "", "the URL of a controller, whose fabric this switch joins as a node")
	flags.String("address", "", "with --join: this machine's IP address, at which it gets a tunnel to every other node")
	flags.String("node", "", "with --join: the controller's name for this switch (default: the machine's host name)")
	addCredentialFlags(flags)
}

// joiner adds a switch to a fabric, and connects it to the controller.
type joiner struct {
	api  *client.Client
	spec controller.SwitchSpec
	// isAdded is never cleared, so that a node that an operator removes stays out.
	isAdded bool
}

// newJoiner returns nil without --join.
func newJoiner(cmd *cobra.Command) (j *joiner, err error) {
	flags := cmd.Flags()
	url, _ := flags.GetString("join")
	if url == "" {
		for _, name := range []string{"join", "address", "node", "token-file", "ca-file"} {
			if flags.Changed(name) {
				return nil, fmt.Errorf("--%s needs the controller's URL in --join", name)
			}
		}
		return nil, nil
	}
	j = &joiner{spec: controller.SwitchSpec{Driver: "linux"}}
	if text, _ := flags.GetString("address"); flags.Changed("address") {
		address, err := netip.ParseAddr(text)
		if err != nil {
			return nil, fmt.Errorf("--address: %.60q is not an IP address", text)
		}
		if err := agent.CheckAddress(address); err != nil {
			return nil, fmt.Errorf("--address: %w", err)
		}
		j.spec.TunnelAddress = address.Unmap().String()
	}
	if j.spec.Name, _ = flags.GetString("node"); j.spec.Name == "" {
		if j.spec.Name, err = os.Hostname(); err != nil {
			return nil, err
		}
	}
	j.api, err = clientFor(cmd, url)
	return j, err
}

// dial is for [agent.Config].
func (j *joiner) dial(ctx context.Context) (io.ReadWriteCloser, error) {
	ctx, cancel := context.WithTimeout(ctx, joinTimeout)
	defer cancel()
	if !j.isAdded {
		err := j.api.PutSwitch(ctx, j.spec)
		if status := client.StatusOf(err); status >= http.StatusBadRequest && status < http.StatusInternalServerError {
			return nil, withExitCode(fmt.Errorf("%w: %w", agent.ErrRefused, err))
		} else if err != nil {
			return nil, err
		}
		j.isAdded = true
		j.api.Close()
	}
	return j.api.ConnectSwitch(ctx, j.spec)
}

func newSwitchLeaveCommand(which *whichSwitch) *cobra.Command {
	var name string
	cmd := &cobra.Command{
		Use:   "leave",
		Short: "Take this node out of its fabric, and end its switch",
		Long: `Have the controller remove this node and its hosts, and move the flows that it
relays. Then do what "switch remove" does.`,
		Example: "  yesno-controller switch leave --url http://192.0.2.1:8080 --token-file join.token",
		Args:    cobra.NoArgs,
		RunE: remotely(func(ctx context.Context, r remote, _ []string) error {
			if err := which.resolve(); err != nil {
				return err
			}
			// The host name is no safe guess, since another node may have it.
			switch reply, err := which.call(ctx, control.Request{Op: control.ListPorts}); {
			case name != "" && err == nil && reply.Node != "" && !names.Equal(name, reply.Node):
				return fmt.Errorf("this switch has joined as %q, and not as %q", reply.Node, name)
			case name != "":
			case err != nil:
				return fmt.Errorf("%w; or give its name in the fabric as --node", err)
			case reply.Node == "":
				return errors.New("this switch was not started with --join: give its name in the fabric as --node")
			default:
				name = reply.Node
			}
			if err := r.DeleteSwitch(ctx, name); client.StatusOf(err) == http.StatusNotFound {
				return fmt.Errorf("%w: use `switch remove` if it has left already", err)
			} else if err != nil {
				return err
			}
			fmt.Fprintln(r.cmd.OutOrStdout(), printable.Text(name), "has left the fabric")
			return which.remove(r.cmd)
		}),
	}
	addConnectionFlags(cmd.Flags())
	cmd.Flags().StringVar(&name, "node", "", "its name in the fabric (default: what its process has joined as)")
	return cmd
}
