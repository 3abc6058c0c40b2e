//go:build linux

package cni

import (
	"context"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/containernetworking/cni/libcni"
	"github.com/containernetworking/cni/pkg/types"
	current "github.com/containernetworking/cni/pkg/types/100"
	"github.com/containernetworking/plugins/pkg/ns"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

const (
	bridgeName = "br-yesno"
	token      = "a-token-for-the-test"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// cluster is three nodes in a ring, each a network namespace with its own
// switch, and a controller that each reaches over TLS on its own loopback.
type cluster struct {
	driver     string
	controller *controller.Controller
	nodes      []*node
	// away makes the API drop every connection.
	away atomic.Bool
}

type node struct {
	*switchtest.Wires
	testSwitch
	Dir string
	// Process is in the node's namespace.
	Process *os.Process
	runtime *libcni.CNIConfig
	// plugin is the sample configuration's plugin, adapted to this node.
	plugin map[string]any
	// versions is the sample's cniVersions.
	versions []string
}

// buildPlugins returns a folder with yesno-cni and host-local.
func buildPlugins(t *testing.T) string {
	// The plugins run hundreds of times, and with -race they are slow to start and exit.
	testenv.BuildWithoutRace(t)
	plugins := filepath.Dir(testenv.Build(t, "yesno-cni"))
	build := exec.Command("go", "build", "-ldflags=-s -w", "-o", plugins, "github.com/containernetworking/plugins/plugins/ipam/host-local")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building host-local: %v\n%s", err, out)
	}
	return plugins
}

func startCluster(t *testing.T, plugins, driver string) *cluster {
	c := &cluster{driver: driver}
	for range 3 {
		n := newNode[driver](t)
		n.runtime = libcni.NewCNIConfigWithCacheDir([]string{plugins}, filepath.Join(n.Dir, "cache"), nil)
		c.nodes = append(c.nodes, n)
	}
	for i, n := range c.nodes {
		next := fmt.Sprint(c.nodes[(i+1)%3].Process.Pid)
		n.run("ip", "link", "add", "east", "mtu", "1580", "up", "type", "veth", "peer", "west", "mtu", "1580", "netns", next)
	}
	var config controller.Config
	for i, n := range c.nodes {
		n.run("ip", "link", "set", "west", "up")
		config.Switches = append(config.Switches, controller.SwitchConfig{Name: fmt.Sprint("node", i+1), Driver: n.start()})
	}
	c.controller = must(controller.New(t.Context(), config))
	var running sync.WaitGroup
	running.Go(func() { _ = c.controller.Run(t.Context()) })
	t.Cleanup(running.Wait)

	handler := server.Handler(c.controller, server.Options{Access: api.Access{AdminTokens: []string{token}}})
	for i, n := range c.nodes {
		n.configure(t, i+1, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if c.away.Load() {
				panic(http.ErrAbortHandler)
			}
			handler.ServeHTTP(w, r)
		}))
	}
	switchtest.Eventually(t, "links discovered", 3, func() int { return len(c.controller.Topology().Links) })
	return c
}

