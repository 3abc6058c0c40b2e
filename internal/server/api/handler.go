package api

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// Exchange is a request and its answer.
type Exchange struct {
	// Route is the method and the pattern of the path, or "other".
	Route  string
	Status int
	Took   time.Duration
}

// handler checks access and limits, and then passes a request to its route, to the
// web page, or to an error for an unknown route.
type handler struct {
	Options
	mux *http.ServeMux
	// viaLeader is mux behind Options.Leader.
	viaLeader http.Handler
	paths     []string
}

func newHandler(o Options, mux *http.ServeMux, spec *huma.OpenAPI) *handler {
	return &handler{Options: o, mux: mux, viaLeader: o.Leader(mux), paths: slices.Sorted(maps.Keys(spec.Paths))}
}

// isPrivate reports whether a path reveals anything about the fabric, and so is
// subject to [Access].
func isPrivate(path string) bool { return strings.HasPrefix(path, "/v1/") || path == "/metrics" }

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	start, recorder := time.Now(), &statusRecorder{ResponseWriter: w, status: http.StatusOK}
	_, route := h.mux.Handler(r)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("X-Frame-Options", "DENY")
	if route == "" {
		h.serveUnrouted(recorder, r)
		route = "other"
	} else {
		h.serveRoute(recorder, r, route)
	}
	took := time.Since(start)
	if h.Observe != nil {
		h.Observe(Exchange{Route: route, Status: recorder.status, Took: took})
	}
	// The query is left out, since that is where people try to put a token.
	log := h.Logger.Debug
	if recorder.status == http.StatusInternalServerError {
		log = h.Logger.Error
	}
	log("request", "method", r.Method, "path", r.URL.Path, "status", recorder.status, "took", took, "client", r.RemoteAddr)
}

// serveRoute serves a request that has a route. Access is decided by the route's
// pattern, because the same path can be written in many ways.
func (h *handler) serveRoute(w http.ResponseWriter, r *http.Request, route string) {
	_, path, _ := strings.Cut(route, " ")
	w.Header().Set("Cache-Control", "no-store")
	if isPrivate(path) {
		var admitted bool
		if r, admitted = h.Access.admit(w, r, route); !admitted {
			return
		}
	}
	if r.ContentLength > h.MaxBody {
		WriteProblem(w, http.StatusRequestEntityTooLarge, TooLarge(h.MaxBody))
		return
	}
	if r.ContentLength != 0 {
		r.Body = http.MaxBytesReader(w, r.Body, h.MaxBody)
	}
	if strings.HasPrefix(path, "/v1/") || path == ReadyPath {
		h.viaLeader.ServeHTTP(w, r)
	} else {
		h.mux.ServeHTTP(w, r)
	}
}

func (h *handler) serveUnrouted(w http.ResponseWriter, r *http.Request) {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodDelete} {
		other := *r
		other.Method = method
		if _, route := h.mux.Handler(&other); route != "" {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) > 0 {
		w.Header().Set("Allow", strings.Join(allowed, ", "))
		WriteProblem(w, http.StatusMethodNotAllowed, fmt.Sprintf("%s takes %s, not %s",
			strictyaml.Quote(r.URL.Path), strings.Join(allowed, ", "), strictyaml.Quote(r.Method)))
		return
	}
	if h.Page != nil && !isPrivate(r.URL.Path) && (r.Method == http.MethodGet || r.Method == http.MethodHead) {
		page := &notFoundCatcher{ResponseWriter: w}
		if h.Page.ServeHTTP(page, r); !page.caught {
			return
		}
	}
	hint := strictyaml.Suggest("/v1/"+strings.TrimPrefix(strings.Trim(r.URL.Path, "/"), "v1/"), h.paths)
	if hint == "" {
		hint = "; /docs lists the routes"
	}
	noRoute := (&requestError{status: http.StatusNotFound, message: "there is no route " + strictyaml.Quote(r.URL.Path) + hint}).model()
	noRoute.Type = noRouteType
	writeModel(w, noRoute)
}

type statusRecorder struct {
	http.ResponseWriter
	status int
	sent   bool
}

// WriteHeader only records a second status: huma sets 499 when the client leaves
// in the middle of an answer, and net/http would log that as a fault.
func (s *statusRecorder) WriteHeader(status int) {
	if s.status = status; !s.sent {
		s.sent = status >= http.StatusOK
		s.ResponseWriter.WriteHeader(status)
	}
}

func (s *statusRecorder) Unwrap() http.ResponseWriter { return s.ResponseWriter }

// notFoundCatcher holds back a 404, so that a problem can be sent instead.
type notFoundCatcher struct {
	http.ResponseWriter
	caught bool
}

func (c *notFoundCatcher) WriteHeader(status int) {
	if c.caught = status == http.StatusNotFound; !c.caught {
		c.ResponseWriter.WriteHeader(status)
	}
}

func (c *notFoundCatcher) Write(data []byte) (int, error) {
	if c.caught {
		return len(data), nil
	}
	return c.ResponseWriter.Write(data)
}
