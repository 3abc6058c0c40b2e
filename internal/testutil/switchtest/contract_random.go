package switchtest

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

// RandomPorts returns rules for [Ports] in random ID tables. Any bits may select
// a table, and IDs may overlap them, lack a table, or have no yes-bits at all.
func RandomPorts(r *rand.Rand) []dataplane.PortRule {
	tables := 1 + r.IntN(planner.MaxTables)
	if r.IntN(4) == 0 {
		tables = 1
	}
	selectors := r.Perm(256)[:bits.Len(uint(tables-1))]
	someBits := func(least, most int) planner.Header { return Bits(r.Perm(256)[:least+r.IntN(most-least+1)]...) }
	var rules []dataplane.PortRule
	for _, port := range Ports {
		rule := dataplane.PortRule{Port: port, Fabric: isLink(port) || r.IntN(4) == 0}
		for table := range tables {
			id := planner.ID{Table: table, SelectMask: Bits(selectors...), Yes: someBits(0, 4)}
			for i, position := range selectors {
				if table>>i&1 == 1 {
					id.Select = id.Select.Or(Bits(position))
				}
			}
			for range r.IntN(min(planner.MaxEntries/tables, 6)) {
				id.No = append(id.No, someBits(2, 5))
			}
			if r.IntN(8) != 0 {
				rule.IDs = append(rule.IDs, id)
			}
		}
		rules = append(rules, rule)
	}
	return rules
}

// RandomHeader returns a header with about half or three quarters of its bits set.
func RandomHeader(r *rand.Rand) (h planner.Header) {
	dense := r.IntN(2) == 0
	for i := range h {
		if h[i] = r.Uint64(); dense {
			h[i] |= r.Uint64()
		}
	}
	return h
}

// testRandomHeaders compares the switch with the planner's model.
func testRandomHeaders(b *Bench) {
	const rounds, bursts = 40, 21 // 10,080 headers
	r := rand.New(rand.NewPCG(8300, 256))
	forwarded, vetoed := 0, 0
	for round := range rounds {
		rules := dataplane.Rules{Ports: RandomPorts(r)}
		if round%2 == 0 {
			b.Sync(rules)
		} else {
			b.Apply(rules)
		}
		for range bursts {
			in := []uint32{linkA, linkB, linkC}[r.IntN(3)]
			var want []Frame
			for range burst {
				h := RandomHeader(r)
				frame := ethernet(TargetMAC, typeOther, []byte(h.String()))
				b.Inject(in, Wrap(h, 30, frame))
				for _, rule := range rules.Ports {
					switch {
					case rule.Port == in:
					case !slices.ContainsFunc(rule.IDs, func(id planner.ID) bool { return id.Forwards(h) }):
						if slices.ContainsFunc(rule.IDs, func(id planner.ID) bool { id.No = nil; return id.Forwards(h) }) {
							vetoed++
						}
					case rule.Fabric:
						want = append(want, Frame{rule.Port, Wrap(h, 29, frame)})
					default:
						want = append(want, Frame{rule.Port, frame})
					}
				}
			}
			forwarded += len(want)
			b.Compare(fmt.Sprint("round ", round), b.Collect(len(want), in), want)
		}
	}
	if forwarded < 5000 || vetoed < 2000 {
		b.T.Errorf("%d frames forwarded and %d vetoed are too few to show much", forwarded, vetoed)
	}
}
