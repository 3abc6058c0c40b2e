package experiment

import (
	"context"
	"fmt"
	"slices"

	"github.com/yesno-sdn/yesno/planner"
)

// A contender is a scheme that is not yet set up.
type contender struct {
	name  string
	setUp func(n *Network) (scheme, error)
}

func contenders(o Options, receivers int) []contender {
	profile := func(p planner.Profile, yesOnly bool) func(*Network) (scheme, error) {
		return func(n *Network) (scheme, error) {
			return newBloom(n, planner.Options{Profile: p, YesOnly: yesOnly})
		}
	}
	tuned := func(build func(trees *treeFinder, anchor int) scheme) func(*Network) (scheme, error) {
		return func(n *Network) (scheme, error) {
			trees, err := newTreeFinder(n)
			if err != nil {
				return nil, err
			}
			return bestDivision(n, o.random("sets", n.name), receivers, func(anchor int) scheme { return build(trees, anchor) })
		}
	}
	return []contender{
		{"planner", profile(planner.Planned, false)},
		{"planner, no no-filters", profile(planner.Planned, true)},
		{"first-fit", profile(planner.Paper, false)},
		{"classic", profile(planner.Classic, false)},
		{"BIER", tuned(func(trees *treeFinder, anchor int) scheme { return newBIER(trees.Network, anchor) })},
		{"BIER-TE", tuned(func(trees *treeFinder, anchor int) scheme { return newBIERTE(trees, anchor) })},
		{"unicast copies", func(n *Network) (scheme, error) { return unicast{n}, nil }},
		{"per-switch state", func(n *Network) (scheme, error) {
			trees, err := newTreeFinder(n)
			return perSwitch{trees}, err
		}},
	}
}

// A score is how one scheme did on one network.
type score struct {
	tally
	network *Network
	fixed   int
	// written counts the switches whose entries changed, over so many joins.
	written, joins int
}

func (c contender) score(ctx context.Context, n *Network, groups []group) (score, error) {
	s, err := c.setUp(n)
	if err != nil {
		return score{}, err
	}
	result := score{network: n, fixed: s.fixedEntries()}
	for _, g := range groups {
		if err := ctx.Err(); err != nil {
			return result, err
		}
		after, err := s.serve(g)
		if err != nil {
			return result, err
		}
		before, err := s.before(g)
		if err != nil {
			return result, err
		}
		result.add(n, g, after)
		if joiner := g.receivers[len(g.receivers)-1]; after.unserved[n.Hosts[joiner].Port] {
			continue
		}
		result.joins++
		for v := range n.Switches {
			if !slices.Equal(before.state[v], after.state[v]) {
				result.written++
			}
		}
	}
	return result, nil
}

// entriesPerSwitch returns the mean size of a switch's tables with a number of
// such groups installed.
func (s score) entriesPerSwitch(groups int) float64 {
	return (float64(s.fixed) + float64(groups)*ratio(s.entries, s.groups)) / float64(len(s.network.Switches))
}

// measures lists what a comparison reports. Those with a label are plotted.
var measures = []struct {
	column, label string
	log           bool
	of            func(score) float64
}{
	{"load", "load", true, func(s score) float64 { return s.load() }},
	{"copies", "copies per packet", true, func(s score) float64 { return ratio(s.copies, s.groups) }},
	{"strays", "strays per packet", false, func(s score) float64 { return ratio(s.strays, s.groups) }},
	{"missed", "", false, func(s score) float64 { return ratio(s.missed, s.groups) }},
	{"stretch", "", false, func(s score) float64 { return s.stretch() }},
	{"entries_idle", "", false, func(s score) float64 { return s.entriesPerSwitch(0) }},
	{"entries", "entries per switch, 10,000 groups", true, func(s score) float64 { return s.entriesPerSwitch(10_000) }},
	{"writes", "switches written per join", false, func(s score) float64 { return ratio(s.written, s.joins) }},
}

// Compare serves the same random groups on each network by every scheme.
func Compare(ctx context.Context, o Options, networks []*Network, receivers int) (*Report, error) {
	type job struct {
		network *Network
		contender
	}
	all := contenders(o, receivers)
	var jobs []job
	var names []string
	for _, n := range networks {
		names = append(names, n.name)
		for _, c := range all {
			jobs = append(jobs, job{n, c})
		}
	}
	scores, err := runJobs(ctx, o, jobs, func(ctx context.Context, j job) (score, error) {
		groups := j.network.randomGroups(o.random("groups", j.network.name, receivers), o.Trials, receivers)
		s, err := j.score(ctx, j.network, groups)
		if err != nil {
			err = fmt.Errorf("%s on %s: %w", j.name, j.network.name, err)
		}
		return s, err
	})
	if err != nil {
		return nil, err
	}

	r := &Report{name: "compare", data: newTable("network", "scheme")}
	for _, j := range jobs {
		r.data.add(j.network.name, j.name)
	}
	for _, m := range measures {
		c := chart{
			name: "compare-" + m.column, title: fmt.Sprintf("Groups of %d receivers", receivers),
			x: axis{names: names}, y: axis{label: m.label, log: m.log},
		}
		for _, contender := range all {
			c.series = append(c.series, series{name: contender.name, style: dots})
		}
		r.data.columns = append(r.data.columns, m.column)
		for i, s := range scores {
			r.data.rows[i] = append(r.data.rows[i], m.of(s))
			c.series[i%len(all)].add(float64(i/len(all)), m.of(s))
		}
		if m.label != "" {
			r.charts = append(r.charts, c)
		}
	}
	r.summary = r.data
	return r, nil
}
