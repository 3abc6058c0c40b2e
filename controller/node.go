package controller

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/bits-and-blooms/bitset"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/wake"
	"github.com/yesno-sdn/yesno/topology"
)

// node is a switch: what it should hold, and how far it is from that.
type node struct {
	topology.Switch
	index  int
	driver Driver
	work   *wake.Signal // wakes its worker
	// hasEthernet means that its driver is an [EthernetDriver]. floods is the network's.
	hasEthernet, floods bool
	// hasDetours means that its driver is a [DetourDriver].
	hasDetours bool
	// spec is nil for a switch of the configuration.
	spec    *SwitchSpec
	tunnels tunnelEnd
	// isRetired means that its removal has begun, and isGone that this is over: see [roster].
	isRetired, isGone bool
	stopWorker        context.CancelFunc // nil until its worker has started

	// The network owns the ports. leaving holds those in the state portLeaving.
	ports, leaving map[uint32]*port
	reported       reportedPorts

	// The flow table owns the entries. unwritten holds those that the switch has not
	// taken as they are now.
	entries   map[FlowKey]*entry
	unwritten map[*entry]struct{}
	// related holds flows' entries by [destination], but for the plain ones.
	related map[FlowKey][]*entry
	// fragmentEntries counts those of hidden flows.
	fragmentEntries int
	// visitingFlows holds the slots of the flows whose route visits this switch.
	visitingFlows bitset.BitSet

	// The worker's next write. dirtyPorts holds the value of portChanges at each
	// port's latest change, to tell a write of that from a write of an earlier one.
	dirtyPorts   map[uint32]uint64
	portChanges  uint64
	dirtyEntries []*entry
	auditDue     bool
	bridge       bridgeState

	connection
}

// connection is what a switch's worker knows of it.
type connection struct {
	session      Session   // nil while disconnected
	problem      string    // why it is disconnected
	writingSince time.Time // zero unless a write is under way

	attempted  bool // the first attempt to connect and sync has ended
	failing    bool // the latest attempt to connect failed
	synced     bool // this controller has synced it at least once
	programmed bool // it has held rules of ours before
	// hasUnknownHeaders means that it holds an earlier controller's headers, and has
	// not been synced since.
	hasUnknownHeaders bool
}

// reportedPorts is what a switch has said of its ports. P4 switches say nothing.
type reportedPorts struct {
	// reports means that this switch does report its ports.
	reports   bool
	noCarrier map[uint32]bool
	// listed holds the ports that the switch has, and is nil while that is not known.
	// listing gathers them anew for each connection, and then takes its place.
	listed, listing map[uint32]bool
}

func newNode(config SwitchConfig) *node {
	driver, isEthernet := config.Driver.(EthernetDriver)
	detours, isDetourDriver := config.Driver.(DetourDriver)
	return &node{
		// Offline planning has no drivers.
		hasEthernet: config.Driver == nil || isEthernet && driver.SupportsEthernet(),
		hasDetours:  isDetourDriver && detours.SupportsDetours(),

		Switch:     topology.Switch{Name: config.Name},
		driver:     config.Driver,
		work:       wake.NewSignal(),
		ports:      map[uint32]*port{},
		leaving:    map[uint32]*port{},
		reported:   reportedPorts{noCarrier: map[uint32]bool{}},
		entries:    map[FlowKey]*entry{},
		unwritten:  map[*entry]struct{}{},
		related:    map[FlowKey][]*entry{},
		bridge:     newBridgeState(),
		dirtyPorts: map[uint32]uint64{},
		connection: connection{problem: "not yet connected"},
	}
}

// ruleKey returns a flow's key as the switch can hold it. One that cannot match VLANs
// takes an automatic flow for all of them, and is given no declared flow that names one.
func (n *node) ruleKey(key FlowKey) FlowKey {
	if !n.hasEthernet {
		key.VLAN = dataplane.AnyVLAN
	}
	return key
}

func (n *node) sortedPorts() []*port { return byNumber(n.ports) }

func byNumber(ports map[uint32]*port) []*port {
	return slices.SortedFunc(maps.Values(ports), func(a, b *port) int { return cmp.Compare(a.number, b.number) })
}

func (n *node) hosts() (hosts []*host) {
	for _, p := range n.ports {
		hosts = append(hosts, p.hosts...)
	}
	return hosts
}

// isUnlisted reports whether the switch lists its ports, and not this one.
func (n *node) isUnlisted(number uint32) bool {
	return n.reported.listed != nil && !n.reported.listed[number]
}

func (n *node) unlistedProblem(number uint32) string {
	return fmt.Sprintf("switch %s has no port %d", n.Name, number)
}

// isOutOfRange reports whether a port's number is known to be too high for the switch.
// Its rule would fail every write, and so stall the other ports and flows too.
func (n *node) isOutOfRange(number uint32) bool {
	return n.session != nil && !n.reported.reports && number > dataplane.MaxUnlistedPort
}

func (n *node) outOfRangeProblem(number uint32) string {
	return fmt.Sprintf("switch %s has no port %d: its ports are 1 to %d", n.Name, number, dataplane.MaxUnlistedPort)
}

// isDown reports whether the switch has said that a port cannot carry frames.
func (n *node) isDown(number uint32) bool {
	return n.reported.noCarrier[number] || n.isUnlisted(number)
}

// startListing notes that the switch reports its ports.
func (n *node) startListing() {
	if !n.reported.reports {
		for _, p := range n.ports {
			if n.isOutOfRange(p.number) {
				p.markDirty() // that range does not hold for this switch, so the port gets its rule
			}
		}
		n.reported.reports = true
	}
	if n.reported.listing == nil {
		n.reported.listing = map[uint32]bool{}
	}
}

// isConnecting reports whether a session may be about to begin.
func (n *node) isConnecting() bool { return n.session == nil && !n.failing }

// isIsolated reports whether the switch can neither be written nor send into the
// fabric. Nothing waits for such a switch: it is synced before any of its links
// is opened again.
func (n *node) isIsolated() bool {
	if n.session != nil {
		return false
	}
	for _, p := range n.ports {
		if p.link != nil && p.link.state != LinkDown {
			return false
		}
	}
	return true
}

// mayHold reports whether the switch may still have a superseded route of some
// kind. After a restart that cannot be ruled out until it is synced, since the
// store runs ahead of the switches in some changes and behind them in others.
func (n *node) mayHold(kind func(*route) bool) bool {
	for e := range n.unwritten {
		if slices.ContainsFunc(e.superseded, kind) {
			return true
		}
	}
	return n.hasUnknownHeaders
}

// slowWrite is how long a write may take before it is reported.
const slowWrite = time.Second

// writeProblem says what keeps the switch from taking rules, or "".
func (n *node) writeProblem() string {
	if n.session == nil {
		return fmt.Sprintf("switch %s is not connected: %s", n.Name, n.problem)
	}
	if waited := time.Since(n.writingSince); !n.writingSince.IsZero() && waited >= slowWrite {
		return fmt.Sprintf("switch %s has not answered a write for %s", n.Name, waited.Round(time.Second))
	}
	return ""
}
