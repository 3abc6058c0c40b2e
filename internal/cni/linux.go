//go:build linux

package cni

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"slices"
	"strings"

	"github.com/containernetworking/cni/pkg/types"
	"github.com/containernetworking/plugins/pkg/netlinksafe"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
)

const (
	// defaultSocket is the default switch's. Importing it from package agent would link eBPF.
	defaultSocket = "/run/yesno/yesno0.sock"
	// Containers' ports have numbers in this range, clear of those that people choose.
	firstPort, portCount = 10000, 20000
	// maxAlias is the length of the longest alias that Linux takes.
	maxAlias = 255
)

var errNoProcess = types.NewError(types.ErrTryAgainLater, "its process is not running: start `yesno-controller switch`", "")

// linuxSwitch is the [nodeSwitch] that `yesno-controller switch` runs. A port's owner is
// in the alias of its interface, which the switch remembers when the interface has gone.
type linuxSwitch struct{ socket string }

func (s linuxSwitch) String() string { return "the Linux switch at " + s.socket }

// call returns the ports as they are after a request.
func (s linuxSwitch) call(ctx context.Context, op control.Op, interfaces ...control.Interface) ([]control.Port, error) {
	conn, err := control.Dial(ctx, "unix:"+s.socket, nil)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ECONNREFUSED) {
		err = errNoProcess
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s, err)
	}
	defer conn.Close()
	reply, err := control.Call(ctx, conn, control.Request{Op: op, Interfaces: interfaces})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s, err)
	}
	return reply.Ports, nil
}

func (s linuxSwitch) ports(ctx context.Context) (ports []switchPort, err error) {
	listed, err := s.call(ctx, control.ListPorts)
	for _, l := range listed {
		p := switchPort{name: l.Interface, owner: parseAlias(l.Alias), number: int(l.Number), mtu: l.MTU, internal: l.Peer.IsValid()}
		if l.State == "absent" {
			p.number, p.problem = 0, "its interface is absent"
		}
		ports = append(ports, p)
	}
	return ports, err
}

func (s linuxSwitch) addPort(ctx context.Context, name string, o owner) error {
	link, err := netlinksafe.LinkByName(name)
	if err == nil {
		err = netlink.LinkSetAlias(link, formatAlias(o))
	}
	if err != nil {
		return fmt.Errorf("setting the alias of %s: %w", name, err)
	}
	// If the number has changed after a failure, another ADD has just taken it.
	for tried := uint32(0); ; {
		listed, listErr := s.call(ctx, control.ListPorts)
		if listErr != nil {
			return listErr
		}
		number := numberFor(name, listed)
		if number == tried {
			return err
		}
		if _, err = s.call(ctx, control.Attach, control.Interface{Name: name, Port: number}); err == nil {
			return nil
		}
		tried = number
	}
}

// numberFor picks a port's number from its name. The switch would pick the lowest that is
// free. That is often one whose last container is still declared, perhaps in another VLAN.
func numberFor(name string, ports []control.Port) uint32 {
	if i := slices.IndexFunc(ports, func(p control.Port) bool { return p.Interface == name }); i >= 0 {
		return ports[i].Number
	}
	for offset := crc32.ChecksumIEEE([]byte(name)); ; offset++ {
		number := firstPort + offset%portCount
		if !slices.ContainsFunc(ports, func(p control.Port) bool { return p.Number == number }) {
			return number
		}
	}
}

// removePort has nothing to do while the process is down: the next process takes over
// only the ports whose interfaces still exist.
func (s linuxSwitch) removePort(ctx context.Context, name string) error {
	_, err := s.call(ctx, control.Detach, control.Interface{Name: name})
	if err == nil {
		return nil
	}
	ports, listErr := s.ports(ctx)
	if _, found := findPort(ports, name); listErr == nil && !found || errors.Is(listErr, errNoProcess) {
		return nil
	}
	return err
}

// formatAlias leaves out an attachment that is too long. Its parts have no spaces.
func formatAlias(o owner) string {
	short := scopeKey + " " + o.scope
	if full := short + " " + o.attachment.ContainerID + " " + o.attachment.IfName; len(full) <= maxAlias {
		return full
	}
	return short
}

func parseAlias(alias string) (o owner) {
	words := strings.Split(alias, " ")
	if len(words) >= 2 && words[0] == scopeKey {
		o.scope = words[1]
		if len(words) == 4 {
			o.attachment = types.GCAttachment{ContainerID: words[2], IfName: words[3]}
		}
	}
	return o
}
