package cli

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/server/config"
	"github.com/yesno-sdn/yesno/internal/store"
	"github.com/yesno-sdn/yesno/internal/text/printable"
	"github.com/yesno-sdn/yesno/internal/text/textfile"
)

// maxExport is the largest export that is read, in bytes: several million flows.
const maxExport = 2<<30 - 1

func newStoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "store",
		Short: "Export and import the controller's state as JSON",
		Example: `  yesno-controller store export --store yesno.db |
      yesno-controller store import - --config fabric.yaml --store etcd://etcd1:2379`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.PersistentFlags().String("config", "", "the config file, which gives the store and the way to reach etcd")
	cmd.PersistentFlags().String("store", "", storeHelp)
	cmd.AddCommand(newExportCommand(), newImportCommand())
	return cmd
}

// storeConfig returns the config that a store command's flags give.
func storeConfig(cmd *cobra.Command) (c *config.Config, err error) {
	c = &config.Config{}
	if path, _ := cmd.Flags().GetString("config"); path != "" {
		if c, err = config.Load(path, os.Getenv); err != nil {
			return nil, err
		}
	}
	if err := overrideConfig(cmd, c); err != nil {
		return nil, err
	}
	if c.Store.Path == "" && !c.Store.Shared() {
		return nil, exitError{exitUsage, errors.New("a store in a file or in etcd is needed, from --store or --config")}
	}
	return c, nil
}

func newExportCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "export",
		Short: "Print the whole store as JSON",
		Long: `Print the whole store as JSON. A store in etcd can be read at any time. A file is
locked while its controller runs, and GET /v1/export then gives the same document.`,
		Example: `  yesno-controller store export --config fabric.yaml > backup.json
  yesno-controller store export --store etcd://etcd1:2379 > backup.json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := storeConfig(cmd)
			if err != nil {
				return err
			}
			from, err := store.OpenReader(cmd.Context(), c.Store, c.Etcd)
			if errors.Is(err, store.ErrInUse) {
				return fmt.Errorf("%w: stop it, or ask it with GET /v1/export", err)
			} else if err != nil {
				return err
			}
			export, err := store.Snapshot(cmd.Context(), from)
			if err := errors.Join(err, from.Close()); err != nil {
				return err
			}
			if len(export.Records) == 0 {
				warnf(cmd, "the store at %s holds no records", c.Store.Absolute())
			}
			return export.Write(cmd.OutOrStdout())
		},
	}
}

func newImportCommand() *cobra.Command {
	var replace bool
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Fill a store from an export",
		Long: `Fill a store from an export, wholly or not at all; "-" is standard input. Every
record is checked first, against the config if there is one. No controller may be
running on the store.`,
		Example: `  yesno-controller store import backup.json --config fabric.yaml
  yesno-controller store import backup.json --store yesno.db --replace`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := storeConfig(cmd)
			if err != nil {
				return err
			}
			name, export, err := readExport(cmd, args[0])
			if err != nil {
				return err
			}
			if c.Controller.NewDriver != nil {
				c.Controller.Logger = c.Logger(cmd.ErrOrStderr()) // warns of what does not fit the config
			}
			if err := server.CheckExport(cmd.Context(), name, export, c.Controller); err != nil {
				return err
			}
			c.Etcd.Logger = c.Logger(cmd.ErrOrStderr()) // tells of a migration
			to, err := store.Open(cmd.Context(), c.Store, c.Etcd)
			if err != nil {
				return err
			}
			if to.Created() {
				warnf(cmd, "there was no store at %s, so a new one was created", c.Store.Absolute())
			}
			err = errors.Join(export.Restore(cmd.Context(), to, replace), to.Close())
			if errors.Is(err, store.ErrNotEmpty) {
				return fmt.Errorf("%w; --replace overwrites them", err)
			} else if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "imported %d records into %s\n", len(export.Records), printable.Text(c.Store.String()))
			return err
		},
	}
	cmd.Flags().BoolVar(&replace, "replace", false, "discard what the store holds")
	return cmd
}

func readExport(cmd *cobra.Command, name string) (string, *store.Export, error) {
	var data []byte
	var err error
	if name == "-" {
		name = "standard input"
		if data, err = io.ReadAll(io.LimitReader(cmd.InOrStdin(), maxExport+1)); err == nil {
			err = textfile.CheckSize(name, int64(len(data)), maxExport)
		}
	} else {
		data, err = textfile.Read(name, maxExport)
	}
	if err != nil {
		return "", nil, err
	}
	export, err := store.ParseExport(name, data)
	return name, export, err
}