func (n *node) configure(t *testing.T, number int, handler http.Handler) {
	s := &httptest.Server{Config: &http.Server{Handler: handler}}
	must(0, n.Do(func() (err error) { s.Listener, err = net.Listen("tcp", "127.0.0.1:0"); return err }))
	s.StartTLS()
	t.Cleanup(s.Close)

	var sample struct {
		CNIVersions []string
		Plugins     []map[string]any
	}
	file, settings := n.sample()
	text := strings.NewReplacer(`.1.1"`, fmt.Sprintf(`.%d.1"`, number), ".1.254", fmt.Sprintf(".%d.254", number),
		"::1:", fmt.Sprintf("::%d:", number)).Replace(string(must(os.ReadFile(file))))
	must(0, json.Unmarshal([]byte(text), &sample))
	n.plugin, n.versions = sample.Plugins[0], sample.CNIVersions
	n.plugin["ipam"].(map[string]any)["dataDir"] = filepath.Join(n.Dir, "ipam")
	maps.Copy(n.plugin, settings)
	maps.Copy(n.plugin, keys{
		"controller": s.URL, "switch": fmt.Sprint("node", number), "tokenFile": n.write("token", token+"\r\n"),
		"caFile": n.write("ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.Certificate().Raw}))),
	})
}

// run runs a program in the node's namespace, and returns its output.
func (n *node) run(program string, args ...string) (output string) {
	must(0, n.Do(func() error {
		out, err := exec.Command(program, args...).CombinedOutput()
		if output = string(out); err != nil {
			return fmt.Errorf("%s %q: %w\n%s", program, args, err, out)
		}
		return nil
	}))
	return output
}

func (n *node) write(name, text string) string {
	path := filepath.Join(n.Dir, name)
	must(0, os.WriteFile(path, []byte(text), 0o600))
	return path
}

type keys = map[string]any

// network returns the node's configuration, with some keys changed.
func (n *node) network(changes keys) *libcni.NetworkConfigList {
	plugin := maps.Clone(n.plugin)
	list := keys{"cniVersion": "1.0.0", "name": "yesno", "plugins": []keys{plugin}}
	if changes["cniVersion"] == nil {
		list["cniVersions"] = n.versions
	}
	for key, value := range changes {
		if list[key] != nil {
			list[key] = value
		} else {
			plugin[key] = value
		}
	}
	return must(libcni.NetworkConfFromBytes(must(json.Marshal(list))))
}

// ipam returns the settings of a host-local that keeps its files on the node.
func (n *node) ipam(settings keys) keys {
	settings["type"], settings["dataDir"] = "host-local", filepath.Join(n.Dir, "ipam")
	return settings
}

// gc sends a GC that keeps one container. With an empty cache, libcni leaves all the work to the plugin.
func (n *node) gc(t *testing.T, kept *container) error {
	runtime := libcni.NewCNIConfigWithCacheDir(n.runtime.Path, t.TempDir(), nil)
	valid := &libcni.GCArgs{ValidAttachments: []types.GCAttachment{{ContainerID: kept.conf.ContainerID, IfName: "eth0"}}}
	return within(n.Process, func() error { return runtime.GCNetworkList(context.Background(), n.network(nil), valid) })
}

func namespaceOf(p *os.Process) string { return fmt.Sprintf("/proc/%d/ns/net", p.Pid) }

// within runs f in a process's namespace. Any number may run at once.
func within(p *os.Process, f func() error) error {
	return ns.WithNetNSPath(namespaceOf(p), func(ns.NetNS) error { return f() })
}

func (n *node) status(changes keys) error {
	return within(n.Process, func() error { return n.runtime.GetStatusNetworkList(context.Background(), n.network(changes)) })
}

// container is a process in a network namespace of its own.
type container struct {
	node    *node
	process *os.Process
	stop    func()
	conf    *libcni.RuntimeConf
	network *libcni.NetworkConfigList
	result  *current.Result
}

var lastContainer atomic.Int32

func (n *node) newContainer(t *testing.T, changes keys) *container {
	cmd := exec.Command("cat")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	stdin := must(cmd.StdinPipe())
	must(0, cmd.Start())
	c := &container{node: n, process: cmd.Process, network: n.network(changes)}
	c.stop = sync.OnceFunc(func() { stdin.Close(); _ = cmd.Wait() })
	t.Cleanup(c.stop)
	c.conf = &libcni.RuntimeConf{ContainerID: fmt.Sprint("container-", lastContainer.Add(1)), NetNS: namespaceOf(cmd.Process), IfName: "eth0"}
	return c
}

// attached returns a container that has been added.
func (n *node) attached(t *testing.T, changes keys) *container {
	t.Helper()
	c := n.newContainer(t, changes)
	succeed(t, "ADD", c.add())
	return c
}

func (c *container) add() error {
	return within(c.node.Process, func() error {
		result, err := c.node.runtime.AddNetworkList(context.Background(), c.network, c.conf)
		if err == nil {
			c.result, err = current.NewResultFromResult(result)
		}
		return err
	})
}

func (c *container) del() error {
	return within(c.node.Process, func() error { return c.node.runtime.DelNetworkList(context.Background(), c.network, c.conf) })
}

func (c *container) check() error {
	return within(c.node.Process, func() error { return c.node.runtime.CheckNetworkList(context.Background(), c.network, c.conf) })
}

func (c *container) run(command string) error {
	words := strings.Fields(command)
	return within(c.process, func() error {
		if out, err := exec.Command(words[0], words[1:]...).CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s", command, err, out)
		}
		return nil
	})
}

// The places of a container's addresses.
const ipv4, ipv6 = 0, 1

func (c *container) address(family int) net.IP { return c.result.IPs[family].Address.IP }

func succeed(t *testing.T, what string, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%s: %v", what, err)
	}
}

// inventory counts what attachments consist of.
type inventory struct{ veths, ports, addresses, hosts int }

func (c *cluster) inventory() (i inventory) {
	for _, n := range c.nodes {
		i.veths += strings.Count(n.run("ip", "-oneline", "link"), ": yn")
		i.ports += n.containerPorts()
		i.addresses += len(must(filepath.Glob(filepath.Join(n.Dir, "ipam/*/[1f]*"))))
	}
	i.hosts = len(c.controller.Hosts())
	return i
}

func (c *cluster) expect(t *testing.T, attachments int) {
	t.Helper()
	switchtest.Eventually(t, "what is attached", inventory{attachments, attachments, 2 * attachments, attachments}, c.inventory)
}

// expectNothing also looks at the controller's flows and the bridges' rules.
func (c *cluster) expectNothing(t *testing.T) {
	t.Helper()
	c.expect(t, 0)
	switchtest.Eventually(t, "flows", 0, func() int {
		_, total, _, _ := c.controller.Flows(controller.FlowQuery{})
		return total
	})
	for _, n := range c.nodes {
		if b, ok := n.testSwitch.(testBridge); ok {
			b.expectNoRules(t)
		}
	}
}
