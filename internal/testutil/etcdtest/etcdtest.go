// Package etcdtest runs real etcd members on loopback for the length of a test.
// It runs the first etcd in PATH, which may be version 3.4 or 3.5.
package etcdtest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// Cluster is a running etcd cluster, with etcd's default limits.
type Cluster struct {
	// Endpoints and Members are in the same order.
	Endpoints []string
	Members   []*os.Process

	dir string
}

// Start returns when every member serves. It skips the test if etcd is missing.
// With --cert-file among the flags, clients must use TLS.
func Start(t testing.TB, members int, flags ...string) *Cluster {
	t.Helper()
	testenv.Require(t, "etcd")
	scheme := "http://"
	if strings.Contains(strings.Join(flags, " "), "--cert-file") {
		scheme = "https://"
	}
	if members == 1 {
		// A lone member cannot lose an election, so it need not wait long for its first.
		flags = append([]string{"--heartbeat-interval", "10", "--election-timeout", "100"}, flags...)
	}
	addresses := freeAddresses(t, 2*members)
	c, peers := &Cluster{Endpoints: addresses[:members], dir: t.TempDir()}, addresses[members:]
	var all, logs []string
	for i, peer := range peers {
		all = append(all, fmt.Sprintf("m%d=http://%s", i, peer))
	}
	for i, endpoint := range c.Endpoints {
		name := fmt.Sprint("m", i)
		log, err := os.Create(filepath.Join(c.dir, name+".log"))
		if err != nil {
			t.Fatal(err)
		}
		cmd := exec.CommandContext(t.Context(), "etcd", append([]string{
			"--name", name, "--data-dir", filepath.Join(c.dir, name), "--initial-cluster", strings.Join(all, ","),
			"--listen-client-urls", scheme + endpoint, "--advertise-client-urls", scheme + endpoint,
			"--listen-peer-urls", "http://" + peers[i], "--initial-advertise-peer-urls", "http://" + peers[i],
			"--bcrypt-cost", "4", // the cheapest, for quick logins
		}, flags...)...)
		cmd.Stderr = log
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			_ = cmd.Wait() // killed when the test's context ended
			log.Close()
		})
		c.Members, logs = append(c.Members, cmd.Process), append(logs, log.Name())
	}
	for _, log := range logs {
		awaitServing(t, log)
	}
	return c
}

// URL returns the location of a store in the cluster.
func (c *Cluster) URL(prefix string) string {
	return "etcd://" + strings.Join(c.Endpoints, ",") + "/" + prefix
}

// Size returns the bytes in the first member's database, which etcd's quota bounds.
func (c *Cluster) Size(t testing.TB) int64 {
	info, err := os.Stat(filepath.Join(c.dir, "m0", "member", "snap", "db"))
	if err != nil {
		t.Fatal(err)
	}
	return info.Size()
}

func freeAddresses(t testing.TB, n int) (addresses []string) {
	for range n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer listener.Close()
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses
}

func awaitServing(t testing.TB, log string) {
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		text, _ := os.ReadFile(log) // the deadline covers a failure
		if strings.Contains(string(text), "ready to serve client requests") {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("etcd did not start:\n%s", text)
		}
	}
}
