package controller

import (
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/yesno-sdn/yesno/internal/discovery"
	"github.com/yesno-sdn/yesno/internal/record"
)

// maxSwitches lets a route hold a switch's index in 16 bits.
const maxSwitches = math.MaxUint16

// network owns the switches, their ports and the links, as they are known now.
// Flows are planned on a [model], which is a snapshot of it.
type network struct {
	// These are set once, and can be used without the lock.
	out     *outputs
	hints   hints
	monitor *discovery.Monitor
	hostMTU int // as configured, and so perhaps 0
	// floods means that the switches flood by themselves, which all of them must be able to.
	floods bool
	// noDetours says why the fabric has no detours, or is "".
	noDetours string

	// nodes is replaced at each change, so a loop over it may add or remove switches.
	nodes  []*node
	byName map[string]*node // by folded name, and by unique label
	// byIndex also has the switches that are gone. Frames, events and routes may still
	// name those, so no index is used twice. names has the same order, and needs no lock.
	byIndex []*node
	names   atomic.Pointer[[]string]

	links        []*link
	linkFailures uint64
	// reachChanges counts the changes to which links are up and which switches are connected.
	reachChanges uint64
	// suspects holds when each port that seems to be in a loop last showed it.
	suspects map[*port]time.Time

	// portsChanged means that ports have come or gone since the model was made.
	portsChanged bool
	// modelStale means that ports have come, gone, become usable or ceased to be.
	modelStale bool
	// changedAt is when discovery last made progress.
	changedAt time.Time
	// discovered means that start-up is over: see [Status.Ready].
	discovered bool
}

func newNetwork(out *outputs, config *Config) (*network, error) {
	switch count := len(config.Switches); {
	case count == 0 && config.NewDriver == nil:
		return nil, refuse(ErrInvalid, "switches", "a fabric needs at least one switch")
	case count > maxSwitches:
		return nil, refuse(ErrLimit, "switches", "%d switches are more than the limit of %d", count, maxSwitches)
	}
	nw := &network{out: out, byName: map[string]*node{}, suspects: map[*port]time.Time{}, reachChanges: 1, hints: matchHints(config.Hints, config.Switches)}
	nw.names.Store(new([]string))
	sizes, extraSizes := probeSizes(config.MTU)
	nw.monitor = discovery.New(discovery.Config{
		Interval:   config.Timing.ProbeInterval,
		Misses:     config.Timing.ProbeMisses,
		Sizes:      sizes,
		ExtraSizes: extraSizes,
		Wake:       out.reconcile.Notify,
	})
	nodes := make([]*node, len(config.Switches))
	for i, sw := range config.Switches {
		nodes[i] = newNode(sw)
	}
	nw.floods = !config.DeclaredOnly && !slices.ContainsFunc(nodes, func(n *node) bool { return !n.hasEthernet })
	nw.hostMTU, nw.noDetours = config.MTU, whyNoDetours(config, nodes)
	for i, n := range nodes {
		if err := checkName(n.Name); err != nil {
			return nil, within("switches", i, err)
		}
		if other := nw.named(n.Name); other != nil {
			return nil, within("switches", i, refuse(ErrInvalid, "name", "switches[%d] is already named %q", other.index, other.Name))
		}
		nw.addNode(n)
	}
	nw.addLabels()
	return nw, nil
}

func (nw *network) addNode(n *node) {
	n.index, n.floods = len(nw.byIndex), nw.floods
	nw.nodes, nw.byIndex, nw.byName[fold(n.Name)] = append(nw.nodes, n), append(nw.byIndex, n), n
	nw.names.Store(new(append(nw.switchNames(), n.Name)))
	nw.monitor.AddSwitch(n.Name)
	nw.notePortsChanged()
}

