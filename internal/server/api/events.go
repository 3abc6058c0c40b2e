package api

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/yesno-sdn/yesno/controller"
)

const (
	// heartbeat keeps proxies from closing a quiet stream.
	heartbeat = 15 * time.Second
	// eventTimeout is how long a client may leave its stream unread.
	eventTimeout = 30 * time.Second
)

func registerEvents(a huma.API) {
	op := operatorOperation("/v1/events", "stream-events", "Stream events",
		"Server-sent events, each with an Event as its data. Nothing is replayed: open the stream, and then read the state. "+
			"It ends when the reader falls far behind or the leader changes.")
	op.Responses = map[string]*huma.Response{"200": {
		Description: "The stream.",
		Content:     map[string]*huma.MediaType{"text/event-stream": {Schema: schemaOf[controller.Event](a)}},
	}}
	huma.Register(a, op, func(_ context.Context, in *struct {
		Kinds []string `query:"kind" enum:"switch,link,host,flow,ids,detour" doc:"Only events of these kinds, separated by commas."`
	},
	) (*huma.StreamResponse, error) {
		return &huma.StreamResponse{Body: func(ctx huma.Context) {
			_, w := humago.Unwrap(ctx)
			w.Header().Set("Content-Type", "text/event-stream")
			w.Header().Set("X-Accel-Buffering", "no")
			if ctx.Method() != http.MethodHead {
				streamEvents(w, controllerOf(ctx.Context()).Events(ctx.Context()), in.Kinds)
			}
		}}, nil
	})
}

// streamEvents returns when the events end or the client has gone.
func streamEvents(w http.ResponseWriter, events <-chan controller.Event, kinds []string) {
	stream := http.NewResponseController(w)
	defer func() { _ = stream.SetWriteDeadline(time.Time{}) }()
	beat := time.NewTicker(heartbeat)
	defer beat.Stop()
	for message := ": subscribed\n\n"; ; {
		_ = stream.SetWriteDeadline(time.Now().Add(eventTimeout)) // only a test's writer has none
		if _, err := fmt.Fprint(w, message); err != nil || len(events) == 0 && stream.Flush() != nil {
			return
		}
		message = ""
		select {
		case <-beat.C:
			message = ":\n\n"
		case event, ok := <-events:
			if !ok {
				return
			}
			if len(kinds) == 0 || slices.Contains(kinds, event.Kind) {
				data, _ := json.Marshal(event) // strings and a time
				message = "data: " + string(data) + "\n\n"
			}
		}
	}
}
