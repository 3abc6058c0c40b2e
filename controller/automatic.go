package controller

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/record"
)

// The automatic network is package autonet. This file gives it its three views of the
// state. Like the state itself, they are called with the state lock held.

func newAutonet(out *outputs, config *Config, nw *network, flows *flowTable, hosts *hostTable, floods *flooding) *autonet.Network {
	return autonet.New(autonet.Config{
		Hosts:       autoHosts{hosts},
		Flows:       autoFlows{flows, hosts},
		Switches:    autoSwitches{nw, floods},
		SwitchNames: nw.switchNames,

		DeclaredOnly:  config.DeclaredOnly,
		IdleTimeout:   config.Timing.IdleTimeout,
		QueryInterval: config.Timing.QueryInterval,
		MaxFlows:      config.Limits.AutomaticFlows,
		MaxVLANs:      config.Limits.HostsPerPort,
		QuerierIPv4:   cmp.Or(config.QuerierIPv4, hostnet.DefaultQuerierIPv4),
		QuerierIPv6:   cmp.Or(config.QuerierIPv6, hostnet.DefaultQuerierIPv6),

		Drops:   out.drops,
		Changed: func(id autonet.StationID) { out.unsaved.mark(record.StationKey(formatMAC(id.MAC), id.VLAN)) },
	})
}

// checkQuerier refuses source addresses whose queries hosts would ignore.
func checkQuerier(config *Config) error {
	if ip := config.QuerierIPv4; ip.IsValid() && (!ip.Is4() || !ip.IsUnspecified() && !isHostAddress(ip)) {
		return refuse(ErrInvalid, "querier.ipv4", "%s is not a unicast IPv4 address", ip)
	}
	if ip := config.QuerierIPv6; ip.IsValid() && (!ip.Is6() || ip.Is4In6() || !ip.IsLinkLocalUnicast() || ip.Zone() != "") {
		return refuse(ErrInvalid, "querier.ipv6", "%s is not a link-local IPv6 address with no zone, and hosts ignore queries from any other", ip)
	}
	return nil
}

// autoPort returns a port, which may be nil, as the automatic network knows it.
func autoPort(p *port) autonet.Port {
	if p == nil {
		return autonet.Port{}
	}
	return autonet.Port{Switch: p.node.index, Number: p.number}
}

// auto returns a host as the automatic network knows it; the zero value for nil.
func (h *host) auto() autonet.Host {
	if h == nil {
		return autonet.Host{}
	}
	return autonet.Host{Name: h.name, MAC: h.mac, Port: autoPort(h.port), Pinned: h.pin.node != nil, LastSeen: h.seen}
}

// autoHosts implements [autonet.Hosts].
type autoHosts struct{ table *hostTable }

func (a autoHosts) Learn(at autonet.Port, id autonet.StationID) (sender autonet.Host, isNew, ok bool) {
	h, isNew := a.table.learn(location{a.table.network.byIndex[at.Switch], at.Number}, id)
	return h.auto(), isNew, h != nil
}

func (a autoHosts) MarkActive(id autonet.StationID) {
	if h := a.table.withMAC(id); h != nil {
		h.seen = time.Now()
	}
}

func (a autoHosts) ByMAC(id autonet.StationID) (autonet.Host, bool) {
	h := a.table.withMAC(id)
	return h.auto(), h != nil
}

func (a autoHosts) ByAddress(vlan uint16, ip netip.Addr) (_ autonet.Host, declared, ok bool) {
	h, defended := a.table.addresses.owner(address{VLAN: vlan, IP: ip})
	return h.auto(), defended, h != nil
}

func (a autoHosts) LearnAddress(id autonet.StationID, ip netip.Addr) {
	if h := a.table.withMAC(id); h != nil {
		a.table.addresses.learn(h, address{VLAN: id.VLAN, IP: ip})
	}
}

func (a autoHosts) AllowAddress(id autonet.StationID, ip netip.Addr) {
	if h := a.table.withMAC(id); h != nil {
		a.table.addresses.allow(h, address{VLAN: id.VLAN, IP: ip})
	}
}

