package server_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/server/config"
	"github.com/yesno-sdn/yesno/internal/testutil/certtest"
	"github.com/yesno-sdn/yesno/internal/testutil/etcdtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// running is a server in the test's own process.
type running struct {
	*client
	log  logBuffer
	stop func()
}

func load(t testing.TB, l *lab, env map[string]string) *config.Config {
	t.Helper()
	c, err := config.Load(l.config, func(name string) string { return env[name] })
	check(t, err)
	return c
}

func run(t testing.TB, c *config.Config) *running {
	t.Helper()
	r := &running{}
	ctx, cancel := context.WithCancel(context.Background())
	var done sync.WaitGroup
	done.Go(func() {
		if err := (&server.Server{Config: c, Logger: c.Logger(&r.log)}).Run(ctx); err != nil {
			fmt.Fprintln(&r.log, "error:", err)
			t.Error(err)
		}
	})
	r.stop = func() { cancel(); done.Wait() }
	t.Cleanup(r.stop)
	r.client = r.log.connect(t)
	return r
}

func TestBeyondLoopback(t *testing.T) {
	l := newLab(t, "line:2", "")
	for listen, refused := range map[string]bool{"127.0.0.2:80": false, "[::1]:80": false, ":80": true, "0.0.0.0:80": true, "[::]:80": true, "192.0.2.1:80": true} {
		for guard, set := range map[string]func(*server.Server){
			"nothing":      func(*server.Server) {},
			"TLS":          func(s *server.Server) { s.Config.TLS = &tls.Config{} },
			"certificates": func(s *server.Server) { s.Config.TLS = certtest.New(t, l.dir).Config },
			"a token":      func(s *server.Server) { s.Config.AdminTokens = []string{"x"} },
			"the flag":     func(s *server.Server) { s.AllowUnauthenticated = true },
		} {
			s := &server.Server{Config: load(t, l, nil)}
			s.Config.Listen = listen
			set(s)
			if err := s.Check(t.Context()); (err != nil) != (refused && (guard == "nothing" || guard == "TLS")) {
				t.Errorf("%s with %s: %v", listen, guard, err)
			}
		}
	}
}

func TestMetrics(t *testing.T) {
	r := run(t, load(t, newLab(t, "ring:4", slowProbes), nil))
	eventually(t, "the links", func() bool { return r.settled(4) })
	r.must(t, http.StatusCreated, "POST /v1/flows", tv, nil)
	r.must(t, http.StatusNotFound, "GET /v1/flows/radio", nil, nil)
	eventually(t, "the flow", func() bool { return r.settled(4) })
	text := r.must(t, http.StatusOK, "GET /metrics", nil, nil)
	for _, line := range []string{
		"yesno_leader 1", `yesno_switch_connected{switch="s3"} 1`, `yesno_switch_flows{switch="s0"} 1`, `yesno_links{state="up"} 4`,
		`yesno_links{state="down"} 0`, `yesno_links{state="unknown"} 0`, `yesno_dropped_total{limit="groups"} 0`,
		`yesno_dropped_total{limit="storm_control"} 0`,
		`yesno_flows{state="installed"} 1`, "yesno_strays 0", "yesno_hosts 4", "yesno_store_commit_errors_total 0",
		`yesno_http_requests_total{code="404",route="GET /v1/flows/{name}"} 1`,
	} {
		if !strings.Contains(text, line+"\n") {
			t.Errorf("the metrics lack %s", line)
		}
	}
	if strings.Contains(text, "seconds_count 0\n") {
		t.Errorf("a latency was never measured:\n%s", text)
	}
	manual, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "operations.md"))
	check(t, err)
	for line := range strings.Lines(text) {
		if strings.HasPrefix(line, "# TYPE yesno_") && !strings.Contains(string(manual), "`"+strings.Fields(line)[2]+"`") {
			t.Errorf("the manual lacks %s", line)
		}
	}
	for limit := range r.status(t).Dropped {
		if !strings.Contains(string(manual), "`"+limit+"`") {
			t.Errorf("the manual lacks the limit %s", limit)
		}
	}
}

func TestMutualTLSToASwitch(t *testing.T) {
	l := newLab(t, "line:2", "")
	files, other := certtest.New(t, l.dir), certtest.New(t, t.TempDir())
	files.Config.NextProtos = []string{"h2"}
	var addresses []any
	for _, name := range []string{"s0", "s1"} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		l.Fabric.Fabric.Switch(name).Serve(tls.NewListener(listener, files.Config))
		addresses = append(addresses, listener.Addr())
	}
	check(t, os.WriteFile(l.config, fmt.Appendf(nil, `
listen: 127.0.0.1:0
switch_tls: {cert: cert.pem, key: key.pem, ca: ca.pem}
switches:
- {name: s0, address: "%s"}
- {name: s1, address: "%s", tls: {ca: %s}}`, append(addresses, other.CA)...), 0o600))
	r := run(t, load(t, l, nil))
	eventually(t, "one switch to connect, and one to be refused", func() bool {
		var got controller.Topology
		r.must(t, http.StatusOK, "GET /v1/topology", nil, &got)
		return got.Switches[0].Connected && strings.Contains(got.Switches[1].Problem, "certificate")
	})
}

