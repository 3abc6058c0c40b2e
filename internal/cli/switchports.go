package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/internal/dataplane/linux/agent"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/text/printable"
)

func newSwitchPortsCommand(which *whichSwitch) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "ports",
		Short:   "List the running switch's ports, and their counters",
		Example: "  yesno-controller switch ports",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return which.ask(cmd, control.Request{Op: control.ListPorts})
		},
	}
	addJSONFlag(cmd)
	return cmd
}

func newSwitchAttachCommand(which *whichSwitch) *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:     "attach [PORT=]INTERFACE...",
		Short:   "Give the running switch more ports",
		Example: "  yesno-controller switch attach eth4 9=eth5",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			interfaces, err := parseInterfaces(args, force)
			if err != nil {
				return err
			}
			return which.ask(cmd, control.Request{Op: control.Attach, Interfaces: interfaces})
		},
	}
	cmd.Flags().BoolVar(&force, "force", false, forceHelp)
	addJSONFlag(cmd)
	return cmd
}

func newSwitchDetachCommand(which *whichSwitch) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "detach INTERFACE...",
		Short:   "Take ports from the running switch, and give them back to the machine",
		Example: "  yesno-controller switch detach eth4",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			request := control.Request{Op: control.Detach}
			for _, name := range args {
				request.Interfaces = append(request.Interfaces, control.Interface{Name: name})
			}
			return which.ask(cmd, request)
		},
	}
	addJSONFlag(cmd)
	return cmd
}

func newSwitchRemoveCommand(which *whichSwitch) *cobra.Command {
	return &cobra.Command{
		Use:   "remove",
		Short: "End the switch, and give all its interfaces back to the machine",
		Long: `Stop the switch's forwarding, and its process if that is running. Each interface
gets back the offloads and the promiscuous mode that it had.`,
		Example: "  yesno-controller switch remove",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := which.resolve(); err != nil {
				return err
			}
			return which.remove(cmd)
		},
	}
}

func (w *whichSwitch) remove(cmd *cobra.Command) error {
	interfaces, found, err := agent.Remove(w.name, w.socket)
	if err != nil {
		return err
	}
	outcome := fmt.Sprintf("removed switch %s and its %s", w.name, plural(len(interfaces), "port"))
	if !found {
		outcome = "there is no switch " + w.name
	} else if len(interfaces) > 0 {
		outcome += ": " + strings.Join(interfaces, ", ")
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), printable.Text(outcome))
	return err
}

// call sends the switch's process a request.
func (w *whichSwitch) call(ctx context.Context, request control.Request) (*control.Report, error) {
	if err := w.resolve(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, time.Minute, errors.New("the switch has not answered in a minute"))
	defer cancel()
	conn, err := control.Dial(ctx, "unix:"+w.socket, nil)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) {
		return nil, fmt.Errorf("no switch's process is running at %s: start `yesno-controller switch`, or check --name and --socket", w.socket)
	} else if err != nil {
		return nil, err
	}
	defer conn.Close()
	return control.Call(ctx, conn, request)
}

// ask is call, and prints the ports in the reply.
func (w *whichSwitch) ask(cmd *cobra.Command, request control.Request) error {
	reply, err := w.call(cmd.Context(), request)
	if err != nil {
		return err
	}
	return show(cmd, map[string]any{"ports": append([]control.Port{}, reply.Ports...), "strangers": reply.Strangers}, func(s *sheet) {
		s.row("PORT", "INTERFACE", "STATE", "RECEIVED", "SENT", "FLOODS DROPPED", "PACKET-INS DROPPED")
		for _, p := range reply.Ports {
			if p.Peer.IsValid() {
				p.Interface = "tunnel to " + p.Peer.String()
			}
			s.row(p.Number, p.Interface, p.State, p.Received.Packets, p.Sent.Packets, p.FloodsDropped, p.PacketInsDropped)
		}
		if reply.Strangers > 0 {
			s.paragraph([]string{"Dropped " + plural(reply.Strangers, "VXLAN packet") + " that came from no node of the fabric."})
		}
	})
}
