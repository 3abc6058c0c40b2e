package client_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/client"
)

// answering returns a client of a server that gives these answers in turn, each a
// status and a body, and the requests that it has had.
func answering(t *testing.T, answers ...any) (*client.Client, *[]string) {
	var requests []string
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		i := 2 * len(requests)
		requests = append(requests, r.Method+" "+r.RequestURI)
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(answers[i].(int))
		fmt.Fprint(w, answers[i+1])
	}))
	t.Cleanup(server.Close)
	c, err := client.New(client.Options{URL: server.Listener.Addr().String() + "/sdn/", RetryFor: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	return c, &requests
}

func TestFlowsFollowsPagesAndWaitsForALeader(t *testing.T) {
	c, requests := answering(t, 200, `{"flows":[{"name":"a"}],"total":2,"next":"a"}`, 503, `{"detail":"no leader"}`, 200, `{"flows":[{"name":"b"}],"total":2}`)
	flows, total, err := c.Flows(t.Context(), controller.FlowQuery{Limit: 5})
	want := []string{"GET /sdn/v1/flows?limit=5", "GET /sdn/v1/flows?after=a&limit=4", "GET /sdn/v1/flows?after=a&limit=4"}
	if err != nil || total != 2 || len(flows) != 2 || flows[1].Name != "b" || !slices.Equal(*requests, want) {
		t.Errorf("%v, %d, %v after %q", flows, total, err, *requests)
	}
}

func TestNamesStayInTheirPartOfThePath(t *testing.T) {
	c, requests := answering(t, 422, `{"detail":"source: bad","errors":[{"location":"body.source","message":"bad"}]}`)
	_, err := c.RemoveReceiver(t.Context(), "a/b?c", "..")
	if want := "DELETE /sdn/v1/flows/a%2Fb%3Fc/receivers/%2E%2E"; (*requests)[0] != want {
		t.Errorf("got %s, want %s", (*requests)[0], want)
	}
	if e, ok := errors.AsType[*client.Error](err); !ok || *e != (client.Error{Status: 422, Detail: "source: bad", Path: "source", Message: "bad"}) {
		t.Errorf("%#v", err)
	}
}

func TestURLsThatNameTheController(t *testing.T) {
	for text, want := range map[string]string{
		"http://127.0.0.1:8080/#flow=demo":    "http://127.0.0.1:8080",
		"127.0.0.1:8080/v1":                   "http://127.0.0.1:8080",
		"http://127.0.0.1:8080/v1/flows/demo": "http://127.0.0.1:8080",
		"https://[::1]/docs#/operations":      "https://[::1]",
		"https://v1/a%2Fb/v1/":                "https://v1/a%2Fb",
		"https://proxy/v1/sdn":                "https://proxy/v1/sdn",
		"https://proxy/v1/v1":                 "https://proxy/v1",
	} {
		if c, err := client.New(client.Options{URL: text}); err != nil {
			t.Errorf("%s: %v", text, err)
		} else if c.URL() != want {
			t.Errorf("%s: got %s, want %s", text, c.URL(), want)
		}
	}
}

func TestEditFlowStartsAgainWhenTheFlowHasChanged(t *testing.T) {
	var writes []string
	version := 0
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			version++
			fmt.Fprintf(w, `{"receivers":["h%d"],"version":"%[1]d"}`, version)
			return
		}
		body, _ := io.ReadAll(r.Body)
		if writes = append(writes, r.Header.Get("If-Match")+string(body)); version == 1 {
			w.WriteHeader(http.StatusPreconditionFailed)
		}
		fmt.Fprint(w, `{"detail":"changed","name":"tv"}`)
	}))
	defer server.Close()
	c, err := client.New(client.Options{URL: server.URL})
	if err != nil {
		t.Fatal(err)
	}
	flow, err := c.EditFlow(t.Context(), "tv", func(f *controller.Flow) error {
		f.Receivers = append(f.Receivers, "new")
		return nil
	})
	want := []string{`"1"{"source":"","receivers":["h1","new"]}`, `"2"{"source":"","receivers":["h2","new"]}`}
	if err != nil || flow.Name != "tv" || !slices.Equal(writes, want) {
		t.Errorf("%+v, %v after %q", flow, err, writes)
	}
}

func TestAnotherServerIsNotTakenForAController(t *testing.T) {
	for _, status := range []int{200, 302, 404} {
		c, requests := answering(t, status, "<html>")
		if _, err := c.CreateFlow(t.Context(), controller.FlowSpec{}, false); !errors.Is(err, client.ErrUnreachable) || len(*requests) != 1 {
			t.Errorf("%d: %v after %q", status, err, *requests)
		}
	}
}
