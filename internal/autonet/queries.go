package autonet

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// A port may be asked in thousands of VLANs. Those queries are paced, so that they do
// not fill the queue that they share with the probes of links.
const (
	taggedQueryRate  = 2000
	taggedQueryBurst = 100
)

func newQueryPace() *rate.Limiter { return rate.NewLimiter(taggedQueryRate, taggedQueryBurst) }

// sendRegularQueries asks every port untagged, and then in the VLANs that it is declared
// or known to have.
func (r *Runner) sendRegularQueries(ctx context.Context) {
	edges, byVLAN := r.allEdges(), map[uint16][]output{}
	r.mu.Lock()
	untagged := r.outputsLocked(edges...)
	for _, out := range untagged {
		vlans := slices.Clone(out.vlans.All())
		for s := range r.network.stations.byPort[out.port] {
			vlans = append(vlans, s.VLAN)
		}
		slices.Sort(vlans)
		for _, vlan := range slices.Compact(vlans) {
			byVLAN[vlan] = append(byVLAN[vlan], out)
		}
	}
	r.mu.Unlock()

	pace, responseTime := newQueryPace(), r.network.queriers.prompt.responseTime()
	r.sendQuery(ctx, pace, untagged, query{}, responseTime)
	delete(byVLAN, 0)
	for vlan, outputs := range byVLAN {
		r.sendQuery(ctx, pace, outputs, query{vlan: vlan}, responseTime)
	}
}

// sendDueQueries sends a querier's scheduled queries, and returns how soon the next is due.
func (r *Runner) sendDueQueries(ctx context.Context, querier *querier) time.Duration {
	r.mu.Lock()
	due, wait := querier.takeDue(r.network.snooper.expireAt)
	r.mu.Unlock()

	pace := newQueryPace()
	for _, q := range due {
		ports := []Port{q.at}
		if !q.at.isKnown() {
			ports = r.edgesOf(q.at.Switch)
		}
		r.mu.Lock()
		outputs := r.outputsLocked(ports...)
		r.mu.Unlock()
		r.sendQuery(ctx, pace, outputs, q, promptResponseTime)
	}
	return wait
}

// sendQuery asks some ports for a query's group, in its VLAN.
func (r *Runner) sendQuery(ctx context.Context, pace *rate.Limiter, to []output, q query, responseTime time.Duration) {
	for _, source := range []netip.Addr{r.config.QuerierIPv4, r.config.QuerierIPv6} {
		group := q.group
		if !group.IsValid() {
			group = hostnet.EveryGroup(source)
		} else if group.Is4() != source.Is4() {
			continue
		}
		frame := dataplane.WithVLAN(hostnet.NewQuery(source, group, responseTime, r.config.QueryInterval), q.vlan)
		for _, out := range to {
			if out.vlans.Carries(q.vlan) && (q.vlan == 0 || pace.Wait(ctx) == nil) {
				out.send(frame)
			}
		}
	}
}
