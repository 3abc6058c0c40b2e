package server

import (
	"context"
	"fmt"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/store"
)

// CheckExport loads an export into a controller that never runs, and so refuses
// whatever would keep one with this config from starting. The name is for errors.
func CheckExport(ctx context.Context, name string, export *store.Export, config controller.Config) error {
	if len(config.Switches) == 0 && config.NewDriver == nil {
		// A controller needs a switch, which this one never contacts.
		config.Switches = []controller.SwitchConfig{{Name: "none", Driver: fencedDriver{}}}
	}
	memory := store.NewMemory()
	if err := export.Restore(ctx, memory, false); err != nil {
		return err
	}
	recorder := &refusalRecorder{Store: memory}
	config.Store = recorder
	_, err := controller.New(ctx, config)
	switch {
	case err == nil:
		return nil
	case recorder.refused != "":
		return fmt.Errorf("%s:%d: %w", name, export.Line(recorder.refused), err)
	}
	return fmt.Errorf("%s: %w", name, err)
}

// refusalRecorder notes the record at which loading failed.
type refusalRecorder struct {
	controller.Store
	refused string
}

func (s *refusalRecorder) Load(ctx context.Context, visit func(controller.Record) error) error {
	return s.Store.Load(ctx, func(r controller.Record) error {
		err := visit(r)
		if err != nil {
			s.refused = r.Key
		}
		return err
	})
}
