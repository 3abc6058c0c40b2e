//go:build unix

package server_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	api "github.com/yesno-sdn/yesno/internal/client"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/testutil/etcdtest"
)

// termOffered connects as a node's switch does, and returns the term of the controller that takes it.
func termOffered(t *testing.T, node *api.Client, spec controller.SwitchSpec) (term uint64) {
	t.Helper()
	eventually(t, "a controller takes the switch", func() bool {
		conn, err := node.ConnectSwitch(t.Context(), spec)
		if err != nil {
			return false
		}
		server, err := control.Accept(t.Context(), conn)
		if err != nil {
			return false
		}
		defer server.Close()
		request, err := server.Read()
		if _, second := node.ConnectSwitch(t.Context(), spec); err == nil && api.StatusOf(second) != http.StatusConflict {
			t.Errorf("a second switch of the same name got %v, want status 409", second)
		}
		term = request.Term
		return err == nil && request.Op == control.TakeControl
	})
	return term
}

// testNodes adds switches through a replica that does not lead, and then stops the leader.
func (b binary) testNodes(t *testing.T) {
	l := newLab(t, "line:2", "")
	address, err := l.Fabric.Fabric.Listen("s0", "127.0.0.1:0")
	check(t, err)
	for name, text := range map[string]string{
		"admin": "admin-token", "join": "join-token",
		"fabric.yaml": fmt.Sprintf("{listen: '127.0.0.1:0', token_file: admin, join_token_file: join, store: '%s'}", etcdtest.Start(t, 1).URL("")),
	} {
		check(t, os.WriteFile(filepath.Join(l.dir, name), []byte(text), 0o600))
	}
	leader := b.serve(t, l)
	leader.token = "admin-token"
	first := leader.status(t).Term
	follower := b.serve(t, l)
	follower.token = leader.token

	node, err := api.New(api.Options{URL: follower.url, Token: "join-token"})
	check(t, err)
	defer node.Close()
	spec := controller.SwitchSpec{Name: "node", Driver: "linux", TunnelAddress: "192.0.2.1"}
	check(t, node.PutSwitch(t.Context(), spec))
	follower.must(t, http.StatusCreated, "PUT /v1/switches/s0", controller.SwitchSpec{Address: address}, nil)
	if term := termOffered(t, node, spec); term != first {
		t.Errorf("the switch was taken in term %d, want %d", term, first)
	}

	leader.stop(t)
	if term := termOffered(t, node, spec); term <= first {
		t.Errorf("the next leader took the switch in term %d, want one above %d", term, first)
	}
	eventually(t, "the next leader connects to the other switch", func() bool {
		var sw controller.Switch
		follower.do("GET /v1/switches/s0", nil, &sw)
		return sw.Connected
	})
}
