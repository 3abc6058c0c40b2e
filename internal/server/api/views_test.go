package api_test

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/internal/store"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func TestViews(t *testing.T) {
	r := newRig(t, api.Options{})
	flow := decode[controller.Flow](r.do("POST /v1/flows", tv).is(http.StatusCreated))
	if got := decode[controller.Topology](r.do("GET /v1/topology", "")); len(got.Switches) != 4 || len(got.Links) != 4 || len(got.Hosts) != 4 {
		t.Errorf("the topology is %+v", got)
	}
	if got := decode[controller.Switch](r.do("GET /v1/switches/s0", "")); got.Flows != 1 || len(got.Ports) != 3 || len(got.Ports[0].IDs) == 0 || got.Ports[0].Counters == nil {
		t.Errorf("the ingress is %+v", got)
	}
	for path, want := range map[string]int{"switches": 4, "traffic": 4, "hosts": 4, "tables": len(r.backend.Controller.Tables())} {
		for _, list := range decode[map[string][]any](r.do("GET /v1/"+path, "").is(http.StatusOK)) {
			if len(list) != want {
				t.Errorf("%s lists %d, not %d", path, len(list), want)
			}
		}
	}
	if got := decode[struct{ Term, Switches int }](r.do("GET /v1/status", "")); got.Term != 7 || got.Switches != 4 {
		t.Errorf("the status is %+v", got)
	}
	trace := r.do("POST /v1/trace", `{"source": "h0", "header": "`+flow.Status.Headers[0].String()+`"}`).is(http.StatusOK)
	if n := strings.Count(trace.Body.String(), `"delivery":true`); n != 2 {
		t.Errorf("the trace has %d deliveries: %s", n, trace.Body)
	}
	export, err := store.ParseExport("export", r.do("GET /v1/export", "").is(http.StatusOK).Body.Bytes())
	if err != nil || export.Records["flow/tv"] == nil {
		t.Errorf("the export is %+v, %v", export, err)
	}
}

func TestUnavailable(t *testing.T) {
	r := newRig(t, api.Options{})
	r.do("GET /readyz", "").is(http.StatusOK)
	if err := r.fabric.Stop(); err != nil {
		t.Fatal(err)
	}
	if a := r.do("POST /v1/flows", tv).fails(http.StatusServiceUnavailable, "", ""); a.Header().Get("Retry-After") == "" {
		t.Error("a 503 does not say when to try again")
	}
	var err error
	if r.backend.Controller, err = controller.New(t.Context(), r.fabric.Config); err != nil {
		t.Fatal(err)
	}
	r.do("GET /readyz", "").fails(http.StatusServiceUnavailable, "", "first discovery")
	r.do("GET /healthz", "").is(http.StatusOK)
}

// leavingClient is a connection that breaks as the answer starts.
type leavingClient struct {
	http.ResponseWriter
	leave    func()
	statuses []int
}

func (c *leavingClient) WriteHeader(status int) { c.statuses = append(c.statuses, status) }

func (c *leavingClient) Write([]byte) (int, error) {
	c.leave()
	return 0, io.ErrClosedPipe
}

func TestClientThatLeavesIsNoFault(t *testing.T) {
	r := newRig(t, api.Options{})
	ctx, leave := context.WithCancel(t.Context())
	client := &leavingClient{ResponseWriter: httptest.NewRecorder(), leave: leave}
	r.handler.ServeHTTP(client, httptest.NewRequestWithContext(ctx, http.MethodPost, "http://localhost/v1/flows", strings.NewReader(tv)))
	if len(client.statuses) != 1 || r.flowCount() != 1 {
		t.Errorf("statuses %v were sent, and there are %d flows", client.statuses, r.flowCount())
	}
}

// TestManual runs the commands in the manual.
func TestManual(t *testing.T) {
	if _, err := exec.LookPath("curl"); err != nil {
		t.Skip("needs curl")
	}
	server := httptest.NewServer(newRig(t, api.Options{}).handler)
	defer server.Close()
	for _, rest := range strings.Split(manual(t), "```sh\n")[1:] {
		script, _, _ := strings.Cut(rest, "```")
		script = strings.NewReplacer("localhost:8080", server.URL, "curl ", "curl -q --noproxy '*' -sS --fail ").Replace(script)
		if out, err := exec.CommandContext(t.Context(), "sh", "-ec", script).CombinedOutput(); err != nil || !strings.Contains(string(out), `"headers":["0x`) {
			t.Errorf("%s: %v: %s", script, err, out)
		}
	}
}