// TestAnyReplicaAnswers has tokens and mutual TLS between clients and replicas.
func TestAnyReplicaAnswers(t *testing.T) {
	t.Parallel()
	l := newLab(t, "ring:4", slowProbes+"store: "+etcdtest.Start(t, 1).URL("")+`
etcd: {lease: 60s}
log: {level: debug}
limits: {body_bytes: 4096}
tls: {cert: cert.pem, key: key.pem, ca: ca.pem, client_ca: ca.pem}`)
	files := certtest.New(t, l.dir)
	start := func() *running {
		r := run(t, load(t, l, map[string]string{"YESNO_TOKEN": "secret-admin", "YESNO_READ_TOKEN": "secret-read"}))
		r.token, r.transport.TLSClientConfig = "secret-admin", files.Config
		eventually(t, "the links", func() bool { return r.settled(4) })
		return r
	}
	leader, follower := start(), start()

	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, follower.url+"/v1/events?kind=flow", nil)
	check(t, err)
	request.Header = http.Header{"Authorization": {"Bearer secret-read"}, "Origin": {follower.url}}
	events, err := follower.transport.RoundTrip(request)
	check(t, err)
	defer events.Body.Close()
	if got := events.Header.Values("Cache-Control"); events.StatusCode != http.StatusOK || len(got) != 1 {
		t.Fatalf("the stream has status %d and headers %v", events.StatusCode, events.Header)
	}
	stopStream := l.stream(t, follower.client)
	var lines []string
	scanner := bufio.NewScanner(events.Body)
	for !slices.ContainsFunc(lines, func(line string) bool { return strings.Contains(line, `"name":"tv"`) }) {
		if !scanner.Scan() {
			t.Fatalf("the stream ended after %q", lines)
		}
		lines = append(lines, scanner.Text())
	}

	as := func(token string) *client { return &client{follower.url, token, follower.transport} }
	as("").must(t, http.StatusUnauthorized, "GET /v1/flows", nil, nil)
	as("").must(t, http.StatusOK, "GET /readyz", nil, nil)
	as("secret-read").must(t, http.StatusForbidden, "DELETE /v1/flows/tv", nil, nil)
	follower.must(t, http.StatusRequestEntityTooLarge, "POST /v1/flows", strings.Repeat("x", 5000), nil)
	anonymous := &client{follower.url, "secret-admin", &http.Transport{TLSClientConfig: &tls.Config{RootCAs: files.Config.RootCAs}}}
	anonymous.must(t, 0, "GET /v1/flows", nil, nil)
	if text := follower.must(t, http.StatusOK, "GET /metrics", nil, nil); !strings.Contains(text, "yesno_leader 0\n") || strings.Contains(text, "yesno_flows{") {
		t.Error("a follower's metrics are not its own")
	}

	// A leader that is stopped hands over, without waiting out its long lease.
	was := follower.status(t)
	leader.stop()
	follower.must(t, http.StatusOK, "POST /v1/flows", tv, nil)
	if now := follower.status(t); was.Leader != leader.url || now.Leader != follower.url || now.Term <= was.Term {
		t.Errorf("%s in term %d follows %s in term %d", now.Leader, now.Term, was.Leader, was.Term)
	}
	for scanner.Scan() { // the old leader's stream ends
		continue
	}
	stopStream()
	if log := leader.log.String() + follower.log.String(); strings.Contains(log, "secret") {
		t.Error("a token is in the log")
	}
}

func TestWithoutEtcd(t *testing.T) {
	t.Parallel()
	etcd := etcdtest.Start(t, 1)
	l := newLab(t, "ring:4", slowProbes+"store: "+etcd.URL(""))
	r := run(t, load(t, l, nil))
	stopStream := l.stream(t, r.client)
	check(t, etcd.Members[0].Kill())
	eventually(t, "the leader to step down", func() bool { return strings.Contains(r.log.String(), "standing by") })
	r.must(t, http.StatusOK, "GET /healthz", nil, nil)
	if text := r.must(t, http.StatusServiceUnavailable, "GET /readyz", nil, nil); !strings.Contains(text, etcd.Endpoints[0]) {
		t.Errorf("the answer does not name etcd: %s", text)
	}
	stopStream()
}
