package controller

import (
	"iter"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
)

// hostTable owns the hosts. It gives each a port of the network, and has a host's flows
// planned again when it comes, moves or goes.
type hostTable struct {
	out       *outputs
	network   *network
	flows     *flowTable
	addresses *addressBook
	limits    Limits
	// onMove is called after the host with a MAC address has moved, been replaced or gone.
	onMove func(mac [6]byte)

	byName map[string]*host // folded
	// byMAC has several hosts for an address only if they are in different VLANs.
	byMAC map[[6]byte][]*host
	// reserved is the port of the host that a request is storing. No link may take it.
	reserved location
	// moves counts changes to where hosts are, so that a job can tell that it is outdated.
	moves uint64
}

func newHostTable(out *outputs, nw *network, flows *flowTable, addresses *addressBook, limits Limits) *hostTable {
	return &hostTable{
		out: out, network: nw, flows: flows, addresses: addresses, limits: limits,
		byName: map[string]*host{}, byMAC: map[[6]byte][]*host{},
	}
}

// modelPort returns a host's port in the model, or why it has none.
func (t *hostTable) modelPort(name string) (*port, string) {
	switch h := t.named(name); {
	case h == nil:
		return nil, "the host is no longer known"
	case h.port == nil:
		return nil, hostNotSeen
	case !h.port.isInModel():
		return nil, h.port.problem()
	default:
		return h.port, ""
	}
}

// add enters a host that has no port yet.
func (t *hostTable) add(h *host) {
	t.byName[fold(h.name)] = h
	t.indexMAC(h)
	t.addresses.add(h)
	h.seen = time.Now()
	t.replanFlows(h, nil)
	t.out.reportHost(h, "added")
}

func (t *hostTable) remove(h *host) {
	t.move(h, location{})
	t.unindex(h)
	t.replanFlows(h, nil)
	t.out.reportHost(h, "removed")
	t.onMove(h.mac)
}

func (t *hostTable) unindex(h *host) {
	delete(t.byName, fold(h.name))
	t.unindexMAC(h)
	t.addresses.remove(h)
}

func (t *hostTable) indexMAC(h *host) {
	if h.mac != [6]byte{} {
		t.byMAC[h.mac] = append(t.byMAC[h.mac], h)
	}
}

func (t *hostTable) unindexMAC(h *host) {
	if t.byMAC[h.mac] = without(t.byMAC[h.mac], h); len(t.byMAC[h.mac]) == 0 {
		delete(t.byMAC, h.mac)
	}
}

// withMAC returns the host that has a MAC address in a VLAN, or nil.
func (t *hostTable) withMAC(id autonet.StationID) *host {
	for _, h := range t.byMAC[id.MAC] {
		if h.isIn(id.VLAN) {
			return h
		}
	}
	return nil
}

// setMAC changes the learned MAC address of a declared host; zero for none. Flows
// may name a host by that address.
func (t *hostTable) setMAC(h *host, mac [6]byte) {
	t.replanFlows(h, h.port)
	t.unindexMAC(h)
	if h.mac = mac; mac != [6]byte{} {
		t.indexMAC(h)
		t.replanFlows(h, nil)
	}
	h.markStations()
	for _, ip := range h.addresses() {
		t.addresses.onChange(ip)
	}
	t.out.reportHost(h, "changed")
}

// move puts a host on a port, or on none, in place of any link there.
func (t *hostTable) move(h *host, to location) {
	defer t.onMove(h.mac)
	from := h.port
	var p *port
	if to.node != nil {
		if p = to.port(); p != nil && p.link != nil {
			t.network.monitor.Forget(p.end())
			t.network.removeLink(p.link)
			p = nil
		}
		if p == nil {
			if p = t.network.addPort(to.node, to.number); to.node.floods {
				p.markDirty() // floods need not wait for its link IDs
			}
		}
	}
	if p == from {
		return
	}
	if h.port = p; p != nil {
		p.hosts = append(p.hosts, h)
		t.hostsChanged(p)
	}
	if from != nil {
		t.leavePort(h, from)
	}
	t.replanFlows(h, from)
}

func (t *hostTable) leavePort(h *host, p *port) {
	p.hosts = without(p.hosts, h)
	if t.hostsChanged(p); len(p.hosts) == 0 {
		t.network.removePort(p)
	}
}

func (t *hostTable) hostsChanged(p *port) {
	t.network.monitor.Pin(p.end(), p.isPinned())
	t.updateVLANs(p)
	p.markStations()
}

// evict clears a port that has turned out to face a switch.
func (t *hostTable) evict(p *port) {
	for _, h := range slices.Clone(p.hosts) {
		if h.origin == HostLearned {
			t.remove(h)
		} else {
			t.move(h, location{})
			t.out.reportHost(h, "moved")
		}
	}
}

// replanFlows queues the flows of a host that has come, gone, or left a port.
func (t *hostTable) replanFlows(h *host, left *port) {
	t.moves++
	t.flows.enqueueOfHost(h, left)
}

// unplacedFlows returns the declared flows that may have no entry at their source's port
// yet, each with that port.
func (t *hostTable) unplacedFlows() iter.Seq2[*flow, *port] {
	return func(yield func(*flow, *port) bool) {
		for f := range t.flows.in(&t.flows.unplaced) {
			h := t.named(f.spec.Source)
			if h != nil && h.port != nil && f.isDeclared() && f.vlanProblem(h.port) == "" && !yield(f, h.port) {
				return
			}
		}
	}
}
