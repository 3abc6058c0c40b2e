package api_test

import (
	"context"
	"net/http"
	"strings"
	"testing"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// leakyDemo also gives h3 one packet of every test.
type leakyDemo map[topology.Port]bool

func (leakyDemo) Send(_ context.Context, _ controller.Flow, count int) (map[string]int, error) {
	return map[string]int{"h1": count, "h3": 1}, nil
}

func (leakyDemo) SendHeaders(_ context.Context, _ string, headers []planner.Header, count int) (map[string]int, error) {
	return map[string]int{"h2": count * len(headers)}, nil
}

func (leakyDemo) SetPaused(bool) {}

func (leakyDemo) SeeAlso() *api.DemoPage { return nil }

func (d leakyDemo) SetLink(port topology.Port, up bool) error {
	d[port] = up
	return nil
}

func TestDemoRoutes(t *testing.T) {
	links := leakyDemo{}
	r := newRig(t, api.Options{Routes: []func(huma.API){api.DemoRoutes(links)}})
	says := func(a answer, want string) {
		t.Helper()
		if got := strings.TrimSpace(a.is(http.StatusOK).Body.String()); got != want {
			t.Errorf("%s: got %s, want %s", a.request, got, want)
		}
	}
	r.do("POST /v1/flows", `{"name": "tv", "source": "h0", "receivers": ["h1"]}`).is(http.StatusCreated)
	says(r.do("POST /v1/demo/send", `{"flow": "tv"}`),
		`{"sent":10,"exact":false,"hosts":[{"host":"h1","receiver":true,"received":10},{"host":"h3","receiver":false,"received":1}]}`)
	r.do("POST /v1/demo/send", `{"flow": "tv", "count": 1001}`).fails(http.StatusUnprocessableEntity, "body.count", "1 to 1000")
	r.do("POST /v1/demo/send", `{"flow": "radio"}`).fails(http.StatusNotFound, "", "radio")

	send := func(headers ...string) answer {
		return r.do("POST /v1/demo/send", `{"flow": "tv", "headers": ["`+strings.Join(headers, `", "`)+`"]}`)
	}
	empty := strings.Repeat("0", 64)
	says(send(empty), `{"sent":10,"exact":false,"hosts":[{"host":"h1","receiver":true,"received":0},{"host":"h2","receiver":false,"received":10}]}`)
	send("0x7f").fails(http.StatusUnprocessableEntity, "body.headers[0]", "expected 64 hex digits, found 2")
	send("7"+strings.Repeat("f", 63)).fails(http.StatusUnprocessableEntity, "body.headers[0]", "loops")
	send(empty, empty).fails(http.StatusUnprocessableEntity, "body.headers", "found 2")

	r.do("POST /v1/demo/cut", `{"switch": "s0", "port": 1}`).fails(http.StatusUnprocessableEntity, "body.port", "no link")
	r.do("POST /v1/demo/cut", `{"switch": "s1", "port": 2}`).is(http.StatusOK)
	says(r.do("POST /v1/demo/cut", `{"switch": "s1", "port": 2}`), `{"cut":[{"a":{"switch":"s0","port":2},"b":{"switch":"s1","port":2}}]}`)
	says(r.do("POST /v1/demo/restore", `{"switch": "s0", "port": 2}`), `{"cut":[]}`)
	says(r.do("POST /v1/demo/pause", ""), `{"cut":[],"paused":true}`)
	says(r.do("GET /v1/demo", ""), `{"cut":[],"paused":true}`)
	says(r.do("POST /v1/demo/resume", ""), `{"cut":[]}`)
	if len(links) != 2 || !links[topology.Port{Switch: "s0", Number: 2}] {
		t.Errorf("the fabric was told %v", links)
	}
}
