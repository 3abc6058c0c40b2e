//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/containernetworking/plugins/pkg/ns"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/topology"
)

// The kinds of lab.
const (
	ovs   = "ovs"
	bmv2  = "bmv2"
	linux = "linux"
	mixed = "mixed" // OVS and BMv2 in turn
	all   = "all"   // Linux, OVS and BMv2 in turn
)

// allKinds is the labs that most tests run on. YESNO_LONG adds mixed.
var allKinds = []string{ovs, bmv2, linux, all}

// toolsOf names what each kind of lab needs for its switches, as `doctor` does.
var toolsOf = map[string][]string{
	ovs: {"ovs"}, bmv2: {"bmv2"}, linux: {"ebpf"}, mixed: {"ovs", "bmv2"}, all: {"ovs", "bmv2", "ebpf"},
}

func hasBMv2(kind string) bool { return slices.Contains(toolsOf[kind], "bmv2") }

// widestKind returns the lab with the most kinds of switch that this machine can run.
func widestKind(t testing.TB) string {
	for _, kind := range []string{all, mixed} {
		if exec.Command(program(t), append([]string{"doctor"}, toolsOf[kind]...)...).Run() == nil {
			return kind
		}
	}
	return ovs
}

// forKinds runs a subtest for each kind of lab.
func forKinds(t *testing.T, kinds []string, test func(t *testing.T, kind string)) {
	for _, kind := range kinds {
		t.Run(kind, func(t *testing.T) { test(t, kind) })
	}
}

// zoo returns the file of a Topology Zoo network.
func zoo(t testing.TB, name string) string {
	return testenv.Data(t, "zoo/graphml/"+name+".graphml")
}

// abilene returns the Zoo's file where there is one, and otherwise our sample.
func abilene() string {
	path := testenv.DataPath("zoo/graphml/Abilene.graphml")
	if _, err := os.Stat(path); err != nil {
		return "abilene"
	}
	return path
}

// writeTopology returns a file that holds a topology.
func writeTopology(t testing.TB, network *topology.Topology) string {
	var file strings.Builder
	check(t, network.WriteYAML(&file))
	return tempFile(t, "topology.yaml", file.String())
}

// tempFile returns the path of a new file, which may be run, in a folder of its own.
func tempFile(t testing.TB, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	// A child that another test forks meanwhile would hold the file open, and so busy.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	check(t, os.WriteFile(path, []byte(text), 0o700))
	return path
}

// lab is a running network, with a controller that the test can kill.
type lab struct {
	api
	*topology.Topology
	dir        string
	controller *process
	tunnels    int // how many the controller lays, beside Links

	// Namespaces is from the lab's lab.json, and Config is its controller.json.
	Namespaces map[string]string
	Config     struct {
		Switches []endpoint
	}
}

// endpoint is where a switch takes control.
type endpoint struct{ Name, Driver, Address string }

// launcher returns a command that runs mininet/lab.py.
func launcher(args ...string) *exec.Cmd {
	return exec.Command(filepath.Join(testenv.Root(), "mininet", "lab.py"), args...)
}

func requireLab(t testing.TB, kind string) {
	testenv.Require(t, "root", "mininet")
	testenv.Require(t, toolsOf[kind]...)
}

// labDir names a folder for a lab. Those of t.TempDir are too long for sockets.
func labDir(t testing.TB) string {
	parent, err := os.MkdirTemp("", "lab")
	check(t, err)
	t.Cleanup(func() { os.RemoveAll(parent) })
	return filepath.Join(parent, "run")
}

// startLab starts a network and its controller, and waits for discovery.
func startLab(t testing.TB, kind, spec string, flags ...string) *lab {
	l := startNetwork(t, kind, spec, flags...)
	l.startController()
	return l
}

func startNetwork(t testing.TB, kind, spec string, flags ...string) *lab {
	requireLab(t, kind)
	network, err := topology.Load(spec)
	check(t, err)
	l := &lab{api: api{t: t}, Topology: network, dir: labDir(t)}
	flags = append(flags, "--switch", kind, "--topology", spec, "--dir", l.dir,
		"--controller", program(t), "--no-controller", "--no-prompt")
	start(t, launcher(flags...)).awaitText(t, "The lab is up")
	l.readJSON("lab.json", l)
	l.readJSON("controller.json", &l.Config)
	return l
}

func (l *lab) readJSON(name string, into any) {
	data, err := os.ReadFile(filepath.Join(l.dir, name))
	check(l.t, err)
	check(l.t, json.Unmarshal(data, into))
}

// configure edits the controller's config.
func (l *lab) configure(edit func(config map[string]any)) {
	var config map[string]any
	l.readJSON("controller.json", &config)
	edit(config)
	data, err := json.Marshal(config)
	check(l.t, err)
	check(l.t, os.WriteFile(filepath.Join(l.dir, "controller.json"), data, 0o600))
}

