package controller

import (
	"log/slog"
	"testing"

	"github.com/yesno-sdn/yesno/internal/drops"
)

func TestReaderThatFallsBehindIsCutOffAndCounted(t *testing.T) {
	b := &broadcaster{drops: drops.NewCounter(slog.New(slog.DiscardHandler))}
	events := b.subscribe(t.Context())
	for range eventBacklog + 2 {
		b.send("flow", "f", "installed", "")
	}
	read := 0
	for range events {
		read++
	}
	if counted := b.drops.Totals()["event_backlog"]; read != 32768 || counted != 1 {
		t.Errorf("the reader got %d events, and %d readers were counted; want 32768 and 1", read, counted)
	}
}
