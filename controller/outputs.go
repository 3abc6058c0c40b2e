package controller

import (
	"cmp"
	"log/slog"

	"github.com/yesno-sdn/yesno/internal/drops"
	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/internal/wake"
)

// outputs is where every part reports what it has changed.
type outputs struct {
	log    *slog.Logger
	drops  *drops.Counter
	events *broadcaster
	// unsaved lists the records that the saver must store. The state lock guards it.
	unsaved *backlog
	// reconcile wakes the reconciler.
	reconcile *wake.Signal
}

func newOutputs(logger *slog.Logger) *outputs {
	log := cmp.Or(logger, slog.New(slog.DiscardHandler))
	dropped := drops.NewCounter(log)
	return &outputs{log, dropped, &broadcaster{drops: dropped}, &backlog{signal: wake.NewSignal()}, wake.NewSignal()}
}

// reportHost has a host stored, and sends an event.
func (out *outputs) reportHost(h *host, state string) {
	out.unsaved.mark(record.HostKey(h.name))
	out.events.send("host", h.name, state, "")
}
