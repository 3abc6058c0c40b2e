//go:build linux

package agent

import (
	"errors"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane/linux/datapath"
)

// Since Linux 6.6 a program can also be attached by TCX, which runs before the TC filters and
// costs less. There the filter is only the record of a port, and sees no packet.

func hasTCX(device netlink.Link, program ebpf.ProgramID) bool {
	attached, err := link.QueryPrograms(link.QueryOptions{Target: device.Attrs().Index, Attach: ebpf.AttachTCXIngress})
	return err == nil && slices.ContainsFunc(attached.Programs, func(p link.AttachedProgram) bool { return p.ID == program })
}

// setTCX attaches a program in place of that of any earlier process, or with nil detaches that.
// It does nothing on a kernel without TCX.
func setTCX(device netlink.Link, program *ebpf.Program) error {
	options := link.RawAttachProgramOptions{Target: device.Attrs().Index, Attach: ebpf.AttachTCXIngress}
	attached, err := link.QueryPrograms(link.QueryOptions{Target: options.Target, Attach: options.Attach})
	if errors.Is(err, unix.EINVAL) || errors.Is(err, ebpf.ErrNotSupported) {
		return nil
	} else if err != nil {
		return err
	}
	for _, other := range attached.Programs {
		old, err := ebpf.NewProgramFromID(other.ID)
		if err != nil {
			return err
		}
		defer old.Close()
		if info, err := old.Info(); err != nil {
			return err
		} else if info.Name == datapath.ProgramName {
			options.Program, options.Anchor = old, link.ReplaceProgram(old)
		}
	}
	switch {
	case program != nil:
		options.Program = program
		if err := link.RawAttachProgram(options); !errors.Is(err, unix.EEXIST) { // it is there already
			return err
		}
	case options.Program != nil:
		options.Anchor = nil
		return link.RawDetachProgram(link.RawDetachProgramOptions(options))
	}
	return nil
}
