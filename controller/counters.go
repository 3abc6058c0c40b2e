package controller

import (
	"context"
	"slices"
	"strings"
	"sync"
)

// PortTraffic is the counters of one port.
type PortTraffic struct {
	Switch   string  `json:"switch"`
	Port     uint32  `json:"port"`
	Received Counter `json:"received"`
	Sent     Counter `json:"sent"`
}

// Counters reads the ports' counters of the named switches, or of all if none is named.
// It leaves out a switch that is unknown or does not answer.
func (c *Controller) Counters(ctx context.Context, switches ...string) []PortTraffic {
	var reads sync.WaitGroup
	c.locks.state.Lock()
	wanted := make(map[*node]bool, len(switches))
	for _, name := range switches {
		wanted[c.network.named(strings.TrimSpace(name))] = true
	}
	perNode := make([][]PortTraffic, len(c.network.nodes))
	for i, n := range c.network.nodes {
		if len(switches) > 0 && !wanted[n] {
			continue
		}
		var numbers []uint32
		for _, p := range n.sortedPorts() {
			numbers = append(numbers, p.number)
		}
		name, session := n.Name, n.session
		// All are asked at once, so that several that do not answer cost one timeout.
		reads.Go(func() {
			for j, counters := range readPorts(ctx, session, numbers) {
				perNode[i] = append(perNode[i], PortTraffic{name, numbers[j], counters.Received, counters.Sent})
			}
		})
	}
	c.locks.state.Unlock()
	reads.Wait()
	return append([]PortTraffic{}, slices.Concat(perNode...)...)
}
