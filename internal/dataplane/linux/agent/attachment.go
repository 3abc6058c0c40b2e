//go:build linux

package agent

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// filterPriority is far from those that other tools choose.
	filterPriority = 30000
	// filterName is read by later releases, so it may only be added to at the end.
	filterName = "yesno %s port=%d promisc=%t clsact=%t offloads=%x"
)

// attachment is a switch's hold on an interface, as its TC filter records it. Each change is
// recorded before it is made, so that it can be undone even if the process is killed.
type attachment struct {
	link    netlink.Link
	owner   string // the switch
	port    uint32 // 0 on the tap, and on the tunnels' device
	program ebpf.ProgramID

	// What the switch has changed. offloads has a bit for each feature, by the kernel's number.
	madePromiscuous, addedClsact bool
	offloads                     uint64
}

// filterOn returns nil if no switch has the interface.
func filterOn(link netlink.Link) (*attachment, error) {
	filters, err := netlink.FilterList(link, netlink.HANDLE_MIN_INGRESS)
	if err != nil {
		return nil, fmt.Errorf("listing the filters of %s: %w", link.Attrs().Name, err)
	}
	for _, filter := range filters {
		if f, ok := filter.(*netlink.BpfFilter); ok && f.Priority == filterPriority {
			a := &attachment{link: link, program: ebpf.ProgramID(f.Id)}
			if _, err := fmt.Sscanf(f.Name, filterName, &a.owner, &a.port, &a.madePromiscuous, &a.addedClsact, &a.offloads); err == nil {
				return a, nil
			}
		}
	}
	return nil, nil
}

// programOf returns the ID of the program in a tap's filter, or 0.
func programOf(tap netlink.Link) (ebpf.ProgramID, error) {
	a, err := filterOn(tap)
	if a == nil {
		return 0, err
	}
	return a.program, nil
}

// listLinks asks again if the interfaces change while they are listed.
func listLinks() (links []netlink.Link, err error) {
	for range 100 {
		if links, err = netlink.LinkList(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return links, err
}

// attachedTo returns the ports of a switch. It adds, with no number, the interfaces that have lost
// their filter and still run a program by TCX, unless that is 0.
func attachedTo(owner string, program ebpf.ProgramID) (all []*attachment, err error) {
	links, err := listLinks()
	if err != nil {
		return nil, fmt.Errorf("listing interfaces: %w", err)
	}
	for _, link := range links {
		if a, err := filterOn(link); err != nil {
			return nil, err
		} else if a != nil && a.owner == owner && a.port != 0 {
			all = append(all, a)
		} else if a == nil && program != 0 && hasTCX(link, program) {
			all = append(all, &attachment{link: link, owner: owner})
		}
	}
	return all, nil
}

func (a *attachment) clsact() netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: a.link.Attrs().Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}}
}

func (a *attachment) filter() *netlink.BpfFilter {
	return &netlink.BpfFilter{Fd: -1, FilterAttrs: netlink.FilterAttrs{
		LinkIndex: a.link.Attrs().Index, Parent: netlink.HANDLE_MIN_INGRESS, Handle: 1, Priority: filterPriority, Protocol: unix.ETH_P_ALL,
	}}
}

// install attaches a program and records a, or replaces both at once for packets.
func (a *attachment) install(program *ebpf.Program) error {
	switch err := netlink.QdiscAdd(a.clsact()); {
	case err == nil:
		a.addedClsact = true
	case errors.Is(err, unix.ENOENT):
		return fmt.Errorf("the kernel lacks the clsact qdisc, of the module sch_ingress: %w", err)
	case !errors.Is(err, unix.EEXIST):
		return fmt.Errorf("adding a clsact qdisc to %s: %w", a.link.Attrs().Name, err)
	}
	f := a.filter()
	f.Fd, f.DirectAction = program.FD(), true
	f.Name = fmt.Sprintf(filterName, a.owner, a.port, a.madePromiscuous, a.addedClsact, a.offloads)
	if err := netlink.FilterReplace(f); errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("the kernel lacks the bpf filter, of the module cls_bpf: %w", err)
	} else if err != nil {
		return fmt.Errorf("attaching to %s: %w", a.link.Attrs().Name, err)
	}
	if err := setTCX(a.link, program); err != nil {
		return fmt.Errorf("attaching to %s by TCX: %w", a.link.Attrs().Name, err)
	}
	return nil
}

// claim is install for a new port. It also has the interface take every frame, and brings it up.
func (a *attachment) claim(program *ebpf.Program) error {
	a.madePromiscuous = a.madePromiscuous || a.link.Attrs().RawFlags&unix.IFF_PROMISC == 0
	if err := a.install(program); err != nil {
		return err
	}
	if err := errors.Join(netlink.SetPromiscOn(a.link), netlink.LinkSetUp(a.link)); err != nil {
		return fmt.Errorf("setting up %s: %w", a.link.Attrs().Name, err)
	}
	return nil
}

// undo leaves the interface as the switch found it, but up. The filter goes last, with its record.
func (a *attachment) undo() error {
	err := errors.Join(setTCX(a.link, nil), a.restoreOffloads())
	if a.madePromiscuous {
		err = errors.Join(err, netlink.SetPromiscOff(a.link))
	}
	// Someone may have removed the filter, or the qdisc with it.
	remove := func(outcome error) {
		if !errors.Is(outcome, unix.ENOENT) && !errors.Is(outcome, unix.EINVAL) {
			err = errors.Join(err, outcome)
		}
	}
	remove(netlink.FilterDel(a.filter()))
	isUsed := func(parent uint32) bool {
		filters, err := netlink.FilterList(a.link, parent)
		return err != nil || len(filters) > 0
	}
	if a.addedClsact && !slices.ContainsFunc([]uint32{netlink.HANDLE_MIN_INGRESS, netlink.HANDLE_MIN_EGRESS}, isUsed) {
		remove(netlink.QdiscDel(a.clsact()))
	}
	if err != nil {
		return fmt.Errorf("detaching from %s: %w", a.link.Attrs().Name, err)
	}
	return nil
}
