package cli

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/agent"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/server/config"
)

const forceHelp = "take an interface even if it has an IP address or a route, or another interface depends on it"

// whichSwitch is the flags that name one of a machine's switches.
type whichSwitch struct{ name, socket string }

// resolve checks the flags, and fills in the default.
func (w *whichSwitch) resolve() error {
	if err := agent.CheckName(w.name); err != nil {
		return exitError{exitUsage, fmt.Errorf("--name: %w", err)}
	}
	w.socket = cmp.Or(strings.TrimPrefix(w.socket, "unix:"), agent.DefaultSocket(w.name))
	return nil
}

func newSwitchCommand() *cobra.Command {
	var which whichSwitch
	var c agent.Config
	var force bool
	var cert, key, ca string
	cmd := &cobra.Command{
		Use:   "switch [[PORT=]INTERFACE...]",
		Short: "Make this Linux machine a switch",
		Long: `Attach an eBPF program to the interfaces, and serve a controller until interrupted.
An interface without a number keeps the one it has, or takes the lowest that is free.

The switch goes on forwarding when this process stops, and the next one takes it over
with all its ports. "switch remove" ends it.

A port passes nothing to this machine, so an interface with an IP address is refused.

With --join it adds itself to a controller's fabric, and connects to that controller.
With --address too, it gets a tunnel to each other node, and needs no interface.`,
		Example: `  yesno-controller switch eth1 eth2 7=eth3
  yesno-controller switch eth1 eth2 --listen :9560 --cert s1.pem --key s1.key --ca ca.pem
  yesno-controller switch --join http://192.0.2.1:8080 --token-file join.token --address 192.0.2.11`,
		Args: cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if err := which.resolve(); err != nil {
				return err
			}
			if c.Interfaces, err = parseInterfaces(args, force); err != nil {
				return err
			}
			if cmd.Flags().Changed("listen") {
				if c.Listen, err = config.ParseListen(c.Listen); err != nil {
					return exitError{exitUsage, fmt.Errorf("--listen: %w", err)}
				}
				if c.TLS, err = mutualTLS(cert, key, ca); err != nil {
					return err
				}
			}
			if j, err := newJoiner(cmd); err != nil {
				return exitError{exitUsage, err}
			} else if j != nil {
				c.Dial, c.Node = j.dial, j.spec.Name
			}
			c.Name, c.Socket, c.Logger = which.name, which.socket, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
			return agent.Run(cmd.Context(), c)
		},
	}
	cmd.PersistentFlags().StringVar(&which.name, "name", agent.DefaultName, "which of this machine's switches")
	cmd.PersistentFlags().StringVar(&which.socket, "socket", "", "the path of its Unix socket (default: "+agent.DefaultSocket("NAME")+")")
	flags := cmd.Flags()
	flags.StringVar(&c.Listen, "listen", "", "a HOST:PORT at which to serve controllers too, with mutual TLS")
	flags.StringVar(&cert, "cert", "", "the switch's certificate, in PEM form")
	flags.StringVar(&key, "key", "", "its private key")
	flags.StringVar(&ca, "ca", "", "the authority that signs controllers' certificates")
	flags.IntVar(&c.MaxFlows, "max-flows", agent.DefaultMaxFlows, "how many flows may enter the fabric at this switch")
	flags.BoolVar(&force, "force", false, forceHelp)
	addJoinFlags(cmd)
	cmd.MarkFlagsRequiredTogether("listen", "cert", "key", "ca")
	cmd.AddCommand(newSwitchPortsCommand(&which), newSwitchAttachCommand(&which), newSwitchDetachCommand(&which),
		newSwitchLeaveCommand(&which), newSwitchRemoveCommand(&which))
	return cmd
}

// parseInterfaces reads arguments of the form [PORT=]INTERFACE.
func parseInterfaces(args []string, force bool) ([]control.Interface, error) {
	var all []control.Interface
	for _, arg := range args {
		next := control.Interface{Name: arg, Force: force}
		if number, name, numbered := strings.Cut(arg, "="); numbered {
			port, err := strconv.ParseUint(number, 10, 32)
			if err != nil || port < 1 || port > dataplane.MaxPort {
				return nil, exitError{exitUsage, fmt.Errorf("%.40q: before = comes a port number, from 1 to %d", arg, dataplane.MaxPort)}
			}
			next.Name, next.Port = name, uint32(port)
		}
		if next.Name == "" {
			return nil, exitError{exitUsage, fmt.Errorf("%q names no interface", arg)}
		}
		all = append(all, next)
	}
	return all, nil
}

func mutualTLS(cert, key, ca string) (*tls.Config, error) {
	pair, err := tls.LoadX509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("--cert and --key: %w", err)
	}
	authorities, err := os.ReadFile(ca)
	if err != nil {
		return nil, fmt.Errorf("--ca: %w", err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(authorities) {
		return nil, errors.New("--ca: that file holds no certificate in PEM form")
	}
	return &tls.Config{MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{pair}, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert}, nil
}
