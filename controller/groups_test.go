package controller_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
)

func TestGroupsAreListedByVLAN(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		b, c, d := l.h[1], l.h[2], l.h[3]
		_, _, err := l.Controller.PutHost(t.Context(), controller.HostSpec{Name: "camera", Switch: "s0", Port: 9, VLAN: 20})
		must(t, err)
		l.send(b, b.Join(tvGroup), b.Join("239.1.2.10"), b.Join("ff15::1"))
		l.send(c, hosttest.Tagged(c.Join(tvGroup), 10))
		l.send(d, d.Query(tvGroup)) // a router, which is in no list
		l.Create(tvSpec("any", "h0", "h1"))
		l.Create(tvSpec("access", "camera", "h1"))
		l.SettleAt(4)

		var got []string
		for query := (controller.GroupQuery{Limit: 2}); ; {
			page, err := l.Controller.Groups(query)
			must(t, err)
			for _, g := range page.Groups {
				got = append(got, fmt.Sprint(g, " of ", page.Total))
			}
			if query.After = page.Next; page.Next == "" {
				break
			}
		}
		want := []string{
			"{239.1.2.3 0 [h1] [{h0 any false installed 1}] } of 5",
			"{239.1.2.3 10 [h2] [{h0 any false installed 1}] h2 has joined, and is not a receiver of the declared flow any} of 5",
			"{239.1.2.3 20 [] [{camera access false installed 1} {h0 any false installed 1}] } of 5",
			"{239.1.2.10 0 [h1] [] } of 5",
			"{ff15::1 0 [h1] [] } of 5",
		}
		if !slices.Equal(got, want) {
			t.Errorf("got  %q\nwant %q", got, want)
		}
	})
}

// BenchmarkGroups lists a page of 100,000 groups, each with a flow. wait-ms is the median,
// over the lists, of the longest time that another reader waited for the state lock. The
// list of flows is the baseline.
func BenchmarkGroups(b *testing.B) {
	c := fabrictest.Start(b, "ring:4", func(c *controller.Config) { c.Timing.ProbeMisses, c.Timing.AuditInterval = 1000, time.Hour }).Controller
	for batch := range 10 {
		specs := make([]controller.FlowSpec, 10_000)
		for i := range specs {
			specs[i] = spec(fmt.Sprint("f", batch, "-", i), fmt.Sprint("h", i%4), fmt.Sprint("h", (i+1)%4))
		}
		_, _, err := c.CreateFlows(b.Context(), specs)
		must(b, err)
	}
	groups := func(query controller.GroupQuery) func() error {
		return func() error { _, err := c.Groups(query); return err }
	}
	for name, list := range map[string]func() error{
		"page":     groups(controller.GroupQuery{Limit: 1000}),
		"search":   groups(controller.GroupQuery{Limit: 1000, Search: "nothing"}),
		"problems": groups(controller.GroupQuery{Limit: 1000, Problems: true}),
		"flows":    func() error { _, _, _, err := c.Flows(controller.FlowQuery{Limit: 1000}); return err },
	} {
		b.Run(name, func(b *testing.B) {
			var waits []time.Duration
			for b.Loop() {
				waits = append(waits, longestWait(c, func() { must(b, list()) }))
			}
			slices.Sort(waits)
			b.ReportMetric(waits[len(waits)/2].Seconds()*1000, "wait-ms")
		})
	}
}

// longestWait returns the longest that a trivial read of the state took during some work.
func longestWait(c *controller.Controller, work func()) (longest time.Duration) {
	var reader sync.WaitGroup
	done := make(chan struct{})
	reader.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(100 * time.Microsecond):
				start := time.Now()
				c.Tables()
				longest = max(longest, time.Since(start))
			}
		}
	})
	work()
	close(done)
	reader.Wait()
	return longest
}