func (l *lab) startController() {
	l.t.Helper()
	l.serve(program(l.t))
}

// serve runs a binary as the controller, and waits for discovery.
func (l *lab) serve(binary string) {
	l.t.Helper()
	l.controller = start(l.t, exec.Command(binary, "serve",
		"--config", filepath.Join(l.dir, "controller.json"), "--listen", "127.0.0.1:0"))
	l.url = l.controller.awaitText(l.t, `url=(http://\S+)\s`)
	l.awaitLinks(len(l.Links) + l.tunnels)
}

// run runs a subtest on the lab.
func (l *lab) run(name string, test func(*lab)) {
	l.t.(*testing.T).Run(name, func(t *testing.T) {
		own := *l
		own.t = t
		test(&own)
	})
}

// together runs subtests on the lab at the same time, and waits for them.
func (l *lab) together(tests map[string]func(*lab)) {
	var running sync.WaitGroup
	for name, test := range tests {
		running.Go(func() { l.run(name, test) })
	}
	running.Wait()
}

func (l *lab) host(name string) topology.Host {
	return l.Hosts[slices.IndexFunc(l.Hosts, func(h topology.Host) bool { return h.Name == name })]
}

func (l *lab) switchCalled(name string) endpoint {
	return l.Config.Switches[slices.IndexFunc(l.Config.Switches, func(e endpoint) bool { return e.Name == name })]
}

func (l *lab) hostNames() []string {
	var names []string
	for _, host := range l.Hosts {
		names = append(names, host.Name)
	}
	return names
}

// hostOn returns the first host of a switch.
func (l *lab) hostOn(sw string) string {
	return l.Hosts[slices.IndexFunc(l.Hosts, func(h topology.Host) bool { return h.Port.Switch == sw })].Name
}

func (l *lab) ipv4(node string) netip.Addr { return l.address(node, 0) }
func (l *lab) ipv6(node string) netip.Addr { return l.address(node, 1) }

// address returns one of a host's addresses. In a VLAN, the VLAN is its last byte but one.
func (l *lab) address(node string, index int) netip.Addr {
	host, vlan, tagged := strings.Cut(node, ".")
	address := l.host(host).Addresses[index].Addr()
	if tagged {
		id, err := strconv.ParseUint(vlan, 10, 8)
		check(l.t, err)
		bytes := address.AsSlice()
		bytes[len(bytes)-2] = byte(id)
		address, _ = netip.AddrFromSlice(bytes)
	}
	return address
}

// in runs a function in a node's network namespace. Its sockets stay there.
func (l *lab) in(node string, do func() error) {
	l.t.Helper()
	err := ns.WithNetNSPath(l.Namespaces[node]+"/net", func(ns.NetNS) error { return do() })
	if err != nil {
		l.t.Fatalf("on %s: %v", node, err)
	}
}

// on returns a command that runs in a node's network namespace.
func (l *lab) on(node string, command ...string) *exec.Cmd {
	return exec.Command("nsenter", append([]string{"--net=" + l.Namespaces[node] + "/net"}, command...)...)
}

// ip runs lines of the ip command on a node.
func (l *lab) ip(node string, lines ...string) string {
	l.t.Helper()
	cmd := l.on(node, "ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	return output(l.t, cmd)
}

// sysctl sets a value under /proc/sys/net on a node.
func (l *lab) sysctl(node, path, value string) {
	l.t.Helper()
	l.in(node, func() error { return os.WriteFile("/proc/sys/net/"+path, []byte(value), 0o600) })
}

// ping checks that one ping is answered, so a lost first packet shows.
func (l *lab) ping(from string, to netip.Addr, flags ...string) {
	l.t.Helper()
	command := append([]string{"ping", "-n", "-c", "1", "-W", "30", to.String()}, flags...)
	if out, err := l.on(from, command...).CombinedOutput(); err != nil {
		l.t.Fatalf("on %s: %v\n%s", from, err, out)
	}
}

// prompt types lines at the Mininet prompt, and returns what they printed.
func (l *lab) prompt(lines string) string {
	l.t.Helper()
	cmd := launcher("prompt", "--dir", l.dir)
	cmd.Stdin = strings.NewReader(lines)
	return output(l.t, cmd)
}

// setLink takes a link "down" or "up" at the prompt, end A first.
func (l *lab) setLink(link topology.Link, state string) {
	l.t.Helper()
	if got := l.prompt(fmt.Sprintln("link", link.A.Switch, link.B.Switch, state)); got != "" {
		l.t.Fatalf("the prompt printed %q", got)
	}
}
