package controller

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/autonet"
)

// examine checks one flow to the group, as far as the state can tell.
func (q *inquiry) examine(f *flow) *lead {
	l := &lead{source: f.spec.Source, host: q.hostName, isReceiver: q.receives(f), lacksJoin: q.needsJoin() && len(q.joins) == 0}
	l.Flow = f.spec.Name
	if e := f.entry; e.owner() == f {
		l.key, l.ingress = e.key, meterAt(location{e.node, e.key.InPort})
	}
	if seen := groupFlowOf(f); q.checkWanted(l, seen) && q.checkFlow(l, seen) && q.checkReach(l, f) {
		q.checkPath(l, f)
	}
	return l
}

// checkWanted checks the host's joins against the flow's VLAN and source.
func (q *inquiry) checkWanted(l *lead, f *groupFlow) bool {
	if l.lacksJoin && f.automatic {
		return l.fail(faultNotJoined, "%s has not joined %s, and what %s sends goes to members only", l.host, q.group, l.source)
	}
	if len(q.joins) == 0 || !q.needsJoin() {
		return true
	}
	joins := slices.DeleteFunc(slices.Clone(q.joins), func(j autonet.Join) bool { return !f.carries(j.VLAN) })
	if len(joins) == 0 {
		return l.fail(faultOtherVLAN, "%s has joined %s, but %s sends in %s", l.host, joinWords(q.joins), l.source, vlanWords(f.ownVLAN()))
	}
	sources := q.sourceAddresses(f)
	isWanted := func(j autonet.Join) bool { return slices.ContainsFunc(sources, j.Wants) }
	switch {
	case len(sources) == 0 || slices.ContainsFunc(joins, isWanted):
	case f.automatic || !l.isReceiver:
		return l.fail(faultOtherSources, "%s has joined %s, but %s sends from %s", l.host, joinWords(joins), l.source, firstFew(sources))
	default: // a declared flow carries packets from any address, so only the host can tell
		l.Advice = fmt.Sprintf("The host has joined %s, and %s is known by %s. The host's own network stack drops what comes from a source that it does not want.",
			joinWords(joins), l.source, firstFew(sources))
	}
	return true
}

// sourceAddresses returns the known addresses that a flow's packets may come from.
func (q *inquiry) sourceAddresses(f *groupFlow) []netip.Addr {
	if f.key.Source.IsValid() {
		return []netip.Addr{f.key.Source}
	}
	h := q.planner.hosts.named(f.spec.Source)
	if h == nil || slices.ContainsFunc(q.auto.Joins(h.auto(), q.group), func(j autonet.Join) bool { return j.Router }) {
		return nil // a router passes on the packets of any source
	}
	return slices.DeleteFunc(h.addresses(), func(ip netip.Addr) bool { return ip.Is4() != q.group.Is4() })
}

// checkFlow checks that the flow is for the host, and in its switch.
func (q *inquiry) checkFlow(l *lead, f *groupFlow) bool {
	switch {
	case f.ingress == autoPort(q.host.port):
		return l.fail(faultSamePort, "%s shares port %s with the source %s, so the fabric is not between them", l.host, q.host.port.ref(), l.source)
	case !l.isReceiver:
		return l.fail(faultLeftOut, "the declared flow %s takes the packets of %s, whoever has joined, and %s is not among its receivers", l.Flow, l.source, l.host)
	case f.state == FlowPending:
		return l.fail(faultPending, "%s", f.trouble())
	case f.state == FlowFailed:
		return l.fail(faultFailed, "%s", f.trouble())
	case f.state == FlowOverridden:
		return l.fail(faultOverridden, "flow %s is overridden: %s", l.Flow, f.problem)
	case f.problem != "":
		return l.pass("flow", "%s from %s is %s, with %s as a receiver, but %s", l.Flow, l.source, f.state, l.host, f.problem)
	}
	return l.pass("flow", "%s from %s is %s, with %s as a receiver", l.Flow, l.source, f.state, l.host)
}

// checkReach checks that the planner found a way to the host. If not, it looks for the links to blame.
func (q *inquiry) checkReach(l *lead, f *flow) bool {
	i := slices.IndexFunc(f.route.unreachable, func(u Unreachable) bool { return q.isHost(u.Host) })
	if i < 0 {
		return true
	}
	const format = "flow %s is partial, and does not reach %s: %s"
	reason := f.route.unreachable[i].Reason
	if island := islandOf(q.host.port.node); !island[f.entry.node] {
		if down := island.downLinks(); len(down) > 0 {
			return l.fail(faultLinkDown, format+", since %s", l.Flow, l.host, reason, downWords(down))
		}
	}
	return l.fail(faultUnreachable, format, l.Flow, l.host, reason)
}

// checkPath checks the links from the source to the host, and notes their ports for counting.
func (q *inquiry) checkPath(l *lead, f *flow) bool {
	path := q.path(f)
	if path == nil {
		return l.fail(faultPending, "flow %s is being planned again, and has no path to %s yet", l.Flow, l.host)
	}
	var switches []string
	for _, p := range path {
		switch link := p.link; {
		case link == nil:
		case link.state == LinkDown:
			return l.fail(faultLinkDown, "%s, and flow %s has not been moved off it", downWords([]string{link.name()}), l.Flow)
		case link.room == roomForNothing:
			return l.fail(faultLinkTooSmall, "link %s is too small: %s", link.name(), q.planner.network.mtuProblem(link))
		}
		l.path, switches = append(l.path, meterAt(location{p.node, p.number})), append(switches, p.node.Name)
	}
	return l.pass("path", "%s, with no link down or too small", strings.Join(switches, " > "))
}

// path returns the ports by which a flow's packets leave each switch on their way to the host,
// or nil if the model delivers none.
func (q *inquiry) path(f *flow) (path []*port) {
	tree, last := q.planner.status(f, true).Tree, q.host.port.ref()
	i := slices.IndexFunc(tree, func(b Branch) bool { return b.From == last })
	for i >= 0 && len(path) < len(tree) {
		step := tree[i]
		p := q.planner.network.portNamed(step.From)
		if p == nil {
			return nil
		}
		if path = append(path, p); p.node == f.entry.node {
			slices.Reverse(path)
			return path
		}
		i = slices.IndexFunc(tree, func(b Branch) bool { return b.Copy == step.Copy && b.To != nil && b.To.Switch == step.From.Switch })
	}
	return nil
}
