package client_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/yesno-sdn/yesno/internal/client"
	"github.com/yesno-sdn/yesno/internal/server/api"
)

// site is a server with the API's real routing under some prefixes. Where a
// controller would answer, it answers "{}".
type site struct {
	*httptest.Server
	mux *http.ServeMux

	mu       sync.Mutex
	requests []string // all that arrived, as "METHOD PATH"
	// proxyStatus, unless zero, is the proxy's own answer to every GET.
	proxyStatus int
}

func newSite(t *testing.T, prefixes ...string) *site {
	s := &site{mux: http.NewServeMux()}
	routes := api.New(api.Options{Leader: func(http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") })
	}})
	for _, prefix := range prefixes {
		s.mux.Handle(prefix+"/", http.StripPrefix(prefix, routes))
	}
	s.Server = httptest.NewServer(s)
	t.Cleanup(s.Close)
	return s
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests = append(s.requests, r.Method+" "+r.URL.Path)
	if s.proxyStatus != 0 && r.Method == http.MethodGet {
		http.Error(w, "from the proxy", s.proxyStatus)
		return
	}
	s.mux.ServeHTTP(w, r)
}

func (s *site) failReads(status int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.proxyStatus = status
}

func (s *site) wantRequests(t *testing.T, want ...string) {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Equal(s.requests, want) {
		t.Errorf("the requests were %q, want %q", s.requests, want)
	}
	s.requests = nil
}

func clientOf(t *testing.T, url string) *client.Client {
	t.Helper()
	c, err := client.New(client.Options{URL: url})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestPathIsAProxysPrefixOrTheControllersOwn(t *testing.T) {
	for _, test := range []struct {
		prefixes   []string
		path, root string
	}{
		{[]string{""}, "/v1", ""},
		{[]string{""}, "/v1/flows/tv/receivers", ""},
		{[]string{""}, "/docs", ""},
		{[]string{"/sdn"}, "/sdn/v1", "/sdn"},
		{[]string{"/v1"}, "/v1", "/v1"},
		{[]string{"/v1"}, "/v1/v1", "/v1"},
		{[]string{"/sdn/v1"}, "/sdn/v1", "/sdn/v1"},
		{[]string{"", "/docs"}, "/docs", "/docs"}, // two controllers
	} {
		t.Run(fmt.Sprint(test.prefixes, test.path), func(t *testing.T) {
			s := newSite(t, test.prefixes...)
			c := clientOf(t, s.URL+test.path)
			if err := errors.Join(c.DeleteFlow(t.Context(), "a"), c.DeleteFlow(t.Context(), "b")); err != nil || c.URL() != s.URL+test.root {
				t.Errorf("%v at %s", err, c.URL())
			}
			s.wantRequests(t, "GET "+test.path+"/v1/status", "DELETE "+test.root+"/v1/flows/a", "DELETE "+test.root+"/v1/flows/b")
		})
	}
}

func TestOnlyAControllerCanSayThatThePathIsItsOwn(t *testing.T) {
	for _, status := range []int{http.StatusForbidden, http.StatusNotFound, http.StatusBadGateway} {
		s := newSite(t, "", "/v1")
		s.failReads(status)
		if err := clientOf(t, s.URL+"/v1").DeleteFlow(t.Context(), "a"); err != nil {
			t.Errorf("%d: %v", status, err)
		}
		s.wantRequests(t, "GET /v1/v1/status", "DELETE /v1/v1/flows/a")
	}
}

func TestPathIsLookedAtAgainUntilAControllerHasAnswered(t *testing.T) {
	s := newSite(t, "")
	c := clientOf(t, s.URL+"/v1")
	s.failReads(http.StatusBadGateway)
	if err := c.DeleteFlow(t.Context(), "a"); !errors.Is(err, client.ErrUnreachable) {
		t.Errorf("while the proxy fails: %v", err)
	}
	s.failReads(0)
	if err := c.DeleteFlow(t.Context(), "a"); err != nil {
		t.Error(err)
	}
	s.wantRequests(t, "GET /v1/v1/status", "DELETE /v1/v1/flows/a", "GET /v1/v1/status", "DELETE /v1/flows/a")
}

func TestMissingRouteIsNotTakenForAMissingFlow(t *testing.T) {
	answer := httptest.NewRecorder()
	newSite(t, "").ServeHTTP(answer, httptest.NewRequest(http.MethodDelete, "/wrong/v1/flows/a", nil))
	for body, wantStatus := range map[string]int{
		strings.Replace(answer.Body.String(), "there is no route", "reworded", 1): 0,
		`{"detail":"there is no route \"/sdn\""}`:                                 0, // from a controller that gives no type
		`{"detail":"no flow is named \"a\""}`:                                     http.StatusNotFound,
	} {
		c, _ := answering(t, http.StatusNotFound, body)
		err := c.DeleteFlow(t.Context(), "a")
		if client.StatusOf(err) != wantStatus || errors.Is(err, client.ErrUnreachable) != (wantStatus == 0) {
			t.Errorf("%s: %v", body, err)
		}
	}
}
