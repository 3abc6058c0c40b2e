package controller

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// lead is one flow by which a host might get a group. Once an [inquiry] has made it, it needs no lock.
type lead struct {
	findings
	source, host string
	isReceiver   bool
	// lacksJoin means that the host has not joined, where the controller would know.
	lacksJoin bool

	// key is the flow's rule at ingress, which is zero if the flow has no rule.
	key     FlowKey
	ingress meter
	// path holds the port by which the packets leave each switch. The host's is last.
	path []meter
	// isActive means that the flow's counter moved.
	isActive bool
}

// rank is lowest for the lead that best answers the question.
func (l *lead) rank() int {
	switch {
	case l.OK:
		return 0
	case l.isReceiver && l.Cause != faultSilent.cause:
		return 1
	case l.isActive:
		return 2
	case l.isReceiver:
		return 3
	}
	return 4
}

// watchLeads reads the leads' counters twice, and gives a verdict to those that have none.
func watchLeads(ctx context.Context, leads []*lead, watch time.Duration) error {
	// Ports are read first and last, so that they count every packet that the flows do.
	portsBefore := readMeters(ctx, leads)
	flowsBefore := readFlows(ctx, leads)
	select {
	case <-ctx.Done():
		return refuse(ErrUnavailable, "", "the counters were not watched to the end: %v", context.Cause(ctx))
	case <-time.After(watch):
	}
	flows := readFlows(ctx, leads)
	ports := readMeters(ctx, leads)
	for i, l := range leads {
		w := window{watch, flowsBefore[i], flows[i], portsBefore, ports}
		if l.isActive = w.entered() > 0; l.Cause == "" && l.checkSource(w) {
			l.checkDelivery(w)
		}
	}
	return nil
}

func (l *lead) checkSource(w window) bool {
	switch received, _, _ := w.moved(l.ingress); {
	case w.flowBefore == nil || w.flow == nil:
		return l.fail(faultNoSourceCounter, "switch %s does not give the counter of flow %s", l.ingress.Switch, l.Flow)
	case w.entered() == 0:
		return l.fail(faultSilent, "%s sent nothing into flow %s in %v, and %s before; its port received %s meanwhile",
			l.source, l.Flow, w.length, counted(w.flow.Packets, "packet"), counted(received, "frame"))
	}
	return l.pass("source", "%s sent %s into the flow in %v", l.source, counted(w.entered(), "packet"), w.length)
}

func (l *lead) checkDelivery(w window) bool {
	last := l.path[len(l.path)-1]
	_, sent, ok := w.moved(last)
	switch {
	case !ok:
		return l.fail(faultNoHostCounter, "switch %s does not give the counters of port %s", last.Switch, last.Port)
	case sent == 0:
		first := slices.IndexFunc(l.path, func(m meter) bool {
			_, sent, ok := w.moved(m)
			return ok && sent == 0
		})
		return l.fail(faultLost, "%s entered flow %s, and none left for %s: the first port on the path that sent nothing is %s",
			counted(w.entered(), "packet"), l.Flow, l.host, l.path[first].Port)
	}
	l.OK = true
	l.Summary = fmt.Sprintf("in %v, %s entered flow %s and %s left by the port of %s", w.length, counted(w.entered(), "packet"), l.Flow, counted(sent, "frame"), l.host)
	if l.lacksJoin {
		l.Advice = "The host has not joined the group. A program there must, or the host's own network stack drops the packets."
	}
	return l.pass("delivery", "port %s sent %s meanwhile, other traffic included", last.Port, counted(sent, "frame"))
}

// counted returns "1 packet" or "2 packets".
func counted(n uint64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
