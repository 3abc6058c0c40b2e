package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"
)

const (
	// A write has writeTimeout, and timeoutPerRule more for each rule in it.
	writeTimeout   = 10 * time.Second
	timeoutPerRule = time.Millisecond
	// maxWrite bounds the flow rules of one change, and so how long the next waits.
	maxWrite = 10_000
	// While a detour carries flows, a long write would be their only outage: the userspace
	// datapath of Open vSwitch does not forward during one.
	maxWriteOnDetour = 250
)

// write is one call of Sync or Apply, with the state that its rules came from.
type write struct {
	isSync bool
	// isAudit means that the switch should need no change, so any is a repair.
	isAudit bool
	rules   Rules
	ports   []portWrite
	entries []entryWrite
}

type portWrite struct {
	number  uint32
	port    *port  // nil when it is gone
	change  uint64 // its value in node.dirtyPorts
	hasRule bool
}

type entryWrite struct {
	entry   *entry
	changes uint64
	route   *route
}

// nextWriteLocked returns what the switch needs, or nil. The first write of a session is a
// Sync. Later, changed flows go before an audit, which takes longer.
func (w *worker) nextWriteLocked(first bool) *write {
	n := w.node
	next := &write{isSync: first || n.auditDue && len(n.dirtyEntries) == 0}
	var entries []*entry
	if next.isSync {
		next.isAudit = n.programmed && (first || len(n.dirtyPorts) == 0 && !n.bridge.isStale())
		n.auditDue, n.dirtyEntries = false, nil
		for number := range n.ports {
			n.dirtyPorts[number] = n.portChanges
		}
		entries = slices.AppendSeq(make([]*entry, 0, len(n.entries)), maps.Values(n.entries))
	} else {
		limit := maxWrite
		if w.protection.isAnyActive() {
			limit = maxWriteOnDetour
		}
		entries = n.dirtyEntries[:min(len(n.dirtyEntries), limit)]
		if n.dirtyEntries = n.dirtyEntries[len(entries):]; len(entries) == 0 {
			n.dirtyEntries = nil
		}
	}
	w.roster.mesh.addTo(next, n)
	next.addPorts(n, w.models, w.protection)
	next.addEntries(entries)
	if n.floods {
		w.bridges.add(next, n)
	}
	if r := next.rules; !next.isSync && r.Flood == nil && r.Tunnels == nil && len(entries)+len(next.ports)+len(r.Stations)+len(r.RemovedStations) == 0 {
		w.bridgeWrittenLocked()
		return nil
	}
	n.writingSince = time.Now()
	return next
}

// addPorts adds a switch's dirty ports. They stay dirty until the switch has answered,
// which migration relies on.
func (w *write) addPorts(n *node, m *models, x *protection) {
	for number, change := range n.dirtyPorts {
		p := n.ports[number]
		hasRule := p != nil && p.needsRule()
		if hasRule || p != nil && p.needsEarlyRule() {
			rule := PortRule{Port: number, Fabric: p.link != nil, VLANs: p.vlans, NoFloods: p.isSuspected}
			if hasRule {
				rule.IDs = m.idsOf(p)
				x.addTo(&rule, p)
			}
			w.rules.Ports = append(w.rules.Ports, rule)
		} else if !w.isSync && !n.isOutOfRange(number) {
			w.rules.RemovedPorts = append(w.rules.RemovedPorts, number)
		}
		w.ports = append(w.ports, portWrite{number, p, change, hasRule})
	}
	slices.SortFunc(w.rules.Ports, func(a, b PortRule) int { return cmp.Compare(a.Port, b.Port) })
}

