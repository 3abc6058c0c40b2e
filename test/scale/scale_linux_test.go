package scale

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/topology"
)

func zoo(b *testing.B, name string) string { return testenv.Data(b, "zoo/graphml/"+name+".graphml") }

// BenchmarkTargetScale takes Kdl from nothing to 100,000 flows, and then adds
// single flows, cuts links and restarts the controller.
func BenchmarkTargetScale(b *testing.B) {
	r := newRig(b, testenv.Build(b, "yesno-controller"), zoo(b, "Kdl"))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(r.comeUp(), "discover-s")
	b.ReportMetric(r.load(100_000), "load-s")

	latencies := make([]time.Duration, 1000)
	for i := range latencies {
		spec, began := r.nextSpec(), time.Now()
		flow, err := r.CreateFlow(b.Context(), spec, false)
		latencies[i] = time.Since(began)
		if must(b, err); flow.Status.State == controller.FlowPending {
			b.Fatalf("flow %s was not installed", flow.Name)
		}
	}
	slices.Sort(latencies)
	b.ReportMetric(latencies[499].Seconds()*1e3, "add-p50-ms")
	b.ReportMetric(latencies[989].Seconds()*1e3, "add-p99-ms")

	links := r.linksByUse()
	for name, port := range map[string]topology.Port{"busy": links[0], "usual": links[len(links)/2]} {
		flows, seconds := r.repair(port)
		b.ReportMetric(flows, name+"-link-flows")
		b.ReportMetric(flows/seconds, name+"-repairs/s")
	}
	peak := r.peakMiB()

	r.kill()
	writes := r.writes()
	b.ReportMetric(r.comeUp(), "restart-s")
	b.ReportMetric(float64(r.writes()-writes), "restart-writes")
	b.ReportMetric(max(peak, r.peakMiB()), "peak-MiB")
}

// linksByUse returns a port of each link that a sample of flows use, busiest first.
func (r *rig) linksByUse() []topology.Port {
	use := map[topology.Port]int{}
	for i := range 300 {
		flow, err := r.Flow(r.b.Context(), fmt.Sprint("f", i+1))
		must(r.b, err)
		for _, branch := range flow.Status.Tree {
			if branch.To != nil && branch.From.Switch < branch.To.Switch {
				use[branch.From]++
			} else if branch.To != nil {
				use[*branch.To]++
			}
		}
	}
	return slices.SortedFunc(maps.Keys(use), func(p, q topology.Port) int {
		return cmp.Or(use[q]-use[p], cmp.Compare(p.String(), q.String()))
	})
}

// repair cuts a link, and returns how many flows were moved and the seconds from
// the link's being down until the last of them was in its switch. It then mends
// the link.
func (r *rig) repair(port topology.Port) (flows, seconds float64) {
	var before controller.Status
	r.until(0, func(s controller.Status) bool { before = s; return true })
	must(r.b, r.fabric.SetLink(port, false))

	var lastUp, done time.Time
	var repaired uint64
	r.until(2*time.Millisecond, func(s controller.Status) bool {
		if s.LinkFailures == before.LinkFailures {
			lastUp = time.Now()
			return false
		}
		if s.FlowsRepaired != repaired || s.Flows[controller.FlowPending] > 0 {
			done = time.Time{}
		}
		if repaired = s.FlowsRepaired; done.IsZero() && s.Flows[controller.FlowPending] == 0 {
			done = time.Now()
		}
		return s.Settled
	})
	must(r.b, r.fabric.SetLink(port, true))
	r.until(20*time.Millisecond, r.whole)
	time.Sleep(3 * time.Second) // the drivers remove replaced copies a little later
	return float64(repaired - before.FlowsRepaired), done.Sub(lastUp).Seconds()
}

func (r *rig) writes() (total int) {
	for _, sw := range r.topology.Switches {
		total += r.fabric.Switch(sw.Name).Writes()
	}
	return total
}

// BenchmarkTargetTenfold reports what ten times the flows, and ten times the
// switches, multiply the controller's time and memory by. Time is CPU time for
// the switches, since discovery's clock time is mostly fixed waits.
func BenchmarkTargetTenfold(b *testing.B) {
	binary := testenv.Build(b, "yesno-controller")
	compare := func(name string, small, large func(*testing.B) (seconds, mib float64)) {
		b.Run(name, func(b *testing.B) {
			smallTime, smallMemory := small(b)
			largeTime, largeMemory := large(b)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(largeTime/smallTime, "time-ratio")
			b.ReportMetric(largeMemory/smallMemory, "memory-ratio")
		})
	}
	flows := func(count int) func(*testing.B) (float64, float64) {
		return func(b *testing.B) (float64, float64) {
			r := newRig(b, binary, zoo(b, "Kdl"))
			defer r.kill()
			r.comeUp()
			return r.load(count), r.peakMiB()
		}
	}
	switches := func(spec string) func(*testing.B) (float64, float64) {
		return func(b *testing.B) (float64, float64) {
			r := newRig(b, binary, spec)
			defer r.kill()
			r.comeUp()
			r.load(1000)
			return r.cpuSeconds(), r.peakMiB()
		}
	}
	compare("flows", flows(10_000), flows(100_000))
	compare("switches", switches("grid:10x10"), switches("grid:25x40"))
}

// BenchmarkTargetIdle reports the share of a core that a controller takes to
// watch Geant2012, with 1,000 flows installed.
func BenchmarkTargetIdle(b *testing.B) {
	r := newRig(b, testenv.Build(b, "yesno-controller"), zoo(b, "Geant2012"))
	r.comeUp()
	r.load(1000)
	began, before := time.Now(), r.cpuSeconds()
	time.Sleep(40 * time.Second) // long enough for every switch's audit
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(100*(r.cpuSeconds()-before)/time.Since(began).Seconds(), "core-%")
}
