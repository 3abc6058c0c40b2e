package server_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/cli/demo/testbed"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/topology"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}

// slowProbes keeps links up when a busy machine delays their probes.
const slowProbes = "timing: {probe_misses: 500}\n"

// lab is embedded switches that serve P4Runtime on loopback, and a config for them.
type lab struct {
	*fabrictest.Fabric
	dir, config string
}

// newLab starts the switches of a topology. more is further lines for the config.
func newLab(t testing.TB, spec, more string) *lab {
	l := &lab{Fabric: fabrictest.New(t, spec), dir: t.TempDir()}
	text := more + "\nswitches:\n"
	for _, sw := range l.Topology.Switches {
		address, err := l.Fabric.Fabric.Listen(sw.Name, "127.0.0.1:0")
		check(t, err)
		text += fmt.Sprintf("- {name: %s, address: '%s'}\n", sw.Name, address)
	}
	hosts, err := json.Marshal(l.Config.Hosts)
	check(t, err)
	l.config = filepath.Join(l.dir, "fabric.yaml")
	check(t, os.WriteFile(l.config, fmt.Appendf(nil, "%slisten: 127.0.0.1:0\nhosts: %s\n", text, hosts), 0o600))
	return l
}

// writes counts the entries written to all switches so far.
func (l *lab) writes() (n int) {
	for _, sw := range l.Topology.Switches {
		n += l.Fabric.Fabric.Switch(sw.Name).Writes()
	}
	return n
}

// batch returns the body of a numbered batch of flows from one of the hosts, each
// with 8 random receivers.
func (l *lab) batch(number, size, source int) []byte {
	hosts, random := l.Topology.Hosts, rand.New(rand.NewPCG(1, uint64(number)))
	specs := make([]controller.FlowSpec, size)
	for i := range specs {
		specs[i] = controller.FlowSpec{Name: fmt.Sprint("f", number*size+i), Source: hosts[source].Name}
		for _, h := range random.Perm(len(hosts) - 1)[:8] {
			specs[i].Receivers = append(specs[i].Receivers, hosts[(source+1+h)%len(hosts)].Name)
		}
	}
	body, _ := json.Marshal(map[string]any{"flows": specs})
	return body
}

var tv = controller.FlowSpec{Name: "tv", Source: "h0", Receivers: []string{"h2", "h3"}, Match: &controller.Match{Destination: "239.255.1.1"}}

// stream creates flow tv, and sends on it until stop is called. Each packet must
// reach each receiver once, and no other port.
func (l *lab) stream(t *testing.T, through *client) (stop func() (packets int)) {
	through.must(t, http.StatusCreated, "POST /v1/flows", tv, nil)
	eventually(t, "the flow", func() bool { return through.settled(len(l.Topology.Links)) })
	frame, err := testbed.Frame(controller.Host{HostSpec: l.Config.Hosts[0]}, *tv.Match, []byte("stream"))
	check(t, err)
	source, want := l.Port("h0"), map[topology.Port]int{l.Port("h2"): 1, l.Port("h3"): 1}
	var mu sync.Mutex
	got := map[topology.Port]int{}
	stopListening := l.Listen(func(port topology.Port, received []byte) {
		mu.Lock()
		defer mu.Unlock()
		if bytes.Equal(received, frame) {
			got[port]++
		}
	})
	ctx, cancel := context.WithCancel(t.Context())
	sent := make(chan int)
	go func() {
		n := 0
		for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
			l.Fabric.Fabric.Send(source, bytes.Clone(frame))
			mu.Lock()
			if n++; !maps.Equal(got, want) {
				t.Errorf("packet %d reached %v", n, got)
				cancel()
			}
			clear(got)
			mu.Unlock()
		}
		sent <- n
	}()
	stop = sync.OnceValue(func() int {
		defer stopListening()
		cancel()
		return <-sent
	})
	t.Cleanup(func() { stop() })
	return stop
}

// logBuffer collects a server's log.
type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

var serving = regexp.MustCompile(`msg=serving url=(\S+)|error: `)

// connect waits until the server has logged its URL.
func (b *logBuffer) connect(t testing.TB) *client {
	t.Helper()
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(b)
		}
	})
	eventually(t, "the server", func() bool { return serving.MatchString(b.String()) })
	c := &client{url: serving.FindStringSubmatch(b.String())[1], transport: &http.Transport{}}
	if c.url == "" {
		t.Fatal("the server did not start")
	}
	t.Cleanup(c.transport.CloseIdleConnections)
	return c
}

type client struct {
	url, token string
	transport  *http.Transport
}

// do sends a request such as "GET /v1/flows". It decodes a successful answer if
// into is not nil. With no answer, the status is zero and the text is the error.
func (c *client) do(line string, body, into any) (status int, text string) {
	method, path, _ := strings.Cut(line, " ")
	data, encoded := body.([]byte)
	if body != nil && !encoded {
		data, _ = json.Marshal(body)
	}
	request, _ := http.NewRequest(method, c.url+path, bytes.NewReader(data))
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	answer, err := (&http.Client{Transport: c.transport, Timeout: time.Minute}).Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer answer.Body.Close()
	if data, err = io.ReadAll(answer.Body); err == nil && into != nil && answer.StatusCode < 300 {
		err = json.Unmarshal(data, into)
	}
	if err != nil {
		return 0, err.Error()
	}
	return answer.StatusCode, string(data)
}

func (c *client) must(t testing.TB, status int, line string, body, into any) string {
	t.Helper()
	got, text := c.do(line, body, into)
	if got != status {
		t.Fatalf("%s: got %d, want %d: %.500s", line, got, status, text)
	}
	return text
}

type status struct {
	controller.Status
	Term   uint64
	Leader string
}

func (c *client) status(t testing.TB) (s status) {
	t.Helper()
	eventually(t, "the status", func() bool {
		code, _ := c.do("GET /v1/status", nil, &s)
		return code == http.StatusOK
	})
	return s
}

func (c *client) settled(links int) bool {
	var s status
	c.do("GET /v1/status", nil, &s)
	return s.Ready && s.Settled && s.SwitchesConnected == s.Switches && s.Links[controller.LinkUp] == links
}

// flows returns the receivers of every declared flow, by its name.
func (c *client) flows(t testing.TB) map[string]string {
	t.Helper()
	all := map[string]string{}
	for after := ""; ; {
		var page struct {
			Flows []controller.Flow
			Next  string
		}
		c.must(t, http.StatusOK, "GET /v1/flows?automatic=false&after="+after, nil, &page)
		for _, flow := range page.Flows {
			all[flow.Name] = strings.Join(flow.Receivers, " ")
		}
		if after = page.Next; after == "" {
			return all
		}
	}
}