func (w *write) addEntries(entries []*entry) {
	var fragments []FlowRule
	w.entries, w.rules.Flows = make([]entryWrite, len(entries)), make([]FlowRule, 0, len(entries))
	for i, e := range entries {
		e.dirty, e.sent = false, true
		w.entries[i] = entryWrite{e, e.changes, e.desired}
		switch {
		case e.desired != nil && e.key.LaterFragments:
			fragments = append(fragments, e.rule())
		case e.desired != nil:
			w.rules.Flows = append(w.rules.Flows, e.rule())
		case !w.isSync:
			w.rules.RemovedFlows = append(w.rules.RemovedFlows, e.key)
		}
	}
	w.rules.Flows = append(w.rules.Flows, fragments...) // last, so that a full switch leaves these out
}

// rule returns the rule of an entry that should have one. A flow keeps its mark with fast
// reroute off, since a switch that has not been reached may still hold detours.
func (e *entry) rule() FlowRule {
	return FlowRule{Key: e.key, Headers: e.desired.headers, NoDetour: e.node.hasDetours && e.desired.noDetour}
}

// perform sends a write to the switch, and takes its answer.
func (w *worker) perform(ctx context.Context, session Session, sent *write) (took time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout+time.Duration(len(sent.entries))*timeoutPerRule)
	defer cancel()
	began, changed := time.Now(), 0
	if sent.isSync {
		changed, err = session.Sync(ctx, sent.rules)
	} else {
		err = session.Apply(ctx, sent.rules)
	}
	took = time.Since(began)
	if w.config.Observer != nil && (!sent.isSync || changed > 0 || err != nil) {
		w.config.Observer.Wrote(took, err)
	}
	refused, isRefusal := errors.AsType[Refused](err)
	if err != nil && !isRefusal {
		return took, fmt.Errorf("a write failed: %w", err)
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	if sent.isAudit && changed > 0 && !isRefusal {
		w.entriesRepaired += uint64(changed)
		w.out.log.Warn("switch repaired", "switch", w.node.Name, "entries", changed)
	}
	if isRefusal && !sent.isSync {
		w.out.log.Warn("switch refused flows", "switch", w.node.Name, "error", refused)
	}
	w.writtenLocked(sent, refused)
	return took, nil
}

// bridgeWrittenLocked notes that the switch has its flood rule and stations.
func (w *worker) bridgeWrittenLocked() {
	if w.node.bridge.written() {
		w.listener.runner.SwitchUpdated()
	}
}

// writtenLocked takes the switch's answer to a write.
func (w *worker) writtenLocked(sent *write, refused Refused) {
	n := w.node
	n.writingSince, n.attempted, n.hasUnknownHeaders = time.Time{}, true, false
	if !n.synced {
		n.synced, w.network.changedAt = true, time.Now() // its links are about to be found
	}
	n.programmed = n.programmed || len(sent.rules.Ports) > 0
	w.bridgeWrittenLocked()
	for _, p := range sent.ports {
		if n.ports[p.number] != p.port || n.dirtyPorts[p.number] != p.change {
			continue // it has changed again meanwhile
		}
		delete(n.dirtyPorts, p.number)
		w.protection.portWritten(location{n, p.number})
		if p.hasRule {
			w.network.portRuleWritten(p.port)
		} else {
			w.network.finishLeaving(n, p.number)
		}
	}
	for _, e := range sent.entries {
		cause := refused[e.entry.key]
		if p := n.ports[e.entry.key.InPort]; p != nil && (cause == nil) != (e.entry.refusal == nil) {
			p.markStations() // they depend on whether its declared flows have their rules
		}
		w.flows.entryWritten(e, cause)
	}
	for key, cause := range refused {
		// New ports can make a flow unworkable that the switch took earlier.
		if e := n.entries[key]; e != nil && e.written {
			w.flows.entryWritten(entryWrite{e, e.changes, e.desired}, cause)
		}
	}
	if len(sent.rules.RemovedFlows)+len(sent.rules.RemovedPorts) > 0 {
		// There may be room now for what the switch refused.
		for e := range n.unwritten {
			if e.refusal != nil && e.desired != nil {
				e.markDirty()
			}
		}
	}
	if w.reconciler.waitsForWritesLocked() {
		w.out.reconcile.Notify()
	}
	w.mu.notifyLocked()
}
