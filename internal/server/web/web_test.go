package web_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/server/web"
)

func get(path, etag string) *httptest.ResponseRecorder {
	request, response := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
	request.Header.Set("If-None-Match", etag)
	web.Handler().ServeHTTP(response, request)
	return response
}

func TestHandler(t *testing.T) {
	for path, kind := range map[string]string{
		"/": "text/html", "/docs": "text/html", "/static/main.js": "text/javascript", "/static/css/base.css": "text/css", "/static/logo.svg": "image/svg+xml",
	} {
		h := get(path, "").Header()
		if !strings.HasPrefix(h.Get("Content-Type"), kind) || !strings.HasPrefix(h.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s: %v", path, h)
		}
		if again := get(path, h.Get("ETag")); again.Code != http.StatusNotModified {
			t.Errorf("%s with its ETag: %d", path, again.Code)
		}
	}
	for _, path := range []string{"/static", "/static/", "/static/index.html", "/static/../web.go", "/flows"} {
		if code := get(path, "").Code; code != http.StatusNotFound {
			t.Errorf("%s: %d", path, code)
		}
	}
	if to := get("/docs/", "").Header().Get("Location"); to != "../docs" {
		t.Errorf("/docs/ leads to %q", to)
	}
}
