//go:build linux

package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"github.com/containernetworking/plugins/pkg/ns"

	"github.com/yesno-sdn/yesno/controller"
)

// This file runs a site's controller, and has its nodes join and leave.

const (
	siteAdminToken = "the-admin-token-of-a-test"
	siteJoinToken  = "the-joining-token-of-a-test"
)

// controllerAddress is where the site's machines reach the API.
func (s *site) controllerAddress() string { return s.addresses["controller"].String() + ":8080" }

// startController runs the controller on its machine, with any switches that do not join.
func (s *site) startController(switches ...endpoint) {
	s.t.Helper()
	config := map[string]any{"listen": s.controllerAddress()}
	if len(switches) > 0 {
		config["switches"], config["mtu"] = switches, siteHostMTU
	}
	data, err := json.Marshal(config)
	check(s.t, err)
	file := filepath.Join(s.dir, "controller.json")
	check(s.t, os.WriteFile(file, data, 0o600))
	cmd := s.on("controller", program(s.t), "serve", "--config", file)
	cmd.Env = append(os.Environ(), "YESNO_TOKEN="+siteAdminToken, "YESNO_JOIN_TOKEN="+siteJoinToken)
	s.controller = start(s.owner, cmd)
	s.controller.awaitText(s.t, `url=http://`)
	s.url = s.proxyAPI()
}

// proxyAPI returns a URL on the test's own loopback that leads to the API, as its admin.
func (s *site) proxyAPI() string {
	namespace, target := s.Namespaces["controller"]+"/net", &url.URL{Scheme: "http", Host: s.controllerAddress()}
	transport := &http.Transport{DialContext: func(_ context.Context, network, address string) (conn net.Conn, err error) {
		err = ns.WithNetNSPath(namespace, func(ns.NetNS) (err error) {
			conn, err = net.Dial(network, address)
			return err
		})
		return conn, err
	}}
	proxy := httptest.NewServer(&httputil.ReverseProxy{Transport: transport, Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(target)
		r.Out.Header.Set("Authorization", "Bearer "+siteAdminToken)
	}})
	s.owner.Cleanup(func() { proxy.Close(); transport.CloseIdleConnections() })
	return proxy.URL
}

// switchCommand returns a `switch` command on a node, which has only the joining token.
func (s *site) switchCommand(node string, args ...string) *exec.Cmd {
	command := []string{program(s.t), "switch", "--socket", filepath.Join(s.dir, node+".sock")}
	cmd := s.on(node, append(command, args...)...)
	cmd.Env = append(os.Environ(), "YESNO_TOKEN="+siteJoinToken)
	return cmd
}

// join starts the switches of nodes, and waits until the controller has each.
func (s *site) join(nodes ...string) {
	s.t.Helper()
	for _, node := range nodes {
		args := []string{"--join", "http://" + s.controllerAddress(), "--address", s.addresses[node].String(), "--node", node}
		args = append(append(args, s.joinFlags...), s.ports[node]...)
		s.agents[node] = start(s.owner, s.switchCommand(node, args...))
	}
	for _, node := range nodes {
		s.agents[node].awaitText(s.t, `msg=joined\b`)
	}
}

// leave takes a node out of the fabric, and waits for its process to end.
func (s *site) leave(node string) {
	s.t.Helper()
	output(s.t, s.switchCommand(node, "leave", "--url", "http://"+s.controllerAddress(), "--node", node))
	await(s.t, func() error {
		if !s.agents[node].ended() {
			return fmt.Errorf("the switch of %s is still running after it left", node)
		}
		return nil
	})
}

// kill ends a node without a word to anyone. Its switch stays in the kernel, with its rules.
func (s *site) kill(node string) {
	s.t.Helper()
	s.silence(node)
	s.agents[node].stop(syscall.SIGKILL)
}

// awaitMesh waits until the tunnels of so many nodes are up, and no others. Unless there are dead
// nodes beside them, whose writes take a while to time out, it also waits for the controller to settle.
func (s *site) awaitMesh(nodes int) {
	s.t.Helper()
	await(s.t, func() error {
		got := s.status()
		if !got.Settled && got.Switches == nodes || got.SwitchesConnected < nodes || got.Links[controller.LinkUp] != tunnelsAmong(nodes) {
			return fmt.Errorf("the status is %+v, want the tunnels of %d nodes up", got, nodes)
		}
		return nil
	})
}

// awaitGroup waits until a host's automatic flow to a group reaches so many hosts.
func (s *site) awaitGroup(source, group string, receivers int) (flow controller.Flow) {
	s.t.Helper()
	var name string
	await(s.t, func() error {
		var list struct{ Flows []controller.Flow }
		s.call(http.MethodGet, "/v1/flows?automatic=true", nil, &list)
		for _, flow := range list.Flows {
			if flow.Match.Destination == group && flow.Match.Source == s.ipv4(source).String() {
				name = flow.Name
				return nil
			}
		}
		return fmt.Errorf("there is no flow from %s to %s", source, group)
	})
	await(s.t, func() error {
		flow = controller.Flow{}
		s.call(http.MethodGet, "/v1/flows/"+name, nil, &flow)
		reached := 0
		for _, branch := range flow.Status.Tree {
			reached += len(branch.Hosts)
		}
		if state := flow.Status.State; reached != receivers || state != controller.FlowInstalled && state != controller.FlowPartial {
			return fmt.Errorf("flow %s reaches %d hosts, want %d: %+v", name, reached, receivers, flow.Status)
		}
		return nil
	})
	return flow
}
