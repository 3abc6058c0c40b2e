package controller

import (
	"fmt"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

const (
	defaultHostMTU         = 1500
	minHostMTU, maxHostMTU = 68, 9216
)

// linkRoom is what probes at full size have shown of a link's MTU.
type linkRoom uint8

const (
	roomUnknown linkRoom = iota
	roomForNothing
	roomForFlows
	roomForDetours
)

func (r linkRoom) isTooSmall() bool { return r == roomForNothing || r == roomForFlows }

func checkHostMTU(mtu int) error {
	if mtu < minHostMTU || mtu > maxHostMTU {
		return refuse(ErrInvalid, "mtu", "the hosts' MTU is from %d to %d, not %d", minHostMTU, maxHostMTU, mtu)
	}
	return nil
}

// probeSizes returns the lengths of the largest frames of a flow, and of a detour.
func probeSizes(hostMTU int) []int {
	return []int{dataplane.EthernetLength + hostMTU + dataplane.Overhead, dataplane.EthernetLength + hostMTU + dataplane.DetourOverhead}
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

// mtuProblem says what a link is too small for, or "".
func (nw *network) mtuProblem(l *link) string {
	switch {
	case l.room == roomForNothing:
		return fmt.Sprintf("it drops hosts' full-size frames: its MTU is below %d, and detours need %d",
			nw.hostMTU+dataplane.Overhead, nw.hostMTU+dataplane.DetourOverhead)
	case l.room == roomForFlows && nw.hasDetours():
		return fmt.Sprintf("it drops full-size frames that are on a detour: its MTU is below %d", nw.hostMTU+dataplane.DetourOverhead)
	}
	return ""
}
