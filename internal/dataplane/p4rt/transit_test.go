//go:build linux

package p4rt_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/internal/testutil/benchmark"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
)

// BenchmarkTargetTransitBMv2 times packets through a switch that runs yesno.p4,
// and through one with a multicast group for the flow. An operation is one
// packet in; "speedup" is the ratio of packets a second.
func BenchmarkTargetTransitBMv2(b *testing.B) {
	testenv.Require(b, "root", "bmv2", "p4c")
	baseline := compileBaseline(b)
	low := switchtest.Ports[:4]
	for _, c := range []struct {
		name       string
		ports, out []uint32
		tables     int
	}{
		{"path", low, []uint32{3}, 1},
		{"branch", low, []uint32{1, 3, 8}, 1},
		{"path-64-entries", low, []uint32{3}, planner.MaxTables},
		{"path-high-ports", switchtest.Ports, []uint32{3}, 1},
		{"path-to-high-port", switchtest.Ports, []uint32{40}, 1},
		{"branch-high-ports", switchtest.Ports, []uint32{3, 40}, 1},
	} {
		b.Run(c.name, func(b *testing.B) {
			const in, packets = 2, 1500
			ours, theirs := switchtest.StartBMv2(b), switchtest.StartBMv2(b)
			rules, header := transitRules(c.ports, c.out, c.tables)
			switchtest.NewBench(b, ours.Harness()).Sync(rules)
			programBaseline(newRaw(b, bmv2Target(theirs)), baseline, in, c.out)

			frame := frameTo(1)
			before := [2]time.Duration{cpuTime(b, ours), cpuTime(b, theirs)}
			benchmark.Compare(b, packets,
				pump(b, ours, in, switchtest.Wrap(header, 20, frame), packets, c.out),
				pump(b, theirs, in, frame, packets, c.out))
			b.ReportMetric(float64(cpuTime(b, theirs)-before[1])/float64(cpuTime(b, ours)-before[0]), "cpu-speedup")
		})
	}
}

// transitRules gives each port one entry, or with several tables four in each.
func transitRules(ports, out []uint32, tables int) (rules dataplane.Rules, header planner.Header) {
	for _, port := range ports {
		rule := dataplane.PortRule{Port: port, Fabric: port != 1}
		for table := range tables {
			id := planner.ID{Table: table, Yes: bits(int(port))}
			if tables > 1 {
				id.Select, id.SelectMask = planner.Header{uint64(table) << 60}, planner.Header{0xf << 60}
				id.No = []planner.Header{bits(100), bits(101), bits(102)}
			}
			rule.IDs = append(rule.IDs, id)
		}
		rules.Ports = append(rules.Ports, rule)
		if slices.Contains(out, port) {
			header = header.Or(bits(int(port)))
		}
	}
	return rules, header
}

func compileBaseline(b *testing.B) *p4v1.Pipeline {
	program, p4info := filepath.Join(b.TempDir(), "groups.json"), filepath.Join(b.TempDir(), "p4info.bin")
	if out, err := exec.Command("p4c-bm2-ss", "-o", program, "--p4runtime-files", p4info, "testdata/groups.p4").CombinedOutput(); err != nil {
		b.Fatalf("%v\n%s", err, out)
	}
	return &p4v1.Pipeline{P4Info: must(os.ReadFile(p4info)), DeviceConfig: must(os.ReadFile(program))}
}

func programBaseline(r *raw, config *p4v1.Pipeline, in uint32, out []uint32) {
	r.load(config)
	program := must(pipeline.Parse(config.P4Info))
	var replicas []pipeline.Replica
	for _, port := range out {
		replicas = append(replicas, pipeline.Replica{Port: port})
	}
	replicate := slices.IndexFunc(program.Actions, func(a *pipeline.Action) bool { return a.Name == "ingress.replicate" })
	key := pipeline.Key{Table: program.Tables[0], Match: string(append(pipeline.AppendPort(nil, in), address(1).AsSlice()...))}
	r.mustWrite(groupUpdate(insert, 1, replicas...),
		tableUpdate(insert, key, pipeline.Call{Action: program.Actions[replicate], Args: "\x00\x01"}))
}

// pump returns a function that passes packets through a switch. It keeps the
// switch busy, but with too few in flight to overflow a queue, so none is lost.
func pump(b *testing.B, s *switchtest.BMv2, port uint32, frame []byte, packets int, out []uint32) func() {
	const window = 24 // libpcap buffers 32 frames for an interface with offloads
	arrived := map[uint32]chan struct{}{}
	for _, port := range out {
		arrived[port] = make(chan struct{}, window)
	}
	s.OnFrame(func(port uint32, _ []byte) {
		select {
		case arrived[port] <- struct{}{}:
		default:
			b.Errorf("an unwanted frame left by port %d", port)
		}
	})
	return func() {
		timeout := time.After(30 * time.Second)
		for i := range packets + window {
			for n := 0; i >= window && n < len(out); n++ {
				select {
				case <-arrived[out[n]]:
				case <-timeout:
					b.Fatal("a packet was lost")
				}
			}
			if i < packets {
				if err := s.Inject(port, frame); err != nil {
					b.Fatal(err)
				}
			}
		}
	}
}

func cpuTime(b *testing.B, s *switchtest.BMv2) time.Duration {
	var t unix.Timespec
	clock := int32(^s.Process.Pid<<3 | 2) // as clock_getcpuclockid(3) makes it
	if err := unix.ClockGettime(clock, &t); err != nil {
		b.Fatal(err)
	}
	return time.Duration(t.Nano())
}
