package api_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/internal/store"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
)

// rig is the API of a controller of embedded switches s0 to s3 in a ring, with
// hosts h0 to h3.
type rig struct {
	t       testing.TB
	handler http.Handler
	backend *api.Backend
	fabric  *fabrictest.Fabric
}

func newRig(t testing.TB, o api.Options) *rig {
	t.Helper()
	memory := store.NewMemory()
	fabric := fabrictest.Start(t, "ring:4", func(c *controller.Config) {
		c.Store, c.Limits.Batch, c.Timing.ProbeMisses = memory, 50, 1000
	})
	r := &rig{t: t, fabric: fabric, backend: &api.Backend{Controller: fabric.Controller, Store: memory, Term: 7}}
	o.Leader = func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
			next.ServeHTTP(w, request.WithContext(r.backend.Attach(request.Context())))
		})
	}
	r.handler = api.New(o)
	return r
}

// in returns the rig for use in a subtest.
func (r rig) in(t testing.TB) *rig {
	r.t = t
	return &r
}

type answer struct {
	t       testing.TB
	request string
	*httptest.ResponseRecorder
}

// do sends a request such as "GET /v1/flows", with headers such as "If-Match: 1".
func (r *rig) do(line, body string, headers ...string) answer {
	method, path, _ := strings.Cut(line, " ")
	var content io.Reader = strings.NewReader(body)
	if len(headers) > 0 && headers[0] == "Transfer-Encoding: chunked" {
		content = io.MultiReader(content) // of unknown length
	}
	request := httptest.NewRequest(method, "http://127.0.0.1:8080"+path, content)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
		if name == "Host" {
			request.Host = value
		}
	}
	a := answer{r.t, line + " " + strings.Join(headers, "; "), httptest.NewRecorder()}
	r.handler.ServeHTTP(a.ResponseRecorder, request)
	return a
}

func (a answer) is(status int) answer {
	a.t.Helper()
	if a.Code != status {
		a.t.Fatalf("%s: got %d, want %d: %.500s", a.request, a.Code, status, a.Body)
	}
	return a
}

// fails requires a problem whose detail has the text, at the location if one is given.
func (a answer) fails(status int, location, text string) answer {
	a.t.Helper()
	p := decode[huma.ErrorModel](a)
	if a.Code != status || p.Status != status || p.Title != http.StatusText(status) || !strings.Contains(p.Detail, text) ||
		a.Header().Get("Content-Type") != "application/problem+json" ||
		location != "" && (len(p.Errors) == 0 || p.Errors[0].Location != location) {
		a.t.Errorf("%s: got %d %s %.500swant %d at %q with %q", a.request, a.Code, a.Header().Get("Content-Type"), a.Body, status, location, text)
	}
	return a
}

func decode[T any](a answer) (value T) {
	a.t.Helper()
	if err := json.Unmarshal(a.Body.Bytes(), &value); err != nil {
		a.t.Fatalf("%s: %v in %d %.500s", a.request, err, a.Code, a.Body)
	}
	return value
}

type flowList struct {
	Flows   []controller.Flow
	Changes []string
	Total   int
	Next    string
}

func (r *rig) flowCount() int {
	return decode[flowList](r.do("GET /v1/flows", "").is(http.StatusOK)).Total
}