func manual(t *testing.T) string {
	text, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "api.md"))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestHosts(t *testing.T) {
	r := newRig(t, api.Options{})
	created := r.do("PUT /v1/hosts/box", `{"mac": "02:AA:00:00:00:09", "addresses": ["10.9.0.1"], "switch": "s1", "port": 9}`).is(http.StatusCreated)
	r.do("PUT /v1/hosts/box", strings.Replace(created.Body.String(), "{", `{"groups": ["239.1.1.1"],`, 1)).is(http.StatusOK)
	if host := decode[controller.Host](r.do("GET /v1/hosts/10.9.0.1", "").is(http.StatusOK)); host.Name != "box" || host.Origin != controller.HostRegistered {
		t.Errorf("the host is %+v", host)
	}
	r.do("DELETE /v1/hosts/h0", "").fails(http.StatusConflict, "", "h0")
	r.do("DELETE /v1/hosts/box", "").is(http.StatusNoContent)
	r.do("GET /v1/hosts/box", "").fails(http.StatusNotFound, "", "box")
}

func TestPathAndBodyMayEncodeAnAccentDifferently(t *testing.T) {
	r := newRig(t, api.Options{})
	r.do("PUT /v1/hosts/caf%C3%A9", `{"name": "CAFE\u0301", "mac": "02:aa:00:00:00:09"}`).is(http.StatusCreated)
	r.do("PUT /v1/hosts/caf%C3%A9", `{"name": "cafe", "mac": "02:aa:00:00:00:09"}`).fails(http.StatusUnprocessableEntity, "body.name", "not the name in the path")
}

func TestEventStream(t *testing.T) {
	r := newRig(t, api.Options{})
	server := httptest.NewServer(r.handler)
	defer server.Close()
	stream, err := http.Get(server.URL + "/v1/events?kind=flow,link")
	if err != nil {
		t.Fatal(err)
	}
	defer stream.Body.Close()
	r.do("PUT /v1/hosts/box", `{"mac": "02:aa:00:00:00:09"}`).is(http.StatusCreated)
	r.do("POST /v1/flows", tv).is(http.StatusCreated)
	r.do("DELETE /v1/flows/tv", "").is(http.StatusNoContent)
	for lines := bufio.NewScanner(stream.Body); lines.Scan(); {
		if data, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
			var event controller.Event
			if err := json.Unmarshal([]byte(data), &event); err != nil || event.Kind != "flow" || event.Name != "tv" {
				t.Fatalf("got %s, %v", data, err)
			}
			if event.State == "removed" {
				return
			}
		}
	}
	t.Errorf("the stream of %s ended early", stream.Header.Get("Content-Type"))
}

// TestAnswersFitTheirDescription checks real answers against the OpenAPI schemas.
func TestAnswersFitTheirDescription(t *testing.T) {
	var spec *huma.OpenAPI
	r := newRig(t, api.Options{Routes: []func(huma.API){func(a huma.API) { spec = a.OpenAPI() }}})
	fits := func(op *huma.Operation, status string, a answer) {
		t.Helper()
		var result huma.ValidateResult
		schema := op.Responses[status].Content[a.Header().Get("Content-Type")].Schema
		schema.PrecomputeMessages()
		huma.Validate(spec.Components.Schemas, schema, huma.NewPathBuffer(nil, 0), huma.ModeReadFromServer, decode[any](a), &result)
		for _, err := range result.Errors {
			t.Errorf("%s: %.300v", a.request, err)
		}
	}
	fits(spec.Paths["/v1/flows"].Post, "201", r.do("POST /v1/flows", tv))
	fits(spec.Paths["/v1/flows"].Post, "201", r.do("POST /v1/flows", batchOf(2, "h1")))
	fits(spec.Paths["/v1/flows"].Post, "default", r.do("POST /v1/flows", "{}"))
	fits(spec.Paths["/v1/flows"].Put, "200", r.do("PUT /v1/flows?dry_run=1", batchOf(3, "h2")))
	fits(spec.Paths["/v1/trace"].Post, "200", r.do("POST /v1/trace", `{"source": "h0", "header": "`+strings.Repeat("f", 64)+`"}`))

	names := strings.NewReplacer("{group}", "239.9.9.9", "{host}", "h3", "flows/{name}", "flows/tv", "hosts/{name}", "hosts/h0", "switches/{name}", "switches/s0")
	for path, item := range spec.Paths {
		if item.Get != nil && path != "/v1/events" {
			fits(item.Get, "200", r.do("GET "+names.Replace(path), "").is(http.StatusOK))
		}
		if !strings.Contains(manual(t), path+"`") {
			t.Errorf("the manual does not list %s", path)
		}
	}
}
