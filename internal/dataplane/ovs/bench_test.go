//go:build linux

package ovs

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/ovstest"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// perFlowEntry is the baseline: an ordinary multicast rule, in the first table.
func perFlowEntry(key dataplane.FlowKey, ports ...uint32) entry {
	var outputs []string
	for _, port := range ports {
		outputs = append(outputs, fmt.Sprint("output:", port))
	}
	return entry{priority: 2000, match: ipMatch("dst", key.IP), actions: strings.Join(outputs, ",")}
}

// put writes entries by the path that Apply takes.
func (s *session) put(ctx context.Context, entries []entry) error {
	w := s.newDesiredEntries(len(entries))
	return errors.Join(w.add(entries), s.update(ctx, w, nil))
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// BenchmarkTargetOVSTransit compares the packets that a transit switch forwards
// in a second of its forwarding thread's CPU time. That is its capacity, and
// unlike the rate on the wire it leaves out the sender and the receiver.
func BenchmarkTargetOVSTransit(b *testing.B) {
	node, harness := startBridge(b)
	s := connect(b, harness.Driver, new(carriers))
	must(s.Sync(b.Context(), plainRules()))
	if err := s.put(b.Context(), []entry{perFlowEntry(streamKey, 3)}); err != nil {
		b.Fatal(err)
	}
	// The window keeps the switch busy, and fits in its socket's buffer.
	const packets, window = 20_000, 128
	inFlight := make(chan struct{}, window)
	node.OnFrame(func(uint32, []byte) { <-inFlight })
	cpu := func() (seconds float64) {
		must(fmt.Sscan(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/schedstat", node.Process.Pid)))), &seconds))
		return seconds / 1e9
	}
	var rates [2][]float64
	for b.Loop() {
		for side, frame := range [][]byte{switchtest.Wrap(switchtest.Bits(3), 30, stream), stream} {
			start, lost := cpu(), time.After(time.Minute)
			for range packets {
				select {
				case inFlight <- struct{}{}:
					must(0, node.Inject(2, frame))
				case <-lost:
					b.Fatal("the switch lost frames")
				}
			}
			switchtest.Eventually(b, "frames in flight", 0, func() int { return len(inFlight) })
			rates[side] = append(rates[side], packets/(cpu()-start))
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(rates[0]), "ours-packets/s")
	b.ReportMetric(median(rates[1]), "baseline-packets/s")
	b.ReportMetric(median(rates[0])/median(rates[1]), "speedup")
}

// fabric is a topology as bridges of one ovs-vswitchd, joined by veths.
type fabric struct {
	b        *testing.B
	node     *ovstest.Node
	planner  *planner.Planner
	sessions map[string]*session
	ports    map[string][]dataplane.PortRule
	hosts    map[topology.Port]*os.File
}

func startFabric(b *testing.B, t *topology.Topology) *fabric {
	network := planner.NetworkOf(t)
	ids := must(planner.Allocate(network, planner.Options{}))
	f := &fabric{b, ovstest.Start(b), must(planner.New(network, ids)), map[string]*session{},
		map[string][]dataplane.PortRule{}, map[topology.Port]*os.File{}}
	name := func(p topology.Port) string { return fmt.Sprintf("%s-%d", p.Switch, p.Number) }
	script, interfaces := "", map[string]map[uint32]string{}
	plug := func(p topology.Port, toSwitch bool) {
		if interfaces[p.Switch] == nil {
			interfaces[p.Switch] = map[uint32]string{}
		}
		interfaces[p.Switch][p.Number] = name(p)
		f.ports[p.Switch] = append(f.ports[p.Switch], dataplane.PortRule{Port: p.Number, Fabric: toSwitch, IDs: ids.IDs(p)})
	}
	const pair = "link add %s up type veth peer name %s\nlink set %[2]s up\n"
	for _, link := range network.Links {
		script += fmt.Sprintf(pair, name(link.A), name(link.B))
		plug(link.A, true)
		plug(link.B, true)
	}
	for _, edge := range network.Edges {
		script += fmt.Sprintf(pair, name(edge), "h"+name(edge))
		plug(edge, false)
	}
	file := filepath.Join(f.node.Dir, "links")
	must(0, os.WriteFile(file, []byte(script), 0o600))
	f.node.Run("ip", "-batch", file)
	for _, edge := range network.Edges {
		must(0, f.node.Do(func() error { f.hosts[edge] = hostSocket("h" + name(edge)); return nil }))
		b.Cleanup(func() { f.hosts[edge].Close() })
	}
	for sw, devices := range interfaces {
		f.sessions[sw] = connect(b, newDriver(b, Config{Address: f.node.AddBridge(sw, devices)}), new(carriers))
	}
	return f
}

func hostSocket(device string) *os.File {
	fd := must(unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0))
	ipv4 := binary.NativeEndian.Uint16([]byte{8, 0})
	must(0, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: ipv4, Ifindex: must(net.InterfaceByName(device)).Index}))
	return os.NewFile(uintptr(fd), device)
}

// onEach runs work for all switches at once, as the controller does.
func (f *fabric) onEach(work func(name string, s *session) error) {
	var all errgroup.Group
	for name, s := range f.sessions {
		all.Go(func() error { return work(name, s) })
	}
	if err := all.Wait(); err != nil {
		f.b.Fatal(err)
	}
}

// reset leaves only the port rules, and nothing in the datapath's cache.
func (f *fabric) reset() {
	f.onEach(func(name string, s *session) error {
		_, err := s.Sync(f.b.Context(), dataplane.Rules{Ports: f.ports[name]})
		return err
	})
	f.node.Run("ovs-appctl", "revalidator/purge")
}

func (f *fabric) entries() (n int) {
	for _, s := range f.sessions {
		n += len(must(s.read(f.b.Context())))
	}
	return n
}

type benchFlow struct {
	planner.Request
	key dataplane.FlowKey
}

func (f *fabric) installHeaders(flows []benchFlow) {
	rules := map[string][]dataplane.FlowRule{}
	for _, flow := range flows {
		rule := dataplane.FlowRule{Key: flow.key, Headers: must(f.planner.Plan(flow.Request)).Headers}
		rules[flow.Source.Switch] = append(rules[flow.Source.Switch], rule)
	}
	f.onEach(func(name string, s *session) error {
		return s.Apply(f.b.Context(), dataplane.Rules{Flows: rules[name]})
	})
}

func (f *fabric) installPerSwitch(flows []benchFlow) {
	entries := map[string][]entry{}
	for _, flow := range flows {
		outputs := map[string][]uint32{}
		for _, port := range must(f.planner.Tree(flow.Request)) {
			outputs[port.Switch] = append(outputs[port.Switch], port.Number)
		}
		for name, ports := range outputs {
			entries[name] = append(entries[name], perFlowEntry(flow.key, ports...))
		}
	}
	f.onEach(func(name string, s *session) error { return s.put(f.b.Context(), entries[name]) })
}

// probe sends a packet into each flow, and waits until every receiver has it.
func (f *fabric) probe(flows []benchFlow) {
	buffer := make([]byte, 128)
	for window := range slices.Chunk(flows, 100) {
		for _, flow := range window {
			must(f.hosts[flow.Source].Write(switchtest.Packet{To: flow.key.IP}.Frame()))
		}
		for _, flow := range window {
			for _, receiver := range flow.Receivers {
				must(0, f.hosts[receiver].SetReadDeadline(time.Now().Add(30*time.Second)))
				must(f.hosts[receiver].Read(buffer))
			}
		}
	}
}

// BenchmarkTargetOVSInstall plans and installs 1,000 flows of 32 receivers on
// Geant2012. "speedup" runs until every bridge has committed and the last flow
// has delivered a packet. "every-flow-speedup" goes on until all have, which adds
// the datapath's handling of each flow's first packet on each switch.
func BenchmarkTargetOVSInstall(b *testing.B) {
	t := must(topology.Load(testenv.Data(b, "zoo/graphml/Geant2012.graphml")))
	f := startFabric(b, t)
	r, edges := rand.New(rand.NewPCG(1, 2)), planner.NetworkOf(t).Edges
	flows := make([]benchFlow, 1000)
	for i := range flows {
		r.Shuffle(len(edges), func(i, j int) { edges[i], edges[j] = edges[j], edges[i] })
		flows[i] = benchFlow{planner.Request{Source: edges[0], Receivers: slices.Clone(edges[1:33])},
			dataplane.FlowKey{InPort: edges[0].Number, IP: groupNumber(i)}}
	}
	f.reset()
	fixed := f.entries()

	var installed, proven [2][]float64
	var entries [2]float64
	for b.Loop() {
		// One turn of each outlasts the default benchtime, and a median needs three.
		for turn, install := range slices.Repeat([]func([]benchFlow){f.installHeaders, f.installPerSwitch}, 3) {
			side := turn % 2
			start := time.Now()
			install(flows)
			f.probe(flows[len(flows)-1:])
			installed[side] = append(installed[side], time.Since(start).Seconds()*1e3)
			f.probe(flows[:len(flows)-1])
			proven[side] = append(proven[side], time.Since(start).Seconds()*1e3)
			entries[side] = float64(f.entries() - fixed)
			f.reset()
		}
	}
	b.ReportMetric(0, "ns/op")
	for side, name := range []string{"ours", "baseline"} {
		b.ReportMetric(median(installed[side]), name+"-ms")
		b.ReportMetric(median(proven[side]), name+"-every-flow-ms")
		b.ReportMetric(entries[side], name+"-entries")
	}
	b.ReportMetric(median(installed[1])/median(installed[0]), "speedup")
	b.ReportMetric(median(proven[1])/median(proven[0]), "every-flow-speedup")
	b.ReportMetric(entries[1]/entries[0], "entries-ratio")
	b.ReportMetric(float64(fixed), "fixed-entries")
}

// BenchmarkApply is the driver's share of a link repair: one flow's new header.
func BenchmarkApply(b *testing.B) {
	_, harness := startBridge(b)
	s := connect(b, harness.Driver, new(carriers))
	must(s.Sync(b.Context(), plainRules()))
	for i := uint64(0); b.Loop(); i++ {
		must(0, s.Apply(b.Context(), dataplane.Rules{Flows: []dataplane.FlowRule{{Key: streamKey, Headers: []planner.Header{{i}}}}}))
	}
}

// BenchmarkAudit is a Sync that finds nothing wrong.
func BenchmarkAudit(b *testing.B) {
	_, harness := startBridge(b)
	s := connect(b, harness.Driver, new(carriers))
	for _, flows := range []int{0, 1000, 100_000} {
		b.Run(fmt.Sprint(flows, "-flows"), func(b *testing.B) {
			rules := manyFlows(flows)
			rules.Ports = plainRules().Ports
			must(s.Sync(b.Context(), rules))
			for b.Loop() {
				if written := must(s.Sync(b.Context(), rules)); written != 0 {
					b.Fatalf("the audit wrote %d entries", written)
				}
			}
		})
	}
}
