package controller

import (
	"net/netip"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/record"
)

// The automatic network is package autonet. This file gives it its three views of the
// state. Like the state itself, they are called with the state lock held.

func newAutonet(out *outputs, config *Config, nw *network, flows *flowTable, hosts *hostTable) *autonet.Network {
	return autonet.New(autonet.Config{
		Hosts:       autoHosts{hosts},
		Flows:       autoFlows{flows, hosts},
		Switches:    autoSwitches{nw},
		SwitchNames: nw.switchNames(),

		DeclaredOnly:  config.DeclaredOnly,
		IdleTimeout:   config.Timing.IdleTimeout,
		QueryInterval: config.Timing.QueryInterval,
		MaxFlows:      config.Limits.AutomaticFlows,

		Drops:   out.drops,
		Changed: func(mac autonet.MAC) { out.unsaved.mark(record.StationKey(formatMAC(mac))) },
	})
}

// autoPort returns a port, which may be nil, as the automatic network knows it.
func autoPort(p *port) autonet.Port {
	if p == nil {
		return autonet.Port{}
	}
	return autonet.Port{Switch: p.node.index, Number: p.number}
}

// autoHost returns a host as the automatic network knows it, and false for nil.
func autoHost(h *host) (autonet.Host, bool) {
	if h == nil {
		return autonet.Host{}, false
	}
	return autonet.Host{Name: h.name, MAC: h.mac, Port: autoPort(h.port), Pinned: h.pin.node != nil, LastSeen: h.seen}, true
}

// autoHosts implements [autonet.Hosts].
type autoHosts struct{ table *hostTable }

func (a autoHosts) Learn(at autonet.Port, mac autonet.MAC) (sender autonet.Host, isNew, ok bool) {
	h, isNew := a.table.learn(location{a.table.network.nodes[at.Switch], at.Number}, mac)
	sender, ok = autoHost(h)
	return sender, isNew, ok
}

func (a autoHosts) MarkActive(mac autonet.MAC) {
	if h := a.table.byMAC[mac]; h != nil {
		h.seen = time.Now()
	}
}

func (a autoHosts) ByMAC(mac autonet.MAC) (autonet.Host, bool) { return autoHost(a.table.byMAC[mac]) }

func (a autoHosts) ByAddress(ip netip.Addr) (_ autonet.Host, declared, ok bool) {
	h := a.table.byIP[ip]
	owner, ok := autoHost(h)
	return owner, ok && h.owns(ip), ok
}

func (a autoHosts) LearnAddress(mac autonet.MAC, ip netip.Addr) bool {
	h := a.table.byMAC[mac]
	return h != nil && a.table.learnAddress(h, ip)
}

func (a autoHosts) ForgetAddress(ip netip.Addr) { a.table.dropAddress(ip) }

// autoFlows implements [autonet.Flows].
type autoFlows struct {
	table *flowTable
	hosts *hostTable
}

func (a autoFlows) Declared(from autonet.Port, keys []FlowKey) autonet.DeclaredMatch {
	unplaced := a.unplacedAt(a.table.nodes[from.Switch].ports[from.Number])
	match := autonet.DeclaredMatch{Pending: len(unplaced) > 0}
	for _, key := range keys {
		f := a.owner(from, key)
		if i := slices.IndexFunc(unplaced, func(other *flow) bool { return other.key == key }); i >= 0 {
			f = unplaced[i]
		}
		if f == nil || f.automatic {
			continue
		}
		match.Found = true
		for _, name := range f.spec.Receivers {
			if h := a.hosts.named(name); h != nil && h.port != nil {
				match.Receivers = append(match.Receivers, autoPort(h.port))
			}
		}
		break
	}
	return match
}

// unplacedAt returns the declared flows from a port that have no entry there yet.
func (a autoFlows) unplacedAt(p *port) (flows []*flow) {
	if !p.model.closed && a.table.out.reconcile.Idle() {
		return nil // there are none then, which spares most frames the search
	}
	for f := range a.table.in(&a.table.unplaced) {
		if h := a.hosts.named(f.spec.Source); h != nil && h.port == p && !f.automatic {
			flows = append(flows, f)
		}
	}
	return flows
}

func (a autoFlows) owner(from autonet.Port, key FlowKey) *flow {
	key.InPort = from.Number
	return a.table.nodes[from.Switch].entries[key].owner()
}

func (a autoFlows) Owner(from autonet.Port, key FlowKey) string {
	if f := a.owner(from, key); f != nil {
		return f.spec.Name
	}
	return ""
}

func (a autoFlows) Put(flow autonet.Flow) {
	f := a.table.named(flow.Name)
	if f == nil {
		f = a.table.add(&checkedSpec{spec: FlowSpec{Name: flow.Name, Source: flow.Source, Receivers: flow.Receivers}, key: flow.Key}, true)
	} else {
		spec := *f.checkedSpec
		spec.spec.Receivers = flow.Receivers
		a.table.setSpec(f, &spec)
	}
	a.table.queue.add(f, urgent)
	a.table.markUnsaved(f)
}

func (a autoFlows) Remove(name string) {
	if f := a.table.named(name); f != nil {
		a.table.remove(f)
		a.table.markUnsaved(f)
	}
}

// autoSwitches implements [autonet.Switches].
type autoSwitches struct{ network *network }

func (a autoSwitches) Session(sw int) Session { return a.network.nodes[sw].session }

func (a autoSwitches) EdgePorts(sw int) []uint32 { return a.network.monitor.EdgePorts(sw) }

func (a autoSwitches) Port(at autonet.Port) autonet.PortInfo {
	p := a.network.nodes[at.Switch].ports[at.Number]
	if p == nil {
		return autonet.PortInfo{State: autonet.PortDown}
	}
	info := autonet.PortInfo{State: autonet.PortOpening, Hosts: len(p.hosts)}
	switch {
	case !a.network.discovered:
	case !p.model.closed:
		info.State = autonet.PortOpen
	case p.node.session == nil || p.node.isDown(p.number):
		info.State = autonet.PortDown
	}
	return info
}
