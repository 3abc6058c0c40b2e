package controller

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/bits-and-blooms/bitset"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/topology"
)

// maxSwitches lets a route hold a switch's index in 16 bits.
const maxSwitches = math.MaxUint16

// node is a switch: what it should hold, and how far it is from that.
type node struct {
	topology.Switch
	index  int
	driver Driver
	worker bell

	ports map[uint32]*port
	// leaving holds removed host ports that the switch may still forward by. They
	// stay in the model, closed, so that no new header matches them.
	leaving   map[uint32]*port
	noCarrier map[uint32]bool
	// listed holds the ports that the switch has, and is nil while that is not known.
	// listing gathers them anew for each connection, and then takes its place.
	listed, listing map[uint32]bool
	// passing holds the flows whose route visits this switch.
	passing bitset.BitSet

	entries map[FlowKey]*entry
	// behind holds the entries that the switch has not taken as they are now.
	behind map[*entry]struct{}

	// The worker's next write.
	dirtyPorts   map[uint32]struct{}
	dirtyEntries []*entry
	audit        bool

	session      Session   // nil while disconnected
	problem      string    // why it is disconnected
	tried        bool      // the first attempt to connect and sync has ended
	failing      bool      // the latest attempt to connect failed
	unread       bool      // it holds an earlier controller's headers, and has not been synced
	synced       bool      // this controller has synced it at least once
	programmed   bool      // it has held rules of ours before
	listsPorts   bool      // it has reported a port's carrier
	writingSince time.Time // zero unless a write is under way
}

func (c *Controller) addNodes() error {
	switch n := len(c.config.Switches); {
	case n == 0:
		return refuse(ErrInvalid, "switches", "a fabric needs at least one switch")
	case n > maxSwitches:
		return refuse(ErrLimit, "switches", "%d switches are more than the limit of %d", n, maxSwitches)
	}
	c.nodeNames = map[string]*node{}
	for i, sw := range c.config.Switches {
		if err := checkName(sw.Name); err != nil {
			return within("switches", i, err)
		}
		if other := c.nodeNames[fold(sw.Name)]; other != nil {
			return within("switches", i, refuse(ErrInvalid, "name", "switches[%d] is already named %q", other.index, other.Name))
		}
		n := &node{
			Switch:     topology.Switch{Name: sw.Name},
			index:      i,
			driver:     sw.Driver,
			worker:     newBell(),
			ports:      map[uint32]*port{},
			leaving:    map[uint32]*port{},
			noCarrier:  map[uint32]bool{},
			entries:    map[FlowKey]*entry{},
			behind:     map[*entry]struct{}{},
			dirtyPorts: map[uint32]struct{}{},
			problem:    "not yet connected",
		}
		c.nodes = append(c.nodes, n)
		c.nodeNames[fold(n.Name)] = n
	}
	c.addLabels()
	return nil
}

// addLabels takes labels and positions from the hints. A label names a switch
// where nothing else has that name or label.
func (c *Controller) addLabels() {
	labelled := map[string][]*node{}
	for _, n := range c.nodes {
		if hint, ok := c.hints.switches[fold(n.Name)]; ok {
			n.Label, n.Position = hint.Label, hint.Position
			labelled[fold(n.Label)] = append(labelled[fold(n.Label)], n)
		}
	}
	for label, nodes := range labelled {
		if label != "" && len(nodes) == 1 && c.nodeNames[label] == nil {
			c.nodeNames[label] = nodes[0]
		}
	}
}

func (n *node) sortedPorts() []*port { return byNumber(n.ports) }

func (n *node) hosts() (hosts []*host) {
	for _, p := range n.ports {
		hosts = append(hosts, p.hosts...)
	}
	return hosts
}

// isUnlisted reports whether the switch lists its ports, and not this one.
func (n *node) isUnlisted(number uint32) bool { return n.listed != nil && !n.listed[number] }

func (n *node) unlisted(number uint32) string {
	return fmt.Sprintf("switch %s has no port %d", n.Name, number)
}

// isDown reports whether the switch has said that a port cannot carry frames.
func (n *node) isDown(number uint32) bool { return n.noCarrier[number] || n.isUnlisted(number) }

// startListing notes that the switch reports its ports.
func (n *node) startListing() {
	if !n.listsPorts {
		for _, p := range n.ports {
			if n.lacks(p.number) {
				p.touch() // a switch that had no ports to list can have it after all
			}
		}
		n.listsPorts = true
	}
	if n.listing == nil {
		n.listing = map[uint32]bool{}
	}
}

func byNumber(ports map[uint32]*port) []*port {
	return slices.SortedFunc(maps.Values(ports), func(a, b *port) int { return cmp.Compare(a.number, b.number) })
}

// lacks reports whether a port's number is known to be too high for the switch.
// Its rule would fail every write, and so stall the other ports and flows too.
func (n *node) lacks(number uint32) bool {
	return n.session != nil && !n.listsPorts && number > dataplane.MaxUnlistedPort
}

func (n *node) noSuchPort(number uint32) string {
	return fmt.Sprintf("switch %s has no port %d: its ports are 1 to %d", n.Name, number, dataplane.MaxUnlistedPort)
}

// cutOff reports whether the switch can neither be written nor send into the
// fabric. Nothing waits for such a switch: it is synced before any of its links
// is opened again.
func (n *node) cutOff() bool {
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

// slowWrite is how long a write may take before it is reported.
const slowWrite = time.Second

// trouble says what keeps the switch from taking rules, or "".
func (n *node) trouble() string {
	if n.session == nil {
		return fmt.Sprintf("switch %s is not connected: %s", n.Name, n.problem)
	}
	if waited := time.Since(n.writingSince); !n.writingSince.IsZero() && waited >= slowWrite {
		return fmt.Sprintf("switch %s has not answered a write for %s", n.Name, waited.Round(time.Second))
	}
	return ""
}
