package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/store"
)

// ReadyPath is the readiness route, which must answer without waiting.
const ReadyPath = "/readyz"

type serverStatus struct {
	controller.Status
	Term   uint64 `json:"term,omitempty" doc:"Rises with each restart and each new leader. It is the high half of the P4Runtime election ID."`
	Leader string `json:"leader,omitempty" doc:"The replica that leads, when the store is in etcd."`
	Role   string `json:"role" enum:"admin,read-only,joining" doc:"What the request's token allows. It is admin when the API needs no token."`
}

type health struct {
	Status string `json:"status" enum:"ok"`
}

func operatorOperation(path, id, summary, description string) huma.Operation {
	return huma.Operation{Method: http.MethodGet, Path: path, OperationID: id, Summary: summary, Description: description, Tags: []string{"Operations"}}
}

func registerStatus(a huma.API) {
	huma.Register(a, operatorOperation("/v1/status", "get-status", "Get the controller's status", ""),
		func(ctx context.Context, _ *struct{}) (*reply[serverStatus], error) {
			b := backendOf(ctx)
			return &reply[serverStatus]{serverStatus{b.Controller.Status(), b.Term, b.Address, roleOf(ctx).String()}}, nil
		})
	huma.Register(a, operatorOperation("/healthz", "get-health", "Check that the process is alive", "It depends on no switch, store or leader."),
		func(context.Context, *struct{}) (*reply[health], error) { return &reply[health]{health{"ok"}}, nil })
	huma.Register(a, operatorOperation(ReadyPath, "get-readiness", "Check that the API is ready",
		"503 until there is a leader that has tried every switch and finished its first discovery."),
		func(ctx context.Context, _ *struct{}) (*reply[health], error) {
			if !controllerOf(ctx).Status().Ready {
				return nil, problem(&controller.Error{Kind: controller.ErrUnavailable, Message: "the first discovery is not over"})
			}
			return &reply[health]{health{"ok"}}, nil
		})

	op := operatorOperation("/v1/export", "export-store", "Export the store", "The whole store at one moment, for yesno-controller store import.")
	op.Responses = map[string]*huma.Response{"200": {
		Description: "The export.",
		Content:     map[string]*huma.MediaType{"application/json": {Schema: schemaOf[store.Export](a)}},
	}}
	huma.Register(a, op, exportStore)
}

func exportStore(ctx context.Context, _ *struct{}) (*huma.StreamResponse, error) {
	from := backendOf(ctx).Store
	if from == nil {
		return nil, huma.Error404NotFound("this controller has no store")
	}
	export, err := store.Snapshot(ctx, from)
	if err != nil {
		return nil, problem(&controller.Error{Kind: controller.ErrUnavailable, Message: err.Error()})
	}
	return &huma.StreamResponse{Body: func(ctx huma.Context) {
		ctx.SetHeader("Content-Type", "application/json")
		_ = export.Write(ctx.BodyWriter()) // the client has gone
	}}, nil
}