func (a autoHosts) ForgetAddress(vlan uint16, ip netip.Addr) {
	a.table.addresses.forget(address{VLAN: vlan, IP: ip})
}

// autoFlows implements [autonet.Flows].
type autoFlows struct {
	table *flowTable
	hosts *hostTable
}

func (a autoFlows) Declared(from autonet.Port, keys []FlowKey) autonet.DeclaredMatch {
	unplaced := a.unplacedAt(a.table.network.byIndex[from.Switch].ports[from.Number])
	match := autonet.DeclaredMatch{Pending: len(unplaced) > 0}
	for _, key := range keys {
		var flows []*flow
		for _, f := range unplaced {
			if f.key == key || slices.Contains(fragmentKeys(f.key), key) {
				flows = append(flows, f)
			}
		}
		key.InPort = from.Number
		if f := a.table.network.byIndex[from.Switch].entries[key].owner(); flows == nil && f != nil && !f.automatic {
			flows = append(flows, f)
		}
		for _, f := range flows {
			match.Receivers = append(match.Receivers, a.receiverPorts(f)...)
		}
		if match.Found = flows != nil; match.Found {
			break
		}
	}
	return match
}

// unplacedAt returns the declared flows from a port that have no entry there yet.
func (a autoFlows) unplacedAt(p *port) (flows []*flow) {
	if !p.model.closed && a.table.out.reconcile.Idle() {
		return nil // there are none then, which spares most frames the search
	}
	for f, at := range a.hosts.unplacedFlows() {
		if at == p {
			flows = append(flows, f)
		}
	}
	return flows
}

func (a autoFlows) receiverPorts(f *flow) (ports []autonet.Port) {
	for _, name := range f.spec.Receivers {
		if h := a.hosts.named(name); h != nil && h.port != nil {
			ports = append(ports, autoPort(h.port))
		}
	}
	return ports
}

func (a autoFlows) RuleKey(from autonet.Port, key FlowKey) FlowKey {
	key.InPort = from.Number
	return a.table.network.byIndex[from.Switch].ruleKey(key)
}

func (a autoFlows) Owner(from autonet.Port, key FlowKey) string {
	if f := a.table.network.byIndex[from.Switch].entries[a.RuleKey(from, key)].owner(); f != nil {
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
		spec.spec.Receivers, spec.key = flow.Receivers, flow.Key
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
type autoSwitches struct {
	network  *network
	flooding *flooding
}

func (a autoSwitches) Session(sw int) Session { return a.network.byIndex[sw].session }

func (a autoSwitches) EdgePorts(sw int) []uint32 { return a.network.monitor.EdgePorts(sw) }

func (a autoSwitches) MayDeliver(from, at autonet.Port, to autonet.StationID) bool {
	n := a.network.byIndex[at.Switch]
	if n.isRetired {
		return true // it may have delivered the frame just before its hosts were removed
	}
	if a.flooding.failsToJoin(a.network.byIndex[from.Switch], n) {
		return false
	}
	if p := n.ports[at.Number]; n.floods && !n.synced && p != nil && p.link == nil {
		return true // it may hold what the last controller gave it
	}
	return n.bridge.held.delivers(at.Number, to) || n.bridge.sent.delivers(at.Number, to)
}

func (a autoSwitches) IsLearning(at autonet.Port, id autonet.StationID) bool {
	return a.network.byIndex[at.Switch].bridge.isLearning(at.Number, id)
}

func (a autoSwitches) SuspectLoop(at autonet.Port) {
	a.network.suspectLoop(a.network.byIndex[at.Switch].ports[at.Number])
}

func (a autoSwitches) Port(at autonet.Port) autonet.PortInfo {
	p := a.network.byIndex[at.Switch].ports[at.Number]
	if p == nil {
		return autonet.PortInfo{State: autonet.PortDown}
	}
	info := autonet.PortInfo{State: autonet.PortOpening, Hosts: len(p.hosts), VLANs: p.vlans}
	switch {
	case !a.network.discovered:
	case !p.model.closed:
		info.State = autonet.PortOpen
	case p.node.session == nil || p.node.isDown(p.number):
		info.State = autonet.PortDown
	}
	return info
}
