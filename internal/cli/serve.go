package cli

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/server/config"
	"github.com/yesno-sdn/yesno/internal/text/printable"
)

const storeHelp = `a file, "memory", or etcd://HOST:PORT,HOST:PORT (default: the config's, or ` + config.DefaultStore + ` beside it)`

func newServeCommand() *cobra.Command {
	var s server.Server
	var path string
	var check bool
	cmd := &cobra.Command{
		Use:   "serve --config FILE",
		Short: "Run the controller, its API and its web page",
		Long: `Run the controller, its API and its web page, until interrupted. The switches
go on forwarding when it stops. Flags take precedence over the config file.

If there is no store, serve creates an empty one and says so. It then removes every
flow from the switches, so use --check first to catch a mistyped path or prefix.

YESNO_TOKEN and YESNO_READ_TOKEN give the API an admin and a read-only token, and
YESNO_JOIN_TOKEN one with which nodes can join.`,
		Example: `  yesno-controller serve --config fabric.yaml
  yesno-controller serve --config fabric.yaml --check
  YESNO_TOKEN=$(cat token) yesno-controller serve --config fabric.yaml --listen 0.0.0.0:8080 \
      --store etcd://etcd1:2379,etcd2:2379,etcd3:2379 --advertise http://controller1:8080`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if s.Config, err = config.Load(path, os.Getenv); err != nil {
				return err
			}
			if err := overrideConfig(cmd, s.Config); err != nil {
				return err
			}
			s.Logger = s.Config.Logger(cmd.ErrOrStderr())
			if !check {
				return s.Run(cmd.Context())
			}
			if err := s.Check(cmd.Context()); err != nil {
				return err
			}
			for _, warning := range s.Warnings(cmd.Context()) {
				cmd.PrintErrln("warning:", printableLines(warning))
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), printable.Text(path), "is valid")
			return err
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&path, "config", "", "the config file, in YAML or JSON")
	flags.BoolVar(&check, "check", false, "check the config, warn if the store is missing, and exit")
	flags.String("listen", "", "the API's HOST:PORT (default: the config's, or "+config.DefaultListen+")")
	flags.String("store", "", storeHelp)
	flags.String("advertise", "", "the URL at which other replicas reach this one (default: from --listen)")
	flags.String("log-level", "", "debug, info (the default), warn or error")
	flags.String("log-format", "", "text (the default) or json")
	flags.BoolVar(&s.AllowUnauthenticated, "allow-unauthenticated", false, "listen beyond loopback without a token")
	flags.Uint64Var(&s.MinTerm, "min-term", 0, "the least term to use, when switches remember a higher one than the clock and the store give")
	_ = cmd.MarkFlagRequired("config") // fails only for a flag that does not exist
	return cmd
}

// overrideConfig applies those of the command's flags that stand for keys of the config.
func overrideConfig(cmd *cobra.Command, c *config.Config) error {
	for _, flag := range []struct {
		name string
		set  func(string) error
	}{
		{"listen", func(v string) (err error) { c.Listen, err = config.ParseListen(v); return err }},
		{"advertise", func(v string) (err error) { c.Advertise, err = config.ParseAdvertise(v, c.TLS != nil); return err }},
		{"store", func(v string) error { return c.Store.UnmarshalText([]byte(v)) }},
		{"log-level", func(v string) error { return c.LogLevel.UnmarshalText([]byte(v)) }},
		{"log-format", func(v string) error { return c.LogFormat.UnmarshalText([]byte(v)) }},
	} {
		if !cmd.Flags().Changed(flag.name) {
			continue
		}
		if err := flag.set(cmd.Flags().Lookup(flag.name).Value.String()); err != nil {
			return exitError{exitUsage, fmt.Errorf("--%s: %w", flag.name, err)}
		}
	}
	return nil
}
