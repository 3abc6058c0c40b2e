package controller

import (
	"cmp"
	"fmt"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

const (
	defaultHostMTU         = 1500
	minHostMTU, maxHostMTU = 68, 9216
	// jumboMTU is the least that suggests hosts with more than the default. It is a little
	// above that, since interfaces let a frame exceed their MTU by a VLAN tag or two.
	jumboMTU = defaultHostMTU + 9
)

// linkRoom is what probes at full size have shown of a link's MTU.
type linkRoom uint8

const (
	roomUnknown linkRoom = iota
	roomForNothing
	roomForFlows
	roomForDetours
	// These two are looked for only when the hosts' MTU is not configured.
	roomForJumbo
	roomForAnyHost
)

func (r linkRoom) isTooSmall() bool { return r == roomForNothing || r == roomForFlows }

func checkHostMTU(mtu int) error {
	if mtu != 0 && (mtu < minHostMTU || mtu > maxHostMTU) {
		return refuse(ErrInvalid, "mtu", "the hosts' MTU is from %d to %d, not %d", minHostMTU, maxHostMTU, mtu)
	}
	return nil
}

// probeSizes returns the lengths of the largest frames of a flow, and of a detour. If the
// hosts' MTU is not configured, it also returns those for roomForJumbo and roomForAnyHost.
func probeSizes(hostMTU int) (needed, extra []int) {
	onDetour := func(mtu int) int { return dataplane.EthernetLength + mtu + dataplane.DetourOverhead }
	if hostMTU == 0 {
		hostMTU, extra = defaultHostMTU, []int{onDetour(jumboMTU), onDetour(maxHostMTU)}
	}
	return []int{dataplane.EthernetLength + hostMTU + dataplane.Overhead, onDetour(hostMTU)}, extra
}

// roomToStandIn returns what each link of a detour needs, to carry all that this link may.
func (r linkRoom) roomToStandIn() linkRoom {
	if r == roomUnknown || r >= roomForJumbo {
		return roomForAnyHost
	}
	return roomForDetours
}

// linkMeasured takes how many of the probeSizes a link carries.
func (nw *network) linkMeasured(l *link, passed int) {
	before := nw.mtuProblem(l)
	l.room = roomForNothing + linkRoom(passed)
	if problem := nw.mtuProblem(l); problem != before {
		nw.out.events.send("link", l.name(), string(l.state), problem)
		if problem != "" {
			nw.out.log.Warn("link too small", "link", l.name(), "problem", problem)
		}
	}
}

// hostMTUAt returns the hosts' MTU that a switch's tunnels are held to. Unless that is configured,
// it is what the CNI plugin would give containers there.
func (nw *network) hostMTUAt(n *node) int {
	overhead := dataplane.DetourOverhead
	if !nw.hasDetours() {
		overhead = dataplane.Overhead
	}
	return cmp.Or(nw.hostMTU, min(defaultHostMTU, max(n.tunnels.mtu-overhead, minHostMTU)))
}

// hostMTUOf returns the hosts' MTU that a link is held to.
func (nw *network) hostMTUOf(l *link) int {
	if l.isTunnel {
		return max(nw.hostMTUAt(l.a.node), nw.hostMTUAt(l.b.node))
	}
	return cmp.Or(nw.hostMTU, defaultHostMTU)
}

// tunnelsReported takes a switch's word on its tunnels.
func (nw *network) tunnelsReported(n *node, mtu int, problem string) {
	if problem != n.tunnels.problem && problem != "" {
		nw.out.log.Warn("tunnels may not work", "switch", n.Name, "problem", problem)
		nw.out.events.send("switch", n.Name, "connected", problem)
	}
	if n.tunnels.problem = problem; mtu > 0 {
		n.tunnels.mtu = mtu
		sizes, _ := probeSizes(nw.hostMTUAt(n))
		nw.monitor.SetTunnelSizes(n.index, sizes)
	}
}

// mtuProblem says what a link is too small for, or "".
func (nw *network) mtuProblem(l *link) string {
	if !l.room.isTooSmall() {
		return ""
	}
	what, mtu := "its MTU", nw.hostMTUOf(l)
	if l.isTunnel {
		what, mtu = "the MTU of the path beneath it", mtu+dataplane.TunnelOverhead(l.a.node.tunnels.address)
	}
	switch {
	case l.room == roomForNothing:
		return fmt.Sprintf("it drops hosts' full-size frames: %s is below %d, and detours need %d",
			what, mtu+dataplane.Overhead, mtu+dataplane.DetourOverhead)
	case nw.hasDetours():
		return fmt.Sprintf("it drops full-size frames that are on a detour: %s is below %d", what, mtu+dataplane.DetourOverhead)
	}
	return ""
}
