package metrics

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/yesno-sdn/yesno/controller"
)

// stateCollector reads the controller at each scrape. A standby reports only
// yesno_leader, so that sums over replicas count the fabric once.
type stateCollector struct {
	watched *atomic.Pointer[controller.Controller]
}

// Describe sends nothing, because the metrics come and go with the leadership.
func (stateCollector) Describe(chan<- *prometheus.Desc) {}

func (s stateCollector) Collect(out chan<- prometheus.Metric) {
	family := func(kind prometheus.ValueType, name, help string, label ...string) func(float64, ...string) {
		desc := prometheus.NewDesc("yesno_"+name, help, label, nil)
		return func(value float64, label ...string) {
			out <- prometheus.MustNewConstMetric(desc, kind, value, label...)
		}
	}
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	c := s.watched.Load()
	family(gauge, "leader", "1 if this process controls the switches.")(oneIf(c != nil))
	if c == nil {
		return
	}
	status := c.Status()
	family(gauge, "ready", "1 once the first discovery is over.")(oneIf(status.Ready))
	family(gauge, "settled", "1 while every connected switch holds what it should.")(oneIf(status.Settled))
	family(gauge, "hosts", "Hosts known.")(float64(status.Hosts))
	family(gauge, "strays", "Link crossings that lead to no receiver, over all flows.")(float64(status.Strays))
	family(counter, "link_failures_total", "Links that went down.")(float64(status.LinkFailures))
	family(gauge, "links_too_small", "Links whose MTU is too small for hosts' full-size frames, or for those on a detour.")(float64(status.LinksTooSmall))
	family(counter, "detours_taken_total", "Times that a link's detour came into use, on suspicion or on failure.")(float64(status.DetoursTaken))
	family(counter, "flows_repaired_total", "Flows given new headers because a port or link closed.")(float64(status.FlowsRepaired))
	family(counter, "entries_repaired_total", "Entries found missing, wrong or left over on a switch.")(float64(status.EntriesRepaired))
	family(counter, "frames_dropped_total", "Hosts' frames dropped at the packet-in rate, the packet-in queue or the flood rate.")(float64(status.FramesDropped))

	dropped := family(counter, "dropped_total", "What each limit has dropped.", "limit")
	for limit, count := range status.Dropped {
		dropped(float64(count), limit)
	}
	links := family(gauge, "links", "Links, by state.", "state")
	for _, state := range []controller.LinkState{controller.LinkUp, controller.LinkPending, controller.LinkDown, controller.LinkUnknown} {
		links(float64(status.Links[state]), string(state))
	}
	protection := family(gauge, "link_protection", "Links, by whether they have a detour.", "state")
	for _, state := range []controller.ProtectionState{controller.Protected, controller.DetourInUse, controller.Unprotected} {
		protection(float64(status.Protection[state]), string(state))
	}
	flows := family(gauge, "flows", "Flows, by state.", "state")
	for _, state := range []controller.FlowState{
		controller.FlowPending, controller.FlowInstalled, controller.FlowPartial, controller.FlowFailed, controller.FlowOverridden,
	} {
		flows(float64(status.Flows[state]), string(state))
	}
	connected := family(gauge, "switch_connected", "1 while the switch's control channel is up.", "switch")
	held := family(gauge, "switch_flows", "Flows that enter at the switch.", "switch")
	for _, sw := range c.Topology().Switches {
		connected(oneIf(sw.Connected), sw.Name)
		held(float64(sw.Flows), sw.Name)
	}
}

func oneIf(truth bool) float64 {
	if truth {
		return 1
	}
	return 0
}
