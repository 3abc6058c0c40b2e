package controller

import (
	"net/netip"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/record"
)

// hostTable owns the hosts. It gives each a port of the network, and has a host's flows
// planned again when it comes, moves or goes.
type hostTable struct {
	out     *outputs
	network *network
	flows   *flowTable
	limits  Limits
	// onMove is called after the host with a MAC address has moved, been replaced or gone.
	onMove func(mac [6]byte)

	byName map[string]*host // folded
	byMAC  map[[6]byte]*host
	byIP   map[netip.Addr]*host
	// reserved is the port of the host that a request is storing. No link may take it.
	reserved location
	// moves counts changes to where hosts are, so that a job can tell that it is outdated.
	moves uint64
}

func newHostTable(out *outputs, nw *network, flows *flowTable, limits Limits) *hostTable {
	return &hostTable{
		out: out, network: nw, flows: flows, limits: limits,
		byName: map[string]*host{}, byMAC: map[[6]byte]*host{}, byIP: map[netip.Addr]*host{},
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
	if h.mac != [6]byte{} {
		t.byMAC[h.mac] = h
	}
	for _, ip := range h.addresses {
		t.dropAddress(ip)
		t.byIP[ip] = h
	}
	h.seen = time.Now()
	t.replanFlows(h, nil)
	t.report(h, "added")
}

func (t *hostTable) remove(h *host) {
	t.move(h, location{})
	t.unindex(h)
	t.replanFlows(h, nil)
	t.report(h, "removed")
	t.onMove(h.mac)
}

func (t *hostTable) unindex(h *host) {
	delete(t.byName, fold(h.name))
	delete(t.byMAC, h.mac)
	for _, ip := range h.addresses {
		delete(t.byIP, ip)
	}
}

// report has a host stored, and sends an event.
func (t *hostTable) report(h *host, state string) {
	t.out.unsaved.mark(record.HostKey(h.name))
	t.out.events.send("host", h.name, state, "")
}

// setMAC changes the learned MAC address of a declared host; zero for none. Flows
// may name a host by that address.
func (t *hostTable) setMAC(h *host, mac [6]byte) {
	t.replanFlows(h, h.port)
	delete(t.byMAC, h.mac)
	if h.mac = mac; mac != [6]byte{} {
		t.byMAC[mac] = h
		t.replanFlows(h, nil)
	}
	t.report(h, "changed")
}

// dropAddress takes a learned address from the host that has it.
func (t *hostTable) dropAddress(ip netip.Addr) {
	if owner := t.byIP[ip]; owner != nil {
		owner.addresses = slices.DeleteFunc(owner.addresses, func(other netip.Addr) bool { return other == ip })
		delete(t.byIP, ip)
		t.report(owner, "changed")
	}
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
			p = t.network.addPort(to.node, to.number)
		}
	}
	if p == from {
		return
	}
	if h.port = p; p != nil {
		p.hosts = append(p.hosts, h)
		t.network.monitor.Pin(p.end(), p.isPinned())
	}
	if from != nil {
		t.leavePort(h, from)
	}
	t.replanFlows(h, from)
}

func (t *hostTable) leavePort(h *host, p *port) {
	p.hosts = slices.DeleteFunc(p.hosts, func(other *host) bool { return other == h })
	t.network.monitor.Pin(p.end(), p.isPinned())
	if len(p.hosts) == 0 {
		t.network.removePort(p)
	}
}

// evict clears a port that has turned out to face a switch.
func (t *hostTable) evict(p *port) {
	for _, h := range slices.Clone(p.hosts) {
		if h.origin == HostLearned {
			t.remove(h)
		} else {
			t.move(h, location{})
			t.report(h, "moved")
		}
	}
}

// replanFlows queues the flows of a host that has come, gone, or left a port.
func (t *hostTable) replanFlows(h *host, left *port) {
	t.moves++
	t.flows.enqueueOfHost(h, left)
}
