package controller

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
)

// GroupQuestion asks why a host does not get a group.
type GroupQuestion struct {
	// Host is given as in a [FlowSpec], and Group is an IP multicast address.
	Host, Group string
	// Source, unless it is empty, is the one sending host to look at.
	Source string
	// Watch is how long the counters are watched; 2 s by default. It should be longer than
	// the source's pauses, and than a switch takes to update its counters.
	Watch time.Duration
}

const defaultWatch = 2 * time.Second

// Diagnosis answers a [GroupQuestion]. Of several flows to the group, it is about one that
// delivers, or else the one that is likeliest to be meant.
type Diagnosis struct {
	Host  string `json:"host"`
	Group string `json:"group"`
	Verdict
	Checks     []Check   `json:"checks" doc:"What was looked at, in order, up to the first thing that is wrong."`
	Others     []Verdict `json:"others,omitempty" doc:"The verdicts on the group's other flows."`
	Unexamined int       `json:"unexamined,omitempty" doc:"How many more flows the group has. Name a source to see them."`
}

// Verdict says whether a host gets a group, and if not, why.
type Verdict struct {
	OK      bool   `json:"ok" doc:"Nothing is wrong."`
	Cause   string `json:"cause,omitempty" enum:"unknown-host,host-not-ready,not-joined,other-vlan,other-sources,no-sender,declared-only,same-port,left-out,flow-pending,flow-failed,flow-overridden,unreachable,link-down,link-too-small,no-counters,silent-source,lost" doc:"The first thing that is wrong."`
	Summary string `json:"summary" doc:"What is wrong, or the evidence that nothing is."`
	Advice  string `json:"advice,omitempty" doc:"What to do."`
	Flow    string `json:"flow,omitempty" doc:"The flow that this is about."`
}

// Check is one step of a [Diagnosis].
type Check struct {
	Subject string `json:"subject" enum:"host,join,flow,path,source,delivery"`
	OK      bool   `json:"ok"`
	Finding string `json:"finding"`
}

// Diagnose finds the first thing that keeps a group from a host. It sends no packet. Where
// the answer depends on counters, it takes the question's Watch. An unknown host is an answer,
// and a bad group or source is [ErrInvalid].
func (c *Controller) Diagnose(ctx context.Context, question GroupQuestion) (Diagnosis, error) {
	address, ok := parseIP(strings.TrimSpace(question.Group))
	if !ok || !address.IsMulticast() {
		return Diagnosis{}, refuse(ErrInvalid, "group", "%s is not an IPv4 or IPv6 multicast address", quote(question.Group))
	}
	q := &inquiry{planner: c.planner, auto: c.auto, declaredOnly: c.config.DeclaredOnly, group: address}
	c.locks.state.Lock()
	leads, err := q.run(question)
	c.locks.state.Unlock()
	if err != nil {
		return Diagnosis{}, err
	}
	if len(leads) > 1 || len(leads) == 1 && leads[0].Cause == "" {
		if err := watchLeads(ctx, leads, cmp.Or(question.Watch, defaultWatch)); err != nil {
			return Diagnosis{}, err
		}
	}

	d := Diagnosis{Host: q.hostName, Group: address.String(), Verdict: q.Verdict, Checks: q.checks, Unexamined: q.unexamined}
	slices.SortStableFunc(leads, func(a, b *lead) int { return cmp.Compare(a.rank(), b.rank()) })
	for i, l := range leads {
		if i == 0 {
			d.Verdict, d.Checks = l.Verdict, append(d.Checks, l.checks...)
		} else {
			d.Others = append(d.Others, l.Verdict)
		}
	}
	return d, nil
}

// findings gathers checks until one fails. Its methods report whether to go on.
type findings struct {
	Verdict
	checks []Check
}

// fault is a kind of thing that can be wrong.
type fault struct{ subject, cause, advice string }

func (f *findings) pass(subject, format string, args ...any) bool {
	f.checks = append(f.checks, Check{subject, true, fmt.Sprintf(format, args...)})
	return true
}

func (f *findings) fail(kind fault, format string, args ...any) bool {
	f.Cause, f.Summary, f.Advice = kind.cause, fmt.Sprintf(format, args...), kind.advice
	f.checks = append(f.checks, Check{kind.subject, false, f.Summary})
	return false
}
