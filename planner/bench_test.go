package planner_test

import (
	"math/rand/v2"
	"sync"
	"testing"

	"gonum.org/v1/gonum/graph/path"
	"gonum.org/v1/gonum/graph/simple"

	"github.com/yesno-sdn/yesno/internal/testutil/benchmark"
	"github.com/yesno-sdn/yesno/planner"
)

const benchFlows = 64

// onZoo runs a benchmark on two large networks, with random flows.
func onZoo(b *testing.B, receivers int, run func(*testing.B, *fabric, []planner.Request)) {
	for _, name := range []string{"Cogentco", "Kdl"} {
		b.Run(name, func(b *testing.B) {
			f, random := newFabric(b, zoo(b, name), planner.Options{}), rand.New(rand.NewPCG(1, 1))
			requests := make([]planner.Request, benchFlows)
			for i := range requests {
				requests[i] = f.randomRequest(random, receivers)
			}
			run(b, f, requests)
		})
	}
}

func (f *fabric) planAll(b *testing.B, requests []planner.Request) {
	for _, r := range requests {
		if _, err := f.planner.Plan(r); err != nil {
			b.Error(err)
		}
	}
}

// The baseline is gonum's shortest-path tree from the same source.
func BenchmarkTargetPlan32(b *testing.B) {
	onZoo(b, 32, func(b *testing.B, f *fabric, requests []planner.Request) {
		g, nodes := simple.NewUndirectedGraph(), map[string]simple.Node{}
		for i, s := range f.Switches {
			nodes[s.Name] = simple.Node(i)
		}
		for _, link := range f.Links {
			g.SetEdge(simple.Edge{F: nodes[link.A.Switch], T: nodes[link.B.Switch]})
		}
		benchmark.Compare(b, benchFlows, func() { f.planAll(b, requests) }, func() {
			for _, r := range requests {
				path.DijkstraFrom(nodes[r.Source.Switch], g)
			}
		})
	})
}

// The baseline is the same work on one core.
func BenchmarkTargetPlanTwoCores(b *testing.B) {
	onZoo(b, 32, func(b *testing.B, f *fabric, requests []planner.Request) {
		work := func() { f.planAll(b, requests) }
		benchmark.Compare(b, 2*benchFlows, func() {
			var both sync.WaitGroup
			both.Go(work)
			work()
			both.Wait()
		}, func() { work(); work() })
	})
}

// The baseline is planning the same 8-receiver flows, which is what a repair costs.
func BenchmarkTargetVerify8(b *testing.B) {
	onZoo(b, 8, func(b *testing.B, f *fabric, requests []planner.Request) {
		headers := make([][]planner.Header, len(requests))
		for i, r := range requests {
			headers[i] = f.plan(b, r).Headers
		}
		benchmark.Compare(b, benchFlows, func() {
			for i, r := range requests {
				if _, ok := f.planner.Verify(r, headers[i]); !ok {
					b.Error("Verify refused a plan")
				}
			}
		}, func() { f.planAll(b, requests) })
	})
}

func BenchmarkSetUp(b *testing.B) {
	f := newFabric(b, zoo(b, "Kdl"), planner.Options{})
	for name, work := range map[string]func(){
		"Successor": func() { f.allocation.Successor(f.Network) },
		"Extend":    func() { f.allocation.Extend(f.Network) },
		"New":       func() { _, _ = planner.New(f.Network, f.allocation) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				work()
			}
		})
	}
}
