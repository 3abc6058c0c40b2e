package autonet

import (
	"log/slog"
	"testing"

	"github.com/yesno-sdn/yesno/internal/drops"
)

func TestQueriesPastTheLimitAreCounted(t *testing.T) {
	config := &Config{SwitchNames: func() []string { return []string{"s0"} }, Drops: drops.NewCounter(slog.New(slog.DiscardHandler))}
	x := newQuerier(config)
	for port := range uint32(maxPendingQueries + 3) {
		x.schedule(query{at: Port{Number: port}})
	}
	x.schedule(query{at: Port{Number: 1}}) // one that is waiting takes no more room
	due, _ := x.takeDue(func(Port) {})
	if dropped := config.Drops.Totals()["queries"]; len(due) != 65536 || dropped != 3 {
		t.Errorf("%d queries are due, and %d were dropped; want 65536 and 3", len(due), dropped)
	}
}
