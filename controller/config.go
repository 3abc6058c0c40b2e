package controller

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"time"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// Config says what a [Controller] controls. It needs only Switches or NewDriver.
type Config struct {
	Switches []SwitchConfig
	// NewDriver makes the driver of a switch that [Controller.PutSwitch] adds, and again at each
	// start. It must not wait for the switch. When it is nil, no switch can be added.
	NewDriver func(SwitchSpec) (Driver, error)
	// TunnelPort is the UDP port of tunnels; 4789 by default.
	TunnelPort uint16
	// Hosts are known from the start, and cannot be changed at run time.
	Hosts []HostSpec
	// Hints gives labels and positions to the switches that it has by name or by
	// label, and weights and distances to their links. It adds no switch, link or
	// host.
	Hints *topology.Topology
	// Planner chooses how link IDs are allocated. Changing it on a stored
	// fabric renumbers every port, which interrupts traffic.
	Planner planner.Options
	// DeclaredOnly turns off ARP and neighbour discovery, unicast on demand,
	// broadcast and group snooping.
	DeclaredOnly bool
	// SharedAddresses holds up to 64 prefixes in which any known host may take an
	// address without the controller, such as a DHCP pool or a failover pair's address.
	// No address in them can be declared.
	SharedAddresses []netip.Prefix
	// QuerierIPv4 is the source of IGMP queries; 0.0.0.0 by default. QuerierIPv6 is that
	// of MLD queries, and must be link-local; fe80::ffff:ffff:ffff:ffff by default.
	QuerierIPv4, QuerierIPv6 netip.Addr
	// NoFastReroute gives links no detours, so that only the controller repairs a failure.
	NoFastReroute bool
	// MTU is that of the hosts. Links that are too small for it are reported. When it is 0 they
	// are held to 1,500, and a larger link is allowed for: it may be carrying jumbo frames.
	// Tunnels are then held to what their switches' interfaces have room for.
	MTU int
	// Store keeps the state. When it is nil, nothing outlives the controller.
	Store Store
	// Term is passed to [Driver.Connect]. Zero means the time in microseconds.
	Term   uint64
	Timing Timing
	Limits Limits
	// Logger is silent when nil.
	Logger *slog.Logger
	// Observer may be nil.
	Observer Observer
}

// Warnings lists what is valid in a configuration, but may not mean what was
// intended. [New] logs the same. An invalid configuration has none.
func (c Config) Warnings() []string {
	c.Logger = nil
	configured, err := configure(c)
	if err != nil {
		return nil
	}
	return configured.warnings()
}

// SwitchConfig names a switch and says how to reach it.
type SwitchConfig struct {
	Name   string
	Driver Driver
	// TunnelAddress, if it is set, gives the switch a tunnel to every other that has one. It is an
	// address of the switch's machine, and needs a [TunnelDriver].
	TunnelAddress netip.Addr
}

// Timing sets the controller's pace. A zero field takes its default.
type Timing struct {
	// ProbeInterval is how often each link is tested; 70 ms by default. Large
	// fabrics are tested more slowly, to stay within 2,000 probes a second.
	ProbeInterval time.Duration
	// ProbeMisses is how many tests in a row a link must fail to be down; 3 by
	// default.
	ProbeMisses int
	// AuditInterval is how often each switch is read back and repaired; 30 s by
	// default.
	AuditInterval time.Duration
	// IdleTimeout is how long an automatic flow lasts without packets; 5 minutes
	// by default.
	IdleTimeout time.Duration
	// QueryInterval is how often hosts are asked for their groups; 125 s by default.
	// A member that misses two queries is dropped.
	QueryInterval time.Duration
}

func (t Timing) withDefaults() Timing {
	t.ProbeInterval = cmp.Or(t.ProbeInterval, 70*time.Millisecond)
	t.ProbeMisses = cmp.Or(t.ProbeMisses, 3)
	t.AuditInterval = cmp.Or(t.AuditInterval, 30*time.Second)
	t.IdleTimeout = cmp.Or(t.IdleTimeout, 5*time.Minute)
	t.QueryInterval = cmp.Or(t.QueryInterval, 125*time.Second)
	return t
}

// Limits bounds what users and hosts can ask for. A zero field takes its
// default.
type Limits struct {
	// Flows bounds the declared flows; 1,000,000 by default.
	Flows int
	// AutomaticFlows bounds the automatic ones; 100,000 by default.
	AutomaticFlows int
	// Batch bounds the flows in one request; 10,000 by default.
	Batch int
	// Receivers bounds the receivers of one flow; 10,000 by default.
	Receivers int
	// Hosts bounds the hosts of the fabric; 100,000 by default.
	Hosts int
	// HostsPerPort bounds the learned hosts of one port; 256 by default.
	HostsPerPort int
	// PacketInRate bounds the frames a second that the controller reads from one
	// port's hosts; 1,000 by default.
	PacketInRate int
	// FloodRate bounds the frames a second that a switch floods from one port, for each
	// of four classes of frame; 10,000 by default.
	FloodRate int
}

func (l Limits) withDefaults() Limits {
	l.Flows = cmp.Or(l.Flows, 1_000_000)
	l.AutomaticFlows = cmp.Or(l.AutomaticFlows, 100_000)
	l.Batch = cmp.Or(l.Batch, 10_000)
	l.Receivers = cmp.Or(l.Receivers, 10_000)
	l.Hosts = cmp.Or(l.Hosts, 100_000)
	l.HostsPerPort = cmp.Or(l.HostsPerPort, 256)
	l.PacketInRate = cmp.Or(l.PacketInRate, 1000)
	l.FloodRate = cmp.Or(l.FloodRate, 10_000)
	return l
}

// Store keeps records across restarts. The controller calls it from one
// goroutine at a time.
type Store interface {
	// Load calls visit for every record, in any order, and stops at its first
	// error. A value need only be valid during the call.
	Load(ctx context.Context, visit func(Record) error) error
	// Commit writes all the records or none, durably, and nothing when it fails.
	// A store that cannot tell which happened must fail every later Commit too.
	Commit(ctx context.Context, records []Record) error
}

// Record is a stored value, which is a JSON document of up to some megabytes.
// In a commit, a nil Value deletes the key.
type Record struct {
	Key   string
	Value []byte
}

// Observer is told how long work took. It is called from many goroutines, and
// must return quickly.
type Observer interface {
	// Planned reports the planning of one flow.
	Planned(took time.Duration)
	// Wrote reports one change written to a switch, and how it ended.
	Wrote(took time.Duration, err error)
}
