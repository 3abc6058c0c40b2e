// Package drops counts and logs what the controller's limits drop.
package drops

import (
	"log/slog"
	"sync/atomic"
	"time"
)

// Limit is one of the limits past which something is dropped with no request to
// refuse.
type Limit int

// The limits.
const (
	PacketInRate Limit = iota
	PacketInQueue
	PacketOutQueue
	FloodRate
	Hosts
	HostsPerPort
	Addresses
	Groups
	Sources
	Queries
	AutomaticFlows
	EventBacklog
	StormControl
	CopyRate
	Stations
)

// limits gives each limit's name in the API, and what passing it does.
var limits = [...]struct{ name, effect string }{
	PacketInRate:   {"packet_in_rate", "a host's frame is dropped"},
	PacketInQueue:  {"packet_in_queue", "a host's frame is dropped"},
	PacketOutQueue: {"packet_out_queue", "a frame from the controller is dropped"},
	FloodRate:      {"flood_rate", "a host's frame is dropped"},
	Hosts:          {"hosts", "a new host's frame is dropped"},
	HostsPerPort:   {"hosts_per_port", "a new host's frame is dropped"},
	Addresses:      {"addresses", "an older address of the host is forgotten"},
	Groups:         {"groups", "a join is ignored"},
	Sources:        {"sources", "the host gets every source of the group"},
	Queries:        {"queries", "a query waits for the next regular round"},
	AutomaticFlows: {"automatic_flows", "the controller relays a frame that would have had a flow"},
	EventBacklog:   {"event_backlog", "a reader of events that fell behind is cut off"},
	StormControl:   {"storm_control", "a switch drops a frame that it would have flooded"},
	CopyRate:       {"copy_rate", "a flooded frame does not reach the ports with no known host"},
	Stations:       {"stations", "a host's floods or addresses go through the controller"},
}

// logInterval is the least time between two log lines about one limit.
const logInterval = time.Minute

// Counter counts and logs what limits drop. It is safe for concurrent use.
type Counter struct {
	log      *slog.Logger
	counts   [len(limits)]atomic.Uint64
	loggedAt [len(limits)]atomic.Int64 // in Unix nanoseconds
}

// NewCounter returns a counter that writes to log.
func NewCounter(log *slog.Logger) *Counter { return &Counter{log: log} }

// Count counts one drop. where names the host, port or switch that it hit.
func (d *Counter) Count(l Limit, where string) { d.Add(l, 1, where) }

// Add counts n drops.
func (d *Counter) Add(l Limit, n uint64, where string) {
	total := d.counts[l].Add(n)
	now, last := time.Now().UnixNano(), d.loggedAt[l].Load()
	if now-last >= int64(logInterval) && d.loggedAt[l].CompareAndSwap(last, now) {
		d.log.Warn("past a limit", "limit", limits[l].name, "at", where, "effect", limits[l].effect, "total", total)
	}
}

// Total returns what one limit has dropped.
func (d *Counter) Total(l Limit) uint64 { return d.counts[l].Load() }

// Totals returns what each limit has dropped, by its name.
func (d *Counter) Totals() map[string]uint64 {
	totals := make(map[string]uint64, len(limits))
	for l := range limits {
		totals[limits[l].name] = d.counts[l].Load()
	}
	return totals
}

// Frames returns how many of hosts' frames were dropped for coming too fast.
func (d *Counter) Frames() uint64 {
	return d.counts[PacketInRate].Load() + d.counts[PacketInQueue].Load() + d.counts[FloodRate].Load()
}
