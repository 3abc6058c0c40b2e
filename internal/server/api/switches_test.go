package api_test

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/internal/server/config"
)

const (
	asAdmin, asNode = "Authorization: Bearer admin", "Authorization: Bearer join"
	node1           = `{"driver": "linux", "tunnel_address": "192.0.2.1"}`
)

// newNodeRig returns a rig whose controller can be given switches, as a config file sets it up.
func newNodeRig(t *testing.T) *rig {
	r := newRig(t, api.Options{Access: api.Access{AdminTokens: []string{"admin"}, JoinTokens: []string{"join"}}, Metrics: servesText("metrics")})
	path := filepath.Join(t.TempDir(), "c.yaml")
	if err := os.WriteFile(path, []byte("switches: [{name: s0, address: '127.0.0.1:9559'}]"), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Load(path, func(string) string { return "" })
	if err != nil {
		t.Fatal(err)
	}
	r.fabric.Config.NewDriver = c.Controller.NewDriver
	r.fabric.Restart()
	r.backend.Controller, r.backend.Lobby = r.fabric.Controller, c.Lobby
	return r
}

func TestSwitches(t *testing.T) {
	r := newNodeRig(t)
	sw := decode[controller.Switch](r.do("PUT /v1/switches/n1", node1, asAdmin).is(http.StatusCreated))
	if want := (controller.SwitchSpec{Name: "n1", Driver: "linux", TunnelAddress: "192.0.2.1"}); sw.Registration == nil || *sw.Registration != want {
		t.Errorf("the switch is %+v, want %+v", sw, want)
	}
	r.do("PUT /v1/switches/N1", `{"driver": " Linux", "tunnel_address": "192.0.2.1"}`, asAdmin).is(http.StatusOK)
	for _, bad := range []struct{ body, location, text string }{
		{`{}`, "body.address", "needs an address"},
		{`{"address": "br0"}`, "body.address", "a bridge needs driver: ovs"},
		{`{"address": "127.0.0.1:9559"}`, "body.address", "same device as switches[0]"},
		{`{"driver": "linus", "address": "a:1"}`, "body.driver", `did you mean "linux"`},
		{`{"driver": "linux", "address": "a:1"}`, "body.address", "needs mutual TLS"},
		{`{"driver": "linux", "device_id": 2}`, "body.device_id", "only a p4runtime switch"},
		{`{"address": "a:1", "tunnel_address": "192.0.2.2"}`, "body.tunnel_address", "makes no tunnels"},
	} {
		r.do("PUT /v1/switches/n2", bad.body, asAdmin).fails(http.StatusUnprocessableEntity, bad.location, bad.text)
	}

	const upgrade = "Upgrade: yesno-switch"
	r.do("POST /v1/switches/n2/control", "", asAdmin, upgrade).fails(http.StatusNotFound, "", "no such switch")
	r.do("POST /v1/switches/s0/control", "", asAdmin, upgrade).fails(http.StatusConflict, "", "by itself")
	r.do("POST /v1/switches/n1/control?tunnel_address=192.0.2.2", "", asAdmin, upgrade).fails(http.StatusConflict, "", "another machine has joined as n1")
	r.do("POST /v1/switches/n1/control?tunnel_address=192.0.2.1", "", asAdmin).fails(http.StatusUpgradeRequired, "", upgrade)

	r.do("DELETE /v1/switches/s0", "", asAdmin).fails(http.StatusConflict, "", "in the configuration")
	r.do("DELETE /v1/switches/n1", "", asAdmin).is(http.StatusNoContent)
	r.do("DELETE /v1/switches/n1", "", asAdmin).fails(http.StatusNotFound, "", "no switch is named")
}

func TestJoiningTokenIsForNodesAndTheirContainers(t *testing.T) {
	r := newNodeRig(t)
	r.do("POST /v1/flows", tv, asAdmin).is(http.StatusCreated)
	allowed := []string{"GET /v1/status", "GET /v1/hosts", "GET /v1/hosts/tv", "GET /v1/switches/tv", "DELETE /v1/switches/tv", "POST /v1/switches/tv/control"}
	for _, line := range privateRoutes(r) {
		if a := r.do(line, "{}", asNode); (a.Code == http.StatusForbidden) == slices.Contains(allowed, line) {
			t.Errorf("%s: got %d: %s", line, a.Code, a.Body)
		}
	}

	r.do("PUT /v1/switches/n1", node1, asNode).is(http.StatusCreated)
	r.do("PUT /v1/switches/n2", `{"driver": "linux", "address": "unix:/a"}`, asNode).fails(http.StatusForbidden, "", "has no address")
	r.do("DELETE /v1/switches/s0", "", asNode).fails(http.StatusForbidden, "", "only a node")

	const onNode, onOther = `{"switch": "n1", "port": 1}`, `{"switch": "s0", "port": 9}`
	r.do("PUT /v1/hosts/cni-a", onNode, asNode).is(http.StatusCreated)
	r.do("PUT /v1/hosts/cni-b", onOther, asAdmin).is(http.StatusCreated)
	for line, body := range map[string]string{
		"PUT /v1/hosts/h9": onNode, "PUT /v1/hosts/cni-a": onOther, "PUT /v1/hosts/cni-b": onNode, "DELETE /v1/hosts/cni-b": "",
		"PUT /v1/hosts/cni-c": `{"mac": "02:00:00:00:00:99"}`,
		"PUT /v1/hosts/cni-d": `{"switch": "n1", "port": 2, "mac": "` + r.fabric.Topology.Hosts[1].MAC + `"}`,
	} {
		r.do(line, body, asNode).fails(http.StatusForbidden, "", "a joining token can change only")
	}
	r.do("DELETE /v1/hosts/cni-a", "", asNode).is(http.StatusNoContent)
	r.do("DELETE /v1/switches/n1", "", asNode).is(http.StatusNoContent)
}
