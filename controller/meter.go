package controller

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/yesno-sdn/yesno/topology"
)

// meter is a port whose counters can be read without the lock.
type meter struct {
	topology.Port
	session Session // nil if its switch was not connected
}

func meterAt(at location) meter {
	return meter{topology.Port{Switch: at.node.Name, Number: at.number}, at.node.session}
}

// readMeters returns the counters of the leads' ports, from the switches that answer.
func readMeters(ctx context.Context, leads []*lead) map[topology.Port]PortCounters {
	sessions, numbers := map[string]Session{}, map[string][]uint32{}
	for _, l := range leads {
		for _, m := range append([]meter{l.ingress}, l.path...) {
			if !slices.Contains(numbers[m.Switch], m.Number) {
				sessions[m.Switch], numbers[m.Switch] = m.session, append(numbers[m.Switch], m.Number)
			}
		}
	}
	var mu sync.Mutex
	var reads sync.WaitGroup
	all := map[topology.Port]PortCounters{}
	for name, session := range sessions {
		reads.Go(func() {
			read := readPorts(ctx, session, numbers[name])
			mu.Lock()
			defer mu.Unlock()
			for i, counters := range read {
				all[topology.Port{Switch: name, Number: numbers[name][i]}] = counters
			}
		})
	}
	reads.Wait()
	return all
}

// readFlows returns the counter of each lead's flow; nil where there is none.
func readFlows(ctx context.Context, leads []*lead) []*Counter {
	var reads sync.WaitGroup
	counters := make([]*Counter, len(leads))
	for i, l := range leads {
		reads.Go(func() { counters[i] = readFlow(ctx, l.ingress.session, l.key) })
	}
	reads.Wait()
	return counters
}

// window is the counters of one flow and of ports, at the start and the end of some time.
type window struct {
	length             time.Duration
	flowBefore, flow   *Counter
	portsBefore, ports map[topology.Port]PortCounters
}

// entered returns how many packets are known to have entered the flow.
func (w window) entered() uint64 {
	if w.flowBefore == nil || w.flow == nil {
		return 0
	}
	return growth(*w.flowBefore, *w.flow)
}

// moved returns how many frames a port received and sent. ok is false if that is not known.
func (w window) moved(m meter) (received, sent uint64, ok bool) {
	before, hadBefore := w.portsBefore[m.Port]
	after, hadAfter := w.ports[m.Port]
	if !hadBefore || !hadAfter {
		return 0, 0, false
	}
	return growth(before.Received, after.Received), growth(before.Sent, after.Sent), true
}

// growth allows for a counter that began again, as when its rule was written anew.
func growth(before, after Counter) uint64 {
	if after.Packets < before.Packets {
		return after.Packets
	}
	return after.Packets - before.Packets
}
