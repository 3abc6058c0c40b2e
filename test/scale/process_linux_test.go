package scale

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/client"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/topology"
)

func must(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// rig is embedded switches on loopback TCP, and a controller process.
type rig struct {
	*client.Client
	b        *testing.B
	topology *topology.Topology
	fabric   *embedded.Fabric
	random   *rand.Rand

	binary, config string
	process        *exec.Cmd
	flows          int
}

func newRig(b *testing.B, binary, spec string) *rig {
	b.Helper()
	t, err := topology.Load(spec)
	must(b, err)
	fabric, err := embedded.NewFabric(t)
	must(b, err)
	r := &rig{b: b, topology: t, fabric: fabric, random: rand.New(rand.NewPCG(1, 1)), binary: binary}
	b.Cleanup(r.close)

	var switches []map[string]string
	for _, sw := range t.Switches {
		address, err := fabric.Listen(sw.Name, "127.0.0.1:0")
		must(b, err)
		switches = append(switches, map[string]string{"name": sw.Name, "address": address})
	}
	// Not a port that the system hands out, or a connection to a switch may take it.
	var listen string
	for port := 18080; listen == ""; port++ {
		if l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
			listen = l.Addr().String()
			must(b, l.Close())
		}
	}
	text, err := json.Marshal(map[string]any{"listen": listen, "switches": switches, "hosts": controller.HostsOf(t)})
	must(b, err)
	r.config = filepath.Join(b.TempDir(), "fabric.json")
	must(b, os.WriteFile(r.config, text, 0o600))
	r.Client, err = client.New(client.Options{URL: "http://" + listen})
	must(b, err)
	return r
}

func (r *rig) close() {
	r.kill()
	r.Close()
	must(r.b, r.fabric.Close())
}

func (r *rig) start() {
	r.process = exec.Command(r.binary, "serve", "--config", r.config, "--log-level", "error")
	r.process.Stderr, r.process.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(r.b, r.process.Start())
}

func (r *rig) kill() {
	if r.process != nil {
		must(r.b, r.process.Process.Kill())
		_ = r.process.Wait() // it was killed
		r.process = nil
	}
}

// until polls the controller's status until it is as wanted.
func (r *rig) until(every time.Duration, wanted func(controller.Status) bool) {
	r.b.Helper()
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(every) {
		status, err := r.Status(r.b.Context())
		if err == nil && wanted(status.Status) {
			return
		}
		if time.Now().After(deadline) {
			r.b.Fatalf("gave up waiting, with status %+v and error %v", status, err)
		}
	}
}

// whole reports whether every link and every flow is in force, and nothing is left to do.
func (r *rig) whole(s controller.Status) bool {
	return s.Settled && s.Links[controller.LinkUp] == len(r.topology.Links) &&
		s.Flows[controller.FlowInstalled]+s.Flows[controller.FlowPartial] == r.flows
}

// comeUp starts the controller, and returns the seconds until the fabric is whole.
func (r *rig) comeUp() float64 {
	r.b.Helper()
	began := time.Now()
	r.start()
	r.until(20*time.Millisecond, r.whole)
	return time.Since(began).Seconds()
}

func randomSpec(random *rand.Rand, t *topology.Topology, name string, receivers int) controller.FlowSpec {
	var hosts []string
	for len(hosts) <= receivers {
		if host := t.Hosts[random.IntN(len(t.Hosts))].Name; !slices.Contains(hosts, host) {
			hosts = append(hosts, host)
		}
	}
	return controller.FlowSpec{Name: name, Source: hosts[0], Receivers: hosts[1:]}
}

// nextSpec returns a flow between random hosts, with 8 receivers.
func (r *rig) nextSpec() controller.FlowSpec {
	r.flows++
	return randomSpec(r.random, r.topology, fmt.Sprint("f", r.flows), 8)
}

// load adds flows in batches, and returns the seconds until all are installed.
func (r *rig) load(flows int) float64 {
	r.b.Helper()
	began := time.Now()
	for ; flows > 0; flows -= 5000 {
		specs := make([]controller.FlowSpec, min(flows, 5000))
		for i := range specs {
			specs[i] = r.nextSpec()
		}
		must(r.b, r.Do(r.b.Context(), "POST", "/v1/flows", map[string]any{"flows": specs}, nil))
	}
	r.until(5*time.Millisecond, r.whole)
	return time.Since(began).Seconds()
}

func (r *rig) proc(file string) string {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", r.process.Process.Pid, file))
	must(r.b, err)
	return string(text)
}

// peakMiB returns the most memory that the controller has had resident, the
// mapped pages of its store included.
func (r *rig) peakMiB() float64 {
	kib, err := strconv.ParseFloat(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(r.proc("status"))[1], 64)
	must(r.b, err)
	return kib / 1024
}

// cpuSeconds returns the controller's user and system time.
func (r *rig) cpuSeconds() (seconds float64) {
	stat := r.proc("stat")
	for _, field := range strings.Fields(stat[strings.LastIndexByte(stat, ')'):])[12:14] {
		ticks, err := strconv.ParseFloat(field, 64)
		must(r.b, err)
		seconds += ticks / 100
	}
	return seconds
}