// removeNode removes a switch that has no hosts, and its links.
func (nw *network) removeNode(n *node) {
	for _, p := range n.sortedPorts() {
		nw.monitor.ForgetLink(p.link.id())
		nw.removeLink(p.link)
	}
	for number := range n.leaving {
		nw.finishLeaving(n, number)
	}
	n.isGone, nw.nodes = true, without(slices.Clone(nw.nodes), n)
	delete(nw.byName, fold(n.Name))
	nw.notePortsChanged()
}

// addLabels takes labels and positions from the hints. A label names a switch
// where nothing else has that name or label.
func (nw *network) addLabels() {
	labelled := map[string][]*node{}
	for _, n := range nw.nodes {
		if hint, ok := nw.hints.switches[fold(n.Name)]; ok {
			n.Label, n.Position = hint.Label, hint.Position
			labelled[fold(n.Label)] = append(labelled[fold(n.Label)], n)
		}
	}
	for label, nodes := range labelled {
		if label != "" && len(nodes) == 1 && nw.byName[label] == nil {
			nw.byName[label] = nodes[0]
		}
	}
}

func (nw *network) hasDetours() bool { return nw.noDetours == "" }

// switchNames lists the switches' names by index. It needs no lock.
func (nw *network) switchNames() []string { return *nw.names.Load() }

func (nw *network) addPort(n *node, number uint32) *port {
	p := &port{node: n, number: number, state: portNew, model: portInModel{closed: true}}
	n.ports[number] = p
	nw.finishLeaving(n, number)
	nw.monitor.Note(p.end())
	nw.notePortsChanged()
	return p
}

func (nw *network) removePort(p *port) {
	delete(p.node.ports, p.number)
	if p.link == nil {
		p.node.leaving[p.number] = p
		p.setState(portLeaving)
	} else {
		p.setState(portRemoved)
	}
	p.markDirty()
	nw.notePortsChanged()
}

// portRuleWritten takes the switch's word that it holds a port's latest rule.
func (nw *network) portRuleWritten(p *port) {
	if p.state == portOpen || p.link != nil && p.link.state == LinkDown {
		return
	}
	p.setState(portOpen)
	if l := p.link; l == nil {
		nw.invalidateModel()
	} else if l.portsOpen() {
		nw.monitor.Watch(l.id())
	}
}

// finishLeaving removes the leaving port with a number, if there is one. It is called
// when the switch has dropped that port's rule, or a new port takes its place.
func (nw *network) finishLeaving(n *node, number uint32) {
	if p := n.leaving[number]; p != nil {
		delete(n.leaving, number)
		p.setState(portRemoved)
		nw.notePortsChanged()
	}
}

// notePortsChanged notes that ports have come or gone.
func (nw *network) notePortsChanged() {
	nw.portsChanged, nw.changedAt = true, time.Now()
	nw.out.unsaved.revise(record.FabricKey)
	nw.invalidateModel()
}

// invalidateModel has the reconciler make a new model.
func (nw *network) invalidateModel() {
	nw.modelStale = true
	nw.out.reconcile.Notify()
}

// noteReachChanged has the tree of floods looked at again.
func (nw *network) noteReachChanged() {
	nw.reachChanges++
	nw.out.reconcile.Notify()
}

// allAttempted reports whether the first attempt on every switch has ended.
func (nw *network) allAttempted() bool {
	for _, n := range nw.nodes {
		if !n.attempted {
			return false
		}
	}
	return true
}

// isSettled reports whether every connected switch holds its rules, and every link
// that can be opened has been.
func (nw *network) isSettled() bool {
	for _, n := range nw.nodes {
		if !n.attempted || n.session != nil && !n.work.Idle() || n.isConnecting() {
			return false
		}
	}
	for _, l := range nw.links {
		if l.state == LinkPending && l.portsOpen() {
			return false
		}
	}
	return true
}

// outdatedSenders lists the switches that may be sending headers into the fabric
// other than the ones that they should have.
func (nw *network) outdatedSenders() (senders []*node) {
	for _, n := range nw.nodes {
		if (n.hasUnknownHeaders || len(n.unwritten) > 0) && !n.isIsolated() {
			senders = append(senders, n)
		}
	}
	return senders
}
