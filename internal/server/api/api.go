// Package api is the REST interface of a controller.
package api

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"path"
	"reflect"
	"strings"
	"sync"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux"
	"github.com/yesno-sdn/yesno/internal/store"
)

// DefaultMaxBody is the default limit on a request's body, in bytes.
const DefaultMaxBody = 16 << 20

// Options says what the API serves, and to whom. Only Leader is required.
type Options struct {
	// Leader is middleware for the routes that need a controller. It either passes a
	// request on with [Backend.Attach], or answers it itself, as by forwarding it to
	// another replica.
	Leader func(next http.Handler) http.Handler
	Access Access
	// MaxBody is DefaultMaxBody when zero.
	MaxBody int64
	// Page serves the GET requests outside /v1 that no route takes.
	Page http.Handler
	// Metrics serves /metrics.
	Metrics http.Handler
	// Routes add operations.
	Routes []func(huma.API)
	// Observe is told of each request that has been answered.
	Observe func(Exchange)
	// Logger is silent when nil.
	Logger *slog.Logger
}

// Backend is the controller that answers a request.
type Backend struct {
	Controller *controller.Controller
	// Store is the controller's store, or nil.
	Store store.Reader
	// Term is the controller's term, and Address the URL of its replica, if known.
	Term    uint64
	Address string
	// Lobby takes the connections of nodes' switches. It may be nil.
	Lobby *linux.Lobby
}

type backendKey struct{}

// Attach returns a context in which b answers.
func (b *Backend) Attach(ctx context.Context) context.Context {
	return context.WithValue(ctx, backendKey{}, b)
}

func backendOf(ctx context.Context) *Backend { return ctx.Value(backendKey{}).(*Backend) }

func controllerOf(ctx context.Context) *controller.Controller { return backendOf(ctx).Controller }

// routes holds a function for each group of operations.
var routes = []func(huma.API){
	registerFlows, registerReceivers, registerComparison, registerHosts, registerGroups,
	registerNetwork, registerSwitches, registerEvents, registerStatus,
}

// New returns the handler of the API, the page and the operator's routes.
func New(o Options) http.Handler {
	o.MaxBody = cmp.Or(o.MaxBody, DefaultMaxBody)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	mux := http.NewServeMux()
	a := humago.New(mux, describe())
	a.UseMiddleware(checkQuery, checkRole)
	for _, group := range [][]func(huma.API){routes, o.Routes} {
		for _, register := range group {
			register(a)
		}
	}
	finishDescription(a.OpenAPI())
	description := sync.OnceValues(func() ([]byte, error) { return json.Marshal(a.OpenAPI()) })
	mux.HandleFunc("GET /openapi.json", func(w http.ResponseWriter, _ *http.Request) {
		text, err := description()
		if err != nil {
			WriteProblem(w, http.StatusInternalServerError, err.Error())
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(text) // the client has gone
	})
	if o.Metrics != nil {
		mux.Handle("GET /metrics", o.Metrics)
	}
	return newHandler(o, mux, a.OpenAPI())
}

func describe() huma.Config {
	return huma.Config{
		OpenAPI: &huma.OpenAPI{
			OpenAPI: "3.1.0",
			Info: &huma.Info{
				Title:   "yesno",
				Version: "1",
				Description: "Stateless multicast and source routing with yes-no Bloom filters. " +
					"A write is stored before it is answered, takes effect whole or not at all, and may be repeated.",
				License: &huma.License{Name: "Apache-2.0", Identifier: "Apache-2.0"},
			},
			Components: &huma.Components{
				Schemas: huma.NewMapRegistry("#/components/schemas/", schemaName),
				SecuritySchemes: map[string]*huma.SecurityScheme{
					"token": {Type: "http", Scheme: "bearer", Description: "Needed when the controller has been given tokens."},
				},
			},
		},
		Formats:       huma.DefaultFormats,
		DefaultFormat: "application/json",
		Transformers:  []huma.Transformer{detailValidationError},
	}
}

// schemaName names a type in the OpenAPI document. It adds the package where two
// would clash, as topology.Port and controller.Port do.
func schemaName(t reflect.Type, hint string) string {
	name := huma.DefaultSchemaNamer(t, hint)
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if pkg := path.Base(t.PkgPath()); pkg == "topology" || pkg == "planner" {
		return strings.ToUpper(pkg[:1]) + pkg[1:] + name
	}
	return name
}

// finishDescription adds what all operations share: the error response, and the
// token.
func finishDescription(spec *huma.OpenAPI) {
	failure := &huma.Response{Description: "What went wrong, as in RFC 9457.", Content: map[string]*huma.MediaType{
		problemMediaType: {Schema: spec.Components.Schemas.Schema(reflect.TypeFor[huma.ErrorModel](), true, "")},
	}}
	for route, item := range spec.Paths {
		for _, op := range []*huma.Operation{item.Get, item.Post, item.Put, item.Patch, item.Delete} {
			if op == nil {
				continue
			}
			op.Responses["default"] = failure
			if isPrivate(route) {
				op.Security = []map[string][]string{{"token": {}}, {}}
			}
		}
	}
}

// reply is an answer that is only a body.
type reply[T any] struct{ Body T }

func replyWith[T any](body T, err error) (*reply[T], error) {
	if err != nil {
		return nil, problem(err)
	}
	return &reply[T]{body}, nil
}

// orEmpty makes a list that is [] in JSON, never null.
func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

// mayCreate describes the status 201, with the same body as the usual one.
func mayCreate(op *huma.Operation) {
	response := *op.Responses["200"]
	response.Description = "Created."
	op.Responses["201"] = &response
}
