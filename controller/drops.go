package controller

import (
	"log/slog"
	"sync/atomic"
	"time"
)

// limit is one of the limits past which something is dropped with no request to
// refuse.
type limit int

const (
	limitPacketInRate limit = iota
	limitPacketInQueue
	limitPacketOutQueue
	limitFloodRate
	limitHosts
	limitHostsPerPort
	limitAddresses
	limitGroups
	limitSources
	limitQueries
	limitAutomaticFlows
	limitEventBacklog
)

// limits gives each limit's name in [Status.Dropped], and what passing it does.
var limits = [...]struct{ name, effect string }{
	limitPacketInRate:   {"packet_in_rate", "a host's frame is dropped"},
	limitPacketInQueue:  {"packet_in_queue", "a host's frame is dropped"},
	limitPacketOutQueue: {"packet_out_queue", "a frame from the controller is dropped"},
	limitFloodRate:      {"flood_rate", "a host's frame is dropped"},
	limitHosts:          {"hosts", "a new host's frame is dropped"},
	limitHostsPerPort:   {"hosts_per_port", "a new host's frame is dropped"},
	limitAddresses:      {"addresses", "an older address of the host is forgotten"},
	limitGroups:         {"groups", "a join is ignored"},
	limitSources:        {"sources", "the host gets every source of the group"},
	limitQueries:        {"queries", "a query waits for the next regular round"},
	limitAutomaticFlows: {"automatic_flows", "the controller relays a frame that would have had a flow"},
	limitEventBacklog:   {"event_backlog", "a reader of events that fell behind is cut off"},
}

// dropLogInterval is the least time between two log lines about one limit.
const dropLogInterval = time.Minute

// dropCounter counts and logs what limits drop. It is safe for concurrent use.
type dropCounter struct {
	log      *slog.Logger
	counts   [len(limits)]atomic.Uint64
	loggedAt [len(limits)]atomic.Int64 // in Unix nanoseconds
}

// count counts one drop. where names the host, port or switch that it hit.
func (d *dropCounter) count(l limit, where string) {
	total := d.counts[l].Add(1)
	now, last := time.Now().UnixNano(), d.loggedAt[l].Load()
	if now-last >= int64(dropLogInterval) && d.loggedAt[l].CompareAndSwap(last, now) {
		d.log.Warn("past a limit", "limit", limits[l].name, "at", where, "effect", limits[l].effect, "total", total)
	}
}

func (d *dropCounter) totals() map[string]uint64 {
	totals := make(map[string]uint64, len(limits))
	for l := range limits {
		totals[limits[l].name] = d.counts[l].Load()
	}
	return totals
}

// frames is [Status.FramesDropped].
func (d *dropCounter) frames() uint64 {
	return d.counts[limitPacketInRate].Load() + d.counts[limitPacketInQueue].Load() + d.counts[limitFloodRate].Load()
}
