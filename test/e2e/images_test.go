//go:build linux

package e2e

import (
	"context"
	"net"
	"net/http"
	"net/http/httputil"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// This file checks where Compose gets its images from.

// engineWithoutPulls returns the address of a relay to the Docker engine. A
// request to pull an image is not passed on, and fails the test.
func engineWithoutPulls(t *testing.T) string {
	engine := strings.TrimSpace(output(t, docker("context", "inspect", "--format", "{{.Endpoints.docker.Host}}")))
	network, address, _ := strings.Cut(engine, "://")
	relay := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", "docker" },
		Transport: &http.Transport{
			DisableKeepAlives: true,
			DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, network, address)
			},
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			http.Error(w, err.Error(), http.StatusBadGateway)
		},
	}
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/images/create") {
			t.Errorf("Compose tried to pull %s", r.URL.Query().Get("fromImage"))
			http.NotFound(w, r)
			return
		}
		relay.ServeHTTP(w, r)
	})}
	path := labDir(t) + ".sock"
	listener, err := net.Listen("unix", path)
	check(t, err)
	go func() { _ = server.Serve(listener) }() // ends with Close
	t.Cleanup(func() { server.Close() })
	return "unix://" + path
}

// Compose v2 pulls a named image before it builds one. docker-compose 1.29 does
// not, so where only that is installed the relay above would miss the fault.
func TestOwnImagesAreNeverPulled(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(testenv.Root(), "docker-compose.yml"))
	check(t, err)
	var file struct {
		Services map[string]struct {
			Image      string
			PullPolicy string `yaml:"pull_policy"`
		}
	}
	check(t, yaml.Unmarshal(text, &file))
	if file.Services["lab"].Image == "" {
		t.Error("the lab's image has no name, so all kinds of lab would share one")
	}
	for name, service := range file.Services {
		if service.Image != "" && service.PullPolicy != "never" {
			t.Errorf("service %s names its image, and its pull_policy is %q, want never", name, service.PullPolicy)
		}
	}
}

func TestArm64IsToldToChooseOVS(t *testing.T) {
	for _, test := range []struct {
		machine, image string
		refused        bool
	}{
		{"aarch64", "p4lang/behavioral-model:latest", true},
		{"aarch64", "docker.io/p4lang/behavioral-model@sha256:00", true},
		{"aarch64", "my-own/bmv2", false},
		{"x86_64", "p4lang/behavioral-model:latest", false},
	} {
		bin := t.TempDir()
		writeFile(t, bin+"/uname", "#!/bin/sh\necho "+test.machine+"\n")
		cmd := exec.Command("/bin/sh", filepath.Join(testenv.Root(), "docker", "check-bmv2-image"), test.image)
		cmd.Env = []string{"PATH=" + bin}
		got, err := cmd.CombinedOutput()
		if (err != nil) != test.refused || strings.Contains(string(got), "Set YESNO_SWITCH=ovs") != test.refused {
			t.Errorf("%s on %s got %v and %q, want refused: %t", test.image, test.machine, err, got, test.refused)
		}
	}
}
