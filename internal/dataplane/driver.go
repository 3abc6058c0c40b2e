// Package dataplane says what a switch is to the controller: the rules that it
// holds, the keys that select frames, the format on the wire, and the interface
// of its driver. The drivers are in the folders below. They import this package,
// and not the controller.
package dataplane

import "context"

// Driver reaches one switch. The controller keeps at most one [Session] open
// on it, and connects again with backoff when that ends.
type Driver interface {
	// Connect takes control of the switch and loads the fixed part of the data
	// plane where that is missing. It leaves port and flow rules as they are.
	//
	// term rises with each change of leader and with each restart. A driver
	// uses it to shut out controllers with a lower term. ctx bounds the call,
	// not the session.
	Connect(ctx context.Context, term uint64, events Events) (Session, error)
}

// Events receives what a switch reports. A driver calls it from one goroutine
// at a time, and the calls return quickly.
type Events interface {
	// Frame delivers a frame that the switch sent to the controller, with the
	// port it arrived on. The callee owns the slice.
	Frame(port uint32, frame []byte)
	// PortStatus reports a port's carrier: for every port before Connect
	// returns, then on each change. A removed port is down. Switches that
	// cannot tell never call it, and are taken to have no port above
	// [MaxUnlistedPort].
	PortStatus(port uint32, up bool)
}

// Reports is what a driver can tell the controller beside [Events]. The Events
// that the controller passes to Connect implement it; a driver need not use it.
// Its methods may be called from any goroutine.
type Reports interface {
	// ListsPorts says, before Connect returns, that the switch has only the ports
	// that PortStatus reports. It matters for a switch that has none yet.
	ListsPorts()
	// SendDropped reports a frame that Send dropped because its queue was full.
	SendDropped()
	// FlowsRemoved reports how many flows a Sync found on the switch and removed.
	FlowsRemoved(count int)
}

// ReportsOf returns the [Reports] of events, or one that ignores them all.
func ReportsOf(events Events) Reports {
	if reports, ok := events.(Reports); ok {
		return reports
	}
	return noReports{}
}

type noReports struct{}

func (noReports) ListsPorts()      {}
func (noReports) SendDropped()     {}
func (noReports) FlowsRemoved(int) {}

// Session is control of one switch. Sync and Apply are called by one goroutine,
// Sync first; the other methods may be called at any time.
type Session interface {
	// Sync reads the switch and makes it hold exactly these rules. It writes
	// nothing that is already right, and returns how many entries it wrote or
	// removed. The rules' Removed lists are empty.
	Sync(ctx context.Context, all Rules) (written int, err error)
	// Apply changes the named rules and leaves the others. Setting what is
	// there, or removing what is not, is no error. Replacing a flow's headers
	// is atomic for packets, and keeps its counter.
	//
	// From Sync and Apply, [Refused] means that all else was done. After any
	// other error the switch's state is unknown until the next Sync.
	Apply(ctx context.Context, change Rules) error
	// Send queues a frame to leave by a port as it is, whatever the port's
	// rule. A frame sent to port [Loopback] comes back through Events.Frame.
	// Send never blocks, drops the frame when the queue is full, and does not
	// change the slice, which the caller must not change either.
	Send(port uint32, frame []byte)
	// FlowCounters returns a counter for each key: what hosts sent into the
	// flow. A key that the switch does not hold counts zero.
	FlowCounters(ctx context.Context, keys []FlowKey) ([]Counter, error)
	// PortCounters returns the counters of the given ports, in that order.
	PortCounters(ctx context.Context, ports []uint32) ([]PortCounters, error)
	// Done is closed when the session has ended; Err then says why.
	Done() <-chan struct{}
	Err() error
	// Close ends the session, and waits for its goroutines. The switch goes on
	// forwarding.
	Close() error
}

// Loopback is the port number that returns a frame to the controller, which
// shows that a switch's control channel and pipeline are alive.
const Loopback = 0
