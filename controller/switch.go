package controller

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/yesno-sdn/yesno/internal/discovery"
	"github.com/yesno-sdn/yesno/planner"
)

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
	// cannot tell never call it, and are taken to have no port above 509.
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

// Rules is what a switch should hold, or a change to it. A driver must not
// change the slices, and may keep them.
//
// Beside these rules every switch does the following, by the frame's arrival
// port:
//
//   - On a port with a Fabric rule it forwards wrapped frames by the ports'
//     IDs, and drops all else but LLDP. It returns an LLDP frame addressed to
//     [EchoRequest] by the same port, readdressed to [EchoReply].
//   - On any other port it drops wrapped frames, and sends ARP, IGMP, and ICMPv6
//     of types 130-132, 135, 136 and 143 (MLD and neighbour discovery) to the
//     controller. Other frames enter the flow that they match, and go to the
//     controller when there is none.
//   - LLDP that is not returned goes to the controller.
type Rules struct {
	Ports        []PortRule
	RemovedPorts []uint32
	Flows        []FlowRule
	RemovedFlows []FlowKey
}

// Destination addresses of the LLDP frames that test a link from one end.
var (
	EchoRequest = discovery.EchoRequest
	EchoReply   = [6]byte{0x02, 'y', 'e', 's', 'n', 0x02}
)

// PortRule makes a port forward the packets that one of its IDs accepts. While
// it is being changed, a port never forwards what neither the old rule nor the
// new one would, and the IDs that both have go on working.
type PortRule struct {
	Port uint32
	// Fabric is true when the port faces another switch. Otherwise it faces
	// hosts, and frames leave it unwrapped.
	Fabric bool
	// IDs has at most one ID for each table.
	IDs []planner.ID
}

// FlowRule wraps the frames that match Key, in one copy for each header. With
// no headers it counts and drops them.
type FlowRule struct {
	Key     FlowKey
	Headers []planner.Header
}

// FlowKey selects frames at their ingress. Exactly one of IP and MAC is set.
//
// When several keys match a frame, the first of these kinds takes it: IP with
// protocol and port, IP with protocol, IP alone, then the same three for MAC,
// and last IP with Source.
type FlowKey struct {
	// InPort is the port that the frame arrives on.
	InPort uint32
	// IP is the IPv4 or IPv6 destination.
	IP netip.Addr
	// Source is the IP source. It goes with IP alone, and is usually unset.
	Source netip.Addr
	// MAC is the Ethernet destination.
	MAC [6]byte
	// Protocol is the IP protocol, or 0 for any frame.
	Protocol uint8
	// DstPort is the TCP, UDP or SCTP destination port, or 0 for any.
	DstPort uint16
}

// Refused is the error for flow rules that a switch would not take, as when its
// table is full, with the cause for each. Such a flow keeps the rule it had. It
// may also name flows outside the write, which the write has made unworkable.
type Refused map[FlowKey]error

func (r Refused) Error() string {
	for _, err := range r {
		return fmt.Sprintf("the switch refused %d flow rules, one of them with: %v", len(r), err)
	}
	return "the switch refused no flow rule"
}

// Counter counts frames and their bytes.
type Counter struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

// PortCounters counts the frames of a port, leaving out LLDP and the frames
// that the controller sent.
type PortCounters struct {
	Received Counter `json:"received"`
	Sent     Counter `json:"sent"`
}
