package api

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/planner"
)

type switchList struct {
	Switches []controller.Switch `json:"switches"`
}

type trafficList struct {
	Links []controller.LinkTraffic `json:"links"`
}

type detourList struct {
	Links []controller.LinkProtection `json:"links"`
}

type tableList struct {
	Tables []planner.Table `json:"tables"`
}

type traceRequest struct {
	Source string       `json:"source" doc:"The host at whose port the header enters."`
	Header *typedHeader `json:"header" nullable:"false" doc:"64 hex digits. Fewer are padded with zeros on the left, with a warning."`
}

// plannerTrace is the answer to a trace. Its name is that of the published schema.
type plannerTrace struct {
	planner.Trace
	Warning string `json:"warning,omitempty" doc:"Set when the header had fewer than 64 hex digits."`
}

const headerDigits = 64

// typedHeader is a header in a request, with how many digits it was given in.
type typedHeader struct {
	value  planner.Header
	digits int
}

func (h *typedHeader) UnmarshalText(text []byte) error {
	h.digits = len(strings.TrimPrefix(strings.ToLower(string(text)), "0x"))
	return h.value.UnmarshalText(text)
}

// registerView adds a GET that takes no input and cannot fail.
func registerView[T any](a huma.API, path, id, summary, description string, view func(context.Context, *controller.Controller) T) {
	huma.Register(a, networkOperation(http.MethodGet, path, id, summary, description),
		func(ctx context.Context, _ *struct{}) (*reply[T], error) {
			return &reply[T]{view(ctx, controllerOf(ctx))}, nil
		})
}

func networkOperation(method, path, id, summary, description string) huma.Operation {
	return huma.Operation{Method: method, Path: path, OperationID: id, Summary: summary, Description: description, Tags: []string{"Network"}}
}

func registerNetwork(a huma.API) {
	registerView(a, "/v1/topology", "get-topology", "Get the topology", "The switches, the links that were discovered, and the hosts.",
		func(_ context.Context, c *controller.Controller) controller.Topology {
			t := c.Topology()
			return controller.Topology{Switches: orEmpty(t.Switches), Links: orEmpty(t.Links), Hosts: orEmpty(t.Hosts)}
		})
	registerView(a, "/v1/switches", "list-switches", "List switches", "",
		func(_ context.Context, c *controller.Controller) switchList {
			return switchList{orEmpty(c.Topology().Switches)}
		})
	huma.Register(a, networkOperation(http.MethodGet, "/v1/switches/{name}", "get-switch", "Get a switch", "With its ports, their link IDs and their counters."),
		func(ctx context.Context, in *nameInput) (*reply[controller.Switch], error) {
			return replyWith(controllerOf(ctx).Switch(ctx, in.Name))
		})
	registerView(a, "/v1/traffic", "get-traffic", "Get the links' counters", "",
		func(ctx context.Context, c *controller.Controller) trafficList {
			return trafficList{orEmpty(c.Traffic(ctx))}
		})
	registerCounters(a)
	registerView(a, "/v1/detours", "list-detours", "List the links' detours", "Each link's way round, or why it has none.",
		func(_ context.Context, c *controller.Controller) detourList { return detourList{orEmpty(c.Detours())} })
	registerView(a, "/v1/tables", "list-tables", "List the ID tables", "Which bits of a header select each table, and where its filters lie.",
		func(_ context.Context, c *controller.Controller) tableList { return tableList{orEmpty(c.Tables())} })

	op := networkOperation(http.MethodPost, "/v1/trace", "trace-header", "Trace a header",
		"Forwards a header through the controller's model, with the verdict of every port on its way. No packet is sent.")
	op.Metadata = map[string]any{changesNothing: true}
	registerWithBody[traceRequest](a, op, func(ctx context.Context, in *struct{ In Body[traceRequest] }) (*reply[plannerTrace], error) {
		request := in.In.Value
		if request.Header == nil {
			return nil, invalid("header", "a trace needs a header, in hex")
		}
		trace, err := controllerOf(ctx).Trace(request.Source, request.Header.value)
		result := plannerTrace{Trace: trace}
		if digits := request.Header.digits; digits < headerDigits {
			result.Warning = fmt.Sprintf("the header has only %d of %d hex digits, so zeros were added on the left: %v", digits, headerDigits, request.Header.value)
		}
		return replyWith(result, err)
	})
}
