//go:build linux

package p4rt_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

// TestDifferential gives BMv2 and the embedded switch the same rules, the same
// valid and invalid writes on top of them, and the same well-formed and damaged
// frames. They must answer, forward, count and read back alike.
func TestDifferential(t *testing.T) {
	realTarget, ourTarget := bmv2Target(switchtest.StartBMv2(t)), embeddedTarget(switchtest.StartEmbedded(t))
	bmv2, ours := switchtest.NewBench(t, realTarget.Harness), switchtest.NewBench(t, ourTarget.Harness)
	rawBMv2, rawOurs := newRaw(t, realTarget), newRaw(t, ourTarget)
	g := generator{Rand: rand.New(rand.NewPCG(4, 2)), p: pipeline.Get()}

	outcomes, outputs := map[string]int{}, map[string]int{}
	for round := range 20 {
		rules := g.rules()
		// After meddling, the count depends on which of two flows keeps a shared copy set.
		if a, b := bmv2.Sync(rules), ours.Sync(rules); a != b && round%2 == 1 {
			t.Fatalf("round %d: Sync wrote %d entries to BMv2, and %d to the embedded switch", round, a, b)
		}
		// A session removes old copies in its own time, and a new one does so at once.
		ctx, cancel := context.WithCancel(t.Context())
		for b, r := range map[*switchtest.Bench]*raw{bmv2: rawBMv2, ours: rawOurs} {
			b.Session.Close()
			b.Connect()
			b.Sync(rules)
			r.follow(ctx)
		}
		cancel()
		if round%2 == 1 {
			updates := g.updates(300)
			want, got := rawBMv2.write(updates...), rawOurs.write(updates...)
			for i := range updates {
				if outcomes[want[i].String()]++; got[i] != want[i] {
					t.Fatalf("BMv2 says %v, the embedded switch %v, to %v", want[i], got[i], updates[i])
				}
			}
		}
		for range 45 {
			port := pick(g, switchtest.Ports...)
			for range 8 {
				frame := g.frame()
				ours.Inject(port, frame)
				bmv2.Inject(port, frame)
			}
			want := ours.Collect(0, port)
			bmv2.Compare(fmt.Sprintf("round %d, BMv2 beside the embedded switch", round), bmv2.Collect(len(want), port), want)
			for _, frame := range want {
				outputs[outputKind(frame)]++
			}
		}
		if sameHoldings(t, rawOurs.holdings(true), rawBMv2.holdings(true)); t.Failed() {
			t.Fatalf("round %d: the embedded switch does not read back as BMv2 does", round)
		}
	}
	if len(outcomes) < 5 || outcomes["OK"] < 300 || outputs["forwarded"] < 1000 || outputs["packet-in"] < 300 ||
		outputs["flooded"] < 100 || outputs["copy"] < 50 {
		t.Errorf("too little variety to show much: outcomes %v, frames %v", outcomes, outputs)
	}
}

func outputKind(f switchtest.Frame) string {
	switch {
	case f.Port >= switchtest.Copied:
		return "copy"
	case f.Port >= switchtest.Controller:
		return "packet-in"
	case dataplane.IsWrapped(f.Data):
		if _, flood := dataplane.Wrapped(f.Data).Tree(); flood {
			return "flooded"
		}
	}
	return "forwarded"
}
