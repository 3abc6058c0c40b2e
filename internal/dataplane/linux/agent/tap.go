//go:build linux

package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/datapath"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/kernel"
)

const (
	// aliasStart is followed by the term.
	aliasStart = "yesno switch, term "
	// tapMTU is the most that a tap can have.
	tapMTU = 65521
	// tapQueue is how many frames may wait for the process. Linux counts the rest as dropped.
	tapQueue = 4096
	// noLinkLocalAddress is IN6_ADDR_GEN_MODE_NONE.
	noLinkLocalAddress = 1
)

var errRemoved = errors.New("the switch was removed")

// tap is the device that stands for a switch. Only one process can have it open.
type tap struct {
	link netlink.Link
	file *os.File
	// isNew means that this process made it. Until persist is called, it goes with the process.
	isNew bool
	term  uint64
}

func isMissing(err error) bool {
	_, missing := errors.AsType[netlink.LinkNotFoundError](err)
	return missing || errors.Is(err, unix.ERANGE) // a name that is too long
}

// findLink returns nil if there is no such interface.
func findLink(name string) (netlink.Link, error) {
	link, err := netlink.LinkByName(name)
	if isMissing(err) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("looking up interface %.40q: %w", name, err)
	}
	return link, nil
}

func isTap(link netlink.Link) bool { return strings.HasPrefix(link.Attrs().Alias, aliasStart) }

// findTap returns nil if there is no such switch.
func findTap(name string) (netlink.Link, error) {
	link, err := findLink(name)
	if link != nil && !isTap(link) {
		return nil, fmt.Errorf("interface %s is not a yesno switch: choose another --name", name)
	}
	return link, err
}

func openTap(name string) (*tap, error) {
	existing, err := findTap(name)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Open(kernel.TunDevice, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("the switch needs %s, from the module tun: %w", kernel.TunDevice, err)
	}
	request, err := unix.NewIfreq(name)
	if err == nil {
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
		err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	}
	t := &tap{file: os.NewFile(uintptr(fd), name), isNew: existing == nil}
	if err == nil {
		err = t.configure(name)
	}
	switch {
	case err == nil:
		return t, nil
	case errors.Is(err, unix.EBUSY):
		err = fmt.Errorf("switch %s is running already: use `switch attach` to give it a port, or --name for a second switch", name)
	default:
		err = fmt.Errorf("making interface %s: %w", name, err)
	}
	t.close()
	return nil, err
}

func (t *tap) configure(name string) (err error) {
	if t.link, err = netlink.LinkByName(name); err != nil {
		return err
	}
	if !t.isNew {
		if t.term, err = strconv.ParseUint(strings.TrimPrefix(t.link.Attrs().Alias, aliasStart), 10, 64); err != nil {
			return fmt.Errorf("its alias should end in the controller's term: %w", err)
		}
		return netlink.LinkSetUp(t.link)
	}
	_ = netlink.LinkSetIP6AddrGenMode(t.link, noLinkLocalAddress) // fails without IPv6
	// The default queue could reorder frames.
	noQueue := &netlink.GenericQdisc{QdiscType: "noqueue", QdiscAttrs: netlink.QdiscAttrs{LinkIndex: t.link.Attrs().Index, Parent: netlink.HANDLE_ROOT}}
	return errors.Join(t.setTerm(0), netlink.LinkSetMTU(t.link, tapMTU), netlink.LinkSetTxQLen(t.link, tapQueue),
		netlink.QdiscReplace(noQueue), netlink.LinkSetUp(t.link))
}

func (t *tap) setTerm(term uint64) error {
	err := netlink.LinkSetAlias(t.link, fmt.Sprint(aliasStart, term))
	if err == nil {
		t.term = term
	}
	return err
}

// persist makes the tap outlive the process.
func (t *tap) persist() error {
	raw, err := t.file.SyscallConn()
	if err != nil {
		return err
	}
	return errors.Join(raw.Control(func(fd uintptr) { err = unix.IoctlSetInt(int(fd), unix.TUNSETPERSIST, 1) }), err)
}

// read passes on the program's frames until ctx ends. A frame is valid only during the call.
func (t *tap) read(ctx context.Context, take func(*control.Frame)) error {
	defer context.AfterFunc(ctx, func() { _ = t.file.SetReadDeadline(time.Now()) })()
	buffer := make([]byte, 1<<16)
	for {
		n, err := t.file.Read(buffer)
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			if _, gone := netlink.LinkByIndex(t.link.Attrs().Index); isMissing(gone) {
				return errRemoved
			}
			return err
		}
		if port, isCopy, frame, ok := datapath.ReadLabel(buffer[:n]); ok {
			take(&control.Frame{Port: port, IsCopy: isCopy, Data: frame})
		}
	}
}

func (t *tap) close() { t.file.Close() }
