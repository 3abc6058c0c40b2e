package api_test

import (
	"bytes"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/server/api"
)

func servesText(text string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/" && r.URL.Path != "/metrics" {
			http.NotFound(w, r)
			return
		}
		_, _ = io.WriteString(w, text)
	})
}

// privateRoutes returns a request line for each operation under /v1.
func privateRoutes(r *rig) (lines []string) {
	spec := decode[struct{ Paths map[string]map[string]any }](r.do("GET /openapi.json", "").is(http.StatusOK))
	for path, methods := range spec.Paths {
		for method := range methods {
			if strings.HasPrefix(path, "/v1/") {
				lines = append(lines, strings.ToUpper(method)+" "+strings.NewReplacer("{name}", "tv", "{host}", "h3", "{group}", "239.9.9.9").Replace(path))
			}
		}
	}
	return append(lines, "GET /metrics")
}

func TestTokens(t *testing.T) {
	var log bytes.Buffer
	r := newRig(t, api.Options{
		Access: api.Access{AdminTokens: []string{"secret-old", "secret-new"}, ReadTokens: []string{"secret-read"}},
		Page:   servesText("page"), Metrics: servesText("metrics"),
		Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug})),
	})
	const admin, reader = "Authorization: Bearer secret-new", "Authorization: bearer secret-read"
	r.do("POST /v1/flows", tv, "Authorization: Bearer secret-old").is(http.StatusCreated)
	for _, line := range privateRoutes(r) {
		for _, wrong := range []string{"Accept: */*", "Authorization: Bearer", "Authorization: Bearer secret-ne", "Authorization: Basic secret-new"} {
			a := r.do(line+"?token=secret-new", tv, wrong).fails(http.StatusUnauthorized, "", "token")
			if strings.Contains(a.Body.String(), "secret") || !strings.HasPrefix(a.Header().Get("WWW-Authenticate"), "Bearer") {
				t.Errorf("%s: %v %s", a.request, a.Header(), a.Body)
			}
		}
		if !strings.HasPrefix(line, "GET") && line != "POST /v1/trace" {
			r.do(line, tv, reader).fails(http.StatusForbidden, "", "read-only")
		}
	}
	r.do("POST /v1/flows?dry_run=false", tv, reader).fails(http.StatusForbidden, "", "read-only")
	r.do("DELETE /v1/flows/tv?dry_run=true", "", reader).fails(http.StatusUnprocessableEntity, "query.dry_run", "unknown")
	r.do("POST /v1/flows?dry_run=true", tv, reader).is(http.StatusOK)
	r.do("POST /v1/trace", `{"source": "h0", "header": "0"}`, reader).is(http.StatusOK)
	r.do("GET /metrics", "", reader).is(http.StatusOK)
	r.do("GET /v1/flows/tv", "", reader, "Host: any.example.net").is(http.StatusOK)
	r.do("DELETE /v1/flows/tv", "", admin, "Sec-Fetch-Site: cross-site").fails(http.StatusForbidden, "", "another origin")
	r.do("DELETE /v1/flows/tv", "", admin).is(http.StatusNoContent)
	for _, public := range []string{"/", "/healthz", "/readyz", "/openapi.json"} {
		r.do("GET "+public, "").is(http.StatusOK)
	}
	r.do("GET /absent.js", "").fails(http.StatusNotFound, "", "no route")
	if text := log.String(); strings.Contains(text, "secret") || !strings.Contains(text, "path=/v1/flows status=401") {
		t.Errorf("the log has a secret, or lacks the requests:\n%.2000s", text)
	}
}

func TestOtherSites(t *testing.T) {
	r := newRig(t, api.Options{Access: api.Access{Hosts: []string{"Yesno.example.net"}}, Page: servesText("page"), Metrics: servesText("metrics")})
	for _, line := range privateRoutes(r) {
		for _, headers := range [][]string{
			{"Sec-Fetch-Site: cross-site"},
			{"Sec-Fetch-Site: same-site", "Origin: http://127.0.0.1:3000"},
			{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: iframe"},
			{"Origin: https://other.example"},
			{"Origin: null"},
		} {
			r.do(line, tv, headers...).fails(http.StatusForbidden, "", "another origin")
		}
		for _, rebound := range []string{"other.example:8080", "127.0.0.1.other.example", "localhost.other.example", "example."} {
			r.do(line, tv, "Host: "+rebound, "Origin: http://"+rebound, "Sec-Fetch-Site: same-origin").fails(http.StatusForbidden, "", "allowed_hosts")
		}
	}
	r.do("POST /v1/flows", tv, "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document").fails(http.StatusForbidden, "", "another origin")
	if n := r.flowCount(); n != 0 {
		t.Errorf("another site made %d flows", n)
	}
	for _, own := range []string{"localhost:8080", "LOCALHOST.", "[::1]:8080", "192.0.2.1", "controller:8080", "yesno.example.net:80"} {
		r.do("POST /v1/flows?dry_run=1", tv, "Host: "+own, "Origin: http://"+own).is(http.StatusOK)
	}
	for _, linked := range []string{"/", "/v1/status"} {
		r.do("GET "+linked, "", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document").is(http.StatusOK)
	}
}
