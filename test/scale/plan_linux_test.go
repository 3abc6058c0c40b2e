package scale

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/topology"
)

// backbone writes a graph that grows as a carrier's does: each new site is
// joined to the nearest one, and every other site to the next nearest too.
func backbone(b *testing.B, sites int) string {
	random := rand.New(rand.NewPCG(5, 5))
	var nodes, links []map[string]int
	var x, y []float64
	for i := range sites {
		x, y, nodes = append(x, random.Float64()), append(y, random.Float64()), append(nodes, map[string]int{"id": i})
		taken := -1
		for range min(i, 1+i%2) {
			nearest, least := 0, math.Inf(1)
			for j := range i {
				if d := math.Hypot(x[i]-x[j], y[i]-y[j]); j != taken && d < least {
					nearest, least = j, d
				}
			}
			links, taken = append(links, map[string]int{"source": i, "target": nearest}), nearest
		}
	}
	text, err := json.Marshal(map[string]any{"nodes": nodes, "links": links})
	must(b, err)
	path := filepath.Join(b.TempDir(), "backbone.json")
	must(b, os.WriteFile(path, text, 0o600))
	return path
}

// BenchmarkTargetPlanLarge runs the plan command with 1,000 flows of 32 receivers.
func BenchmarkTargetPlanLarge(b *testing.B) {
	binary := testenv.Build(b, "yesno-controller")
	for name, spec := range map[string]string{"fat-tree-k24": "fat-tree:24", "5000-node-backbone": backbone(b, 5000)} {
		b.Run(name, func(b *testing.B) {
			t, err := topology.Load(spec)
			must(b, err)
			random, specs := rand.New(rand.NewPCG(1, 1)), make([]controller.FlowSpec, 1000)
			for i := range specs {
				specs[i] = randomSpec(random, t, fmt.Sprint("f", i), 32)
			}
			flows, err := json.Marshal(map[string]any{"flows": specs})
			must(b, err)

			cmd := exec.Command(binary, "plan", "--topology", spec, "--flows", "-", "--json")
			cmd.Stdin = bytes.NewReader(flows)
			began := time.Now()
			out, err := cmd.Output()
			must(b, err)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(time.Since(began).Seconds(), "s")
			b.ReportMetric(float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/1024, "peak-MiB")

			var plan struct{ Flows []controller.FlowStatus }
			must(b, json.Unmarshal(out, &plan))
			var strays, missed, copies int
			for _, flow := range plan.Flows {
				strays, missed, copies = strays+flow.Strays, missed+len(flow.Unreachable), copies+len(flow.Headers)
			}
			b.ReportMetric(float64(strays), "strays")
			b.ReportMetric(float64(missed), "missed")
			b.ReportMetric(float64(copies)/float64(len(specs)), "copies/flow")
		})
	}
}
